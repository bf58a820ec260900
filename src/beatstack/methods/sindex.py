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
from itertools import combinations_with_replacement

import numpy as np
from numpy.typing import ArrayLike

from beatstack.methods.embedding import embed, first_zero
from beatstack.methods.jacobi import eigenvalues

MIN_SAMPLES = 5  # in a beat, which leaves three points in an embedding
_CHUNK = 256  # beats at a time
_FLAT = 1e-12  # a variance under this share of the mean square is rounding
_TYPICAL = 101  # beats whose median is the typical beat


@dataclass(frozen=True)
class Scores:
    """Both indices, (beats,), which are NaN for a beat that is flat or has a gap."""

    products: np.ndarray  # (2m, 3m, beats), from `_products`
    lag: int  # J in samples; 0 if there is no template

    @cached_property
    def modified(self) -> np.ndarray:
        m = len(self.products) // 2
        like = np.arange(m)
        rho = np.hypot(self.products[m + like, like], self.products[m + like, 2 * m + like])
        return _synchrony(np.stack([1 + rho, 1 - rho])).mean(axis=0)

    @cached_property
    def carmeli(self) -> np.ndarray:
        valid = np.isfinite(self.modified)
        matrices = np.where(valid, self.products[:, : len(self.products)], 0)
        return np.where(valid, _synchrony(eigenvalues(matrices)), np.nan)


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
    products = _products(beats, _targets(template[None], dimension, lag), lag)[..., 0, :]
    return Scores(products, lag)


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
    alone = np.arange(len(members))

    def score(beats: np.ndarray) -> Scores:
        products = _products(beats, targets[:1], lag)[..., 0, :]
        products[..., members] = _products(beats[members], targets[1:], lag)[..., alone, alone]
        return Scores(products, lag)

    return score


def _lag(template: np.ndarray, dimension: int) -> int:
    return max(min(first_zero(template), (template.size - 1) // 2 // max(dimension - 1, 1)), 1)


def _unscored(beats: np.ndarray) -> Scores:
    return Scores(np.full((2, 3, len(beats)), np.nan), 0)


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


def _products(beats: np.ndarray, targets: np.ndarray, lag: int) -> np.ndarray:
    """Correlations (2m, 3m, templates, beats); NaN for a beat that is flat or has a gap.

    Rows are the coordinates of template and beat. Columns are those, then the planes' other axes.
    """
    templates, axes, points = targets.shape
    m, count = axes // 2, len(beats)
    spans = [slice(first, first + points) for first in range((m - 1) * lag, -1, -lag)]
    # With the targets and a row of ones laid under each coordinate, one product gives all sums.
    probes = np.zeros((m, axes * templates + 1, beats.shape[1]))
    for probe, span in zip(probes, spans, strict=True):
        probe[:-1, span], probe[-1, span] = targets.swapaxes(0, 1).reshape(-1, points), 1
    sums, own = np.empty((count, m * probes.shape[1])), np.empty((m, m, count))
    with np.errstate(invalid="ignore"):  # an infinite sample ends as NaN, like a gap
        for start in range(0, count, _CHUNK):
            part = slice(start, start + _CHUNK)
            chunk = beats[part].astype(float)
            chunk -= chunk[:, :1].copy()  # an offset would swamp the sums of squares
            np.matmul(chunk, probes.reshape(-1, beats.shape[1]).T, out=sums[part])
            for i, j in combinations_with_replacement(range(m), 2):
                own[i, j, part] = own[j, i, part] = np.vecdot(
                    chunk[:, spans[i]], chunk[:, spans[j]]
                )
        sums = sums.T.reshape(m, probes.shape[1], count)
        squares = np.diagonal(own).T
        own = own - sums[:, None, -1] * sums[:, -1] / points
        spread = np.diagonal(own).T
        norms = np.sqrt(np.where(spread > _FLAT * squares, spread, np.nan))
        cross = sums[:, :-1].reshape(m, axes, templates, count) / norms[:, None, None]
    products = np.zeros((2 * m, 3 * m, templates, count))
    products[:m, :m] = np.einsum("tip,tjp->ijt", targets[:, :m], targets[:, :m])[..., None]
    products[m:, :m], products[m:, 2 * m :] = cross[:, :m], cross[:, m:]
    products[:m, m : 2 * m] = cross[:, :m].swapaxes(0, 1)
    products[m:, m : 2 * m] = (own / (norms[:, None] * norms))[:, :, None]
    return products


def _synchrony(spectrum: np.ndarray) -> np.ndarray:
    """S from the eigenvalues along the first axis."""
    shares = np.maximum(spectrum / len(spectrum), 1e-100)
    return np.clip(1 + (shares * np.log(shares)).sum(axis=0) / np.log(len(spectrum)), 0, 1)
