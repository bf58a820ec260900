"""The first and second heart sounds, as the peaks of the averaged envelope."""

import numpy as np

from beatstack.methods.companions.cycle import Cycle, Rules
from beatstack.methods.measures.figure import Figure, Missing

# At 60 beats a minute; systole goes with the root of RR.
_EARLIEST_S1_MS, _BETWEEN_MS, _LATEST_S2_MS = -30, 220, 520
_AUDIBLE = 1.2  # times the envelope's quiet level, which is its lower quartile


def marks(cycle: Cycle) -> dict[str, Figure]:
    between, latest = np.multiply((_BETWEEN_MS, _LATEST_S2_MS), np.sqrt(cycle.rr / 1000))
    return {
        "s1_ms": _sound(cycle, _EARLIEST_S1_MS, between),
        "s2_ms": _sound(cycle, between, min(latest, cycle.rr + _EARLIEST_S1_MS)),
    }


def _sound(cycle: Cycle, start: float, stop: float) -> Figure:
    times = cycle.peak(cycle.waves, start, stop)
    if isinstance(times, Missing):
        return times
    quiet = np.quantile(cycle.waves[0, cycle.one_beat], 0.25)
    return times if cycle.at(cycle.waves, times)[0] > _AUDIBLE * quiet else Missing.NO_WAVE


RULES = Rules(
    {
        "s1_ms": ("ms", "peak of the first heart sound, from the fiducial point"),
        "s2_ms": ("ms", "peak of the second heart sound, from the fiducial point"),
    },
    marks,
)
