"""Noise reduction by local nonlinear projection (Schreiber and Kaplan 1996).

The delay vectors x of an ECG lie near a surface of few dimensions. With c the centre of a vector's
neighbours and U their leading principal directions,

    x ← c + U Uᵀ (x - c),

and each sample becomes the weighted mean of the vectors that hold it. No reference is needed.

Neighbours are sought within a stretch of fixed length, so time is linear in the record's. A vector
is among its own neighbours: a beat unlike any other then sets the first direction, and is kept.
"""

from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike
from scipy.fft import dct

_STRETCH_S = 30.0
_SEARCH_BAND_HZ = 30.0  # neighbours are judged below this, where the ECG outweighs muscle noise
_SEARCH_RATE_HZ = 300.0  # candidates a second, at most about
_OVERLAP = 4  # corrected vectors that hold each sample


def project(
    signal: ArrayLike,
    fs_hz: float,
    *,
    window_ms: float = 200.0,
    neighbours: int = 20,
    dimension: int = 1,
) -> np.ndarray:
    """Clean `signal` (samples,), with delay vectors of `window_ms`; float32, in the same units.

    Gaps stay gaps, and samples that no whole vector holds pass unchanged.
    """
    cleaned = np.array(signal, dtype=np.float32)
    if cleaned.ndim != 1:
        raise ValueError(f"signal must be (samples,), not {cleaned.shape}")
    if not 0 < window_ms < 100 * _STRETCH_S or not _OVERLAP <= window_ms * fs_hz / 1000 < np.inf:
        raise ValueError(
            f"window_ms must span {_OVERLAP} samples to 3 s, not {window_ms} ms at {fs_hz} Hz"
        )
    if not 0 <= dimension < neighbours - 1:
        raise ValueError(f"{neighbours} neighbours cannot set {dimension} directions")
    window = round(window_ms * fs_hz / 1000)
    source = np.asarray(signal)
    stretches = max(round(cleaned.size / (_STRETCH_S * fs_hz)), 1)
    edges = np.linspace(0, cleaned.size, stretches + 1).astype(int)
    for start, stop in pairwise(edges):
        first = max(start - window, 0)
        stretch = source[first : stop + window].astype(np.float32)
        if stretch.size >= window:
            change = _correction(stretch, fs_hz, window, neighbours, dimension)
            cleaned[start:stop] += change[start - first : stop - first]
    return cleaned


def _correction(
    stretch: np.ndarray, fs_hz: float, window: int, neighbours: int, dimension: int
) -> np.ndarray:
    stride = max(round(fs_hz / _SEARCH_RATE_HZ), 1)
    vectors = sliding_window_view(np.where(np.isinf(stretch), np.nan, stretch), window)[::stride]
    vectors = vectors - vectors.mean(axis=1, keepdims=True)  # wander must not part neighbours
    whole = np.flatnonzero(np.isfinite(vectors[:, 0]))
    if whole.size < 4 * neighbours:
        return np.zeros(stretch.size)
    vectors = vectors[whole]
    slow = dct(vectors, norm="ortho")[:, : max(round(2 * _SEARCH_BAND_HZ * window / fs_hz), 8)]
    slow = np.ascontiguousarray(slow)
    half_power = np.vecdot(slow, slow) / 2

    taper = np.hanning(window + 2)[1:-1]
    change, weight = np.zeros((2, stretch.size))
    chosen = np.arange(0, whole.size, max(window // (_OVERLAP * stride), 1))
    for batch in np.array_split(chosen, -(-chosen.size // 64)):
        distance = half_power - slow[batch] @ slow.T
        cloud = vectors[np.argpartition(distance, neighbours)[:, :neighbours]]
        centre = cloud.mean(axis=1)
        cloud -= centre[:, None]
        offset = vectors[batch] - centre
        # The neighbours are fewer than the samples, so their Gram matrix is the cheaper route.
        leading = np.linalg.eigh(cloud @ cloud.mT)[1][..., neighbours - dimension :]
        directions = leading.mT @ cloud
        power = np.maximum(np.vecdot(directions, directions), np.finfo(np.float32).tiny)
        along = np.vecdot(directions, offset[:, None]) / power
        held = whole[batch, None] * stride + np.arange(window)
        np.add.at(change, held, taper * ((along[:, None] @ directions)[:, 0] - offset))
        np.add.at(weight, held, np.broadcast_to(taper, held.shape))
    return change / np.maximum(weight, 1)
