"""Merge the envelopes of several leads and bands, each weighted by its local quality.

An envelope e is an RMS over about 90 ms. Its level S is the usual height of a QRS complex, and its
floor F is its median over two seconds, as a share of S. The merged envelope is
(Σ w √(e / S))², where the roots favour what all leads show over a spike in one. The weights w are
in proportion to the local peak's excess over the floor, divided by the floor. So a lead that is
noisy, flat or off counts for little, and only for as long as it is so.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter, uniform_filter1d

LEAST_FLOOR = 0.05  # added to a floor, as no lead is worth more for being cleaner than this

_SMOOTHING_S = 0.07  # each of two moving means
_BLOCK_S = 0.25  # levels and floors are held for this long
_PEAK_BLOCKS = 7  # hold a beat down to 35 a minute
_FLOOR_BLOCKS = 9
_LASTING_BLOCKS = 17
_LEVEL_BLOCKS = 49
_MEMORY_BLOCKS = 481
_CHANCE = 1.3  # times the floor: a peak that any noise has
_SILENT = 1e-3  # of the level: a lead that is off
_FADING = 0.3  # of the last and next minute's level: the least that a pause can lower it to
_FAINTEST = 0.05  # of the record's level: below this is a converter's flicker


@dataclass(frozen=True)
class Merged:
    height: np.ndarray  # (samples,), about 1 at a usual QRS complex
    floor: np.ndarray  # (blocks,), on the same scale
    block: int  # samples
    weight: np.ndarray  # (rows, blocks), each row's share

    def floor_at(self, samples: np.ndarray) -> np.ndarray:
        return self.floor[samples // self.block]


def merge(bands: np.ndarray, rate_hz: float) -> Merged:
    """Merge finite band-passed signals (rows, samples), in which a QRS complex is far above 1."""
    block, length = round(_BLOCK_S * rate_hz), bands.shape[1]
    envelope = np.pad(bands, ((0, 0), (0, -length % block)), "reflect")
    np.square(envelope, out=envelope)
    width = round(_SMOOTHING_S * rate_hz)
    for origin in (0, width % 2 - 1):  # an even width is off centre, once to each side
        uniform_filter1d(envelope, width, output=envelope, origin=origin)
    blocks = np.sqrt(np.abs(envelope, out=envelope), out=envelope).reshape(len(bands), -1, block)

    top = blocks.max(axis=2)
    peak = maximum_filter1d(top, _PEAK_BLOCKS)
    level = np.maximum(_median(peak, _LEVEL_BLOCKS), _FADING * _median(peak, _MEMORY_BLOCKS))
    level = np.maximum(level, _FAINTEST * np.quantile(peak, 0.8, axis=1, keepdims=True) + 1)
    floor = uniform_filter1d(_median(blocks.mean(axis=2), _FLOOR_BLOCKS), 3) / level
    lasting = np.minimum(peak, _median(peak, _LASTING_BLOCKS))  # one spike is no sign of quality
    weight = np.maximum(np.minimum(lasting / level, 1) - _CHANCE * floor, 1e-3) / (
        floor + LEAST_FLOOR
    )
    weight[top < _SILENT * level] *= 1e-3
    weight /= weight.sum(axis=0)
    roots = np.einsum("rb,rbn->bn", weight / np.sqrt(level), np.sqrt(blocks, out=blocks))
    height = roots.ravel()[:length] ** 2
    return Merged(height, np.sum(weight * floor, axis=0), block, weight)


def _median(rows: np.ndarray, size: int) -> np.ndarray:
    """The running median of each row. End to end, they take SciPy's fast one-dimensional path."""
    if size > rows.shape[1]:
        return np.broadcast_to(np.median(rows, axis=1, keepdims=True), rows.shape)
    padded = np.pad(rows, ((0, 0), (size // 2, size // 2)), "reflect")
    return median_filter(padded.ravel(), size).reshape(padded.shape)[:, size // 2 : -(size // 2)]
