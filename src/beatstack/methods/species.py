"""The species of an ECG, as one number: how long its beat lasts beside a human's.

Every ECG time constant, band and limit in the package is written for a human. A mammal's beat has
much the same parts in much the same proportions, so one factor carries them all over. The simplest
use is to hand a method `human_hz(fs_hz)` as the sampling rate.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

HUMAN_RATES_PER_MIN = (20, 320)


@dataclass(frozen=True)
class Species:
    name: str
    scale: float  # its durations over a human's

    def duration(self, human: float) -> float:
        """A human's time constant or window edge for this species, in the same unit."""
        return human * self.scale

    def frequency(self, human: float) -> float:
        """A human's band edge or heart rate for this species, in the same unit."""
        return human / self.scale

    def human_hz(self, fs_hz: float) -> float:
        """The sampling rate at which the same samples would pass for a human's."""
        return fs_hz * self.scale

    @property
    def rates_per_min(self) -> tuple[float, float]:
        slowest, fastest = HUMAN_RATES_PER_MIN
        return self.frequency(slowest), self.frequency(fastest)


# Each scale brings the usual resting rate (120, 220, 350 and 550 a minute) to 70-90.
SPECIES = {
    name: Species(name, scale)
    for name, scale in {"human": 1.0, "dog": 0.6, "rabbit": 0.4, "rat": 0.25, "mouse": 0.16}.items()
}
HUMAN = SPECIES["human"]


def species_of(attrs: Mapping[str, Any]) -> Species:
    """The species whose time a stage's dataset runs in, from the dataset's attributes.

    Only an ECG is scaled, and a file that names no species is a human's.
    """
    if attrs.get("waveform", "ecg") != "ecg":
        return HUMAN
    return SPECIES[attrs.get("species", "human")]
