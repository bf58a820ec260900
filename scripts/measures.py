"""Measure each of a record's averages, with intervals from resampling its beats, and each beat."""

import numpy as np
import xarray as xr

from beatstack.chain.averages import Measure, Record, checked_windows, each_part, of_whole_record
from beatstack.chain.companion_measures import with_companions
from beatstack.chain.leads import bad_stretches, channel_coords, leads_of, positions
from beatstack.chain.measure_table import Labels, Result, coords_of, variables_of
from beatstack.chain.settings import Measures
from beatstack.chain.stages import Stage
from beatstack.methods.filters import decimate
from beatstack.methods.measures import breaths, ecg, evoked, series
from beatstack.methods.measures.figure import Measured, Missing
from beatstack.methods.measures.resampling import FEWEST
from beatstack.methods.species import species_of
from beatstack.records.companions import evidence
from beatstack.records.kinds import may_be_ecg
from beatstack.records.store import assembled, labelled

STAGE = Stage(
    folder="measures",
    needs=["average", "align", "analysed"],
    section="measures",
    lean="keep",
    figures={
        "p_ms": ("ms", "P duration"),
        "pr_ms": ("ms", "PR interval", "PR, ms"),
        "qrs_ms": ("ms", "QRS duration", "QRS, ms"),
        "qt_ms": ("ms", "QT interval", "QT, ms"),
        "qtc_ms": ("ms", "QT corrected by Fridericia's formula", "QTc, ms"),
        "pep_ms": ("ms", "pre-ejection period", "PEP, ms"),
        "lvet_ms": ("ms", "left ventricular ejection time", "LVET, ms"),
        "arrival_ms": ("ms", "pulse arrival time"),
        "systolic": ("mmHg", "systolic pressure"),
        "diastolic": ("mmHg", "diastolic pressure"),
        "s1_ms": ("ms", "peak of the first heart sound, from the fiducial point"),
        "s2_ms": ("ms", "peak of the second heart sound, from the fiducial point"),
    },
)

FOR_FIDUCIAL = "woody"  # times single waves where the primary method looks at none


def measures(
    settings: Measures,
    averaged: xr.Dataset,
    aligned: xr.Dataset,
    filtered: xr.Dataset,
    denoised: xr.Dataset | None = None,
) -> xr.Dataset:
    about = bad_stretches(filtered), filtered.attrs.get("stated_ecg", [])
    record = Record(averaged, leads_of(filtered, denoised), aligned["time"].values, *about)
    parts, waveform = list(averaged["part"].values), averaged.attrs["waveform"]
    method = settings.series_method or averaged.attrs["primary_method"]
    method = FOR_FIDUCIAL if method == "fiducial" else method
    whole: Labels
    beatwise: dict[str, xr.Variable] = {}
    figures = {}
    windows: evoked.Windows = {}
    if waveform == "ecg":
        whole, by_lead = ecg.OF_ALL_LEADS, ecg.BY_LEAD
        results = each_part(record, _ecg(record), _ecg_leads(record))
        figures = {name: of_whole_record(results, name) for name in STAGE.figures if name in whole}
        if settings.series:
            beatwise = _intervals_by_beat(record, results, method)
    elif waveform == "evoked":
        windows = checked_windows(
            settings.windows_ms or {"response": aligned.attrs["core_ms"]}, record
        )
        whole, by_lead = {}, evoked.by_lead(windows)

        def measure(_: int, __: np.ndarray, waves: np.ndarray) -> Measured:
            return evoked.measure(_from_baseline(waves, record), record.lag_ms, windows)

        results = each_part(record, measure)
        if settings.series:
            beatwise = _latencies_by_trial(record, windows, method)
        if pair := _labels_to_subtract(settings, parts):
            results.append(_difference(record, parts, pair, measure))
            parts.append(f"difference={pair[0]}-{pair[1]}")
    else:
        whole, by_lead = breaths.OF_ALL_LEADS, breaths.BY_LEAD
        results = each_part(record, _breaths(settings, record))

    coords = channel_coords(record.leads)
    coords |= coords_of(whole, by_lead, coords["channel_units"].values)
    coords["part"] = labelled("part", parts, "1", averaged["part"].attrs["long_name"])
    for name in ("part_start", "part_stop"):
        bounds = np.append(averaged[name].values, np.nan)[: len(parts)]
        coords[name] = xr.Variable("part", bounds, averaged[name].attrs)
    if beatwise:
        coords["time"] = aligned.variables["time"]
    attrs = {
        "use": "Research output, not a diagnosis.",
        "primary_method": averaged.attrs["primary_method"],
        "windows_ms": windows,
        "series_method": method if beatwise else None,
        "meanings": {name: meaning for name, (_, meaning) in {**whole, **by_lead}.items()},
        "figures": figures,
    }
    variables = variables_of(results, whole, by_lead) | beatwise
    dataset = assembled(variables, coords, attrs)
    if "companion" in averaged.dims:
        return with_companions(dataset, settings, record, filtered, results, method, STAGE.figures)
    return dataset


def _ecg_leads(record: Record) -> np.ndarray:
    names, units = (record.leads[name].values for name in ("channel", "channel_units"))
    apt = [may_be_ecg(*own) and not evidence(*own)[0] for own in zip(names, units, strict=True)]
    return np.array(apt) | np.isin(names, record.stated_ecg)


