"""`analyse` and `denoise`: the workflow's own stages, each run when its result is first needed."""

import copy
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from functools import cache, cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from threadpoolctl import ThreadpoolController

from beatstack.chain import measure_table, step
from beatstack.chain.row import MEASURE_COLUMNS, Findings, columns
from beatstack.chain.settings import Section, Settings
from beatstack.chain.stages import TEXT, loaded, stages_of
from beatstack.errors import NotApplicable, RecordError, UsageError
from beatstack.notebook import arguments
from beatstack.notebook.arguments import settings_of, value_errors
from beatstack.records.objects import as_samples
from beatstack.records.signals import signals_dataset

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def analyse(
    source: Any,
    fs: float | None = None,
    *,
    channels: Sequence[str] | str | None = None,
    units: str | None = None,
    settings: Mapping[str, Any] | None = None,
) -> "Analysis":
    """Take one record through the chain, in memory.

    `source` is a path, an array either way round, a DataFrame, a `signals` dataset, a wfdb.Record
    or an MNE Raw. `fs` in Hz and `units`, such as "mV", are for a source that states none.
    `channels` names an array's channels, or chooses the leads of anything else. `settings` is
    nested, or has keys such as "average.kind".
    """
    with value_errors():
        names = None if channels is None else [str(name) for name in np.atleast_1d(channels)]
        leads = None if arguments.is_array(source) else names
        chosen = settings_of(settings, source, fs=fs, channels=leads, units=units)
        name = Path(source).name.removesuffix(".gz") if arguments.is_path(source) else ""
        return Analysis(
            arguments.recording_of(source, names, chosen.input), chosen, Path(name).stem
        )


def denoise(
    signal: ArrayLike, fs: float, *, reference: ArrayLike | None = None, method: str = "ensemble"
) -> np.ndarray:
    """An ECG as the stages `filter` and `denoise` leave it, in the same shape and units.

    `signal` and the noise `reference`, which NLMS needs, have time along their longer side.
    """
    mends = {
        "input.sampling_rate": "fs",
        "input.reference": "reference",
        "denoise.method": "method",
    }
    with value_errors(mends):
        settings = settings_of({"denoise.method": method, "input.sampling_rate": fs})
        if not settings.input.sampling_rate:
            raise UsageError("input.sampling_rate must be the sampling rate in Hz.")
        given = as_samples(signal)
        leads = _by_channel(given)
        references = leads[:0] if reference is None else _by_channel(as_samples(reference))
        if references.shape[1] != leads.shape[1]:
            raise RecordError(
                f"input.reference has {references.shape[1]} samples, and `signal` "
                f"{leads.shape[1]}. Give them one rate and length."
            )
        if len(references) and not method.startswith("nlms"):
            raise UsageError(f"{method} uses no input.reference. Set denoise.method to nlms.")
        roles = ["lead"] * len(leads) + ["reference"] * len(references)
        signals = signals_dataset(
            np.concatenate([leads, references]),
            settings.input.sampling_rate,
            [str(number) for number in range(1, len(roles) + 1)],
            roles=roles,
            no_reference="input.reference is not given",
        )
        cleaned = Analysis(signals, settings, "")._needed("denoise")
    for warning in cleaned.attrs["warnings"]:
        warnings.warn(warning, stacklevel=2)
    values = cleaned["signal"].values.astype(float)
    return values.reshape(given.shape) if leads.shape[1] == given.shape[-1] else values.T


def _by_channel(samples: np.ndarray) -> np.ndarray:
    rows = np.atleast_2d(samples)
    return rows.T if len(rows) > rows.shape[1] else rows


@cache
def _pools(stage: str) -> ThreadpoolController:
    loaded(stage)  # and so its libraries
    return ThreadpoolController()


