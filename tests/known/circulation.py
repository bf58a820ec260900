"""A made recording of an ECG with a companion of each kind, whose waves are all bells."""

from dataclasses import dataclass, replace

import numpy as np
from known.records import PLAIN, Record
from known.shapes import Beat, bell, varied
from scipy.optimize import brentq

CHANNELS = {"II": "mV", "dZ/dt": "Ohm/s", "PPG": "NU", "ABP": "mmHg", "PCG": "NU", "Cz": "mV"}
LEVEL_MMHG = 80
# A bell's slope is a tenth of its steepest at this many SDs from its centre.
TENTH = brentq(lambda u: u * np.exp((1 - u**2) / 2) - 0.1, 1, 5)


@dataclass(frozen=True)
class Ejection:
    before: float = 1000
    c: float = 150
    x: float = 380
    height: float = 2
    pulse_peak: float = 420
    pressure_peak: float = 300
    systolic: float = 120
    diastolic: float = 75.0
    s1: float = 45
    s2: float = 360
    hep: float = 330

    C_SD, X_SD, X_DEPTH, PULSE_SD = 25, 20, 0.6, 50
    qrs_onset = Beat().qrs_onset

    @property
    def b(self):
        return self.c - TENTH * self.C_SD

    @property
    def dzdt_max(self):
        """Above the mean, which is zero for the derivative of a signal that repeats."""
        area = np.sqrt(2 * np.pi) * (self.height * self.C_SD - self.X_DEPTH * self.X_SD)
        return self.height - area / self.before

    @property
    def foot(self):
        """A bell is steepest one SD from its centre, and its tangent there reaches 0 at two."""
        return self.pulse_peak - 2 * self.PULSE_SD

    def leads(self, lag):
        dzdt = self.height * bell(lag, self.c, self.C_SD)
        dzdt -= self.X_DEPTH * bell(lag, self.x, self.X_SD)
        pressure = (self.diastolic - LEVEL_MMHG) * ((lag >= -300) & (lag < self.before - 300))
        pressure += (self.systolic - self.diastolic) * bell(lag, self.pressure_peak, self.PULSE_SD)
        sounds = sum(bell(lag, at, 15) * np.cos(0.6 * (lag - at)) for at in (self.s1, self.s2))
        pulse, eeg = bell(lag, self.pulse_peak, self.PULSE_SD), 0.002 * bell(lag, self.hep, 40)
        return np.array([Beat().leads(lag)[1], dzdt, pulse, pressure, sounds, eeg])


class Circulation(Record):
    def signals(self):
        signals = super().signals()
        signals[list(CHANNELS).index("ABP")] += LEVEL_MMHG
        return signals

    def channel_units(self):
        return list(CHANNELS.values())


def circulation(beats, noise=1e-5, settings=PLAIN):
    """The last beat comes late, which leaves room for the whole window of the one before it."""
    every = [beats[0], *beats, replace(beats[-1], before=1300)]
    return Circulation("circulation", every, tuple(CHANNELS), 1000, noise, settings, {"all": beats})


TIMES = dict.fromkeys(("c", "x", "pulse_peak", "pressure_peak", "s1", "s2"), 3)
BEATS = varied(Ejection(), 16, 7, height=0.1, systolic=4, diastolic=2, **TIMES)
CIRCULATION = circulation(BEATS)
