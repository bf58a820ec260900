"""Changes to a recording that should not matter. Each takes and gives a `signals` dataset."""

from fractions import Fraction

import numpy as np
from chain import signals_of
from scipy.signal import resample_poly

GAIN = 0.3
CROP_S = 1.3
GAP_S = 0.5


def _with(signals, values):
    return signals.assign(signal=signals["signal"].copy(data=values.astype(np.float32)))


def reordered(signals):
    return signals.isel(channel=slice(None, None, -1))


def amplified(signals):
    return _with(signals, GAIN * signals["signal"].values)


def inverted(signals):
    return _with(signals, -signals["signal"].values)


def last_lead_inverted(signals):
    values = signals["signal"].values.copy()
    values[-1] *= -1
    return _with(signals, values)


def resampled(signals):
    ratio = Fraction(3, 2)
    values = resample_poly(
        signals["signal"].values,
        *ratio.as_integer_ratio(),
        axis=1,
        window=("kaiser", 10),
        padtype="line",
    )
    return signals_of(values, signals.attrs["fs_hz"] * ratio, list(signals["channel"].values))


def cropped(signals):
    return signals.isel(time=slice(round(CROP_S * signals.attrs["fs_hz"]), None))


def with_gap(signals, leads=slice(None)):
    values = signals["signal"].values.copy()
    start = values.shape[1] // 3
    values[leads, start : start + round(GAP_S * signals.attrs["fs_hz"])] = np.nan
    return _with(signals, values)