class Analysis:
    """One record's results. `analysis["averaged"]` is the dataset of that folder."""

    def __init__(self, recording: Any, settings: Settings, name: str) -> None:
        self._settings, self._name = settings, name
        self._stages = stages_of(settings.analysis_signal)
        self._skipped: dict[str, str] = {}
        read = step.first(
            self._stages["signals"], settings.input, recording, settings.waveform, settings.species
        )
        self._made: dict[str, xr.Dataset | None] = {"signals": step.as_stored(read)}

    def _dataset(self, name: str) -> xr.Dataset | None:
        """None if the stage does not apply."""
        if name not in self._made:
            try:
                self._made[name] = self._make(name)
            except NotApplicable as why:
                self._made[name], self._skipped[name] = None, str(why)
        return self._made[name]

    def _make(self, name: str) -> xr.Dataset:
        stage = self._stages[name]
        if stage.lean == "skip" and self._settings.detail == "lean":
            raise NotApplicable("detail is lean")
        inputs = [
            own if own is None else step.copied(own) for own in map(self._dataset, stage.needs)
        ]
        section = getattr(self._settings, stage.section) if stage.section else Section()
        with _pools(name).limit(limits=1):  # as in the workflow: threads change the last digits
            return step.as_stored(step.later(stage, section, inputs))

    def _needed(self, name: str) -> xr.Dataset:
        if (dataset := self._dataset(name)) is None:
            raise NotApplicable(f"the stage {name} does not apply: {self._skipped[name]}")
        return dataset

    def __getitem__(self, folder: str) -> xr.Dataset:
        names = {stage.folder: name for name, stage in self._stages.items()}
        if folder not in names:
            raise ValueError(f"There is no result {folder!r}. Choose from {', '.join(names)}.")
        with value_errors():
            dataset = step.copied(self._needed(names[folder]))
        coords = {name: dataset.variables[name] for name in dataset.coords}
        if "method" in coords:  # as in the files
            coords["alignment"] = coords["method"]
        variables = {name: dataset.variables[name] for name in dataset.data_vars}
        return xr.Dataset(variables, coords, copy.deepcopy(dataset.attrs))

    def __iter__(self) -> Iterator[str]:
        return (stage.folder for stage in self._stages.values())

    @cached_property
    def _findings(self) -> Findings:
        found = Findings()
        with value_errors():
            for name in self._stages:
                if (dataset := self._dataset(name)) is None:
                    found.skipped[name] = self._skipped[name]
                else:
                    found.add(dataset.attrs["figures"], dataset.attrs["warnings"])
        return found

    @property
    def summary(self) -> dict[str, Any]:
        """The record's row of summary.csv, with NaN or "" for an empty cell."""
        cells, labels = self._findings.cells(), columns(self._findings.figures)
        empty = {name: "" if units == TEXT else math.nan for name, (units, _) in labels.items()}
        return {"record": self._name} | empty | cells

    @property
    def warnings(self) -> list[str]:
        """What to check before relying on the record."""
        return list(self._findings.warnings)

    @property
    def table(self) -> pd.DataFrame:
        """The record's rows of measures.csv."""
        with value_errors():
            rows = measure_table.rows(self._needed("measures"))
        about = {"record": self._name, "group": "", "species": self._settings.species}
        return pd.DataFrame([row | about for row in rows], columns=list(MEASURE_COLUMNS))

    def plot(self) -> "Figure":
        """Each lead's and companion's average with its marks, and those of phases or labels."""
        from beatstack.notebook.display import plot

        return plot(self["averaged"], self["measures"])

    def _repr_html_(self) -> str:
        from beatstack.notebook.display import html, plot

        table, figure = self.table, plot(self["averaged"], self["measures"])
        made = [dataset for dataset in self._made.values() if dataset is not None]
        return html(table, [text for own in made for text in own.attrs["warnings"]], figure)

    def __repr__(self) -> str:
        found = self._needed("signals").attrs["figures"]
        size = f"{found['n_leads']} by {found['duration_s']:g} s at {found['fs_hz']:g} Hz"
        return f"<beatstack analysis of {size}: see .table, .summary, .warnings and .plot()>"
