"""Made recordings, as files. Each keeps the truth that it was made from."""

import base64
import tempfile
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import wfdb
from known.adapter import analyse
from known.shapes import LEADS, Beat, BeltBreath, Breath, Burst, Spike, Trial, varied

# The triggers give the times, and the average is the plain mean of what was recorded.
PLAIN = {
    "beats.detector": "events",
    "beats.by_shape": False,
    "align.methods": "fiducial",
    "align.primary": "fiducial",
    "average.kind": "mean",
    "filter.highpass_hz": "off",
    "filter.lowpass_hz": "off",
    "adaptive.bases": "impulse",
}
START_MS = 100  # of the first repetition, which is cut short and gives the next its interval


@dataclass(eq=False)
class Record:
    """Repetitions in white noise, as WFDB with a label on each. The outer two are cut short."""

    name: str
    repetitions: list
    channels: tuple
    fs_hz: int
    noise: object  # its SD, or a function of the time in s
    settings: dict
    parts: dict = field(default_factory=dict)  # the repetitions in each average
    units: str = "mV"
    fault: object = None  # changes the signals in place, given them and their times

    @cached_property
    def times_s(self):
        """Each falls on a sample, if its interval is a whole number of them."""
        intervals = [one.before for one in self.repetitions[1:]]
        return np.cumsum([START_MS, *intervals]) / 1000

    @cached_property
    def time_s(self):
        return np.arange(round((self.times_s[-1] + START_MS / 1000) * self.fs_hz)) / self.fs_hz

    def signals(self):
        sd = self.noise(self.time_s) if callable(self.noise) else self.noise
        signals = sd * np.random.default_rng(1).normal(size=(len(self.channels), len(self.time_s)))
        for at, one in zip(self.times_s, self.repetitions, strict=True):
            near = np.abs(self.time_s - at) < one.before / 1000
            leads = one.leads(1000 * (self.time_s[near] - at))
            signals[: len(leads), near] += leads
        if self.fault:
            self.fault(signals, self.time_s)
        return signals

    def but(self, settings=(), **fields):
        return replace(self, settings=self.settings | dict(settings), **fields)

    def labels(self):
        return self.times_s, ["N"] * len(self.times_s)

    def channel_units(self):
        return [self.units] * len(self.channels)

    def write(self, folder):
        names, where = list(self.channels), {"write_dir": str(folder)}
        units, formats = self.channel_units(), ["32"] * len(names)
        scale = {"adc_gain": [1e7] * len(names), "baseline": [0] * len(names)}
        signals = self.signals().T
        wfdb.wrsamp(self.name, self.fs_hz, units, names, signals, fmt=formats, **scale, **where)
        times_s, symbols = self.labels()
        wfdb.wrann(self.name, "atr", np.rint(times_s * self.fs_hz).astype(int), symbols, **where)
        return folder / f"{self.name}.hea"

    @cached_property
    def results(self):
        with tempfile.TemporaryDirectory() as folder:
            return analyse(self.write(Path(folder)), self.settings)

    def row(self, part, figure, channel=""):
        """Of measures.csv."""
        rows, key = self.results.measures, (part, figure, channel)
        (found,) = [row for row in rows if (row["part"], row["figure"], row["channel"]) == key]
        return found


def on_samples(repetitions, step_ms):
    return [replace(one, before=step_ms * round(one.before / step_ms)) for one in repetitions]


def framed(repetitions):
    return [repetitions[0], *repetitions, repetitions[-1]]


def two_hearts():
    """Two phases of 16 beats, which differ in every figure. So does each beat, by a little."""
    times = {"p_onset": 2, "p_end": 2, "qrs_onset": 1, "qrs_end": 1, "t_onset": 3, "t_end": 4}
    sds = times | {"before": 30, "p_deg": 5, "r_deg": 2, "t_deg": 3, "gain": 0.04}
    other = Beat(1200, -246, -134, -47, 61, 195, 412, p_deg=-20, r_deg=-60, t_deg=160, gain=0.8)
    first = on_samples(varied(Beat(), 16, 1, **sds), 2)
    second = on_samples(varied(other, 16, 2, **sds), 2)
    change_s = (START_MS + sum(beat.before for beat in first) + 500) / 1000
    phases = {"scores.phases": {"first": (0, change_s), "second": (change_s, 60)}}
    parts = {"phase=first": first, "phase=second": second}
    return Record("hearts", framed(first + second), LEADS, 500, 0.0004, PLAIN | phases, parts)


class Exercise(Record):
    """For the default settings: 24 quiet beats, and then 16 fast ones in twice the noise.

    Two of the quiet ones are early and of another shape. The labels leave out one beat in the
    middle, and add four that are not there.
    """

    QUIET_MV, WORK_S = 0.004, 24.5

    def labels(self):
        times_s = np.sort([*np.delete(self.times_s, 10), *self.times_s[2:6] + 0.5])
        return times_s, ["N"] * len(times_s)


