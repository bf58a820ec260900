"""The S index of a beat against a template (Celka 2007, after Carmeli et al. 2005).

Both are embedded in m dimensions at lag J, and every coordinate is scaled to unit variance. For P
signals whose correlation matrix has the eigenvalues Pλ,

    S = 1 + Σ λ ln λ / ln P,

from 0 for unrelated signals to 1. Carmeli's index takes all 2m coordinates together. The modified
index averages S over the m pairs of like coordinates, once their phase difference is taken out.
With H the Hilbert transform, the template t turned by θ is t cos θ + Ht sin θ. At the best θ, the
angle of Σ template × conj(beat), a pair has λ = (1 ± ρ) / 2, where ρ is the beat's correlation
with the plane of t and Ht. So no beat needs a transform.

The modified index ignores gain and phase, and hence polarity too.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from beatstack.methods.embedding import embed, first_zero

MIN_SAMPLES = 5  # in a beat, which leaves three points in an embedding
_CHUNK = 512  # beats at a time
_TYPICAL = 101  # beats whose median is the typical beat


@dataclass(frozen=True)
class Scores:
    modified: np.ndarray  # (beats,), NaN for a beat that is flat or has a gap
    carmeli: np.ndarray  # (beats,)
    lag: int  # J in samples; 0 if there is no template


def s_index(beat: ArrayLike, template: ArrayLike) -> float:
    """The modified S index of `beat` (samples,); NaN if either is flat or has a gap."""
    if np.iscomplexobj(beat) or np.iscomplexobj(template):
        raise ValueError("beat and template must be real, not complex")
    if np.ndim(beat) != 1:
        raise ValueError(f"beat must be (samples,), not {np.shape(beat)}")
    return float(s_indices(np.asarray(beat, dtype=float)[None], template).modified[0])


def s_indices(
    beats: ArrayLike, template: ArrayLike, *, dimension: int = 2, lag: int | None = None
) -> Scores:
    """Both indices of `beats` (beats, samples) against `template` (samples,).

    The lag defaults to the first zero of the template's autocovariance, within half its length.
    """
    beats, template = np.asarray(beats), np.asarray(template, dtype=float)
    if beats.ndim != 2 or template.shape != beats.shape[1:] or template.size < MIN_SAMPLES:
        raise ValueError(
            f"a beat and its template must be (samples,), of one length from {MIN_SAMPLES} up, "
            f"not {beats.shape[1:]} and {template.shape}"
        )
    if not _usable(template):
        return _unscored(beats)
    lag = _lag(template, dimension) if lag is None else lag
    return _scores(beats, _targets(template, dimension, lag), lag)


def quietest(beats: np.ndarray, eligible: np.ndarray | None = None, count: int = 16) -> np.ndarray:
    """Indices of up to `count` of the `eligible` (a mask) beats, to make a template of.

    Of the half most like the median beat, these have the least power in their second difference.
    """
    usable = _usable(beats)
    pool = np.flatnonzero(usable if eligible is None else usable & eligible)
    if pool.size <= 2:
        return pool
    typical = np.median(beats[pool[:: -(-pool.size // _TYPICAL)]], axis=0)
    typical -= typical.mean()
    likeness, roughness = np.empty((2, pool.size))
    for start in range(0, pool.size, _CHUNK):
        part = slice(start, start + _CHUNK)
        chunk = beats[pool[part]]
        chunk = chunk - chunk.mean(axis=1, keepdims=True)
        likeness[part] = chunk @ typical / np.sqrt(np.vecdot(chunk, chunk))
        bends = np.diff(chunk, 2)
        roughness[part] = np.vecdot(bends, bends)
    alike = np.argsort(-likeness, kind="stable")[: (pool.size + 1) // 2]
    return np.sort(pool[alike[np.argsort(roughness[alike], kind="stable")[:count]]])


def scorer(source: np.ndarray, members: np.ndarray) -> Callable[[np.ndarray], Scores]:
    """A function that scores beats against the mean of `source[members]`, a member's own left out.

    It takes the beats of `source`, cleaned in any way. So one template judges every signal, and a
    cleaning that bends all beats alike loses by it. Under two members give NaN throughout.
    """
    total = source[members].sum(axis=0, dtype=float)
    if len(members) < 2 or not _usable(total):
        return _unscored
    lag = _lag(total, 2)
    targets = _targets(np.vstack([total, total - source[members]]), 2, lag)

    def score(beats: np.ndarray) -> Scores:
        scores = _scores(beats, targets[0], lag)
        own = _indices(beats[members], targets[1:], lag)
        scores.modified[members], scores.carmeli[members] = own
        return scores

    return score


def _lag(template: np.ndarray, dimension: int) -> int:
    return max(min(first_zero(template), (template.size - 1) // 2 // max(dimension - 1, 1)), 1)


def _unscored(beats: np.ndarray) -> Scores:
    return Scores(np.full(len(beats), np.nan), np.full(len(beats), np.nan), 0)


def _scores(beats: np.ndarray, targets: np.ndarray, lag: int) -> Scores:
    indices = np.empty((2, len(beats)))
    for start in range(0, len(beats), _CHUNK):
        indices[:, start : start + _CHUNK] = _indices(beats[start : start + _CHUNK], targets, lag)
    return Scores(indices[0], indices[1], lag)


def _usable(beats: np.ndarray) -> np.ndarray:
    return np.isfinite(beats).all(axis=-1) & (beats != beats[..., :1]).any(axis=-1)


def _centred(signal: np.ndarray, dimension: int, lag: int) -> tuple[np.ndarray, np.ndarray]:
    """The coordinates less their means, and their norms, which are NaN for flat ones."""
    embedded = embed(signal, dimension, lag)
    # Taking the first sample off makes a flat coordinate exactly zero, whatever its level.
    rows = np.subtract(embedded, embedded[..., :1], dtype=float, order="C")
    rows -= rows.mean(axis=-1, keepdims=True)
    norms = np.sqrt(np.vecdot(rows, rows))
    return rows, np.where(norms > 0, norms, np.nan)


def _targets(template: np.ndarray, dimension: int, lag: int) -> np.ndarray:
    """Unit coordinates, then the other axis of each one's plane: (..., 2 dimension, points).

    The transform comes before the embedding, whose cut ends would distort it.
    """
    rows, norms = _centred(template, dimension, lag)
    rows /= norms[..., None]
    turned = np.fft.irfft(-1j * np.fft.rfft(template), template.shape[-1])
    turned = _centred(turned, dimension, lag)[0] / norms[..., None]
    turned -= rows * np.vecdot(rows, turned)[..., None]
    # A tone at the Nyquist frequency has no second axis.
    turned /= np.maximum(np.sqrt(np.vecdot(turned, turned)), 1e-6)[..., None]
    return np.concatenate([rows, turned], axis=-2)


def _indices(beats: np.ndarray, targets: np.ndarray, lag: int) -> np.ndarray:
    """Modified and Carmeli's index, (2, beats), against one template or one for each beat."""
    m = targets.shape[-2] // 2
    with np.errstate(invalid="ignore"):  # an infinite sample ends as NaN, like a gap
        rows, norms = _centred(beats, m, lag)
        cross = np.vecdot(rows[:, :, None], targets[..., None, :, :]) / norms[..., None]
        own = np.vecdot(rows[:, :, None], rows[:, None]) / (norms[:, None] * norms[..., None])
    like = np.arange(m)
    rho = np.hypot(cross[:, like, like], cross[:, like, m + like])
    modified = _synchrony(np.stack([1 + rho, 1 - rho], axis=-1)).mean(axis=1)

    correlation = np.zeros((len(beats), 2 * m, 2 * m))  # eigvalsh reads the lower triangle
    correlation[:, :m, :m] = targets[..., :m, :] @ targets[..., :m, :].mT
    correlation[:, m:, :m], correlation[:, m:, m:] = cross[..., :m], own
    valid = np.isfinite(modified)
    carmeli = np.full(len(beats), np.nan)
    carmeli[valid] = _synchrony(np.linalg.eigvalsh(correlation[valid]))
    return np.stack([modified, carmeli])


def _synchrony(eigenvalues: np.ndarray) -> np.ndarray:
    size = eigenvalues.shape[-1]
    shares = np.maximum(eigenvalues / size, np.finfo(float).tiny)
    return np.clip(1 + np.vecdot(shares, np.log(shares)) / np.log(size), 0, 1)
