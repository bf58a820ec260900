"""A channel's samples on the time grid of the leads."""

import math

import numpy as np

from beatstack.records.recording import Channel

_MARGIN = 64  # samples of the slower rate, within which the filter and the spline settle


def on_grid(channel: Channel, fs_hz: float, start: int, stop: int) -> np.ndarray:
    """Samples [start, stop) at `fs_hz`, NaN where the channel has none, and with no delay."""
    if channel.fs_hz == fs_hz and stop <= channel.n_samples:
        return channel.read(start, stop)
    from scipy import ndimage, signal

    ratio = channel.fs_hz / fs_hz
    margin = math.ceil(_MARGIN * max(ratio, 1))
    first = max(math.floor(start * ratio) - margin, 0)
    last = min(math.ceil(stop * ratio) + margin, channel.n_samples)
    values = channel.read(first, last) if first < last else np.empty(0)
    held = np.isfinite(values)
    if held.sum() < 2:
        return np.full(stop - start, np.nan)
    index = np.arange(values.size)
    values = np.interp(index, index[held], values[held])
    if ratio > 1:
        sections = signal.butter(12, 0.9 / ratio, output="sos")
        values = signal.sosfiltfilt(sections, values, padlen=min(margin, values.size - 1))
    places = np.arange(start, stop) * ratio - first
    resampled = ndimage.map_coordinates(values, [places], order=5, mode="mirror")
    lost = np.interp(places, index, ~held) > 0
    resampled[lost | (places >= values.size)] = np.nan
    return resampled
