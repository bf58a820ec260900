"""Take from one record's results its share of waveforms.nc and measures.csv."""

import zlib
from typing import Any

import numpy as np
import xarray as xr

from beatstack.chain import measure_table
from beatstack.chain.leads import SHARED_PARTS, WHOLE_RECORD
from beatstack.chain.row import MEASURE_COLUMNS
from beatstack.pipeline.cache.results import Row
from beatstack.pipeline.pooling import animal
from beatstack.records.files import csv_lines


def piece(row: Row, averaged: xr.Dataset, measures: xr.Dataset) -> tuple[dict[str, Any], bytes]:
    """The labels; and the average, each shared part's, the companions' and the table's lines."""
    own = {name: variable.values for name, variable in averaged.variables.items()}
    primary, fs_hz = (
        list(own["method"]).index(averaged.attrs["primary_method"]),
        averaged.attrs["fs_hz"],
    )
    labels = {
        "names": own["channel"].tolist(),
        "units": own["channel_units"].tolist(),
        "animal": animal(row.source, averaged.attrs["species"]),
        "fs_hz": fs_hz,
        "lags": _span(own["lag"], fs_hz),
        "counts": own["n_in_lead"][primary].tolist(),
        "parts": {},  # each one's counts
    }
    waves = [own["average"][primary]]
    for at, part in enumerate(own.get("part", ())):
        if part.startswith(SHARED_PARTS):
            labels["parts"][part] = own["n_in_part"][at].tolist()
            labels["part_lags"] = _span(own["part_lag"], fs_hz)
            waves.append(own["part_average"][at])
    if "companion" in own:
        kept = [p == WHOLE_RECORD or p.startswith(SHARED_PARTS) for p in own["part"]]
        counts = own["n_in_companion"][kept].tolist()
        labels["companions"] = {
            "names": own["companion"].tolist(),
            "units": own["companion_units"].tolist(),
            "lags": _span(own["companion_lag"], fs_hz),
            "parts": dict(zip(own["part"][kept], counts, strict=True)),
        }
        waves.append(own["companion_average"][kept])
    about = {"record": row.source.name, "group": row.source.columns.get("group", "")}
    rows = (one | about | {"species": row.species} for one in measure_table.rows(measures))
    lines = csv_lines(MEASURE_COLUMNS, rows)
    return labels, b"".join(wave.astype("<f4").tobytes() for wave in waves) + zlib.compress(lines)


def _span(lag_s: np.ndarray, fs_hz: float) -> tuple[int, int]:
    """In samples."""
    start = round(lag_s[0] * fs_hz)
    return start, start + len(lag_s)
