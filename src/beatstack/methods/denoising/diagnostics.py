"""Figures that say what a reference could explain, and what cleaning did. None steers it."""

import numpy as np

from beatstack.methods.denoising.frames import QRS_S
from beatstack.methods.interpolation import cut

_SEGMENT_S = 0.5  # of Welch's method
_MAX_SEGMENTS = 1000


def frequencies_hz(fs_hz: float) -> np.ndarray:
    return np.fft.rfftfreq(_segment(fs_hz), 1 / fs_hz)


def coherence(lead: np.ndarray, reference: np.ndarray, fs_hz: float) -> tuple[np.ndarray, float]:
    """Welch's coherence, and its mean weighted by the lead's power, less its value by chance."""
    segment = _segment(fs_hz)
    starts = np.arange(0, lead.size - segment + 1, segment)
    starts = starts[:: max(-(-starts.size // _MAX_SEGMENTS), 1)]
    pairs = np.hstack([cut(row, starts, 0, segment) for row in (lead, reference)]).astype(float)
    pairs = pairs[np.isfinite(pairs).all(axis=(1, 2))]
    if len(pairs) < 2 or not np.ptp(pairs, axis=2).any(axis=0).all():
        return np.full(segment // 2 + 1, np.nan), np.nan
    pairs -= pairs.mean(axis=2, keepdims=True)
    spectra = np.fft.rfft(pairs * np.hanning(segment + 1)[:-1])
    power = np.square(np.abs(spectra)).sum(axis=0) + np.finfo(np.float32).tiny
    cross = spectra[:, 0] * spectra[:, 1].conj()
    found = np.abs(cross.sum(axis=0)) ** 2 / power.prod(axis=0)
    chance = np.square(np.abs(cross)).sum(axis=0) / power.prod(axis=0)
    beyond, possible = np.average([found - chance, 1 - chance], axis=1, weights=power[0])
    return found, max(float(beyond / possible), 0.0)


def qrs_size(rows: np.ndarray, beats: np.ndarray, fs_hz: float) -> np.ndarray:
    """The mean QRS of each row, peak to peak; NaN with no beats."""
    return np.array([np.ptp(_mean_qrs(row, beats, fs_hz)) for row in rows])


def qrs_change(
    before: np.ndarray, after: np.ndarray, beats: np.ndarray, fs_hz: float
) -> np.ndarray:
    """The least-squares gain of each lead's mean QRS, less 1; NaN with no beats."""
    old, new = (np.array([_mean_qrs(row, beats, fs_hz) for row in x]) for x in (before, after))
    power = np.vecdot(old, old)
    return np.vecdot(new, old) / np.where(power > 0, power, np.nan) - 1


def _mean_qrs(row: np.ndarray, beats: np.ndarray, fs_hz: float) -> np.ndarray:
    half = round(QRS_S * fs_hz)
    rows = cut(row, beats, -half, half + 1)[:, 0]
    rows = rows[np.isfinite(rows[:, 0])]
    return rows.mean(axis=0) - rows.mean() if len(rows) else np.full(2 * half + 1, np.nan)


def _segment(fs_hz: float) -> int:
    return max(round(_SEGMENT_S * fs_hz), 4)