def _ecg(record: Record) -> Measure:
    names, units = (record.leads[name].values for name in ("channel", "channel_units"))
    species = species_of(record.averaged.attrs)

    def measure(part: int, live: np.ndarray, waves: np.ndarray) -> Measured | Missing:
        intervals, weights = record.intervals_ms(part), record.weights(part)
        if not all(weights[np.isfinite(side)].any() for side in intervals):
            return Missing.NO_INTERVAL
        leads = names[live], units[live]
        return ecg.measure(waves, record.lag_ms, intervals, *leads, species, weights)

    return measure


def _breaths(settings: Measures, record: Record) -> Measure:
    names, units = (record.leads[name].values for name in ("channel", "channel_units"))

    def measure(part: int, live: np.ndarray, waves: np.ndarray) -> Measured | Missing:
        flow = breaths.is_flow(names[live][0], units[live][0])
        flow = settings.breath_signal == "flow" if settings.breath_signal else flow
        after_ms, weights = record.intervals_ms(part)[1], record.weights(part)
        if not weights[np.isfinite(after_ms)].any():
            return Missing.NO_INTERVAL
        return breaths.measure(waves, record.lag_ms, after_ms, flow, weights)

    return measure


def _intervals_by_beat(
    record: Record, results: list[Result], method: str
) -> dict[str, xr.Variable]:
    """Each is the average's own interval, plus how far the beat's wave lies from its QRS."""
    scale = species_of(record.averaged.attrs).scale
    step = max(int(record.fs_hz * scale // series.RATE_HZ), 1)
    coarse, ms = decimate(record.leads.values[_ecg_leads(record)], step), 1000 * step / record.fs_hz
    (beats, places, _), weights = record.members(0), record.weights(0)
    variables = {}
    for wave, interval, sign in (("p", "pr", -1), ("t", "qt", 1)):
        onset, end = (of_whole_record(results, f"{wave}_{edge}_ms") for edge in ("onset", "end"))
        values = np.full(len(record.times_s), np.nan)
        if np.isfinite(onset + end):
            around = np.array([onset, end]) + scale * np.array(series.AROUND_MS[wave])
            reach, worst = scale * series.REACH_MS[wave], scale * series.WORST_ERROR_MS
            late = series.delays(
                coarse, places / step, around / ms, reach / ms, method, weights, worst / ms
            )
            values[beats] = of_whole_record(results, f"{interval}_ms") + sign * ms * late
        variables[f"{interval}_series"] = labelled(
            "beat", values, "ms", f"{interval.upper()} interval of each beat"
        )
    return variables


def _from_baseline(waves: np.ndarray, record: Record) -> np.ndarray:
    """The replicates, each counted from its own baseline as the average is."""
    if "baseline_window" not in record.averaged:
        return waves
    start, stop = 1000 * record.averaged["baseline_window"].values
    levels = waves[..., (start <= record.lag_ms) & (record.lag_ms < stop)].mean(axis=2)
    return waves - (levels - levels[0])[..., None]


def _labels_to_subtract(settings: Measures, parts: list[str]) -> tuple[str, str] | None:
    labels = [part.removeprefix("label=") for part in parts if part.startswith("label=")]
    return settings.difference or ((labels[1], labels[0]) if len(labels) == 2 else None)


def _difference(
    record: Record, parts: list[str], pair: tuple[str, str], measure: Measure
) -> Result:
    """The figures of the difference wave."""
    if not all(f"label={label}" in parts for label in pair):
        return Result(Missing.NO_LABEL, 0 * record.counts(0), record.counts(0) < 0)
    first, second = (parts.index(f"label={label}") for label in pair)
    counts = np.minimum(record.counts(first), record.counts(second))
    live = counts >= FEWEST
    if not live.any():
        return Result(Missing.TOO_FEW, counts, live)
    waves = record.waves(first) - record.waves(second)
    return Result(measure(first, live, waves[:, live]), counts, live)


def _latencies_by_trial(
    record: Record, windows: evoked.Windows, method: str
) -> dict[str, xr.Variable]:
    """Each trial is timed among those of its label, and their mean is their average's latency."""
    parts = record.averaged["part"].values
    labels = [row for row, part in enumerate(parts) if part.startswith("label=")]
    ms, variables = 1000 / record.fs_hz, {}
    for name, window in windows.items():
        values = np.full(len(record.times_s), np.nan)
        inside = (window[0] <= record.lag_ms) & (record.lag_ms <= window[1])
        around = np.divide(window, ms)
        for part in labels or [0]:
            beats = record.members(part)[0]
            stimuli = positions(record.times_s[beats], record.leads, record.fs_hz)
            reach, weights = np.ptp(around) / 4, record.weights(part)
            late = series.delays(record.leads.values, stimuli, around, reach, method, weights)
            average = record.averaged["part_average"].values[part][:, inside]
            values[beats] = evoked.main_latency(average, record.lag_ms[inside], name) + ms * late
        variables[f"{name}_latency_series"] = labelled("beat", values, "ms", "of each trial")
    return variables
