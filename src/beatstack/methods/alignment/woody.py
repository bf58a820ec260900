"""Woody 1967: correlate each trial with the average, average again, and repeat until still.

    θ_i = argmax over k of x_i(k) · Σ_j x_j(θ_j) / ‖x_i(k)‖

Cabasson and Meste 2008 show that maximum likelihood leaves j = i out of the sum: a trial's noise
matches itself, and holds the trial where it is.
"""

import numpy as np

from beatstack.methods.alignment.lags import Lags, drift
from beatstack.methods.alignment.problem import Problem
from beatstack.methods.arrays import median

_ROUNDS = 30
_STILL = 1e-3  # samples, the mean move in a round
_GROUPS = 64


def woody(problem: Problem) -> np.ndarray:
    lags = Lags(problem)
    norms = np.sqrt(lags.energy)
    delays = np.zeros(len(norms))
    for _ in range(_ROUNDS):
        before, template = delays, lags.total(_held(delays, problem))
        delays = lags.peak(lags.correlate(template) / norms, subsample=problem.subsample)
        if _still(delays - before):
            break
    return delays


def improved(problem: Problem) -> np.ndarray:
    """Trials move in turn; beyond _GROUPS trials, in that many groups, each left out whole."""
    lags = Lags(problem)
    norms = np.sqrt(lags.energy)
    delays = np.zeros(len(norms))
    edges = np.linspace(0, len(norms), min(len(norms), _GROUPS) + 1).astype(int)
    groups = list(map(slice, edges, edges[1:]))
    for _ in range(_ROUNDS):
        before, delays = delays, _held(delays, problem)
        sums = np.stack([lags.total(delays[rows], rows=rows) for rows in groups])
        for group, rows in enumerate(groups):
            scores = lags.correlate(sums.sum(axis=0) - sums[group], rows) / norms[rows]
            delays[rows] = lags.peak(scores, subsample=problem.subsample)
            sums[group] = lags.total(delays[rows], rows=rows)
        if _still(delays - before):
            break
    return delays


def _still(moves: np.ndarray) -> bool:
    """A move that all trials share changes nothing."""
    return bool(np.abs(moves - median(moves)).mean() < _STILL)


def _held(delays: np.ndarray, problem: Problem) -> np.ndarray:
    return delays - (drift(delays) if problem.subsample else round(drift(delays)))
