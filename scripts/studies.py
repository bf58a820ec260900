"""Run one paper's experiments, and write their numbers, table, figures and page."""

import inspect
from dataclasses import asdict, fields
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from beatstack.chain.settings import Settings
from beatstack.errors import RecordError
from beatstack.records import store
from beatstack.records.files import write_csv
from beatstack.records.options import Input
from beatstack.records.signals import load_signals, naming, open_recording
from beatstack.report import study_pages
from beatstack.studies.result import TIMED, Comparison, Study, Trace

FEWEST_RUNS = 4


def study(
    name: str, settings: Settings, paths: dict[str, str], provenance: dict[str, Any]
) -> list[Path]:
    run = import_module(f"beatstack.studies.{name}").run
    takes = inspect.signature(run).parameters
    runs = max(round(takes["runs"].default * settings.studies.size), FEWEST_RUNS)
    traces = {
        kind: _trace(Path(path), settings.input) for kind, path in paths.items() if kind in takes
    }
    result: Study = run(seed=settings.studies.seed, runs=runs, **traces)
    about = {"title": result.title, "description": result.description, "runs": runs}
    store.write(result.data.assign_attrs(about | provenance), Path(f"{name}.nc"))
    columns = [field.name for field in fields(Comparison)]
    tables: dict[Path, list[dict[str, Any]]] = {}
    for row in result.comparisons:  # run times go apart, so that the other files repeat
        path = Path(f"{name}.times.csv" if row.table == TIMED else f"{name}.csv")
        tables.setdefault(path, []).append(asdict(row))
    written = [write_csv(path, columns, rows) for path, rows in tables.items()]
    return [Path(f"{name}.nc"), *written, *study_pages.write_study(name, result)]


def index(names: list[str]) -> list[Path]:
    return study_pages.write_index(names)


def _trace(path: Path, options: Input) -> Trace:
    """The first lead; or else the first channel, since a noise record has no leads."""
    try:
        dataset = load_signals(path, options)
    except RecordError:
        with naming(path):
            first = [channel.name for channel in open_recording(path, options).channels[:1]]
        dataset = load_signals(path, options.model_copy(update={"channels": first}))
    label = f"{path.stem}, channel {dataset['channel'].values[0]}"
    samples = dataset["signal"].values[0].astype(float)
    if not np.ptp(samples) > 0:
        raise RecordError(
            f"{path}: the first channel is flat or has gaps, and a study needs an unbroken signal. "
            "Choose one with input.channels or input.time_range_s."
        )
    return Trace(samples, dataset.attrs["fs_hz"], label)
