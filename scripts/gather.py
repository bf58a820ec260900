"""Join the batches' pieces into waveforms.nc and measures.csv, a few records at a time."""

import csv
import io
import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import IO, Any

import netCDF4
import numpy as np
import xarray as xr

from beatstack.chain.leads import WHOLE_RECORD
from beatstack.chain.row import MEASURE_COLUMNS
from beatstack.pipeline.pieces import Frame, joined
from beatstack.pipeline.plan import Plan
from beatstack.pipeline.plan.sources import Source
from beatstack.pipeline.pooling import Lead, Pool, on_grid
from beatstack.records import store
from beatstack.records.files import cell, csv_lines, replacing
from beatstack.records.store import labelled

WAVEFORMS, TABLE = Path("waveforms.nc"), Path("measures.csv")
AT_ONCE = 2**20  # samples of the averages
TAKEN = {
    *("record", "channel", "channel_units", "lag", "part", "method"),
    *("average", "part_average", "n_in_lead", "n_in_part"),
    *("companion", "companion_units", "companion_lag", "companion_average", "n_in_companion"),
}


Parts = dict[str, tuple[np.ndarray, list[int]]]  # each one's averages and counts


@dataclass
class Share:
    """One record's, as scripts/piece.py has packed it, and on the study's lags."""

    columns: list[int]  # its leads' places among the study's channels
    average: np.ndarray
    counts: list[int]
    parts: Parts
    companion_columns: list[int]
    companion_parts: Parts
    lines: bytes


@dataclass
class Axes:
    """The study's leads, or its companions; and their lags."""

    pool: Pool
    names: dict[Lead, str]
    lag_s: np.ndarray

    @cached_property
    def places(self) -> dict[Lead, int]:
        return {lead: at for at, lead in enumerate(self.names)}


def gather(plan: Plan) -> list[Path]:
    pool, others, sources, species, parts = Pool(), Pool(), [], [], dict[str, None]()
    for row, frame in joined(plan):
        if own := frame.averages:
            sources.append(row.source)
            species.append(row.species)
            parts |= dict.fromkeys(own["parts"])
            for into, some in ((pool, own), (others, own.get("companions"))):
                if some:
                    lag_s = np.arange(*some["lags"]) / own["fs_hz"]
                    into.add_leads(some["names"], some["units"], own["animal"])
                    into.add_lags(lag_s, own["fs_hz"], own["animal"])
    leads = Axes(pool, pool.channels(), pool.lags_s())
    companions = Axes(others, others.channels(one_unit=False), others.lags_s())
    if companions.names:  # they have no variable for the whole record but that by part
        parts[WHOLE_RECORD] = None
    labels = _labels(sources, species, leads, companions, list(parts))
    labels.attrs = {"stage": "gather", **plan.params("gather")}
    frames = (frame for _, frame in joined(plan, bodies=True) if frame.averages)
    shares = (_share(frame, leads, companions) for frame in frames)
    with (
        replacing(WAVEFORMS) as waveforms,
        replacing(TABLE) as partial,
        partial.open("wb") as table,
    ):
        table.write(csv_lines(MEASURE_COLUMNS, [{name: name for name in MEASURE_COLUMNS}]))
        store.write(labels, waveforms)
        with netCDF4.Dataset(waveforms, "a") as file:
            _fill(file, table, labels, shares)
    return [WAVEFORMS, TABLE]


def _share(frame: Frame, leads: Axes, companions: Axes) -> Share:
    own, body, renamed = frame.averages, io.BytesIO(frame.body), {}

    def columns(axes: Axes, some: dict[str, Any]) -> list[int]:
        found = axes.pool.add_leads(some["names"], some["units"], own["animal"])
        pairs = zip(some["names"], map(axes.names.__getitem__, found), strict=True)
        renamed.update({cell(old): new for old, new in pairs if old != new})
        return [axes.places[lead] for lead in found]

    def next_wave(axes: Axes, span: list[int], counts: list[int]) -> tuple[np.ndarray, list[int]]:
        lag_s = np.arange(*span) / own["fs_hz"]
        values = np.frombuffer(body.read(4 * len(counts) * len(lag_s)), "<f4")
        return on_grid(values.reshape(len(counts), -1), lag_s, axes.lag_s), counts

    places, whole = columns(leads, own), next_wave(leads, own["lags"], own["counts"])
    parts = {name: next_wave(leads, own["part_lags"], n) for name, n in own["parts"].items()}
    if companions.names:
        parts[WHOLE_RECORD] = whole
    their_places, theirs = [], {}
    if some := own.get("companions"):
        their_places = columns(companions, some)
        theirs = {name: next_wave(companions, some["lags"], n) for name, n in some["parts"].items()}
    lines = zlib.decompress(body.read())
    lines = _renamed(lines, renamed) if renamed else lines
    return Share(places, *whole, parts, their_places, theirs, lines)


def _renamed(lines: bytes, names: dict[str, str]) -> bytes:
    text, at = io.StringIO(newline=""), MEASURE_COLUMNS.index("channel")
    for row in csv.reader(io.StringIO(lines.decode(), newline="")):
        row[at] = cell(names.get(row[at], row[at]))
        csv.writer(text).writerow(row)
    return text.getvalue().encode()


