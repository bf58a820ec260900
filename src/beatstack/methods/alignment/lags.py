"""An ensemble at every whole shift of its window: the algebra that the searching methods share.

x_i(k) is trial i's window moved k samples later, all channels end to end. A table has a row for
each trial and a column for each k of `Lags.lags`. Nothing here copies a trial once for each shift.
Products keep the trials' precision, and tables are float64.
"""

from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from beatstack.methods.alignment.problem import Problem
from beatstack.methods.arrays import shifted

# Between whole shifts, a table follows the polynomial through the seven nearest.
NEAR = np.arange(-3, 4)
_LAGRANGE = np.linalg.inv(np.vander(NEAR, increasing=True))
_FINE = np.linspace(-1, 1, 33)


def _lagrange(offsets: np.ndarray) -> np.ndarray:
    powers = np.ones((len(NEAR), len(offsets)))
    for degree in range(1, len(NEAR)):  # several times as fast as np.vander
        powers[degree] = powers[degree - 1] * offsets
    return powers.T @ _LAGRANGE


_TO_FINE = _lagrange(_FINE).T


def stretch(problem: Problem, margin: int) -> np.ndarray:
    """The window and `margin` samples on each side, mirrored where a trial ends."""
    start, stop = problem.window[0] - margin, problem.window[1] + margin
    lacking = max(-start, 0), max(stop - problem.ensemble.shape[2], 0)
    part = problem.ensemble[..., max(start, 0) : stop].copy()
    return np.pad(part, ((0, 0), (0, 0), lacking), "reflect") if any(lacking) else part


def summit(near: np.ndarray) -> np.ndarray:
    """Where each row of scores at the shifts NEAR is highest, between -1 and 1."""
    fine = near @ _TO_FINE
    best = fine.argmax(axis=1).clip(1, len(_FINE) - 2)
    left, top, right = fine[np.arange(len(fine)), best + np.arange(-1, 2)[:, None]]
    bend = 2 * top - left - right
    vertex = np.divide(right - left, 2 * bend, out=np.zeros_like(top), where=bend > 0)
    return _FINE[best] + vertex.clip(-1, 1) * (_FINE[1] - _FINE[0])


def drift(delays: np.ndarray, allowed: float = 0.0) -> float:
    """How far the mean delay lies beyond `allowed` and three standard errors.

    Real beats agree better in one place than another, so an iteration left to itself walks the
    whole ensemble to max_shift, where the delays are cut off.
    """
    mean, limit = delays.mean(), allowed + 3 * delays.std() / np.sqrt(len(delays))
    return float(mean - np.clip(mean, -limit, limit))


class Lags:
    def __init__(self, problem: Problem) -> None:
        self.max_shift = problem.max_shift
        self.reach = int(problem.max_shift)
        self.zero = self.reach + NEAR[-1]  # the column of no shift
        self.lags = np.arange(-self.zero, self.zero + 1)
        self.allowed = slice(NEAR[-1], -NEAR[-1])  # the columns within max_shift
        self.trials = stretch(problem, self.zero)
        self.size = problem.window[1] - problem.window[0]
        # x_i(k) as a view (trials, channels, lags, size)
        self.windows = sliding_window_view(self.trials, self.size, axis=2)

    @cached_property
    def energy(self) -> np.ndarray:
        """The table of ‖x_i(k)‖², kept above zero so that it can divide."""
        power = np.einsum("ics,ics->is", self.trials, self.trials)
        energy = (power @ self._sliding(np.ones((1, self.size))).T).astype(float)
        return np.maximum(energy, 1e-12 * power.sum(axis=1, keepdims=True, dtype=float))

    def at(self, shifts: np.ndarray) -> np.ndarray:
        """x_i(shifts[i]) for whole shifts, as (trials, channels, size)."""
        return self.windows[np.arange(len(shifts)), :, shifts + self.zero]

    def against_itself(self, shifts: np.ndarray) -> np.ndarray:
        """x_i(shifts[i]) · x_i(shifts[i] + k), as (trials, k in NEAR)."""
        wider = sliding_window_view(self.trials, self.size + len(NEAR) - 1, axis=2)
        parts = wider[np.arange(len(shifts)), :, shifts + self.reach]
        windows = sliding_window_view(parts, self.size, axis=2)
        return np.vecdot(windows, windows[:, :, NEAR[-1], None]).sum(axis=1, dtype=float)

    def correlate(self, template: np.ndarray, rows: slice = slice(None)) -> np.ndarray:
        """The table of x_i(k) · template, for a template (channels, size)."""
        trials = self.trials[rows]
        return (trials.reshape(len(trials), -1) @ self._sliding(template).T).astype(float)

    def total(
        self, delays: np.ndarray, gains: np.ndarray | float = 1.0, rows: slice = slice(None)
    ) -> np.ndarray:
        """Σ gains[i] x_i(delays[i]) over `rows`, as (channels, size). Delays may be fractions."""
        trials = self.trials[rows]
        delays = delays.clip(-self.max_shift, self.max_shift)
        whole = np.rint(delays).astype(int).clip(-self.reach, self.reach)
        weights = np.zeros((len(trials), len(self.lags)), dtype=trials.dtype)
        weights[self.near(whole)] = (_lagrange(delays - whole).T * gains).T
        by_lag = weights.T @ trials.reshape(len(trials), -1)
        windows = sliding_window_view(by_lag.reshape(-1, *trials.shape[1:]), self.size, axis=2)
        return np.einsum("kckn->cn", windows).astype(float)

    def near(self, shifts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The index of a table's columns NEAR each trial's whole shift."""
        return np.arange(len(shifts))[:, None], shifts[:, None] + self.zero + NEAR

    def peak(self, scores: np.ndarray, *, subsample: bool) -> np.ndarray:
        """The shift within max_shift at which each row of a table is highest."""
        whole = scores[:, self.allowed].argmax(axis=1) - self.reach
        if not subsample:
            return whole
        return (whole + summit(scores[self.near(whole)])).clip(-self.max_shift, self.max_shift)

    def gram(self) -> np.ndarray:
        """x_i(k) · x_j(l) as (i, k, j, l), for the shifts within max_shift."""
        windows = self.windows[:, :, self.allowed].transpose(0, 2, 1, 3).astype(float, order="C")
        rows = windows.reshape(windows.shape[0] * windows.shape[1], -1)
        return (rows @ rows.T).reshape(2 * windows.shape[:2])

    def _sliding(self, template: np.ndarray) -> np.ndarray:
        """A row for each shift: the template at that place in an otherwise zero trial."""
        placed = shifted(template, 2 * self.zero, self.trials.dtype)
        return placed.swapaxes(0, 1).reshape(len(self.lags), -1)
