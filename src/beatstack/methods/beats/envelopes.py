"""Merge the envelopes of several leads and bands, each weighted by its local quality.

An envelope e is an RMS over about 90 ms. Its level S is the usual height of a QRS complex, and its
floor F is its median over two seconds, as a share of S. The merged envelope is
(Σ w √(e / S))², where the roots favour what all leads show over a spike in one. The weights w are
in proportion to the local peak's excess over the floor, divided by the floor. So a lead that is
noisy, flat or off counts for little, and only for as long as it is so.
"""

from dataclasses import dataclass

import numpy as np
from numba import njit
from scipy.ndimage import maximum_filter1d, median_filter, uniform_filter1d

from beatstack.methods.beats.shapes import median

LEAST_FLOOR = 0.05  # added to a floor, as no lead is worth more for being cleaner than this

_SMOOTHING_S = 0.07  # each of two moving means
_BLOCK_S = 0.25  # levels and floors are held for this long
_PEAK_BLOCKS = 7  # hold a beat down to 35 a minute
_FLOOR_BLOCKS = 9
_LASTING_BLOCKS = 17
_LEVEL_BLOCKS = 49
_MEMORY_BLOCKS = 481
_CHANCE = 1.3  # times the floor: a peak that any noise has
_QUIET = 0.05  # the least excess, so that in a pause a quiet lead outvotes bursts in another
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

    def peaks(self, least: float, apart: int) -> np.ndarray:
        """The maxima that reach `least`, and have no higher one within `apart` samples."""
        padded = np.concatenate([[0], self.height, [0]], dtype=np.float32)  # an end may cut a beat
        maxima = (self.height > padded[:-2]) & (self.height >= padded[2:]) & (self.height >= least)
        at = np.flatnonzero(maxima)
        return at[self.height[at] >= highest(self.height * maxima, at, apart - 1, apart - 1)]

    def clutter(self, beats: np.ndarray, margin: int) -> np.ndarray:
        """The highest point between each beat and its neighbours, as a share of the beat's own."""
        starts = np.append(0, beats + margin).clip(max=len(self.height) - 1)
        stops = np.append(beats - margin, len(self.height) - 1).clip(min=starts)
        between = np.maximum.reduceat(self.height, np.column_stack([starts, stops]).ravel())[::2]
        return np.maximum(between[:-1], between[1:]) / self.height[beats]


def highest(values: np.ndarray, at: np.ndarray, before: int, after: int) -> np.ndarray:
    """The highest of `values` in a window about each index, which are in rising order."""
    bounds = np.clip(at[:, None] + np.array([-before, after + 1]), 0, len(values))
    return np.maximum.reduceat(np.append(values, values[-1]), bounds.ravel())[::2]


def merge(bands: np.ndarray, rate_hz: float) -> Merged:
    """Merge finite band-passed signals (rows, samples), in which a QRS complex is far above 1."""
    block, length = round(_BLOCK_S * rate_hz), bands.shape[1]
    width = round(_SMOOTHING_S * rate_hz)
    triangle = np.convolve(np.ones(width), np.ones(width)).astype(np.float32) / width**2
    blocks = np.zeros((len(bands), -(-length // block), block), dtype=np.float32)
    spare = width - 1 + -length % block
    for band, envelope in zip(bands, blocks, strict=True):
        power = np.concatenate([band[width - 1 : 0 : -1], band, band[-2 : -spare - 2 : -1]]) ** 2
        _convolve(power, triangle, envelope.ravel())
    np.sqrt(blocks, out=blocks)

    top = np.maximum.reduceat(blocks.reshape(len(bands), -1), np.arange(0, length, block), axis=1)
    peak = maximum_filter1d(top, _PEAK_BLOCKS)
    level = _median(peak, _LEVEL_BLOCKS)
    level = np.maximum(level, _FADING * _median(peak, _MEMORY_BLOCKS))
    level = np.maximum(level, _FAINTEST * np.quantile(peak, 0.8, axis=1, keepdims=True) + 1)
    floor = (
        uniform_filter1d(_median(np.einsum("rbn->rb", blocks) / block, _FLOOR_BLOCKS), 3) / level
    )
    lasting = np.minimum(peak, _median(peak, _LASTING_BLOCKS))  # one spike is no sign of quality
    weight = np.maximum(np.minimum(lasting / level, 1) - _CHANCE * floor, _QUIET) / (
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
        return median(rows, axis=1)[:, None].repeat(rows.shape[1], axis=1)
    step = min(1 + size // 24, _PEAK_BLOCKS)  # a wide median needs only a sample of its values
    half = size // step // 2
    padded = np.pad(rows[:, step // 2 :: step], ((0, 0), (half, half + 1)), "reflect")
    medians = median_filter(padded.ravel(), 2 * half + 1).reshape(padded.shape)[:, half:]
    return medians.repeat(step, axis=1)[:, : rows.shape[1]]


@njit(cache=True)
def _convolve(values: np.ndarray, taps: np.ndarray, out: np.ndarray) -> None:
    for start in range(0, len(out), 1024):  # in parts that stay in the processor's cache
        part = out[start : start + 1024]
        for k in range(len(taps)):
            tap, shifted = taps[k], values[start + k :]
            for n in range(len(part)):
                part[n] += tap * shifted[n]
