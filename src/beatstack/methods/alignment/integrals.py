"""Delay from normalized integrals (Laguna et al. 1990, 1994; equation numbers are from 1994).

The area between the normalized integrals of two transients is the distance between their centres
of mass, Σ t m(t) / Σ m(t) (3). The mass m is the signal or its square. Times are in samples.
"""

import numpy as np
from numpy.typing import ArrayLike

from beatstack.methods.alignment.landmarks import relative
from beatstack.methods.alignment.problem import Problem, pose

_SPAN = 0.1  # of the window, on each side: the paper's 21 trial shifts for 100 samples


def integral(problem: Problem) -> np.ndarray:
    """D_s (4): unbiased, but only for a waveform with net area. NaN for a trial without.

    The channels are mixed into the one with the most area.
    """
    areas = problem.ensemble[..., slice(*problem.window)].sum(axis=2, dtype=float)
    direction = np.linalg.eigh(areas.T @ areas)[1][:, -1]

    def locate(trials: np.ndarray) -> np.ndarray:
        mass = direction @ problem.inside(trials)
        centre = _centre(mass)
        return np.where(_has_area(mass) & (np.abs(centre) < mass.shape[1] / 2), centre, np.nan)

    return relative(problem, locate)


def squared(problem: Problem) -> np.ndarray:
    """D_s² (12): steadier, but noise shrinks it by SNR / (1 + SNR) (19)."""
    return relative(problem, lambda trials: _centre(_power(trials[..., slice(*problem.window)])))


def corrected(problem: Problem) -> np.ndarray:
    """D'_s² = β / α (25), from the line α τ + β through D_s² at trial shifts τ (23).

    NaN where the line does not fall to zero within a window's length.
    """
    return _line(problem)[0]


def slopes_of(ensemble: ArrayLike, *, max_shift: float, reference: ArrayLike) -> np.ndarray:
    """Each trial's slope α. Arguments are those of `align`."""
    return _line(pose(ensemble, max_shift, reference=reference))[1]


def snr_of(slope: ArrayLike) -> np.ndarray:
    """α / (1 - α) (26): signal over noise energy in the window. NaN unless 0 < α < 1."""
    alpha = np.asarray(slope, dtype=float)
    return _quotient(alpha, 1 - alpha, (alpha > 0) & (alpha < 1))


def _line(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """The corrected delay and the slope. The shifts slide the window, round the trial's ends."""
    start, stop = problem.window
    size, reach = stop - start, int(np.ceil(problem.max_shift))
    half = max(round(_SPAN * size), 1)
    shifts = np.arange(-reach - half, reach + half + 1)
    first, last = start + shifts[0], stop + shifts[-1]
    if first >= 0 and last <= problem.ensemble.shape[2]:
        power = _power(problem.ensemble[..., first:last])
    else:
        power = _power(problem.ensemble).take(range(first, last), axis=1, mode="wrap")
    time = np.arange(last - first)[:, None] - np.arange(len(shifts)) - (size - 1) / 2
    inside = (np.abs(time) < size / 2).astype(float)
    mass = power @ inside
    centres = _quotient(power @ (time * inside), mass, mass > 0)

    delay = squared(problem)
    origin = centres[:, -shifts[0]] - delay
    steps = np.arange(-half, half + 1)
    rows = np.arange(len(power))[:, None]
    # The paper centres its shifts on the true delay; two rounds bring ours there.
    for _ in range(2):
        middle = np.rint(np.nan_to_num(delay).clip(-reach, reach)).astype(int)
        line = centres[rows, middle[:, None] + steps - shifts[0]]
        slope = -(line @ steps) / (steps @ steps)
        delay = middle + _quotient(line.mean(axis=1) - origin, slope, slope > 0)
    return np.where(np.abs(delay) < size, delay, np.nan), slope


def _has_area(mass: np.ndarray) -> np.ndarray:
    """Whether the waveform's area is three SDs of the noise's, and each trial's at least two."""
    size, area = mass.shape[1], np.abs(mass.sum(axis=1))
    # The median of |second differences| is 1.652 SDs of white noise.
    noise = np.sort(np.abs(np.diff(mass, 2)))[:, (size - 2) // 2] / 1.652
    noise = np.maximum(noise, 1e-3 * np.abs(mass).max(axis=1)) * np.sqrt(size)
    # Wander lends area too, but not the same to each trial, whatever the trials' gains.
    norm = np.linalg.norm(mass, axis=1)
    steady = _steady(area) or _steady(_quotient(area, norm, norm > 0))
    return (area > 2 * noise) & (steady and np.mean(area > 3 * noise) >= 0.5)


def _steady(areas: np.ndarray) -> bool:
    """Whether the median is three robust SDs from zero."""
    middle = np.median(areas)
    return bool(middle > 3 * 1.4826 * np.median(np.abs(areas - middle)))


def _power(trials: np.ndarray) -> np.ndarray:
    return np.einsum("icn,icn->in", trials, trials).astype(float)


def _centre(mass: np.ndarray) -> np.ndarray:
    """Of each row, from the window's middle."""
    total, size = mass.sum(axis=1), mass.shape[1]
    return _quotient(mass @ (np.arange(size) - (size - 1) / 2), total, total != 0)


def _quotient(above: np.ndarray, below: np.ndarray, valid: np.ndarray) -> np.ndarray:
    return np.divide(above, below, out=np.full(np.shape(above), np.nan), where=valid)
