"""Noise cancellation by normalized LMS (Celka 2007: 5 taps and μ = 0.0049 at 1 kHz).

With x(k) the last `taps` samples of every reference, and weights that start at zero,

    e(k) = d(k) - w·x(k),    w ← w + μ e(k) x(k) / (ε + x(k)·x(k)),

and the error e is the cleaned primary d.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from numbers import Integral

import numpy as np
from numba import njit
from numpy.typing import ArrayLike

_CHUNK = 1 << 15  # samples converted to float64 at a time
_SETTLING = 4  # time constants, each of 2 weights / μ samples for a white reference


def nlms(
    primary: ArrayLike,
    reference: ArrayLike,
    *,
    taps: int = 5,
    mu: float = 0.0049,
    eps: float | None = None,
) -> np.ndarray:
    """Remove from `primary` (samples,) what `reference` predicts of it.

    `reference` is (samples,) or (references, samples); a flat one is ignored. `eps=None` makes ε
    taps × the reference's variance, after scaling several references to one variance, so that no
    unit matters. The weights stand still in gaps: a gap in the primary stays a gap, and in a gap
    of a reference the primary passes unchanged. Nothing here guards against a reference that
    holds some of the signal. The result is float32 for a float32 primary, and float64 otherwise.
    """
    if np.iscomplexobj(primary) or np.iscomplexobj(reference):
        raise ValueError("primary and reference must be real, not complex")
    primary, references = np.asarray(primary), np.atleast_2d(reference)
    if primary.ndim != 1 or references.shape[1:] != primary.shape or not references.size:
        raise ValueError(
            "primary must be (samples,) and reference (samples,) or (references, samples), "
            f"of one length and not empty, but they are {primary.shape} and {np.shape(reference)}"
        )
    cleaned = primary.astype(np.float32 if primary.dtype == np.float32 else np.float64)
    clean_in_place(cleaned, references, np.zeros(cleaned.size, bool), taps=taps, mu=mu, eps=eps)
    return cleaned


def clean_in_place(
    signal: np.ndarray,
    references: Iterable[np.ndarray],
    held: np.ndarray,
    *,
    taps: int = 5,
    mu: float = 0.0049,
    eps: float | None = None,
    rehearse: bool = False,
) -> None:
    """`nlms`, with weights that also stand still where `held` (samples,) is true.

    `rehearse` first lets the weights settle on the start of the signal, so that it is cleaned too.
    """
    if not isinstance(taps, Integral) or taps < 1:
        raise ValueError(f"taps must be a whole number of at least 1, not {taps!r}")
    if not 0 < mu < 2:
        raise ValueError(f"mu must lie between 0 and 2, where NLMS is stable, not {mu!r}")
    if eps is not None and not 0 <= eps < np.inf:
        raise ValueError(f"eps must be None, or finite and not negative, not {eps!r}")
    spreads = [(row, spread) for row in references if (spread := _spread(row)) > 0]
    if not spreads:
        return
    weights = np.zeros(int(taps) * len(spreads))
    regulariser = float(weights.size if eps is None else eps)
    past = int(taps) - 1
    recent = np.zeros((past + _CHUNK, len(spreads)))  # by time, so that x(k) is one slice

    def errors(stop: int) -> Iterator[tuple[slice, np.ndarray]]:
        recent[_CHUNK:] = 0
        for start in range(0, stop, _CHUNK):
            part = slice(start, min(start + _CHUNK, stop))
            error = signal[part].astype(np.float64)
            recent[:past] = recent[_CHUNK:]
            for column, (row, spread) in zip(recent[past:].T, spreads, strict=True):
                column[: error.size] = row[part]
                if eps is None:
                    column[: error.size] *= 1 / spread
            _adapt(error, recent.ravel(), len(spreads), held[part], weights, float(mu), regulariser)
            yield part, error

    if rehearse:
        settling = round(_SETTLING * 2 * weights.size / mu)
        for _ in range(min(-(-settling // signal.size), _SETTLING)):
            deque(errors(min(settling, signal.size)), maxlen=0)
    for part, error in errors(signal.size):
        signal[part] = error


def _spread(row: np.ndarray) -> float:
    """The SD of the finite samples, exactly 0 if they are all equal."""
    count, total, squares, origin = 0, 0.0, 0.0, 0.0
    for start in range(0, row.size, _CHUNK):
        part = row[start : start + _CHUNK].astype(np.float64)
        if not (finite := np.isfinite(part)).all():
            part = part[finite]
        if part.size and not count:
            origin = part[0]
        part -= origin
        count, total = count + part.size, total + part.sum()
        squares += np.einsum("i,i", part, part)
    return float(np.sqrt(max(squares / count - (total / count) ** 2, 0))) if count else 0.0


@njit(cache=True, error_model="numpy")
def _adapt(
    signal: np.ndarray,
    recent: np.ndarray,
    references: int,
    held: np.ndarray,
    weights: np.ndarray,
    mu: float,
    eps: float,
) -> None:
    """Turn `signal` into the error, and update `weights`, in place."""
    for k in range(signal.size):
        x = recent[k * references :]
        predicted, power = 0.0, eps
        for i in range(weights.size):
            predicted += weights[i] * x[i]
            power += x[i] * x[i]
        if not 0 < power < np.inf:
            continue
        error = signal[k] - predicted
        signal[k] = error
        if np.isfinite(error) and not held[k]:
            step = mu / power * error
            for i in range(weights.size):
                weights[i] += step * x[i]
