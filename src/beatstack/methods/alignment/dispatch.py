"""Run an alignment method by name."""

from collections.abc import Callable
from dataclasses import replace
from difflib import get_close_matches
from importlib import import_module

import numpy as np
from numpy.typing import ArrayLike

from beatstack.methods.alignment.problem import Problem, pose
from beatstack.methods.alignment.table import METHODS


def align(
    ensemble: ArrayLike,
    method: str,
    *,
    max_shift: float,
    window: tuple[int, int] | None = None,
    reference: ArrayLike | None = None,
    subsample: bool = True,
) -> np.ndarray:
    """The delay of each trial in samples; a later trial has a larger one.

    `ensemble` is (trials, samples) or (trials, channels, samples), finite, with its baseline at
    zero. `window=(start, stop)` is the part to align on, by default all; the rest gives margin and
    noise. `max_shift` bounds the methods that search; `double_level` and the integrals do not.
    Delays count from `reference`, which is one trial or one for each trial; without it they are
    defined up to a common shift. `subsample=False` keeps Woody's methods to whole samples.

    A trial that is flat, or that the method cannot time, gets NaN. Bad input raises ValueError;
    `eigen_brute` and `eigen_simplex` refuse a large ensemble with its subclass EnsembleTooLarge.
    """
    if not isinstance(method, str) or method not in METHODS:
        nearest = "".join(f" (is it {n}?)" for n in get_close_matches(str(method), METHODS, n=1))
        raise ValueError(f"unknown method {method!r}{nearest}; choose from {', '.join(METHODS)}")
    return solve(pose(ensemble, max_shift, window, reference, subsample), method)


def solve(problem: Problem, method: str) -> np.ndarray:
    """`align`, for arguments that have been checked."""
    module, name = METHODS[method].function.split(":")
    function = getattr(import_module(f"{__package__}.{module}"), name)
    if method == "fiducial":  # it does not look at the trials, so a flat one keeps its place
        return function(problem)
    if problem.reference is None or METHODS[method].pairwise:
        return _without_flat_trials(function, problem)
    # An ensemble method aligns the references along with the trials.
    count = len(problem.ensemble)
    joined = np.concatenate([problem.ensemble, problem.reference])
    delays = _without_flat_trials(function, replace(problem, ensemble=joined, reference=None))
    return delays[:count] - delays[count:]


def _without_flat_trials(function: Callable[[Problem], np.ndarray], problem: Problem) -> np.ndarray:
    live, reference = problem.varies, problem.reference
    if not live.all():
        paired = reference[live] if reference is not None and len(reference) > 1 else reference
        problem = replace(problem, ensemble=problem.ensemble[live], reference=paired)
    delays = np.full(len(live), np.nan)
    if live.any():
        delays[live] = 0.0 if reference is None and live.sum() == 1 else function(problem)
    return delays
