"""Changes to a recording that should not matter. Each takes and gives a `signals` dataset."""

import numpy as np
from scipy.signal import resample_poly
from sleepecg import detect_heartbeats

GAIN = 0.3
CROP_S = 1.3
GAP_S = 0.5


def _with(signals, values):
    return signals.assign(signal=signals["signal"].copy(data=values.astype(np.float32)))


def _last_lead(signals):
    return np.flatnonzero(signals["role"].values == "lead")[-1]


def without_last_lead(signals):
    return signals.isel(channel=np.arange(signals.sizes["channel"]) != _last_lead(signals))


def reordered(signals):
    last = _last_lead(signals)
    return signals.isel(channel=[*range(last, -1, -1), *range(last + 1, signals.sizes["channel"])])


def amplified(signals):
    return _with(signals, GAIN * signals["signal"].values)


def inverted(signals):
    return _with(signals, -signals["signal"].values)


def last_lead_inverted(signals):
    values = signals["signal"].values.copy()
    values[_last_lead(signals)] *= -1
    return _with(signals, values)


def resampled(signals):
    """At 1.5 times the rate. A gentler window would leave images of an offset in the band."""
    signal, fs_hz = signals["signal"], 1.5 * signals.attrs["fs_hz"]
    level = signal.values.mean(axis=1, keepdims=True)
    values = resample_poly(
        signal.values - level, 3, 2, axis=1, window=("kaiser", 10), padtype="line"
    )
    faster = signals.drop_dims("time").assign_coords(time=np.arange(values.shape[1]) / fs_hz)
    faster["signal"] = signal.dims, (values + level).astype(np.float32), signal.attrs
    return faster.assign_attrs(fs_hz=fs_hz)


def cropped(signals):
    rest = signals.isel(time=slice(round(CROP_S * signals.attrs["fs_hz"]), None))
    return rest.isel(event=rest["event_time"].values >= CROP_S) if "event" in rest.dims else rest


def with_gap(signals, channels=slice(None)):
    values = signals["signal"].values.copy()
    start = values.shape[1] // 3
    values[channels, start : start + round(GAP_S * signals.attrs["fs_hz"])] = np.nan
    return _with(signals, values)


def with_gap_in_last_lead(signals):
    return with_gap(signals, _last_lead(signals))


def beats_about(signals, start, stop):
    """By a peer's detector in lead II: all beats, those whose window of -300 to 450 ms is clear of
    the samples from `start` to `stop`, and those whose window holds one of these two ends."""
    fs_hz = signals.attrs["fs_hz"]
    peaks = detect_heartbeats(signals["signal"].sel(channel="ii").values.astype(float), fs_hz)
    first, last = peaks - 0.3 * fs_hz, peaks + 0.45 * fs_hz
    clear, inside = (last < start) | (first > stop), (first > start) & (last < stop)
    return len(peaks), clear.sum(), np.sum(~clear & ~inside)
