"""Cut one band of a signal into a row for each beat, and lay such rows back along time.

Each beat owns the time from a border before its P wave to the next beat's border, and neighbours
fade into each other there. What no beat owns, such as a long pause, is in no row.
"""

from functools import cached_property

import numpy as np

from beatstack.methods.denoising.bands import Band
from beatstack.methods.interpolation import LATER_SHARE, MARGIN, cut

QRS_S = 0.06  # either side of a beat
_BEFORE_S = 0.4  # the most that a beat owns before its mark
_AFTER_S = (0.4, 1.6)  # limits of how far a beat reaches
_FADE_S = 0.08


class Frames:
    def __init__(self, times_s: np.ndarray, band: Band) -> None:
        self.band = band
        intervals = np.diff(times_s)
        longest = np.quantile(intervals, 0.98) if len(intervals) else 0
        after = np.clip(0.7 * longest + 0.1, *_AFTER_S)
        before = np.minimum(LATER_SHARE * intervals, _BEFORE_S)
        self._first = -np.r_[_BEFORE_S, before]
        self._last = np.minimum(np.r_[intervals - before, after], after)
        self._start = -int((_BEFORE_S + _FADE_S / 2) * band.rate_hz) - 2
        self._stop = int((after + _FADE_S / 2) * band.rate_hz) + 3
        self.lag_s = np.arange(self._start, self._stop, dtype=np.float32) / np.float32(band.rate_hz)
        self._places = np.clip(times_s * band.rate_hz, 0, band.size - 1)
        self._whole = np.rint(self._places).astype(np.intp)
        self._late = self._places - self._whole
        # Indices into the signal with `-start` samples in front and `stop` behind.
        self._index = self._whole[:, None] + np.arange(len(self.lag_s))

    @cached_property
    def owned(self) -> np.ndarray:
        """(beats, lags): the beat's share of each of its samples."""
        return self._share(np.zeros(len(self._late)))

    @cached_property
    def _fade(self) -> np.ndarray:
        return self._share(self._late / self.band.rate_hz)

    @cached_property
    def in_qrs(self) -> np.ndarray:
        return self.spread(np.abs(self.lag_s) < QRS_S)

    def lags(self, start_s: float, stop_s: float) -> slice:
        return slice(*np.searchsorted(self.lag_s, [start_s, stop_s]))

    def cut(self, signal: np.ndarray, lags: slice = slice(None), shift: float = 0) -> np.ndarray:
        """(beats, lags), interpolated at the beats' times, or `shift` samples later."""
        start, stop, _ = lags.indices(len(self.lag_s))
        padded = np.zeros(len(signal) + len(self.lag_s) + 2 * MARGIN + 1, np.float32)
        padded[MARGIN - self._start :][: len(signal)] = signal
        return cut(padded, self._places + MARGIN + shift, start, stop)[:, 0]

    def lay(self, rows: np.ndarray) -> np.ndarray:
        """The inverse of `cut`, wherever a beat owns the time."""
        padded = np.pad(rows, ((0, 0), (MARGIN + 1, MARGIN + 1)), "edge")
        places = np.arange(len(rows)) * padded.shape[1] + MARGIN + 1 - self._late
        return self.spread(cut(padded.ravel(), places, 0, rows.shape[1])[:, 0])

    def pick(self, curve: np.ndarray, lags: slice = slice(None)) -> np.ndarray:
        """`cut` to the nearest sample, for a slow curve."""
        return curve.take(self._index[:, lags] + self._start, mode="clip")

    def at_beats(self, curve: np.ndarray) -> np.ndarray:
        return curve[self._whole]

    def spread(self, rows: np.ndarray | float) -> np.ndarray:
        """`lay` to the nearest sample, for anything that broadcasts to (beats, lags)."""
        size = self.band.size + len(self.lag_s)
        total = np.bincount(self._index.ravel(), (self._fade * rows).ravel(), size)
        return total[-self._start :][: self.band.size].astype(np.float32)

    def _share(self, late_s: np.ndarray) -> np.ndarray:
        since = self.lag_s - (late_s + self._first).astype(np.float32)[:, None]
        until = (late_s + self._last).astype(np.float32)[:, None] - self.lag_s
        return np.clip(np.minimum(since, until) / _FADE_S + 0.5, 0, 1)
