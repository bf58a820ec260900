"""Find breaths in an airflow or belt signal.

The signal is limited to the band of breathing. A breath is a swing from below -h to above +h, where
h is a share of the local RMS, and its mark is the upward zero crossing on the way: the start of the
positive phase of a flow, or the middle of a belt's rise. This is steep, and so well defined, where
the top of a breath is flat.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import uniform_filter1d

from beatstack.methods.filters import band_limit, decimate
from beatstack.methods.stretches import as_leads, dead_leads, runs, touches

BAND_HZ = (0.05, 1.5)  # 3 to 90 breaths a minute
MIN_RATE_HZ = 4.0

_RATE_HZ = 25.0  # at least, after decimation
_LOCAL_S = 30.0
_HYSTERESIS = 0.4  # of the local RMS
_SHALLOWEST = 0.3  # of the record's usual RMS, so that ripples in an apnoea are no breaths
_CONTRAST = 2.0  # RMS in the band over the RMS above it; white noise has under 0.5


def detect_breaths(signal: ArrayLike, fs_hz: float) -> np.ndarray:
    """The sample index of each breath in (samples,), or in the first live lead of several."""
    leads = as_leads(signal, fs_hz)
    if fs_hz < MIN_RATE_HZ:
        raise ValueError(
            f"finding breaths needs a rate of {MIN_RATE_HZ:g} Hz or more, not {fs_hz:g} Hz"
        )
    step = max(1, int(fs_hz // _RATE_HZ))
    rate_hz = fs_hz / step
    live = np.flatnonzero(~dead_leads(leads))
    if not len(live) or leads.shape[1] < 2 * fs_hz:
        return np.empty(0, dtype=np.int64)
    coarse = decimate(leads[live[0]][None], step)[0]
    wide = band_limit(coarse, rate_hz, highpass_hz=BAND_HZ[0], lowpass_hz=None)
    wave = band_limit(wide, rate_hz, highpass_hz=None, lowpass_hz=BAND_HZ[1])

    def local_rms(values: np.ndarray) -> np.ndarray:
        power = np.nan_to_num(values).astype(np.float64) ** 2
        return np.sqrt(np.abs(uniform_filter1d(power, round(_LOCAL_S * rate_hz))))

    rms = local_rms(wave)
    breathing = rms > _CONTRAST * local_rms(wide - wave)
    if not breathing.any():
        return np.empty(0, dtype=np.int64)
    usual = np.sqrt(np.mean(rms[breathing] ** 2))
    beyond = np.flatnonzero(np.abs(wave) > _HYSTERESIS * np.maximum(rms, _SHALLOWEST * usual))
    swings = np.flatnonzero((wave[beyond[:-1]] < 0) & (wave[beyond[1:]] > 0))
    lows, highs = beyond[swings], beyond[swings + 1]
    highs = highs[breathing[highs] & ~touches(runs(np.isnan(wave)), lows, highs)]
    crossings = np.flatnonzero((wave[:-1] <= 0) & (wave[1:] > 0))
    last = crossings[np.searchsorted(crossings, highs) - 1]
    return np.round(step * (last + wave[last] / (wave[last] - wave[last + 1]))).astype(np.int64)
