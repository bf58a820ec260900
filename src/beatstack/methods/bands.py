"""Widen an average's standard error, so that two of them make a 95% band in real noise too.

The plain standard error takes the beats as many and independent, and their noise as symmetric.
Electrode motion is neither: its band covered as little as 73%. With s the plain error,

    error² = s² (t / 1.96)² a + b²

- t is Student's quantile, for a scatter that is itself estimated from few beats.
- a is the variance that neighbouring beats' shared noise adds (Newey and West 1987).
- b is the slow part of the distance from the plain mean. Skewed noise biases a median or a weighted
  mean by a slow wave that no number of beats removes, and it does not bias the plain mean.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import ndtri, stdtrit

_NEIGHBOURS = 4  # more would take a slow change of the waveform itself for noise
_PROBES = 32  # lags at which the neighbours are compared
_SLOW = 1 / 8  # of the window; less would count the fast noise that the weights have removed


def widened(
    error: np.ndarray, average: np.ndarray, mean: np.ndarray, beats: np.ndarray
) -> np.ndarray:
    """The first three are (channel, lag), from two or more `beats` (beat, channel, lag)."""
    count, size = len(beats), beats.shape[2]
    probes = slice(None, None, size // _PROBES + 1)
    shared = _shared(beats[:, :, probes] - mean[:, probes])
    student = stdtrit(count - 1, 0.975) / ndtri(0.975)
    bias = uniform_filter1d(average - mean, max(round(_SLOW * size), 1))
    return np.sqrt((student * error) ** 2 * shared[:, None] + bias**2)


def _shared(residuals: np.ndarray) -> np.ndarray:
    """For each channel, the variance of the residuals' mean over that of independent ones."""
    power = np.einsum("bcn,bcn->c", residuals, residuals)
    count, added = len(residuals), np.zeros_like(power)
    for apart in range(1, min(_NEIGHBOURS + 1, count)):
        product = np.einsum("bcn,bcn->c", residuals[apart:], residuals[:-apart])
        product += power * (count - apart) / (count * (count - 1))  # what removing the mean took
        added += 2 * (1 - apart / (_NEIGHBOURS + 1)) * product
    return 1 + np.divide(added, power, out=np.zeros_like(power), where=added > 0)
