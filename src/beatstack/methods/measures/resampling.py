"""Resample the beats of an average by balanced half-samples (McCarthy 1969).

The beats are split into up to 16 runs of neighbours, so that noise which neighbours share counts in
full. Each replicate is the average plus or minus each run's departure from it, with the signs from
a row of Hadamard's matrix. For a figure that is linear in the beats, these few replicates give the
variance that endless bootstrap samples would, and they need no random numbers.
"""

import numpy as np
from scipy.linalg import hadamard
from scipy.special import stdtrit

from beatstack.methods.interpolation import cut

RUNS = 16
FEWEST = 3  # beats, for an uncertainty

_SIGNS = hadamard(RUNS).astype(np.float32)  # the first row leaves the average as it is
_STUDENT = stdtrit(np.arange(RUNS), 0.975)  # by degrees of freedom
_CHUNK = 256


def replicates(
    average: np.ndarray, signal: np.ndarray, places: np.ndarray, start: int, weights: np.ndarray
) -> np.ndarray:
    """(replicate, channel, lag), of which the first is `average` (channel, lag) itself.

    The average is of `signal` from each of `places` + `start`, with `weights` (beat, channel).
    """
    average = average.astype(np.float32)
    runs = _runs(len(places))
    sums = np.zeros((len(average), RUNS, average.shape[1]), dtype=np.float32)
    totals = np.zeros((len(average), RUNS, 1), dtype=np.float32)
    for first in range(0, len(places), _CHUNK):
        rows = slice(first, first + _CHUNK)
        beats = cut(signal, places[rows], start, start + average.shape[1]) - average
        whole = np.isfinite(beats[:, :, 0])
        beats[~whole] = 0
        own = np.where(whole, weights[rows], 0).astype(np.float32)
        shares = own.T[:, None, :] * (runs[rows] == np.arange(RUNS)[:, None])
        sums += shares @ beats.transpose(1, 0, 2)
        totals += shares.sum(axis=2, keepdims=True)
    total = np.maximum(totals.sum(axis=1, keepdims=True), 1e-9)
    share = totals / total
    departures = (sums - share * sums.sum(axis=1, keepdims=True)) / total
    departures /= np.sqrt(np.maximum(1 - share, 1e-3))  # what taking out the mean took
    shifts = (_SIGNS @ departures).transpose(1, 0, 2)
    shifts[0] = 0
    return np.add(average, shifts, order="C")


def resampled_mean(values: np.ndarray, weights: np.ndarray | float = 1.0) -> np.ndarray:
    """The weighted mean of one value for each beat, in each replicate. NaN values are left out."""
    weights = np.where(np.isnan(values), 0, weights)
    values, weights = np.nan_to_num(values), weights / weights.sum()
    mean, runs = weights @ values, _runs(len(values))
    departures = np.bincount(runs, weights * (values - mean), RUNS)
    share = np.bincount(runs, weights, RUNS)
    shifts = _SIGNS @ (departures / np.sqrt(np.maximum(1 - share, 1e-3)))
    shifts[0] = 0
    return mean + shifts


def _runs(beats: int) -> np.ndarray:
    return np.arange(beats) * min(beats, RUNS) // beats


def margin(values: np.ndarray, beats: np.ndarray | int) -> np.ndarray:
    """Half the width of the 95% interval about `values[0]`, from replicates of so many beats."""
    error = np.sqrt(np.mean((values - values[0]) ** 2, axis=0))
    student = _STUDENT[np.clip(beats, FEWEST, RUNS) - 1]
    return np.where(np.greater_equal(beats, FEWEST), student * error, np.nan)
