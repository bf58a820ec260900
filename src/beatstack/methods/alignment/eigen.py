"""Garde et al.: choose the delays that maximize Λ = λ₁ / (λ₂ + ... + λ_N) of X Xᵀ (6, 14).

The columns of X are the shifted trials. Λ rises and falls with the share ρ = λ₁ / trace, which is
what is maximized here: over whole shifts first, and then between them. For few trials the second
step stays within half a sample, so that the rounded delays answer the paper's whole-sample problem.
"""

import numpy as np

from beatstack.methods.alignment.lags import NEAR, Lags, drift, summit
from beatstack.methods.alignment.problem import Problem

_ROUNDS = 50
_STILL = 1e-3  # the relative gain of Λ in a round
_FEW_TRIALS = 32
_GRAM_ROWS = 1500  # trials times shifts
_HALF = 0.499


def eigen(problem: Problem) -> np.ndarray:
    lags = Lags(problem)
    trials, limit = len(problem.ensemble), max(lags.reach + _HALF, lags.max_shift)
    if trials > _FEW_TRIALS or trials * (2 * lags.reach + 1) > _GRAM_ROWS:
        shifts = _all_at_once(lags)
        return (shifts + _fractions(lags, shifts)).clip(-limit, limit)
    from beatstack.methods.alignment.eigen_steps import search  # only this needs Numba

    shifts = search(lags.gram()) - lags.reach
    low = np.where(shifts == -lags.reach, -limit, shifts - _HALF)
    high = np.where(shifts == lags.reach, limit, shifts + _HALF)
    return (shifts + _fractions(lags, shifts)).clip(low, high)


def _all_at_once(lags: Lags) -> np.ndarray:
    """With the eigenvector u and ρ held, each trial takes the shift with most (u·x)² - ρ‖x‖².

    That never lowers ρ, nor does the step of the power method that then updates u.
    """
    rows = np.arange(len(lags.trials))
    shifts = np.zeros(len(rows), dtype=int)
    u, last = _leading(lags.at(shifts)), 0.0
    for _ in range(_ROUNDS):
        along, held = lags.correlate(u), (rows, shifts + lags.zero)
        share = np.square(along[held]).sum() / lags.energy[held].sum()
        shifts = lags.peak(along**2 - share * lags.energy, subsample=False)
        if share - last <= _STILL * share * (1 - share):
            break
        u = lags.total(shifts - drift(shifts, 0.5), along[rows, shifts + lags.zero])
        u, last = u / np.linalg.norm(u), share
    return shifts


def _fractions(lags: Lags, shifts: np.ndarray) -> np.ndarray:
    """The peak of ρ between whole shifts, as each trial moves against all the others."""
    u = _leading(lags.at(shifts))
    near = lags.near(shifts)
    along, energy = lags.correlate(u)[near], lags.energy[near]
    own = lags.against_itself(shifts)
    gain, own_energy = along[:, NEAR == 0], energy[:, NEAR == 0]
    top = np.square(gain).sum()
    rest = np.maximum(1 - gain**2 / top, 1e-9)  # the other trials' weight in u
    # λ₁ within the plane of the moved trial and the others' weighted sum, from a 2 by 2 matrix
    others = (top - 2 * gain**2 + gain**2 * own_energy / top) / rest
    cross = (top * along - gain * own) / np.sqrt(top * rest)
    largest = (others + energy) / 2 + np.hypot((others - energy) / 2, cross)
    # A trial's distance from the others is 1 / rest times its distance from the whole.
    return summit(largest / (own_energy.sum() - own_energy + energy)) * rest[:, 0]


def _leading(windows: np.ndarray) -> np.ndarray:
    """The first eigenvector of X Xᵀ as (channels, size), by the power method."""
    x = windows.reshape(len(windows), -1)
    u = x[np.vecdot(x, x).argmax()].astype(float)
    u /= np.linalg.norm(u)
    for _ in range(_ROUNDS):
        last, u = u, ((x @ u.astype(x.dtype)) @ x).astype(float)
        u /= np.linalg.norm(u)
        if np.linalg.norm(u - last) < 1e-4:
            break
    return u.reshape(windows.shape[1:])
