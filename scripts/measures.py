"""Measure each of a record's averages, with intervals from resampling its beats, and each beat."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr
from scipy.ndimage import median_filter

from beatstack.chain.leads import bad_stretches, channel_coords, leads_of, origin_s, positions
from beatstack.chain.measure_table import Labels, Result, coords_of, variables_of
from beatstack.chain.settings import Measures
from beatstack.chain.stages import Stage
from beatstack.errors import RecordError
from beatstack.methods.filters import decimate
from beatstack.methods.measures import breaths, ecg, evoked, series
from beatstack.methods.measures.figure import Measured, Missing
from beatstack.methods.measures.resampling import FEWEST, replicates
from beatstack.methods.species import species_of
from beatstack.methods.stretches import touches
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
    },
)

FOR_FIDUCIAL = "woody"  # times single waves where the primary method looks at none
MISSED = 1.75  # times the usual interval: a longer one may hide a beat or a gap
NEIGHBOURS = 15  # intervals that say what is usual, since the rate may change within a record


@dataclass(frozen=True)
class Record:
    """The leads, and the averages and members that the stage `average` made of them."""

    averaged: xr.Dataset
    leads: xr.DataArray
    times_s: np.ndarray  # of every beat
    bad: np.ndarray  # the stretches that are marked so, in samples
    stated_ecg: list[str]  # leads that are an ECG whatever their names say

    @property
    def fs_hz(self) -> float:
        return self.averaged.attrs["fs_hz"]

    @property
    def lag_ms(self) -> np.ndarray:
        return 1000 * self.averaged.variables["part_lag"].values

    def members(self, part: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A part's beats: their indices, their places in samples, and their weight in each lead."""
        own = self.averaged.variables
        rows = slice(*np.searchsorted(own["member_part"].values, (part, part + 1)))
        places = (own["member_time"].values[rows] - origin_s(self.leads)) * self.fs_hz
        return own["member_beat"].values[rows], places, own["member_weight"].values[rows]

    def weights(self, part: int) -> np.ndarray:
        """What each of a part's beats counts for in a figure of all leads."""
        return self.members(part)[2].mean(axis=1, dtype=float)

    def counts(self, part: int) -> np.ndarray:
        return self.averaged.variables["n_in_part"].values[part]

    def waves(self, part: int) -> np.ndarray:
        """(replicate, channel, lag); NaN in a lead with no beat."""
        _, places, weights = self.members(part)
        average = self.averaged.variables["part_average"].values[part]
        start = round(self.lag_ms[0] / 1000 * self.fs_hz)
        return replicates(average, self.leads.values, places, start, weights)

    @cached_property
    def _intervals_ms(self) -> np.ndarray:
        """Before each beat, and after the last."""
        apart = 1000 * np.diff(self.times_s)
        places = positions(self.times_s, self.leads, self.fs_hz)
        sound = ~touches(self.bad, places[:-1], places[1:])
        usual = median_filter(apart[sound], NEIGHBOURS, mode="mirror")
        sound[sound] = apart[sound] < MISSED * usual
        return np.pad(np.where(sound, apart, np.nan), 1, constant_values=np.nan)

    def intervals_ms(self, part: int) -> tuple[np.ndarray, np.ndarray]:
        """Before and after each beat of a part; NaN at an end, or across a gap in the beats."""
        beats = self.members(part)[0]
        return self._intervals_ms[beats], self._intervals_ms[beats + 1]


# From a part's index, its live leads, and their replicates.
Measure = Callable[[int, np.ndarray, np.ndarray], Measured | Missing]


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
        results = _each_part(record, _ecg(record), _ecg_leads(record))
        figures = {name: _of_whole_record(results, name) for name in STAGE.figures}
        if settings.series:
            beatwise = _intervals_by_beat(record, results, method)
    elif waveform == "evoked":
        windows = _windows(settings, record, aligned)
        whole, by_lead = {}, evoked.by_lead(windows)

        def measure(_: int, __: np.ndarray, waves: np.ndarray) -> Measured:
            return evoked.measure(_from_baseline(waves, record), record.lag_ms, windows)

        results = _each_part(record, measure)
        if settings.series:
            beatwise = _latencies_by_trial(record, windows, method)
        if pair := _labels_to_subtract(settings, parts):
            results.append(_difference(record, parts, pair, measure))
            parts.append(f"difference={pair[0]}-{pair[1]}")
    else:
        whole, by_lead = breaths.OF_ALL_LEADS, breaths.BY_LEAD
        results = _each_part(record, _breaths(settings, record))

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
    return assembled(variables, coords, attrs)


def _each_part(record: Record, measure: Measure, apt: np.ndarray | bool = True) -> list[Result]:
    """Only the `apt` leads are measured."""
    results = []
    for part in range(record.averaged.sizes["part"]):
        counts = record.counts(part)
        live = (counts >= FEWEST) & apt
        measured: Measured | Missing = Missing.TOO_FEW if np.any(apt) else Missing.NOT_ECG
        if live.any():
            measured = measure(part, live, record.waves(part)[:, live])
        results.append(Result(measured, counts, live, ~np.broadcast_to(apt, live.shape)))
    return results


def _of_whole_record(results: list[Result], name: str) -> float:
    measured = results[0].measured
    figure = measured if isinstance(measured, Missing) else measured.whole[name]
    return np.nan if isinstance(figure, Missing) else float(figure[0])


def _ecg_leads(record: Record) -> np.ndarray:
    names, units = (record.leads[name].values for name in ("channel", "channel_units"))
    return np.array(list(map(may_be_ecg, names, units))) | np.isin(names, record.stated_ecg)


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
        onset, end = (_of_whole_record(results, f"{wave}_{edge}_ms") for edge in ("onset", "end"))
        values = np.full(len(record.times_s), np.nan)
        if np.isfinite(onset + end):
            around = np.array([onset, end]) + scale * np.array(series.AROUND_MS[wave])
            reach, worst = scale * series.REACH_MS[wave], scale * series.WORST_ERROR_MS
            late = series.delays(
                coarse, places / step, around / ms, reach / ms, method, weights, worst / ms
            )
            values[beats] = _of_whole_record(results, f"{interval}_ms") + sign * ms * late
        variables[f"{interval}_series"] = labelled(
            "beat", values, "ms", f"{interval.upper()} interval of each beat"
        )
    return variables


def _windows(settings: Measures, record: Record, aligned: xr.Dataset) -> evoked.Windows:
    windows = settings.windows_ms or {"response": tuple(aligned.attrs["core_ms"])}
    for name, (start, stop) in windows.items():
        held = np.sum((start <= record.lag_ms) & (record.lag_ms <= stop))
        if held < 3:
            raise RecordError(
                f"the window {name} of measures.windows_ms holds under 3 samples at "
                f"{record.fs_hz:g} Hz; widen it"
            )
    return windows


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
