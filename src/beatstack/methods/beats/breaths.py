"""Find breaths in an airflow or belt signal.

The signal is smoothed as far as its noise demands, and read as a zigzag of rises and falls. A swing
is breathing if it is deep, however brief (a cough, a ventilator's stacked breath), or if it shows
at the record's usual pace, though shallow. The other swings are ripples, and are taken out,
smallest first. Each rise that is left is a breath. Its mark is where it leaves the baseline: the
start of the positive phase of a flow, or the middle of a belt's rise. This is steep, and so well
defined, where the top of a breath is flat.
"""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike
from scipy.ndimage import uniform_filter1d

from beatstack.methods.filters import band_limit, decimate
from beatstack.methods.stretches import as_leads, dead_leads, first_whole_lead, runs

MIN_RATE_HZ = 4.0

_RATE_HZ = 50.0  # at least, after decimation
_BAND_HZ = (0.05, 10.0)  # that may hold breathing
_SPECTRUM_S = 20.0
_ABOVE_NOISE = 4.0  # times the median of the spectrum, where the breathing still shows
_NOISE_SWING = 6.0  # SDs, which noise seldom swings
_PACE = (0.4, 2.5)  # times the usual rate: above wander, and below the heart's ripple
_LOCAL_BREATHS = 8  # over which the RMS is taken
_QUIETEST = 0.3  # of the record's RMS, so that an apnoea's ripples are not judged by themselves
# Swings, in local RMS; a sine's is 2.8. The first trades a ventilator's stacked breaths
# against ripples on its flow (ventMAP 0017), the second shallow breaths against drift in a pause.
_DEEP = 1.2
_SHALLOWEST = 0.3
_OFF_BASELINE = 0.1  # of a breath's peak: clear of a flow's pause, which lies on the baseline
_ACROSS = 0.15  # of a rise, on each side of the baseline, for it to count as crossing


def detect_breaths(signal: ArrayLike, fs_hz: float) -> np.ndarray:
    """The sample index of each breath in (samples,), or in the first lead that is about whole."""
    leads = as_leads(signal, fs_hz)
    if fs_hz < MIN_RATE_HZ:
        raise ValueError(
            f"finding breaths needs a rate of {MIN_RATE_HZ:g} Hz or more, not {fs_hz:g} Hz"
        )
    if dead_leads(leads).all() or leads.shape[1] < 2 * fs_hz:
        return np.empty(0, dtype=np.int64)
    step = max(1, int(fs_hz // _RATE_HZ))
    lead = decimate(leads[[first_whole_lead(leads)]], step)[0]
    marks = np.array(list(_breaths(lead, fs_hz / step)))
    return np.round(step * marks).astype(np.int64)


def _breaths(lead: np.ndarray, rate_hz: float) -> Iterator[float]:
    def band(values: np.ndarray, low_hz: float | None, high_hz: float | None) -> np.ndarray:
        high_hz = high_hz and min(high_hz, 0.45 * rate_hz)
        return band_limit(values, rate_hz, highpass_hz=low_hz, lowpass_hz=high_hz).astype(float)

    wide = band(lead, _BAND_HZ[0], None)
    hz, power = _spectrum(wide, rate_hz)
    shows = power > _ABOVE_NOISE * np.median(power)
    if not shows.any():
        return
    usual_hz = np.quantile(hz[shows], 0.5, weights=power[shows], method="inverted_cdf")
    period = round(rate_hz / usual_hz)
    edge_hz = 1.5 * hz[shows].max()
    wave = band(wide, None, edge_hz)
    steady = band(wave, _PACE[0] * usual_hz, None)
    paced = band(steady, None, _PACE[1] * usual_hz)

    energy = np.nan_to_num(steady) ** 2
    local = uniform_filter1d(energy, _LOCAL_BREATHS * period)
    rms = np.sqrt(np.maximum(local, _QUIETEST**2 * energy.mean()))
    white = np.quantile(power, 0.2)  # since fast breathing fills most of the spectrum
    noise = _NOISE_SWING * np.sqrt(white * edge_hz / (rate_hz / 2))
    deep, shallowest = np.maximum(_DEEP * rms, noise), np.maximum(_SHALLOWEST * rms, noise)
    for start, stop in runs(np.isfinite(wave)):
        part = slice(start, stop)
        rises = _rises(wave[part], paced[part], deep[part], shallowest[part])
        yield from (start + mark for mark in _marks(wave[part], rises, shallowest[part], period))


def _spectrum(wave: np.ndarray, rate_hz: float) -> tuple[np.ndarray, np.ndarray]:
    """Welch's estimate over the band of breathing, in which white noise reads as its variance."""
    size = min(round(_SPECTRUM_S * rate_hz), len(wave) // 3)
    pieces = sliding_window_view(np.nan_to_num(wave), size)[:: size // 2]
    taper = np.hanning(size + 2)[1:-1]
    power = np.mean(np.abs(np.fft.rfft(pieces * taper)) ** 2, axis=0) / (taper @ taper)
    hz = np.fft.rfftfreq(size, 1 / rate_hz)
    inside = (hz > 0) & (hz <= _BAND_HZ[1])
    return hz[inside], power[inside]


def _rises(
    wave: np.ndarray, paced: np.ndarray, deep: np.ndarray, shallowest: np.ndarray
) -> list[tuple[int, int, bool]]:
    """The trough and peak of each rise that is no ripple, and whether it is the last swing."""
    rising = np.diff(wave) > 0
    turns = np.r_[0, 1 + np.flatnonzero(rising[1:] != rising[:-1]), len(wave) - 1]
    while True:
        swing, at = np.diff(wave[turns]), turns[:-1]
        size = np.abs(swing)
        at_pace = np.minimum(size, np.sign(swing) * np.diff(paced[turns]))
        ripple = (size <= deep[at]) & (at_pace <= shallowest[at])
        # Only a swing within both of its neighbours can go without taking a true peak along.
        least = ripple & (size <= np.r_[np.inf, size[:-1]]) & (size < np.r_[size[1:], np.inf])
        if len(turns) <= 2 or not least.any():
            break
        gone = np.r_[least, False] | np.r_[False, least]
        gone[1] &= not least[0]  # a ripple at an end takes only that end with it
        gone[-2] &= not least[-1]
        turns = turns[~gone]
    found = np.flatnonzero((swing > 0) & ~ripple)
    return [(turns[n], turns[n + 1], n == len(swing) - 1) for n in found]


def _marks(
    wave: np.ndarray, rises: list[tuple[int, int, bool]], shallowest: np.ndarray, period: int
) -> Iterator[float]:
    """Where each rise last passes the baseline, or its own middle if it lies to one side."""
    for trough, peak, final in rises:
        low, high = wave[trough], wave[peak]
        if high - wave[max(trough, peak - 2 * period) : peak].min() <= shallowest[peak]:
            continue  # drift across an apnoea
        crosses = min(-low, high) > _ACROSS * (high - low)
        level = _OFF_BASELINE * high if crosses else (low + high) / 2
        last = trough + np.flatnonzero(wave[trough:peak] <= level)[-1]
        # At an end of the recording, a rise that does not cross may be a part of one.
        if crosses or (last > _ACROSS * period and not final):
            yield last + (level - wave[last]) / (wave[last + 1] - wave[last])
