"""Time one wave in each beat on its own, as Cabasson and Meste 2008 did for P and T.

The average says where the wave lies, and an alignment method how far each beat's own lies from
there. A delay is of the wave as a whole, so a change of its width shows only in part.
"""

import numpy as np

from beatstack.errors import RecordError
from beatstack.methods.alignment.problem import EnsembleTooLarge
from beatstack.methods.alignment.stage import cut_beats
from beatstack.methods.ensemble import MARGIN
from beatstack.methods.measures.resampling import weights_of

FEWEST = 3
# For a human's P and T.
RATE_HZ = 120  # at least, after decimation; these waves hold nothing faster
AROUND_MS = {"p": (-20, 10), "t": (0, 30)}  # added to the wave's onset and end
REACH_MS = {"p": 40, "t": 80}  # more could take a neighbouring wave for this one


def delays(
    signal: np.ndarray,
    places: np.ndarray,
    wave: tuple[float, float] | np.ndarray,
    max_shift: float,
    method: str,
    weighted: bool = False,
) -> np.ndarray:
    """How late the `wave` is at each of `places`, about the mean; NaN where it cannot be timed.

    All is in samples of `signal`, and `wave` is (start, stop) from a place. The mean is
    `weighted` as an average is, or else the series would not pass through the average's figure.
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
    if not timed.any():
        return result
    weights = np.ones(len(found))
    if weighted:
        residuals = beats.values - beats.values.mean(axis=0)
        # Differences leave out the waves' own slow changes.
        weights = weights_of(np.diff(residuals), np.ones(residuals.shape[:2], bool)).mean(axis=1)
    result[beats.whole] = np.where(timed, found, np.nan)
    return result - np.average(found[timed], weights=weights[timed])