def exercise():
    early = Beat(700, qrs_onset=-70, qrs_end=90, r_deg=-120, t_deg=70)
    beats = [Beat()] * 24 + [Beat(800)] * 16
    for place in (7, 15):
        beats[place : place + 2] = early, Beat(1300)

    def noise(time_s):
        return np.where(time_s < Exercise.WORK_S, 1, 2) * Exercise.QUIET_MV

    settings = {
        "scores.phases": {
            "rest": (0, Exercise.WORK_S),
            "work": (Exercise.WORK_S, 60),
            "after": (60, 90),
        }
    }
    return Exercise("exercise", framed(beats), LEADS, 500, noise, settings)


def triggered():
    """Spikes that miss their triggers by an SD of 3 ms, in noise that differs by lead."""
    spikes = varied(Spike(), 120, 3, late=3)
    methods = {"align.methods": "fiducial,woody,weighted_ml", "align.primary": "weighted_ml"}
    noise = np.array([[0.03], [0.02], [0.06]])
    return Record("triggered", framed(spikes), ("V2", "V1", "V6"), 500, noise, PLAIN | methods)


class Muscle(Record):
    """The leads have noise of their own, and muscle noise that the last channel records.

    Both are greater in the second half.
    """

    OWN_MV, MUSCLE_MV, HALF_S = (0.04, 0.06), (0.1, 0.15), 40.5

    def signals(self):
        signals, later = super().signals(), (self.time_s >= self.HALF_S).astype(int)
        draws = np.random.default_rng(2).normal(size=signals.shape)
        muscle = np.take(self.MUSCLE_MV, later) * draws[-1]
        signals[:-1] += np.take(self.OWN_MV, later) * draws[:-1] + muscle
        signals[-1] = 3 * muscle
        return signals


def muscle():
    settings = {
        "input.reference": "EMG",
        "scores.lead": "V1",
        "scores.phases": {"easy": (0, Muscle.HALF_S), "hard": (Muscle.HALF_S, 90)},
    }
    spikes = framed([Spike()] * 100)
    return Muscle("muscle", spikes, ("V2", "V1", "V6", "EMG"), 500, 0, PLAIN | settings)


class Oddball(Record):
    def labels(self):
        return self.times_s, ["N", *"NV" * 16, "N"]


def oddball():
    """Targets, labelled V, come between the standards, and have a later and larger response."""
    sds = {"n1_at": 2, "p3_at": 5, "n1": 0.0004, "p3": 0.0003, "level": 0.0005}
    standards = varied(Trial(), 16, 4, **sds)
    targets = varied(Trial(n1_at=131, p3_at=402, n1=-0.008, p3=0.011), 16, 5, **sds)
    trials = [trial for pair in zip(standards, targets, strict=True) for trial in pair]
    windows = {"waveform": "evoked", "measures.windows_ms": {"N1": (80, 180), "P3": (300, 500)}}
    parts = {"label=N": standards, "label=V": targets}
    return Oddball("oddball", framed(trials), ("Cz", "Pz"), 250, 1e-6, PLAIN | windows, parts)


def breathing(name, usual, channel, units):
    breaths = on_samples(varied(usual, 16, 6, before=150, onset=20, end=25, peak=0.03), 10)
    afters = [breath.before for breath in breaths[1:]] + [4400]
    breaths = [replace(one, after=after) for one, after in zip(breaths, afters, strict=True)]
    every = [usual, *breaths, replace(usual, before=4400)]
    settings = PLAIN | {"waveform": "respiration"}
    return Record(name, every, (channel,), 100, 2e-4, settings, {"all": breaths}, units)


class Muse(Record):
    """An electrocardiograph's file, whose own figures are not those of its signals."""

    def write(self, folder):
        leads = "".join(
            f"<LeadData><LeadID>{name}</LeadID><LeadAmplitudeUnits>MICROVOLTS</LeadAmplitudeUnits>"
            "<LeadAmplitudeUnitsPerBit>1</LeadAmplitudeUnitsPerBit><WaveFormData>"
            f"{base64.b64encode(np.rint(1000 * lead).astype('<i2').tobytes()).decode()}"
            "</WaveFormData></LeadData>"
            for name, lead in zip(self.channels, self.signals(), strict=True)
        )
        path = folder / f"{self.name}.xml"
        path.write_text(
            "<RestingECG><RestingECGMeasurements><VentricularRate>71</VentricularRate>"
            "<AtrialRate>73</AtrialRate><PRInterval>152</PRInterval><QRSDuration>84</QRSDuration>"
            "<QTInterval>388</QTInterval><QTCorrected>422</QTCorrected></RestingECGMeasurements>"
            f"<Waveform><WaveformType>Rhythm</WaveformType><SampleBase>{self.fs_hz}</SampleBase>"
            f"{leads}</Waveform></RestingECG>"
        )
        return path


HEARTS, EXERCISE, TRIGGERED, MUSCLE = two_hearts(), exercise(), triggered(), muscle()
LATE = Record("late", framed([Burst()] * 16), ("vx", "vy", "vz"), 1000, 0.0016, PLAIN)
ODDBALL = oddball()
SHORT = Record("short", framed([Spike()] * 16), ("V2", "V1", "V6"), 500, 0.01, PLAIN)
FLOW = breathing("flow", Breath(), "mouth", "L/s")
BELT = breathing("belt", BeltBreath(), "chest", "L")
MUSE = Muse("muse", framed([Beat()] * 8), LEADS, 1000, 0.004, {"align.methods": "weighted_ml"})
