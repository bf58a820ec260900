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
    average: np.ndarray,
    signal: np.ndarray,
    places: np.ndarray,
    start: int,
    usable: np.ndarray,
    weighted: bool = True,
) -> np.ndarray:
    """(replicate, channel, lag), of which the first is `average` (channel, lag) itself.

    The average is of `signal` from each of `places` + `start`, in the `usable` (beat, channel).
    If it is `weighted`, a noisy beat counts for as little here as there.
    """
    average = average.astype(np.float32)
    runs = _runs(len(places))
    sums = np.zeros((len(average), RUNS, average.shape[1]), dtype=np.float32)
    totals = np.zeros((len(average), RUNS, 1), dtype=np.float32)
    stride = len(places) // _CHUNK + 1  # each chunk spans the record, and so knows its usual noise
    for rows in (slice(first, None, stride) for first in range(stride)):
        beats = cut(signal, places[rows], start, start + average.shape[1]) - average
        used = usable[rows] & np.isfinite(beats[:, :, 0])
        beats[~used] = 0
        weights = weights_of(beats, used) if weighted else used.astype(np.float32)
        shares = weights.T[:, None, :] * (runs[rows] == np.arange(RUNS)[:, None])
        sums += shares @ beats.transpose(1, 0, 2)
        totals += shares.sum(axis=2, keepdims=True)
    total = np.maximum(totals.sum(axis=1, keepdims=True), 1e-9)
    share = totals / total
    departures = (sums - share * sums.sum(axis=1, keepdims=True)) / total
    departures /= np.sqrt(np.maximum(1 - share, 1e-3))  # what taking out the mean took
    shifts = (_SIGNS @ departures).transpose(1, 0, 2)
    shifts[0] = 0
    return np.add(average, shifts, order="C")


def weights_of(residuals: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Inverse to each beat's fast noise, and at most four times the usual, as in `averaging`."""
    steps = np.diff(residuals)
    power = np.vecdot(steps, steps)
    ranked = np.sort(np.where(used, power, np.inf), axis=0)
    usual = ranked[used.sum(axis=0) // 2, np.arange(used.shape[1])]
    relative = np.divide(power, usual, out=np.ones_like(power), where=usual > 0)
    return used / np.maximum(relative, 0.25)


def resampled_mean(values: np.ndarray) -> np.ndarray:
    """The mean of one value for each beat, in each replicate."""
    runs = _runs(len(values))
    departures = np.bincount(runs, values - values.mean(), RUNS) / len(values)
    unbiased = np.sqrt((runs[-1] + 1) / max(runs[-1], 1))
    return values.mean() + unbiased * _SIGNS @ departures


def _runs(beats: int) -> np.ndarray:
    return np.arange(beats) * min(beats, RUNS) // beats


def margin(values: np.ndarray, beats: np.ndarray | int) -> np.ndarray:
    """Half the width of the 95% interval about `values[0]`, from replicates of so many beats."""
    error = np.sqrt(np.mean((values - values[0]) ** 2, axis=0))
    student = _STUDENT[np.clip(beats, FEWEST, RUNS) - 1]
    return np.where(np.greater_equal(beats, FEWEST), student * error, np.nan)
