"""The points B, C and X of an impedance cardiogram, dZ/dt, with the ejection upwards.

C is the peak. B, where the aortic valve opens, is the start of the last rise to C (Sherwood et al.
1990). X, where it closes, is the trough that ends the ejection.
"""

import numpy as np

from beatstack.methods.companions.cycle import Cycle, Rules
from beatstack.methods.measures.figure import Figure, Missing

# Chosen on the tuning half of ReBeatICG.
_C_MS = (30, 320)
_RISE_MS = 150  # the longest from B to C
_FLAT = 0.1  # of the steepest slope; less would run on through a shoulder
_NOTCH = 0.5  # of it: a rise that slackens to this, and was faster before, starts there
_C_TO_X_MS = np.array([130, 330])  # at 60 beats a minute; it goes with the root of RR
_REBOUND, _REBOUND_MS = 0.4, 40  # of two troughs alike, X is that with the sharper rise after it
_Z_SKEW = 2  # Z's slope is at least so many times as skewed as Z; that of dZ/dt is less than it


def marks(cycle: Cycle) -> dict[str, Figure] | Missing:
    if _is_z(cycle):
        return Missing.NOT_DZDT
    c = cycle.peak(cycle.waves, _C_MS[0], min(_C_MS[1], cycle.rr))
    if isinstance(c, Missing):
        return c
    return {
        "b_ms": _b(cycle, c[0]),
        "c_ms": c,
        "x_ms": _x(cycle, c[0]),
        "dzdt_max": cycle.at(cycle.waves, c),
    }


def _b(cycle: Cycle, c: float) -> Figure:
    """Back from the steepest point, to where the rise is flat or has a notch."""
    inside = cycle.within(c - _RISE_MS, c)
    lag, times = cycle.lag[inside], []
    for slope in cycle.slopes[:, inside]:
        at = slope.argmax()
        flat, notch = _FLAT * slope[at], _NOTCH * slope[at]
        while at and slope[at] > flat and not slope[at] < min(slope[at - 1], notch):
            at -= 1
        times.append(np.interp(flat, slope[at : at + 2], lag[at : at + 2]))
    return np.array(times) if times[0] > lag[0] else Missing.NO_FOOT


def _x(cycle: Cycle, c: float) -> Figure:
    start, stop = c + _C_TO_X_MS * np.sqrt(cycle.rr / 1000)
    wave, slope = cycle.waves[0], cycle.slopes[0]
    troughs = np.flatnonzero((np.roll(slope, 1) < 0) & (slope >= 0) & cycle.within(start, stop))
    if not len(troughs):
        return Missing.NO_X
    after = wave.take(troughs + _REBOUND_MS, mode="clip")
    x = cycle.lag[troughs[np.argmin(wave[troughs] - _REBOUND * after)]]
    return cycle.peak(-cycle.waves, x - _REBOUND_MS / 2, x + _REBOUND_MS / 2)


def _is_z(cycle: Cycle) -> bool:
    wave, slope = cycle.skews()
    return abs(slope) > _Z_SKEW * abs(wave)


RULES = Rules(
    {
        "pep_ms": ("ms", "pre-ejection period, from the QRS's onset to B"),
        "lvet_ms": ("ms", "left ventricular ejection time, from B to X"),
        "dzdt_max": ("", "height of C above zero"),
        "b_ms": ("ms", "B, from the fiducial point"),
        "c_ms": ("ms", "C, from the fiducial point"),
        "x_ms": ("ms", "X, from the fiducial point"),
    },
    marks,
    upside_down=lambda cycle: cycle.skews()[0] < 0 and not _is_z(cycle),
    intervals={"pep_ms": ("qrs_onset_ms", "b_ms"), "lvet_ms": ("b_ms", "x_ms")},
    around_ms={"b_ms": (-40, 50), "x_ms": (-70, 70)},
)
