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
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from beatstack.methods.arrays import median
from beatstack.methods.embedding import embed, first_zero

MIN_SAMPLES = 5  # in a beat, which leaves three points in an embedding
_CHUNK = 256  # beats at a time
_TYPICAL = 101  # beats whose median is the typical beat


@dataclass(frozen=True)
class Scores:
    """Both indices, (beats,), which are NaN for a beat that is flat or has a gap."""

    correlations: np.ndarray  # (beats, 2m, 2m), of the template's coordinates and the beat's
    turned: np.ndarray  # (beats, m), of each coordinate with the other axis of the template's plane
    lag: int  # J in samples; 0 if there is no template

    @cached_property
    def modified(self) -> np.ndarray:
        like = np.diagonal(self.correlations, self.turned.shape[1], axis1=1, axis2=2)
        rho = np.hypot(like, self.turned)
        return _synchrony(np.stack([1 + rho, 1 - rho])).mean(axis=1)

    @cached_property
    def carmeli(self) -> np.ndarray:
        valid, index = np.isfinite(self.modified), np.full(len(self.turned), np.nan)
        index[valid] = _synchrony(np.linalg.eigvalsh(self.correlations[valid]).T)
        return index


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
    return Scores(*_correlate(beats, _targets(template[None], dimension, lag), lag), lag)


def quietest(beats: np.ndarray, eligible: np.ndarray | None = None, count: int = 16) -> np.ndarray:
    """Indices of up to `count` of the `eligible` (a mask) beats, to make a template of.

    Of the half most like the median beat, these have the least power in their second difference.
    """
    usable = _usable(beats)
    pool = np.flatnonzero(usable if eligible is None else usable & eligible)
    if pool.size <= 2:
        return pool
    typical = median(beats[pool[:: -(-pool.size // _TYPICAL)]])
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

    It takes the beats of `source`, cleaned in any way. Under two members give NaN throughout.
    """
    total = source[members].sum(axis=0, dtype=float)
    if len(members) < 2 or not _usable(total):
        return _unscored
    lag = _lag(total, 2)
    targets = _targets(np.vstack([total, total - source[members]]), 2, lag)

    def score(beats: np.ndarray) -> Scores:
        correlations, turned = _correlate(beats, targets[:1], lag)
        correlations[members], turned[members] = _correlate(beats[members], targets[1:], lag)
        return Scores(correlations, turned, lag)

    return score


def _lag(template: np.ndarray, dimension: int) -> int:
    return max(min(first_zero(template), (template.size - 1) // 2 // max(dimension - 1, 1)), 1)


def _unscored(beats: np.ndarray) -> Scores:
    return Scores(np.full((len(beats), 2, 2), np.nan), np.full((len(beats), 1), np.nan), 0)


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


def _correlate(beats: np.ndarray, targets: np.ndarray, lag: int) -> tuple[np.ndarray, np.ndarray]:
    """The two arrays of `Scores`, against one template's `targets` or one for each beat."""
    m = targets.shape[1] // 2
    correlations, turned = np.empty((len(beats), 2 * m, 2 * m)), np.empty((len(beats), m))
    for start in range(0, len(beats), _CHUNK):
        part = slice(start, start + _CHUNK)
        template, other_axes = np.split(targets if len(targets) == 1 else targets[part], 2, axis=1)
        with np.errstate(invalid="ignore"):  # an infinite sample ends as NaN, like a gap
            rows, norms = _centred(beats[part], m, lag)
            rows /= norms[..., None]
        cross = _dots(template, rows)
        correlations[part, :m, :m], correlations[part, :m, m:] = _dots(template, template), cross
        correlations[part, m:, :m], correlations[part, m:, m:] = cross.mT, _dots(rows, rows)
        turned[part] = np.vecdot(rows, other_axes)
    return correlations, turned


def _dots(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.vecdot(first[:, :, None], second[:, None])


def _synchrony(spectrum: np.ndarray) -> np.ndarray:
    """S from the eigenvalues along the first axis."""
    shares = np.maximum(spectrum / len(spectrum), 1e-100)
    return np.clip(1 + (shares * np.log(shares)).sum(axis=0) / np.log(len(spectrum)), 0, 1)
