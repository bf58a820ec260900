"""What is done alike for every kind of companion: filter it, measure it, and time each beat."""

from collections.abc import Mapping

import numpy as np
from scipy.interpolate import CubicSpline

from beatstack.methods.companions.cycle import Cycle, Rules
from beatstack.methods.companions.table import Kind
from beatstack.methods.filters import band_limit, decimate
from beatstack.methods.measures import series
from beatstack.methods.measures.figure import Figure, Missing, between
from beatstack.methods.species import Species

_STANDS_OUT = 8  # the average's range, in standard errors; that of noise alone is about 5
_SERIES_HZ = 250  # at least, after decimation
_WORST_ERROR_MS = 10.0  # as an SD; at 5, a sixth of ReBeatICG's beats would have no X


def filtered(values: np.ndarray, fs_hz: float, kind: Kind, species: Species) -> np.ndarray:
    """In its kind's band, as far as the rate reaches; or the envelope of that."""
    human_hz = species.human_hz(fs_hz)
    edges = *kind.band_hz, kind.envelope_hz
    low, high, smooth = (edge if edge and edge < human_hz / 2 else None for edge in edges)
    values = band_limit(values, human_hz, highpass_hz=low, lowpass_hz=high)
    if kind.envelope_hz:
        return band_limit(np.abs(values), human_hz, highpass_hz=None, lowpass_hz=smooth)
    return values


def cycle_of(
    waves: np.ndarray,
    lag_ms: np.ndarray,
    rr_ms: float,
    species: Species,
    whole: Mapping[str, Figure] = {},
) -> Cycle:
    """From finite `waves` (replicate, lag). A part is given the figures of the `whole` record."""
    lag = lag_ms / species.scale
    fine = np.arange(np.ceil(lag[0]), lag[-1])
    times = {k: v for k, v in whole.items() if k.endswith("_ms") and not isinstance(v, Missing)}
    usual = {name: own[0] / species.scale for name, own in times.items()}
    return Cycle(CubicSpline(lag, waves, axis=1)(fine), fine, rr_ms / species.scale, usual)


def stands_out(cycle: Cycle) -> bool:
    """Whether the average holds a wave at all. A level that differs by beat is no noise."""
    waves = cycle.waves[:, cycle.one_beat]
    error = np.sqrt(np.var(waves - waves[0], axis=1).mean())
    return bool(np.ptp(waves[0]) > _STANDS_OUT * error)


def measure(
    rules: Rules, cycle: Cycle, qrs_onset_ms: Figure, species: Species
) -> dict[str, Figure] | Missing:
    marks = rules.marks(cycle) if stands_out(cycle) else Missing.NO_WAVE
    if isinstance(marks, Missing):
        return marks
    for name, mark in marks.items():
        if name.endswith("_ms") and not isinstance(mark, Missing):
            marks[name] = species.scale * mark
    marks["qrs_onset_ms"] = qrs_onset_ms
    for name, (first, last) in rules.intervals.items():
        marks[name] = between(marks[first], marks[last])
    return {name: marks[name] for name in rules.figures}


def by_beat(
    rules: Rules,
    figures: Mapping[str, Figure],
    values: np.ndarray,
    fs_hz: float,
    places: np.ndarray,
    weights: np.ndarray,
    method: str,
    species: Species,
) -> dict[str, np.ndarray]:
    """Each interval at each of `places`: the average's, plus how far that beat's own waves lie."""
    step = max(int(species.human_hz(fs_hz) // _SERIES_HZ), 1)
    coarse, ms = decimate(values[None], step), 1000 * step / fs_hz
    worst = species.scale * _WORST_ERROR_MS / ms
    late = {"qrs_onset_ms": np.zeros(len(places))}  # the beats are aligned on their QRS
    for name, around_ms in rules.around_ms.items():
        if not isinstance(mark := figures[name], Missing):
            wave = (mark[0] + species.scale * np.array(around_ms)) / ms
            found = series.delays(coarse, places / step, wave, np.inf, method, weights, worst)
            late[name] = ms * found
    return {
        name: interval[0] + late[last] - late[first]
        for name, (first, last) in rules.intervals.items()
        if not isinstance(interval := figures[name], Missing)
    }
