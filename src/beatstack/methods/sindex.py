"""The S index of a beat against a template (Celka 2007, after Carmeli et al. 2005).

Both are embedded in m dimensions at lag J, and every coordinate is scaled to unit variance. For P
signals whose correlation matrix has the eigenvalues Pλ,

    S = 1 + Σ λ ln λ / ln P,

from 0 for unrelated signals to 1. Carmeli's index takes all 2m coordinates together. The modified
index averages S over the m pairs of like coordinates, once the beat's analytic signal is rotated
on to the template's by the angle of Σ template × conj(beat). With H the Hilbert transform, a
rotated pair has λ = (1 ± ρ) / 2, where ρ² = (b·t)² + (b·Ht)², so no beat needs a transform.

The modified index ignores gain and phase, and hence polarity too.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from beatstack.methods.embedding import embed, first_zero

_CHUNK = 512  # beats at a time
_TYPICAL = 101  # beats whose median is the typical beat


@dataclass(frozen=True)
class Scores:
    modified: np.ndarray  # (beats,), NaN for a beat that is flat or has a gap
    carmeli: np.ndarray  # (beats,)
    lag: int  # J in samples; 0 if there is no template


def s_index(beat: ArrayLike, template: ArrayLike) -> float:
    """The modified S index of `beat` (samples,); NaN if either is flat or has a gap."""
    if np.ndim(beat) != 1:
        raise ValueError(f"beat must be (samples,), not {np.shape(beat)}")
    return float(s_indices(np.asarray(beat)[None], template).modified[0])


def s_indices(
    beats: ArrayLike, template: ArrayLike, *, dimension: int = 2, lag: int | None = None
) -> Scores:
    """Both indices of `beats` (beats, samples) against `template` (samples,).

    The lag defaults to the first zero of the template's autocovariance, within half its length.
    """
    beats, template = np.asarray(beats), np.asarray(template, dtype=float)
    if beats.ndim != 2 or template.shape != beats.shape[1:] or template.size < 4:
        raise ValueError(
            "beats and template must be equally long, of at least 4 samples, "
            f"not {beats.shape[1:]} and {template.shape}"
        )
    indices = np.full((2, len(beats)), np.nan)
    if not _usable(template):
        return Scores(indices[0], indices[1], 0)
    if lag is None:
        lag = max(min(first_zero(template), (template.size - 1) // 2 // max(dimension - 1, 1)), 1)
    targets = _targets(template, dimension, lag)
    for start in range(0, len(beats), _CHUNK):
        indices[:, start : start + _CHUNK] = _indices(beats[start : start + _CHUNK], targets, lag)
    return Scores(indices[0], indices[1], lag)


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


def score(beats: np.ndarray, source: np.ndarray, members: np.ndarray) -> Scores:
    """Both indices of `beats` against the mean of `source[members]`, a member's own beat left out.

    `source` holds the same beats before cleaning, so that one template judges every signal and a
    cleaning that bends all beats alike loses by it. Under two members give NaN throughout.
    """
    if beats.shape != source.shape:
        raise ValueError(f"beats {beats.shape} and source {source.shape} must be the same beats")
    if len(members) < 2:
        return s_indices(beats, np.full(beats.shape[1], np.nan))
    chosen = source[members].astype(float)
    total = chosen.sum(axis=0)
    scores = s_indices(beats, total)
    if scores.lag:
        own = _indices(beats[members], _targets(total - chosen, 2, scores.lag), scores.lag)
        scores.modified[members], scores.carmeli[members] = own
    return scores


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
    """Unit coordinates, then their Hilbert transforms: (..., 2 dimension, points)."""
    rows, norms = _centred(template, dimension, lag)
    rows /= norms[..., None]
    return np.concatenate([rows, np.fft.irfft(-1j * np.fft.rfft(rows), rows.shape[-1])], axis=-2)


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
