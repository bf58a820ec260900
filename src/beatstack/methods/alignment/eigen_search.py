"""Garde et al.'s own two ways to maximize the eigenvalue ratio. Both suit small ensembles only."""

import numpy as np
from scipy import optimize, signal

from beatstack.methods.alignment.lags import Lags, stretch
from beatstack.methods.alignment.problem import EnsembleTooLarge, Problem

MOST_COMBINATIONS = 1_000_000
MOST_SIMPLEX_TRIALS = 20
_CHUNK = 20_000
_TINY = np.finfo(float).tiny
_FOLD = 50
_MARGIN = 16  # keeps the interpolator's end effects out of the window


def brute(problem: Problem) -> np.ndarray:
    """Try all (2Δ + 1)^M combinations of whole shifts (section 2.2)."""
    trials, reach = len(problem.ensemble), int(problem.max_shift)
    count = 2 * reach + 1
    if trials * np.log(count) > np.log(MOST_COMBINATIONS):
        raise EnsembleTooLarge(
            f"the ensemble is too large for eigen_brute: {count}^{trials} combinations of shifts, "
            f"and the limit is {MOST_COMBINATIONS:,}; use eigen"
        )
    if count == 1:
        return np.zeros(trials)
    gram, i = Lags(problem).gram(), np.arange(trials)

    def combinations(numbers: np.ndarray) -> np.ndarray:
        return np.stack(np.unravel_index(numbers, trials * (count,)), axis=1)

    shares, record = np.zeros(count**trials), 0.0
    for numbers in np.array_split(np.arange(len(shares)), len(shares) // _CHUNK + 1):
        k = combinations(numbers)
        grams = gram[i[:, None], k[:, :, None], i, k[:, None, :]]
        # λ₁ is at most the Frobenius norm, which spares most of the decompositions.
        traces = np.maximum(np.einsum("nii->n", grams), _TINY)
        bounds = np.sqrt(np.einsum("nij,nij->n", grams, grams)) / traces
        record = max(record, float(_share(grams[bounds.argmax()])))
        hopeful = bounds >= record * (1 - 1e-9)
        shares[numbers[hopeful]] = _share(grams[hopeful])
    # Without noise, common shifts tie: take the smallest.
    best = combinations(np.flatnonzero(shares >= shares.max() * (1 - 1e-12))) - reach
    return best[np.square(best).sum(axis=1).argmin()]


def simplex(problem: Problem) -> np.ndarray:
    """Nelder-Mead over real shifts of the trials, interpolated 50-fold and held (section 2.3)."""
    trials, limit = len(problem.ensemble), problem.max_shift
    if trials > MOST_SIMPLEX_TRIALS:
        raise EnsembleTooLarge(
            f"the ensemble is too large for eigen_simplex: {trials} trials, "
            f"and the limit is {MOST_SIMPLEX_TRIALS}; use eigen"
        )
    margin, size = int(limit) + _MARGIN, problem.window[1] - problem.window[0]
    coarse = stretch(problem, margin).astype(float)
    # Mirrored, a trial has no step at its ends to ring.
    fine = signal.resample(
        np.dstack([coarse, coarse[..., ::-1]]), 2 * _FOLD * coarse.shape[2], axis=2
    )
    windows = np.lib.stride_tricks.sliding_window_view(fine, _FOLD * size, axis=2)[..., ::_FOLD]
    rows = np.arange(trials)

    def cost(delays: np.ndarray) -> float:
        """1 - λ₁ / trace, which is 1 / (1 + Λ)."""
        x = windows[rows, :, np.rint(_FOLD * (margin + delays)).astype(int)].reshape(trials, -1)
        return float(1 - _share(x @ x.T))

    # The held signal is flat at the scale of the usual first simplex, so steps start at a sample.
    delays, lowest = np.zeros(trials), np.inf
    for _ in range(10):
        steps = np.diag(np.where(delays > 0, -1, 1) * min(limit, 1))
        result = optimize.minimize(
            cost,
            delays,
            method="Nelder-Mead",
            bounds=trials * [(-limit, limit)],
            options={"initial_simplex": np.vstack([delays, delays + steps]), "xatol": 1 / _FOLD},
        )
        if result.fun >= 0.999 * lowest:
            break
        delays, lowest = result.x, result.fun
    return delays


def _share(gram: np.ndarray) -> np.ndarray:
    """λ₁ / trace, which rises and falls with the ratio. Xᵀ X has the eigenvalues of X Xᵀ."""
    values = np.linalg.eigvalsh(gram)
    return values[..., -1] / np.maximum(values.sum(axis=-1), _TINY)
