"""Delays from one point of each trial: the detector's, a level's or the matched filter's.

Double level and matched filter are the two that Laguna et al. 1990 compare their method with.
"""

from collections.abc import Callable

import numpy as np

from beatstack.methods.alignment.lags import Lags
from beatstack.methods.alignment.problem import Problem

LEVEL = 0.5  # of each trial's own peak


def fiducial(problem: Problem) -> np.ndarray:
    return np.zeros(len(problem.ensemble))


def double_level(problem: Problem) -> np.ndarray:
    """The midpoint of the first rise through LEVEL and the last fall; NaN without both.

    The channels are mixed into the one in which the mean trial's largest deflection points up.
    """
    mean = problem.inside(problem.ensemble.mean(axis=0, dtype=float))
    direction = mean[:, _first_highest(np.square(mean).sum(axis=0))]
    return relative(problem, lambda trials: _midpoint(direction @ problem.inside(trials)))


def matched_filter(problem: Problem) -> np.ndarray:
    """argmax over k of h · x(k) / ‖x(k)‖, where h is the reference or else the mean trial.

    The divisor matters only if the waveform runs past the window, where the plain filter would
    drift towards the side with more energy.
    """
    lags, reference = Lags(problem), problem.reference
    if reference is None:
        output = lags.correlate(lags.windows[:, :, lags.zero].sum(axis=0))
    elif len(reference) == 1:
        output = lags.correlate(problem.inside(reference[0]))
    else:
        output = np.einsum("ickn,icn->ik", lags.windows, problem.inside(reference))
    return lags.peak(output / np.sqrt(lags.energy), subsample=True)


def relative(problem: Problem, locate: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """The times that `locate` finds in the trials, less the reference's or else their median."""
    times = locate(problem.ensemble)
    if problem.reference is not None:
        return times - locate(problem.reference)
    found = times[np.isfinite(times)]
    return times - np.median(found) if len(found) else times


def _first_highest(values: np.ndarray) -> int:
    """Rounding must not choose between the equal lobes of a biphasic wave."""
    return int(np.argmax(values >= values.max() * (1 - 1e-6)))


def _midpoint(waves: np.ndarray) -> np.ndarray:
    excess = waves - LEVEL * waves.max(axis=1, keepdims=True)
    above = excess > 0
    rises, falls = above[:, 1:] & ~above[:, :-1], above[:, :-1] & ~above[:, 1:]
    first, last = rises.argmax(axis=1), falls.shape[1] - 1 - falls[:, ::-1].argmax(axis=1)
    rows = np.flatnonzero(rises.any(axis=1) & falls.any(axis=1) & (first < last))
    before = np.stack([first[rows], last[rows]])
    crossings = before + excess[rows, before] / (excess[rows, before] - excess[rows, before + 1])
    times = np.full(len(waves), np.nan)
    times[rows] = crossings.mean(axis=0)
    return times
