"""Time one wave in each beat on its own, as Cabasson and Meste 2008 did for P and T.

The average says where the wave lies, and an alignment method how far each beat's own lies from
there. A delay is of the wave as a whole, so a change of its width shows only in part.
"""

import numpy as np
from scipy.fft import dct

from beatstack.errors import RecordError
from beatstack.methods.alignment.jitter import undelayed
from beatstack.methods.alignment.problem import EnsembleTooLarge
from beatstack.methods.alignment.stage import Ensemble, cut_beats
from beatstack.methods.arrays import median
from beatstack.methods.interpolation import MARGIN

FEWEST = 3
# For a human's P and T.
RATE_HZ = 120  # at least, after decimation; these waves hold nothing faster
AROUND_MS = {"p": (-20, 10), "t": (0, 30)}  # added to the wave's onset and end
REACH_MS = {"p": 40, "t": 80}  # more could take a neighbouring wave for this one
WORST_ERROR_MS = 5.0  # as an SD, about a resting heart's own variation; less leaves more gaps

_CHUNK = 1024


def delays(
    signal: np.ndarray,
    places: np.ndarray,
    wave: tuple[float, float] | np.ndarray,
    max_shift: float,
    method: str,
    weights: np.ndarray | None = None,
    worst_error: float = np.inf,
) -> np.ndarray:
    """How late the `wave` is at each of `places`, about the mean; NaN where it cannot be timed.

    All is in samples of `signal`, and `wave` is (start, stop) from a place. The mean takes the
    average's `weights`, or else the series would not pass through the average's figure.
    A beat is not timed if its own noise makes its standard error exceed `worst_error`.
    """
    start, stop = round(wave[0]), round(wave[1])
    max_shift = min(max_shift, (stop - start) / 2)
    result = np.full(len(places), np.nan)
    if stop - start < 4 or len(places) < FEWEST:
        return result
    # A beat of a short record is worth more than a wide margin.
    span = start + MARGIN - round(max_shift), stop - MARGIN + round(max_shift)
    try:
        beats = cut_beats(signal, places, span, (start, stop), max_shift)
        found, far = beats.delays(method)
    except (RecordError, EnsembleTooLarge):  # too few beats free of gaps, or too many for `method`
        return result
    timed = np.isfinite(found) & ~far
    if np.isfinite(worst_error):
        timed &= _precision(beats, np.where(timed, found, 0)) > 1 / worst_error
    if timed.sum() < FEWEST:
        return result
    result[beats.whole] = np.where(timed, found, np.nan)
    known = np.isfinite(result)
    shares = np.ones(len(places)) if weights is None else weights
    if not shares[known].any():
        return np.full(len(places), np.nan)
    return result - np.average(result[known], weights=shares[known])


def _precision(beats: Ensemble, found: np.ndarray) -> np.ndarray:
    """One over each delay's standard error, and about 0 for a beat that lacks the wave.

    Noise moves a delay by as much of it as looks like the wave's slope. So what a beat has beyond
    the usual wave is weighed by the spectrum of that slope, lead by lead.
    """
    chunks = (slice(first, first + _CHUNK) for first in range(0, len(found), _CHUNK))
    waves = np.concatenate(
        [undelayed(beats.values[rows], found[rows])[..., slice(*beats.core)] for rows in chunks]
    )
    waves -= waves.mean(axis=2, keepdims=True)
    usual = median(waves[:: len(waves) // _CHUNK + 1])
    slope = dct(np.gradient(usual, axis=1), norm="ortho")[:, 1:].astype(float) ** 2
    noise = np.vecdot(dct(waves - usual, norm="ortho")[..., 1:] ** 2, slope)
    tiny = np.finfo(float).tiny
    information = slope.sum(axis=1) ** 2 / np.maximum(noise, 1e-9 * noise.mean(axis=0) + tiny)
    size = np.vecdot(waves, usual) / (np.vecdot(usual, usual).astype(float) + tiny)
    return np.vecdot(information, size) / np.sqrt(information.sum(axis=1) + tiny)