def _labels(
    sources: list[Source],
    species: list[str],
    leads: Axes,
    companions: Axes,
    parts: list[str],
) -> xr.Dataset:
    def text(dim: str, values: list[str], meaning: str) -> xr.Variable:
        return labelled(dim, np.array(values, dtype=object), "1", meaning)

    coords = {
        "record": text("record", [source.name for source in sources], "record"),
        "channel": text("channel", list(leads.names.values()), "lead"),
        "channel_units": text("channel", [lead.units for lead in leads.names], "its units"),
        "lag": labelled("lag", leads.lag_s, "s", "time from the fiducial point"),
        "species": text("record", species, "species"),
    }
    if own := companions.names:
        coords["companion"] = text("companion", list(own.values()), "averaged on the leads' beats")
        coords["companion_units"] = text("companion", [one.units for one in own], "its units")
        coords["companion_lag"] = xr.Variable(
            "companion_lag", companions.lag_s, coords["lag"].attrs
        )
    if parts:
        coords["part"] = text("part", parts, "a phase or a label, such as phase=rest")
    for column in dict.fromkeys(column for source in sources for column in source.columns):
        if column in ("record", "species"):
            continue
        # NetCDF lists a variable's coordinates with spaces between them.
        name = store.variable_name(re.sub(r"\s+", "_", column))
        while name in TAKEN or name in coords:
            name = f"sheet_{name}"
        cells = [source.columns.get(column, "") for source in sources]
        coords[name] = text("record", cells, f"the sample sheet's column {column}")
    return xr.Dataset(coords=xr.Coordinates(coords, indexes={}))


def _fill(
    file: netCDF4.Dataset, table: IO[bytes], labels: xr.Dataset, shares: Iterator[Share]
) -> None:
    """Whatever a record lacks is NaN, from no beats."""
    shape = labels.sizes["channel"], labels.sizes["lag"]
    units = store.units_among(labels["channel_units"].values, "channel_units")
    extra = {str(k): own.dims[0] for k, own in labels.coords.items() if k not in labels.dims}

    def define(name: str, dims: str, meaning: str) -> netCDF4.Variable:
        along = " ".join(coord for coord, dim in extra.items() if dim in dims.split())
        if "lag" in dims:
            # In chunks, so that a part which a record lacks takes no room.
            chunk = [1] * (len(dims.split()) - 2) + [
                labels.sizes[d] or 1 for d in dims.split()[-2:]
            ]
            options: dict[str, Any] = {"fill_value": np.nan, "chunksizes": chunk}
            variable = file.createVariable(name, "f4", dims.split(), **options)
            variable.set_var_chunk_cache(size=0)  # each is written once
        else:
            variable = file.createVariable(name, "i4", dims.split())
        own = units if "lag" in dims else {"units": "1"}
        variable.setncatts(own | {"long_name": meaning, "coordinates": along})
        variable.set_auto_maskandscale(False)
        return variable

    average = define("average", "record channel lag", "the primary method's average")
    n_in_lead = define("n_in_lead", "record channel", "beats in the average")
    parts = {name: at for at, name in enumerate(labels["part"].values)} if "part" in labels else {}
    if parts:
        part_average = define("part_average", "record part channel lag", "average of each part")
        n_in_part = define("n_in_part", "record part channel", "beats in each part's average")
    if others := labels.sizes.get("companion"):
        dims = "record part companion"
        companion_average = define("companion_average", f"{dims} companion_lag", "its average")
        companion_average.setncatts(store.units_in("companion_units"))
        n_in_companion = define("n_in_companion", dims, "beats in each companion's average")

    size = shape[0] * shape[1] + (others or 0) * labels.sizes.get("companion_lag", 0)
    first, step = 0, AT_ONCE // (size * (len(parts) + 1) + 1) + 1
    while block := list(islice(shares, step)):
        waves = np.full((len(block), *shape), np.nan, dtype=np.float32)
        counts = np.zeros((len(block), len(parts) + 1, shape[0]), dtype=np.int32)
        for row, own in enumerate(block):
            table.write(own.lines)
            for name, (wave, beats) in own.parts.items():
                waves[row, own.columns], counts[row, parts[name], own.columns] = wave, beats
                part_average[first + row, parts[name]] = waves[row]
            waves[row, own.columns], counts[row, -1, own.columns] = own.average, own.counts
            if others:
                _put_companions(own, first + row, parts, companion_average, n_in_companion)
        rows = slice(first, first + len(block))
        average[rows], n_in_lead[rows], first = waves, counts[:, -1], rows.stop
        if parts:
            n_in_part[rows] = counts[:, :-1]


def _put_companions(
    own: Share, row: int, parts: dict[str, int], average: netCDF4.Variable, count: netCDF4.Variable
) -> None:
    counts = np.zeros(count.shape[1:], dtype=np.int32)
    waves = np.full(average.shape[2:], np.nan, dtype=np.float32)
    for name, (wave, beats) in own.companion_parts.items():
        waves[own.companion_columns], counts[parts[name], own.companion_columns] = wave, beats
        average[row, parts[name]] = waves
    count[row] = counts
