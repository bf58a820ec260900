"""Join the batches' pieces into waveforms.nc and measures.csv, a few records at a time."""

import csv
import io
import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import IO, Any

import netCDF4
import numpy as np
import xarray as xr

from beatstack.chain.row import MEASURE_COLUMNS
from beatstack.pipeline.pieces import Frame, joined
from beatstack.pipeline.plan import Plan
from beatstack.pipeline.plan.sources import Source
from beatstack.pipeline.pooling import Lead, Pool, on_grid
from beatstack.records import store
from beatstack.records.files import cell, csv_lines, replacing
from beatstack.records.store import labelled

WAVEFORMS, TABLE = Path("waveforms.nc"), Path("measures.csv")
AT_ONCE = 2**22  # samples of the averages
TAKEN = {
    *("record", "channel", "channel_units", "lag", "part", "method"),
    *("average", "part_average", "n_in_lead", "n_in_part"),
}


@dataclass
class Share:
    """One record's, as scripts/piece.py has packed it, and on the study's lags."""

    columns: list[int]  # its leads' places among the study's channels
    average: np.ndarray
    counts: list[int]
    parts: dict[str, tuple[np.ndarray, list[int]]]
    lines: bytes


def gather(plan: Plan) -> list[Path]:
    pool, sources, species, parts = Pool(), [], [], dict[str, None]()
    for row, frame in joined(plan):
        if own := frame.averages:
            sources.append(row.source)
            species.append(row.species)
            parts |= dict.fromkeys(own["parts"])
            pool.add_leads(own["names"], own["units"], own["animal"])
            pool.add_lags(np.arange(*own["lags"]) / own["fs_hz"], own["fs_hz"], own["animal"])
    channels, grid_s = pool.channels(), pool.lags_s()
    labels = _labels(sources, species, channels, list(parts), grid_s)
    labels.attrs = {"stage": "gather", **plan.params("gather")}
    frames = (frame for _, frame in joined(plan, bodies=True) if frame.averages)
    shares = (_share(frame, pool, channels, grid_s) for frame in frames)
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


def _share(frame: Frame, pool: Pool, channels: dict[Lead, str], grid_s: np.ndarray) -> Share:
    own, body = frame.averages, io.BytesIO(frame.body)
    leads = pool.add_leads(own["names"], own["units"], own["animal"])

    def next_wave(span: list[int]) -> np.ndarray:
        lag_s = np.arange(*span) / own["fs_hz"]
        values = np.frombuffer(body.read(4 * len(leads) * len(lag_s)), "<f4")
        return on_grid(values.reshape(len(leads), -1), lag_s, grid_s)

    average = next_wave(own["lags"])
    parts = {name: (next_wave(own["part_lags"]), counts) for name, counts in own["parts"].items()}
    lines, names = zlib.decompress(body.read()), [channels[lead] for lead in leads]
    if names != own["names"]:
        lines = _renamed(lines, dict(zip(map(cell, own["names"]), names, strict=True)))
    places = {lead: at for at, lead in enumerate(channels)}
    return Share([places[lead] for lead in leads], average, own["counts"], parts, lines)


def _renamed(lines: bytes, names: dict[str, str]) -> bytes:
    text, at = io.StringIO(newline=""), MEASURE_COLUMNS.index("channel")
    for row in csv.reader(io.StringIO(lines.decode(), newline="")):
        row[at] = cell(names.get(row[at], row[at]))
        csv.writer(text).writerow(row)
    return text.getvalue().encode()


def _labels(
    sources: list[Source],
    species: list[str],
    channels: dict[Lead, str],
    parts: list[str],
    lag_s: np.ndarray,
) -> xr.Dataset:
    def text(dim: str, values: list[str], meaning: str) -> xr.Variable:
        return labelled(dim, np.array(values, dtype=object), "1", meaning)

    coords = {
        "record": text("record", [source.name for source in sources], "record"),
        "channel": text("channel", list(channels.values()), "lead"),
        "channel_units": text("channel", [lead.units for lead in channels], "the lead's units"),
        "lag": labelled("lag", lag_s, "s", "time from the fiducial point"),
        "species": text("record", species, "species"),
    }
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
    shape, every_units = (labels.sizes["channel"], labels.sizes["lag"]), labels["channel_units"]
    each = set(every_units.values)
    units = {"units": each.pop()} if len(each) == 1 else store.units_in("channel_units")
    along = " ".join(str(name) for name in labels.coords if name not in labels.dims)

    def define(name: str, dims: str, meaning: str) -> netCDF4.Variable:
        if "lag" in dims:
            # In chunks, so that a part which a record lacks takes no room.
            chunk = [1] * (len(dims.split()) - 2) + [size or 1 for size in shape]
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

    first, step = 0, AT_ONCE // (shape[0] * shape[1] * (len(parts) + 1) + 1) + 1
    while block := list(islice(shares, step)):
        waves = np.full((len(block), *shape), np.nan, dtype=np.float32)
        counts = np.zeros((len(block), len(parts) + 1, shape[0]), dtype=np.int32)
        for row, own in enumerate(block):
            table.write(own.lines)
            for name, (wave, beats) in own.parts.items():
                waves[row, own.columns], counts[row, parts[name], own.columns] = wave, beats
                part_average[first + row, parts[name]] = waves[row]
            waves[row, own.columns], counts[row, -1, own.columns] = own.average, own.counts
        rows = slice(first, first + len(block))
        average[rows], n_in_lead[rows], first = waves, counts[:, -1], rows.stop
        if parts:
            n_in_part[rows] = counts[:, :-1]
