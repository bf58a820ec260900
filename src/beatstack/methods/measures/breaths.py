"""The times of inspiration and expiration of an averaged breath, and its swing.

Inspiration is the inward flow about the fiducial point: a flow's positive phase, or the rise of a
volume or a belt. Expiration is the rest of the cycle, with any pause. Breaths differ in length, so
the cycle comes from their intervals, not from the average, whose far end is smeared.
"""

import re

import numpy as np
from scipy.ndimage import gaussian_filter1d

from beatstack.methods.measures.figure import Figure, Measured, Missing
from beatstack.methods.measures.resampling import resampled_mean

OF_ALL_LEADS = {
    "inspiration_ms": ("ms", "time of inspiration"),
    "expiration_ms": ("ms", "time of expiration, with any pause"),
    "cycle_ms": ("ms", "interval to the next breath, weighted as the average is"),
    "inspiration_onset_ms": ("ms", "onset of inspiration, from the fiducial point"),
    "inspiration_end_ms": ("ms", "end of inspiration, from the fiducial point"),
}
BY_LEAD = {"swing": ("", "from the lowest to the highest point of the breath")}

_FLOW = re.compile(r"flow|\b[mc]?l ?(/|per) ?(s|min)|\bs?lp[ms]\b", re.IGNORECASE)
_SMOOTHING = 0.01  # of the cycle, for a slope; more would lengthen a sudden inspiration
# Of the peak flow. Less takes in the smear of breaths that start early (ventMAP), and more cuts
# off the slow end of a belt's rise.
_FLOW_LEVEL, _SLOPE_LEVEL = 0.25, 0.15


def is_flow(name: str, units: str) -> bool:
    return bool(_FLOW.search(f"{name} {units}"))


def measure(
    waves: np.ndarray,
    lag_ms: np.ndarray,
    after_ms: np.ndarray,
    flow: bool,
    weights: np.ndarray | float = 1.0,
) -> Measured:
    """`waves` is finite (replicate, lead, lag), and the first lead gives the times.

    `after_ms` is the interval from each averaged breath to the next, NaN where unknown, and
    `weights` are those of the breaths in the average.
    """
    cycle = resampled_mean(after_ms, weights)
    inward = waves[:, 0]
    if not flow:
        sigma = max(_SMOOTHING * cycle[0] / (lag_ms[1] - lag_ms[0]), 0.7)
        inward = gaussian_filter1d(inward, sigma, order=1, mode="nearest")
    top = int(np.argmax(np.where(np.abs(lag_ms) < cycle[0] / 3, inward[0], -np.inf)))
    shares = inward / np.abs(inward[:, top, None])
    level = _FLOW_LEVEL if flow else _SLOPE_LEVEL
    onset = _stops(lag_ms[top::-1], shares[:, top::-1], level)
    end = _stops(lag_ms[top:], shares[:, top:], level)
    whole: dict[str, Figure] = {
        "inspiration_ms": end - onset,
        "expiration_ms": cycle - (end - onset),
        "inspiration_onset_ms": onset,
        "inspiration_end_ms": end,
    }
    if not 0 < end[0] - onset[0] < cycle[0]:
        whole, first = dict.fromkeys(whole, Missing.NO_BREATH), -cycle[0] / 3
    else:
        first = onset[0]
    breath = (first <= lag_ms) & (lag_ms < first + cycle[0])
    return Measured(whole | {"cycle_ms": cycle}, {"swing": np.ptp(waves[..., breath], axis=2)})


def _stops(times: np.ndarray, shares: np.ndarray, level: float) -> np.ndarray:
    """Where a line through the flow at `level` and at twice that reaches zero, or else NaN."""
    found = np.full(len(shares), np.nan)
    for row, share in enumerate(shares):
        stop = np.argmax(share < level)
        if stop:
            falling = np.maximum.accumulate(share[stop::-1])
            low, high = np.interp((level, 2 * level), falling, times[stop::-1])
            found[row] = 2 * low - high
    return found
