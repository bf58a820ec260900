"""The kinds of companion."""

from typing import NamedTuple

from beatstack.methods.companions import impedance, pulse, sounds
from beatstack.methods.companions.cycle import Rules

WINDOW_MS = (-500, 1200)  # a human's; a monitor's pulse may peak after the next R


class Kind(NamedTuple):
    """Frequencies are a human's."""

    rules: Rules | None  # None is measured in windows
    band_hz: tuple[float | None, float | None]  # with no high-pass it keeps its level
    slowest_hz: float  # the least sampling rate
    names: str = ""  # a pattern for the lower-case words of a channel's name
    units: str = ""  # and for units that say as much, in lower case and without spaces
    envelope_hz: float | None = None  # the band of the envelope that is averaged in its place


KINDS = {
    "impedance": Kind(impedance.RULES, (0.5, 30), 100, r"icg|dz ?(dt)?|impedance cardio\w*", r"(ohms?|ω)/s(ec)?"),
    "pressure": Kind(pulse.PRESSURE, (None, 30), 40, r"[ain]?bp|nibp|rebap|art|(blood|arterial|finger) pres\w*", "mmhg"),
    "pulse": Kind(pulse.RULES, (None, 15), 20, r"ppg|bvp|(photo)?pleth\w*|pulse"),
    "sounds": Kind(sounds.RULES, (25, 400), 200, r"pcg|phono\w*|heart ?sounds?", envelope_hz=20),
    "eeg": Kind(None, (0.1, 30), 0),
    "other": Kind(None, (None, None), 0),
}  # fmt: skip
