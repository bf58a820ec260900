"""Adaptive estimation of a recurrent waveform (Jané et al. 1991).

A linear combiner runs over an orthonormal basis X (coefficients, samples) that restarts at each
beat d, and LMS updates its weights at every sample k:

    e(k) = d(k) - w·X(k),    w ← w + 2μ e(k) X(k).

Over one beat this is linear. With T the part of XᵀX below the diagonal, (I + 2μT) e = d - Xᵀw, so

    w ← A w + G d,    G = 2μ X (I + 2μT)⁻¹,    A = I - G Xᵀ,

exactly. For impulses T = 0, which leaves exponential averaging with weight 2μ.

From zero, n beats bring the weights to (I - Aⁿ) times their goal: 18% of it after ten beats at
μ = 0.01. The weights are kept as LMS leaves them, and the estimate is freed of that factor.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from numbers import Integral
from typing import Literal

import numpy as np
from numba import njit
from numpy.typing import ArrayLike

Basis = Literal["impulse", "fourier", "hermite"]


@dataclass(frozen=True)
class Estimate:
    weights: np.ndarray  # (beat, channel, coefficient) float32, after each beat
    error: np.ndarray  # (beat, channel): RMS of the beat less the output of the weights before it
    count: np.ndarray  # (channel,) beats learnt from, earlier chunks included
    model: tuple[Basis, int, int, float]  # basis, size, samples and μ

    @cached_property
    def estimate(self) -> np.ndarray:
        """(channel, samples) at full size; NaN for a channel with no whole beat."""
        basis, size, samples, mu = self.model
        final = np.full((len(self.count), samples), np.nan, np.float32)
        for seen in set(self.count[self.count > 0].tolist()):
            weights = self.weights[-1, self.count == seen]
            if basis == "impulse":
                final[self.count == seen] = weights / (1 - (1 - 2 * mu) ** seen)
            else:
                reached = np.eye(size) - np.linalg.matrix_power(_beat_update(*self.model)[1], seen)
                goal = np.linalg.solve(reached.T, weights.T)
                final[self.count == seen] = goal.T @ basis_functions(basis, size, samples)
        return final


def estimate(
    ensemble: ArrayLike,
    basis: Basis,
    *,
    mu: float = 0.01,
    size: int | None = None,
    previous: Estimate | None = None,
) -> Estimate:
    """Run LMS through `ensemble` (beats, channels, samples), in its units.

    `size` counts the Fourier or Hermite functions, at most one a sample, which is the default;
    impulses are always complete. `previous` is the result for the beats before these.
    A channel's weights stand still during a beat in which it has a gap.
    """
    beats = np.asarray(ensemble, dtype=np.float32, order="C")
    if beats.ndim != 3 or not beats.size:
        raise ValueError(f"ensemble must be (beats, channels, samples), not {beats.shape}")
    if not 0 < mu < 1:
        raise ValueError(f"mu must lie between 0 and 1, where LMS is stable, not {mu!r}")
    if size is not None and (not isinstance(size, Integral) or size < 1):
        raise ValueError(f"size must be a whole number of at least 1, not {size!r}")
    n, channels, samples = beats.shape
    impulse = basis == "impulse"
    size = samples if impulse or size is None else min(size, samples)
    model = basis, size, samples, mu
    if previous and (previous.model, len(previous.count)) != (model, channels):
        raise ValueError("previous must come from the same channels, samples, basis and mu")

    whole = np.isfinite(np.einsum("bcs->bc", beats), order="C")
    if not whole.all():
        beats = np.where(whole[..., None], beats, np.float32(0))
    count = whole.sum(axis=0) + (previous.count if previous else 0)
    weights = np.empty((n + 1, channels, size), np.float32)
    weights[0] = previous.weights[-1] if previous else 0
    if impulse:
        np.multiply(beats, np.float32(2 * mu), out=weights[1:])
        _recur(weights, np.full((1, 1), 1 - 2 * mu, np.float32), whole)
        outputs = weights[:-1]
    else:
        functions = basis_functions(basis, size, samples)
        gain, decay = _beat_update(*model)
        np.matmul(beats.reshape(-1, samples), gain, out=weights[1:].reshape(-1, size))
        _recur(weights, decay.astype(np.float32), whole)
        outputs = (weights[:-1].reshape(-1, size) @ functions).reshape(beats.shape)
    squared = np.empty((n, channels), np.float32)
    _distances(beats, outputs, squared)
    error = np.where(whole, np.sqrt(squared / samples), np.nan)
    return Estimate(weights[1:], error, count, model)


@lru_cache(maxsize=8)
def basis_functions(basis: Basis, size: int, samples: int) -> np.ndarray:
    """The first `size` Fourier or Hermite functions, as orthonormal rows (size, samples).

    Fourier: a constant, then the cosine and sine of each harmonic of the span. Hermite: centred
    on the span, and so wide that the last one's turning points are its ends. They then hold the P
    and T waves as well as the QRS, and a coefficient means the same in every record.
    """
    order = np.arange(size)[:, None]
    if basis == "fourier":
        angle = 2 * np.pi * ((order + 1) // 2) * np.arange(samples) / samples
        rows = np.where((order % 2 == 1) | (order == 0), np.cos(angle), np.sin(angle))
        rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    elif basis == "hermite":
        t = np.sqrt(2 * size + 1) * np.linspace(-1, 1, samples)
        rows = np.zeros((size + 1, samples))  # the spare last row stands for order -1
        rows[0] = np.exp(-(t**2) / 2)
        for k in range(size - 1):
            rows[k + 1] = np.sqrt(2 / (k + 1)) * t * rows[k] - np.sqrt(k / (k + 1)) * rows[k - 1]
        q, r = np.linalg.qr(rows[:-1].T)  # the span cuts the tails of the highest orders
        rows = (q * np.where(np.diag(r) < 0, -1, 1)).T
    else:
        raise ValueError(f"basis must be impulse, fourier or hermite, not {basis!r}")
    functions = np.ascontiguousarray(rows, dtype=np.float32)
    functions[np.abs(functions) < 1e-12] = 0  # subnormal products are slow
    functions.flags.writeable = False
    return functions


@lru_cache(maxsize=8)
def _beat_update(basis: Basis, size: int, samples: int, mu: float) -> tuple[np.ndarray, np.ndarray]:
    """Gᵀ and Aᵀ, from the end of the beat backwards: A is the product of the I - 2μ X(k) X(k)ᵀ."""
    decay, gain = np.eye(size), np.empty((samples, size), np.float32)
    for k, x in reversed(list(enumerate(basis_functions(basis, size, samples).T.astype(float)))):
        gain[k] = step = 2 * mu * x @ decay
        decay -= np.outer(x, step)
    return gain, decay


@njit(cache=True, fastmath={"contract"})
def _recur(weights: np.ndarray, decay: np.ndarray, whole: np.ndarray) -> None:
    """Add to each beat's G d, in place, A times the weights before it. A (1, 1) is a scalar."""
    size = weights.shape[2]
    for beat in range(len(whole)):
        for channel in range(whole.shape[1]):
            before, after = weights[beat, channel], weights[beat + 1, channel]
            if not whole[beat, channel]:
                for j in range(size):
                    after[j] = before[j]
            elif len(decay) == 1:
                kept = decay[0, 0]
                for j in range(size):
                    after[j] += kept * before[j]
            else:
                for i in range(0, size - 3, 4):  # four rows a pass, since the stores set the pace
                    a, b, c, d = before[i], before[i + 1], before[i + 2], before[i + 3]
                    p, q, r, s = decay[i], decay[i + 1], decay[i + 2], decay[i + 3]
                    for j in range(size):
                        after[j] += a * p[j] + b * q[j] + c * r[j] + d * s[j]
                for i in range(size - size % 4, size):
                    a, p = before[i], decay[i]
                    for j in range(size):
                        after[j] += a * p[j]


@njit(cache=True, fastmath={"contract", "reassoc"})
def _distances(beats: np.ndarray, outputs: np.ndarray, squared: np.ndarray) -> None:
    """Sum the squared differences of each beat and channel, without storing them."""
    for beat in range(len(beats)):
        for channel in range(beats.shape[1]):
            total = np.float32(0)
            for k in range(beats.shape[2]):
                difference = beats[beat, channel, k] - outputs[beat, channel, k]
                total += difference * difference
            squared[beat, channel] = total
