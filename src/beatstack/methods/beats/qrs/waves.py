"""Tell P waves, T waves and widened spikes from the QRS by their average.

P and T waves are smooth: they have little in the highest band. So has a wide QRS, but a T wave
follows it, and none follows a P wave. The limits lie between those of simulated heart block and of
the wide beats of MIT-BIH.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import uniform_filter1d

from beatstack.methods.arrays import detrend, median, scattered
from beatstack.methods.beats.qrs.envelopes import Bands, highest

_EPOCH_S = 60.0
_VOTERS = 48
_HALF_S = 0.08  # of a wave
_T_WAVE_S = (0.13, 0.4)
_PR_S = 0.36  # the longest; ectopic beats seldom come sooner
_AV_DELAY_S = 0.3  # from an atrial spike to the peak of a paced QRS
_SPIKY = 0.9  # the highest band of a spike, as a share of the middle one
_COUPLING_S = 0.65  # the longest from a beat to an ectopic one that it sets off
_ESCAPE_S = 0.9  # the shortest interval of an escape rhythm...
_SLOWEST_S = 3.2  # ...and the longest
_SMALL = 0.5  # of the QRS, from peak to peak: the tallest P wave
_LARGE = 0.75  # more than a P wave on a T wave
_SMOOTH = 0.45  # the highest band of a P wave, as a share of the middle one
_SAME = 0.25  # of a wave's energy: what its twin differs by
_NO_T_WAVE = 0.12  # of a wave's size
_ALIKE = 0.8  # a correlation that peaks of noise seldom have with their neighbours
_T_SMOOTH = 0.25  # the highest band of a T wave, as a share of the middle one
_HIDDEN_QRS = 3.0  # times the power of a T wave, and of noise, in the highest band


@dataclass(frozen=True)
class Wave:
    """What some marks in one lead have in common."""

    shape: np.ndarray  # the median
    sharpness: float  # the highest band, as a share of the middle one
    t_wave: float  # what follows, as a share of the wave's own size
    alike: bool  # whether each is like the next

    @classmethod
    def at(cls, bands: Bands, lead: int, marks: np.ndarray) -> "Wave":
        """Of two or more marks."""
        _, middle, high = bands.parts[:, lead]
        half = round(_HALF_S * bands.rate_hz)
        near = np.arange(-half, half + 1)
        pairs = scattered(len(marks) - 1, _VOTERS)
        these, following = (_centred(middle, marks[pairs + n], near) for n in (0, 1))

        def average(row: np.ndarray, lags: np.ndarray) -> np.ndarray:
            return median(detrend(_windows(row, these, lags)))

        later = np.arange(*np.round(np.multiply(_T_WAVE_S, bands.rate_hz)).astype(int))
        shape = average(bands.whole[lead], near)
        baseline = _windows(bands.whole[lead], these, near[: half // 2] - half // 2).mean(axis=1)
        tail = median(_windows(bands.whole[lead], these, later) - baseline[:, None])
        after = np.abs(uniform_filter1d(tail, half // 2)).max()
        sharpness = average(high, near).std() / (average(middle, near).std() + 1e-9)
        one, other = (detrend(_windows(bands.whole[lead], at, near)) for at in (these, following))
        norms = np.linalg.norm(one, axis=1) * np.linalg.norm(other, axis=1) + 1e-9
        alike = np.median(np.sum(one * other, axis=1) / norms) > _ALIKE
        return cls(shape, float(sharpness), float(after / (np.ptp(shape) + 1e-9)), bool(alike))

    @property
    def smooth(self) -> bool:
        return self.sharpness < _SMOOTH


def p_waves(bands: Bands, lead: int, peaks: np.ndarray, beats: np.ndarray) -> np.ndarray:
    """Whether each peak is like the P waves among `beats`, which indexes the peaks."""
    rate_hz, row = bands.rate_hz, bands.whole[lead]
    half = round(_HALF_S * rate_hz)
    size = highest(row, peaks, half, half) + highest(-row, peaks, half, half)
    found = np.zeros(len(peaks), dtype=bool)
    edges = np.linspace(0, len(row), max(1, round(len(row) / rate_hz / _EPOCH_S)) + 1)
    for first, last in pairwise(np.searchsorted(peaks, edges)):
        own = beats[slice(*np.searchsorted(beats, (first, last)))]
        if len(own) < 5:
            continue
        # Even the slowest heart has this many beats, so the middle one of the largest is a QRS.
        fewest = max(2, round(edges[1] / rate_hz / _SLOWEST_S))
        qrs = np.median(np.sort(size[own])[-fewest:])
        small, large = own[size[own] < _SMALL * qrs], own[size[own] > _LARGE * qrs]
        if len(small) < 3 or len(large) < 2:
            continue
        p = Wave.at(bands, lead, peaks[small])
        if _are_p(bands, lead, p, peaks[small], peaks[large]):
            limit = np.sqrt(np.median(size[small]) * np.median(size[large]))
            shapes = detrend(_windows(row, peaks[first:last], np.arange(-half, half + 1)))
            similar = (
                shapes @ p.shape > np.linalg.norm(shapes, axis=1) * np.linalg.norm(p.shape) / 2
            )
            found[first:last] = similar & (size[first:last] < limit)
    return found


def _are_p(bands: Bands, lead: int, p: Wave, small: np.ndarray, large: np.ndarray) -> bool:
    if not p.smooth:
        return False
    qrs = Wave.at(bands, lead, large)
    if np.ptp(p.shape) > _SMALL * np.ptp(qrs.shape) or not qrs.alike:
        return False
    # Where some are conducted, the same wave stands before the average QRS.
    half, rate_hz = len(p.shape) // 2, bands.rate_hz
    lags = np.arange(-round(_PR_S * rate_hz) - half, -half // 2)
    before = median(
        detrend(_windows(bands.whole[lead], large[scattered(len(large), _VOTERS)], lags))
    )
    misfits = np.sum((detrend(sliding_window_view(before, len(p.shape))) - p.shape) ** 2, axis=1)
    if misfits.min() < _SAME * np.sum(p.shape**2):
        return True
    # Where none is, the ventricles keep a slow pace of their own. Ectopic beats are coupled.
    intervals_s = np.diff(large) / rate_hz
    since_s = (large - np.append(-np.inf, small)[np.searchsorted(small, large)]) / rate_hz
    escape = len(large) >= 4 and np.median(intervals_s) > _ESCAPE_S and _fixed(intervals_s)
    bigeminal = len(small) < 2.5 * len(large)  # or trigeminal
    coupled = bigeminal and np.median(since_s) < _COUPLING_S and _fixed(since_s)
    return bool(p.t_wave < _NO_T_WAVE and escape and not coupled)


def _fixed(times: np.ndarray) -> bool:
    """Whether most lie within a tenth of their median."""
    return bool(np.mean(np.abs(times / np.median(times) - 1) < 0.1) > 0.7)


def atrial_spikes(bands: Bands, lead: int, beats: np.ndarray) -> np.ndarray:
    """Whether each beat is a spike that a filter has widened: very sharp, and just before a QRS."""
    ahead_s = np.diff(beats, append=np.inf) / bands.rate_hz
    since_s = np.diff(beats, prepend=-np.inf) / bands.rate_hz
    leading = (ahead_s < _AV_DELAY_S) & (since_s > _PR_S)
    if leading.sum() >= max(3, len(beats) / 4):
        spike, qrs = (Wave.at(bands, lead, beats[np.roll(leading, n)]) for n in (0, 1))
        if qrs.sharpness < _SPIKY < spike.sharpness and qrs.alike and qrs.t_wave > _NO_T_WAVE:
            return leading
    return np.zeros(len(beats), dtype=bool)


def t_wave_lag(bands: Bands, lead: int, beats: np.ndarray) -> int:
    """0, or if the beats are T waves, the samples by which they follow a small, sharp complex."""
    if len(beats) < 5 or Wave.at(bands, lead, beats).sharpness > _T_SMOOTH:
        return 0
    earliest = min(_T_WAVE_S[1] * bands.rate_hz, 0.6 * np.median(np.diff(beats)))
    lags = np.arange(round(earliest) + 1)
    power = _windows(bands.parts[-1, lead], beats[scattered(len(beats), 4 * _VOTERS)], -lags) ** 2
    usual = median(uniform_filter1d(power, round(_HALF_S * bands.rate_hz)))
    lag = usual.argmax()
    least = _HIDDEN_QRS * max(usual[0], np.median(usual))
    if lag < _T_WAVE_S[0] * bands.rate_hz or usual[lag] < least:
        return 0
    return int(lag)


def _windows(row: np.ndarray, marks: np.ndarray, lags: np.ndarray) -> np.ndarray:
    return row.take(marks[:, None] + lags, mode="clip")


def _centred(row: np.ndarray, marks: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """The marks, moved to the extreme of the usual sign."""
    windows = _windows(row, marks, lags)
    if np.median(windows.max(axis=1) + windows.min(axis=1)) < 0:
        windows = -windows
    return marks + lags[windows.argmax(axis=1)]
