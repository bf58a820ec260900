"""Gather every record's average into waveforms.nc, and its measures into measures.csv.

One record is in memory at a time. The channels and lags are known only once all have been seen, so
the averages wait in a temporary file: opening each result twice would cost more.
"""

import pickle
import re
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import netCDF4
import numpy as np
import xarray as xr

from beatstack.chain import measure_table
from beatstack.chain.leads import SHARED_PARTS
from beatstack.pipeline.cache.results import Results, row_of
from beatstack.pipeline.plan import Plan, load_plan
from beatstack.pipeline.plan.sources import Source
from beatstack.pipeline.pooling import Lead, Pool, animal, on_grid
from beatstack.records import store
from beatstack.records.files import replacing, write_csv, writing
from beatstack.records.store import labelled

WAVEFORMS, TABLE = Path("waveforms.nc"), Path("measures.csv")
# `detail: lean` stores no parts where none is shared.
NO_PARTS = dict.fromkeys(("part", "part_lag", "part_average", "n_in_part"), np.empty(0))
TAKEN = {
    *("record", "channel", "channel_units", "lag", "part", "method"),
    *("average", "part_average", "n_in_lead", "n_in_part"),
}


@dataclass
class Averages:
    """One record's. Those of its parts are (part, ...), and may be none."""

    leads: list[Lead]
    lag_s: np.ndarray
    average: np.ndarray
    n_in_lead: np.ndarray
    parts: list[str]
    part_lag_s: np.ndarray
    part_average: np.ndarray
    n_in_part: np.ndarray


def gather() -> list[Path]:
    plan, pool = load_plan(), Pool()
    species = _finished(plan)
    sources = [source for source in plan.sources if source.name in species]
    parts: dict[str, None] = {}
    with writing(WAVEFORMS), tempfile.TemporaryFile(dir=".") as spool:
        for source in sources:
            own = _averages(Path(plan.stages["average"].result(source.name)), source, pool)
            parts |= dict.fromkeys(own.parts)
            pickle.dump(vars(own), spool)
        channels = pool.channels()
        labels = _labels(sources, species, channels, list(parts), pool.lags_s())
        labels.attrs = {"stage": "gather", **plan.params("gather")}
        with replacing(WAVEFORMS) as partial:
            store.write(labels, partial)
            with netCDF4.Dataset(partial, "a") as file:
                _fill(file, labels, list(channels), _spooled(spool, len(sources)))
        names = ([channels[lead] for lead in own.leads] for own in _spooled(spool, len(sources)))
        rows = _rows(plan, sources, species, names)
        write_csv(TABLE, ["record", "group", "species", *measure_table.COLUMNS], rows)
    return [WAVEFORMS, TABLE]


def _finished(plan: Plan) -> dict[str, str]:
    """The records that are ok, each with its species as the summary has it."""
    species = {}
    for batch, sources in plan.batches.items():
        results = Results(plan, batch)
        for source in sources:
            row = row_of(source, results.of(source))
            if row.status == "ok":
                species[source.name] = source.columns.get("species") or row.figures["species"]
    return species


def _averages(path: Path, source: Source, pool: Pool) -> Averages:
    data = store.read(path)
    own = {name: variable.values for name, variable in data.variables.items()}
    own = NO_PARTS | own
    primary = list(own["method"]).index(data.attrs["primary_method"])
    shared = [row for row, part in enumerate(own["part"]) if part.startswith(SHARED_PARTS)]
    species = animal(source, data.attrs["species"])
    pool.add_lags(own["lag"], data.attrs["fs_hz"], species)
    return Averages(
        pool.add_leads(own["channel"], own["channel_units"], species),
        own["lag"],
        own["average"][primary],
        own["n_in_lead"][primary],
        own["part"][shared].tolist(),
        own["part_lag"],
        own["part_average"][shared],
        own["n_in_part"][shared],
    )


