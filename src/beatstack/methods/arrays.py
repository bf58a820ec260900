"""Small array operations that several methods share."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, DTypeLike


def scattered(count: int, most: int) -> np.ndarray:
    """Up to `most` of `count` indices, by golden-ratio steps that lock on to no rhythm."""
    if count <= most:
        return np.arange(count)
    return np.unique((np.arange(most) * (np.sqrt(5) - 1) / 2 % 1 * count).astype(int))


def median(values: np.ndarray, axis: int = 0) -> np.ndarray:
    """The median of one or more values, none NaN. A sort is several times as fast as NumPy's."""
    ordered, count = np.sort(values, axis), values.shape[axis]
    return (ordered.take((count - 1) // 2, axis) + ordered.take(count // 2, axis)) / 2


def median_of_known(values: ArrayLike) -> float:
    """The median of the values that are not NaN, or else NaN."""
    numbers = np.asarray(values, dtype=float)
    known = numbers[~np.isnan(numbers)]
    return float(median(known)) if known.size else np.nan


def median_of(values: np.ndarray, seen: np.ndarray, otherwise: ArrayLike = 0) -> np.ndarray:
    """Each lead's median of (beats, leads, ...) over the beats that it has `seen`."""
    if seen.all():
        return median(values)
    result = np.full(values.shape[1:], otherwise, dtype=values.dtype)
    for lead in np.flatnonzero(seen.any(axis=0)):
        result[lead] = median(values[seen[:, lead], lead])
    return result


def detrend(windows: np.ndarray) -> np.ndarray:
    """A copy with the straight line of best fit removed along the last axis."""
    basis = lines(windows.shape[-1])
    flat = windows.reshape(-1, windows.shape[-1])
    trend = flat @ basis @ basis.T
    return np.subtract(flat, trend, out=trend).reshape(windows.shape)


@lru_cache
def lines(size: int) -> np.ndarray:
    """An orthonormal constant and ramp, (size, 2)."""
    basis = np.column_stack([np.ones(size), np.linspace(-1, 1, size)])
    return (basis / np.linalg.norm(basis, axis=0)).astype(np.float32)


@lru_cache
def sine_taper(size: int) -> np.ndarray:
    """Half a cycle of a sine. Its square is Hann's window."""
    return np.sin(np.pi * (np.arange(size, dtype=np.float32) + 0.5) / size)


def shifted(patterns: np.ndarray, spare: int, dtype: DTypeLike = np.float32) -> np.ndarray:
    """Each pattern (..., size) at each place in a longer window: (..., spare + 1, size + spare)."""
    *lead, size = patterns.shape
    # Rows that are one sample too long slip by one each when they are cut to length.
    padded = np.zeros((*lead, spare + 1, size + spare + 1), dtype=dtype)
    padded[..., :size] = patterns[..., None, :]
    return padded.reshape(*lead, -1)[..., : -spare - 1].reshape(*lead, spare + 1, size + spare)
