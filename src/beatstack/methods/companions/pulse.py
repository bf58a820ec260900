"""The foot and peak of a pulse, and the levels of an arterial pressure.

The foot is where the tangent at the steepest point meets the level of the trough before it (Chiu
et al. 1991).
"""

from dataclasses import replace

import numpy as np

from beatstack.methods.companions.cycle import Cycle, Rules
from beatstack.methods.measures.figure import Figure, Missing

_EARLIEST_MS = 60  # a rise before this belongs to the last beat
_SHARPER = 1.1  # a varying rhythm blurs every pulse but the beat's own, which may be the second
_HALF_RISE_MS = 250  # the longest from the trough to the steepest point, or from there to the peak
_CLEARLY = 0.5  # the sum of the skews; a pulse as round as a sine has no way up


def _pulse(cycle: Cycle) -> dict[str, Figure] | Missing:
    steepest = _steepest(cycle)
    if isinstance(steepest, Missing):
        return steepest
    reach = min(_HALF_RISE_MS, cycle.rr / 2)
    peak = cycle.peak(cycle.waves, steepest[0], steepest[0] + reach)
    trough = cycle.waves[:, cycle.within(steepest[0] - reach, steepest[0])].min(axis=1)
    risen, slope = cycle.at(cycle.waves, steepest) - trough, cycle.at(cycle.slopes, steepest)
    if slope[0] <= 0:
        return Missing.NO_FOOT
    return {
        "pulse_foot_ms": steepest - risen / np.maximum(slope, slope[0] / 10),
        "pulse_peak_ms": peak,
        "systolic": peak if isinstance(peak, Missing) else cycle.at(cycle.waves, peak),
        "diastolic": trough,
    }


def _steepest(cycle: Cycle) -> Figure:
    """A part takes the same pulse as the whole record, however fast its own beats come."""
    slopes, start = cycle.slopes, float(_EARLIEST_MS)
    if "pulse_foot_ms" in cycle.usual:
        start = cycle.usual["pulse_foot_ms"] - cycle.rr / 3
    first = cycle.peak(slopes, start, start + cycle.rr)
    second = cycle.peak(slopes, start + cycle.rr, start + 2 * cycle.rr)
    if cycle.usual or isinstance(first, Missing) or isinstance(second, Missing):
        return first
    sharper = cycle.at(slopes, second)[0] > _SHARPER * cycle.at(slopes, first)[0]
    return second if sharper else first


def _upside_down(cycle: Cycle) -> bool:
    """A pulse rises faster than it falls, and its top is narrower than its trough."""
    return sum(cycle.skews()) < -_CLEARLY


RULES = Rules(
    {
        "arrival_ms": ("ms", "pulse arrival time, from the QRS's onset to the foot"),
        "pulse_foot_ms": ("ms", "foot of the pulse, from the fiducial point"),
        "pulse_peak_ms": ("ms", "peak of the pulse, from the fiducial point"),
    },
    _pulse,
    _upside_down,
    intervals={"arrival_ms": ("qrs_onset_ms", "pulse_foot_ms")},
    around_ms={"pulse_foot_ms": (-60, 100)},
)
PRESSURE = replace(
    RULES,
    figures={
        "systolic": ("", "systolic pressure, at the peak"),
        "diastolic": ("", "diastolic pressure, the least before the foot"),
        **RULES.figures,
    },
    upside_down=lambda cycle: cycle.waves[0].mean() < 0 and _upside_down(cycle),
)
