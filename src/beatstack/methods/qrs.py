"""Find QRS complexes in any number of leads."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import maximum_filter1d, median_filter, uniform_filter1d
from scipy.signal import find_peaks

from beatstack.methods.filters import band_limit, decimate
from beatstack.methods.stretches import as_leads, runs


@dataclass(frozen=True)
class Detection:
    positions: np.ndarray  # (beats,), samples
    unusable: np.ndarray  # (n, 2), half-open ranges of samples


def detect_qrs(signal: ArrayLike, fs: float) -> np.ndarray:
    """The sample index of each QRS complex in (samples,) or (channels, samples) at `fs` Hz."""
    return detect(signal, fs).positions


def detect(signal: ArrayLike, fs_hz: float) -> Detection:
    """The QRS complexes, and the stretches in which none can be told from noise."""
    leads = as_leads(signal, fs_hz)
    step = max(1, int(fs_hz // 120))
    rate_hz = fs_hz / step
    band = np.nan_to_num(band_limit(decimate(leads, step), rate_hz, highpass_hz=6, lowpass_hz=24))
    envelope = np.sqrt(np.abs(uniform_filter1d((band**2).sum(axis=0), round(0.1 * rate_hz))))
    level = median_filter(maximum_filter1d(envelope, round(2 * rate_hz)), round(10 * rate_hz))
    usable = level > 2.2 * median_filter(envelope, round(10 * rate_hz))
    peaks = find_peaks(envelope * usable, height=0.4 * level, distance=0.25 * rate_hz)[0]
    return Detection(peaks * step, runs(~usable) * step)
