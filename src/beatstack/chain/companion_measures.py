"""The companions' share of the stage `measures`."""

from dataclasses import replace

import numpy as np
import xarray as xr

from beatstack.chain.averages import (
    Measure,
    Record,
    checked_windows,
    each_part,
    figure_of,
    of_whole_record,
)
from beatstack.chain.companions import as_leads
from beatstack.chain.measure_table import Result, of_companions
from beatstack.chain.settings import Measures
from beatstack.chain.stages import Figures
from beatstack.methods.arrays import median_of_known
from beatstack.methods.companions import measuring
from beatstack.methods.companions.cycle import Rules
from beatstack.methods.companions.table import KINDS
from beatstack.methods.measures import evoked
from beatstack.methods.measures.figure import Figure, Measured, Missing
from beatstack.methods.species import species_of
from beatstack.records.store import assembled, labelled


def with_companions(
    dataset: xr.Dataset,
    settings: Measures,
    record: Record,
    filtered: xr.Dataset,
    of_ecg: list[Result],
    method: str,
    columns: Figures,
) -> xr.Dataset:
    """Each is measured as a record of one lead. The summary takes the first that has a figure."""
    averaged, signals = as_leads(record.averaged), as_leads(filtered)["signal"]
    names, attrs = averaged["channel"].values, dataset.attrs | {"warnings": []}
    found, beatwise = {}, dict[str, xr.Variable]()
    for at, name in enumerate(names):
        one = averaged.isel(channel=[at])
        own = replace(record, averaged=one, leads=signals[[at]] * one["companion_sign"].item())
        if rules := KINDS[one["companion_kind"].item()].rules:
            labels, results = rules.figures, each_part(own, _companion(own, rules, of_ecg))
        else:
            labels = evoked.by_lead(checked_windows(settings.windows_ms, own))
            results = each_part(own, _in_windows(own, settings.windows_ms))
        labels = {k: (v[0] or one["channel_units"].item(), v[1]) for k, v in labels.items()}
        if labels:
            found[name] = results, labels
        if (why := results[0].measured) in (Missing.NO_WAVE, Missing.NOT_DZDT):
            attrs["warnings"].append(f"the companion {name} is not measured: {why.value}")
        for figure, (units, meaning) in labels.items():
            attrs["meanings"][figure] = meaning
            column = columns.get(figure)
            if rules and column and column[0].lower() == units.lower().replace(" ", ""):
                attrs["figures"].setdefault(figure, of_whole_record(results, figure))
        if rules and settings.series:
            for figure, values in _companion_by_beat(own, rules, results, method).items():
                empty = np.full((len(values), len(names)), np.nan)
                about = labelled(
                    "beat companion", empty, "ms", f"{labels[figure][1]}, of each beat"
                )
                beatwise.setdefault(figure.replace("_ms", "_series"), about).values[:, at] = values
    variables, coords = of_companions(found) if found else ({}, {})
    if beatwise:
        coords["companion"] = record.averaged.variables["companion"]
    variables = {str(name): dataset.variables[name] for name in dataset.data_vars} | variables
    coords = {str(name): dataset.variables[name] for name in dataset.coords} | coords
    return assembled(variables | beatwise, coords, attrs)


def _companion(record: Record, rules: Rules, of_ecg: list[Result]) -> Measure:
    species, whole = species_of(record.averaged.attrs), dict[str, Figure]()

    def measure(part: int, _: np.ndarray, waves: np.ndarray) -> Measured | Missing:
        rr_ms = median_of_known(record.intervals_ms(part)[1])
        if np.isnan(rr_ms):
            return Missing.NO_INTERVAL
        cycle = measuring.cycle_of(waves[:, 0], record.lag_ms, rr_ms, species, whole)
        found = measuring.measure(rules, cycle, figure_of(of_ecg[part], "qrs_onset_ms"), species)
        if isinstance(found, Missing):
            return found
        if not part:
            whole.update(found)
        return Measured(found, {})

    return measure


def _in_windows(record: Record, windows: evoked.Windows) -> Measure:
    def measure(_: int, __: np.ndarray, waves: np.ndarray) -> Measured:
        found = evoked.measure(waves, record.lag_ms, windows)
        return replace(found, whole={k: np.asarray(own)[:, 0] for k, own in found.by_lead.items()})

    return measure


def _companion_by_beat(
    record: Record, rules: Rules, results: list[Result], method: str
) -> dict[str, np.ndarray]:
    """A phase's beats are timed on its own average, since stress may move X out of reach."""
    found = {name: np.full(len(record.times_s), np.nan) for name in rules.intervals}
    signal, species = record.leads.values[0], species_of(record.averaged.attrs)
    for part, name in enumerate(record.averaged["part"].values):
        measured, (beats, places, weights) = results[part].measured, record.members(part)
        if isinstance(measured, Measured) and (not part or name.startswith("phase=")):
            own = measuring.by_beat(
                rules, measured.whole, signal, record.fs_hz, places, weights[:, 0], method, species
            )
            for figure, values in own.items():
                found[figure][beats] = values
    return found