def _spooled(spool: IO[bytes], count: int) -> Iterator[Averages]:
    spool.seek(0)
    return (Averages(**pickle.load(spool)) for _ in range(count))


def _labels(
    sources: list[Source],
    species: dict[str, str],
    channels: dict[Lead, str],
    parts: list[str],
    lag_s: np.ndarray,
) -> xr.Dataset:
    def text(dim: str, values: list[str], meaning: str) -> xr.Variable:
        return labelled(dim, np.array(values, dtype=object), "1", meaning)

    records = [source.name for source in sources]
    coords = {
        "record": text("record", records, "record"),
        "channel": text("channel", list(channels.values()), "lead"),
        "channel_units": text("channel", [lead.units for lead in channels], "the lead's units"),
        "lag": labelled("lag", lag_s, "s", "time from the fiducial point"),
        "species": text("record", [species[name] for name in records], "species"),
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
    file: netCDF4.Dataset, labels: xr.Dataset, leads: list[Lead], records: Iterator[Averages]
) -> None:
    """Whatever a record lacks is NaN, from no beats."""
    grid_s, columns = labels["lag"].values, {lead: at for at, lead in enumerate(leads)}
    every_units = {lead.units for lead in leads}
    units = every_units.pop() if len(every_units) == 1 else "see channel_units"
    along = " ".join(str(name) for name in labels.coords if name not in labels.dims)

    def define(name: str, dims: str, meaning: str) -> netCDF4.Variable:
        if "lag" in dims:
            # In chunks, so that a part which a record lacks takes no room.
            chunk = [1] * (len(dims.split()) - 2) + [len(leads) or 1, len(grid_s) or 1]
            options: dict[str, Any] = {"fill_value": np.nan, "chunksizes": chunk}
            variable = file.createVariable(name, "f4", dims.split(), **options)
            variable.set_var_chunk_cache(size=0)  # each is written once
        else:
            variable = file.createVariable(name, "i4", dims.split())
        own = units if "lag" in dims else "1"
        variable.setncatts({"units": own, "long_name": meaning, "coordinates": along})
        variable.set_auto_maskandscale(False)
        return variable

    average = define("average", "record channel lag", "the primary method's average")
    n_in_lead = define("n_in_lead", "record channel", "beats in the average")
    parts = {name: at for at, name in enumerate(labels["part"].values)} if "part" in labels else {}
    if parts:
        part_average = define("part_average", "record part channel lag", "average of each part")
        n_in_part = define("n_in_part", "record part channel", "beats in each part's average")

    for row, own in enumerate(records):
        at = [columns[lead] for lead in own.leads]
        waves = np.full((len(leads), len(grid_s)), np.nan, dtype=np.float32)
        counts = np.zeros(len(leads), dtype=np.int32)
        waves[at], counts[at] = on_grid(own.average, own.lag_s, grid_s), own.n_in_lead
        average[row], n_in_lead[row] = waves, counts
        if parts:
            counts = np.zeros((len(parts), len(leads)), dtype=np.int32)
            for name, wave, beats in zip(own.parts, own.part_average, own.n_in_part, strict=True):
                waves[at] = on_grid(wave, own.part_lag_s, grid_s)
                part_average[row, parts[name]], counts[parts[name], at] = waves, beats
            n_in_part[row] = counts


def _rows(
    plan: Plan, sources: list[Source], species: dict[str, str], channels: Iterator[list[str]]
) -> Iterator[dict[str, Any]]:
    for source, names in zip(sources, channels, strict=True):
        data = store.read(Path(plan.stages["measures"].result(source.name)))
        pooled = dict(zip(data.variables["channel"].values, names, strict=True)) | {"": ""}
        about = {"record": source.name, "group": source.columns.get("group", "")}
        about["species"] = species[source.name]
        for row in measure_table.rows(data):
            yield row | about | {"channel": pooled[row["channel"]]}
