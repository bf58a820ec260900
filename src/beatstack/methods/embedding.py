"""Delay embedding, and the choice of its lag and dimension."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view


def embed(signal: np.ndarray, dimension: int, lag: int) -> np.ndarray:
    """A view (..., dimension, samples - (dimension - 1) lag) of x(k), x(k - lag), and so on."""
    length = signal.shape[-1] - (dimension - 1) * lag
    if dimension < 1 or lag < 1 or length < 3:
        raise ValueError(
            f"{signal.shape[-1]} samples cannot be embedded in {dimension} dimensions at lag {lag}"
        )
    return sliding_window_view(signal, length, axis=-1)[..., ::-lag, :]


def first_zero(signal: np.ndarray) -> int:
    """The first lag, in samples, at which the autocovariance is no longer positive."""
    power = np.abs(np.fft.rfft(signal - signal.mean(), 2 * signal.size)) ** 2
    return 1 + int(np.argmax(np.fft.irfft(power)[1:] <= 0))


def false_neighbours(signal: np.ndarray, dimension: int, lag: int) -> float:
    """The share of nearest neighbours that one more dimension parts (Kennel et al. 1992).

    A pair is false if the new coordinate differs by over 15 times their distance, or takes them
    over two SDs of the signal apart. Points within a lag of each other in time are no neighbours.
    Time and memory are quadratic in the length: this is for a few beats, not a record.
    """
    added, *coordinates = embed(signal, dimension + 1, lag)
    squared = sum(np.subtract.outer(row, row) ** 2 for row in coordinates)
    time = np.arange(added.size)
    squared = np.where(np.abs(np.subtract.outer(time, time)) <= lag, np.inf, squared)
    near, parted = squared.min(axis=1), (added - added[squared.argmin(axis=1)]) ** 2
    return float(np.mean((parted > 15**2 * near) | (near + parted > 4 * signal.var())))
