"""One heartbeat, trial or breath, built from the figures that it should give. Times are in ms."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.integrate import cumulative_trapezoid

LEADS = ("I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6")
# Kors et al. 1990: X, Y and Z from I, II and V1 to V6.
KORS = np.array(
    [
        [0.38, -0.07, -0.13, 0.05, -0.01, 0.14, 0.06, 0.54],
        [-0.07, 0.93, 0.06, -0.02, -0.05, 0.06, -0.17, 0.13],
        [0.11, -0.23, -0.43, -0.06, -0.14, -0.20, -0.11, 0.31],
    ]
)
# What those eight leads see of X, Y and Z in a made torso. Its limb leads are skewed against X and
# Y, so that the two kinds of axis differ.
TORSO = np.array(
    [
        [0.7, 0.2, -0.5, 0.1, 0.9, 1.2, 1.1, 0.8],
        [-0.3, 1.1, 0.2, 0.2, 0.1, 0.2, 0.1, 0.1],
        [0.1, -0.1, -0.9, -1.4, -1.3, -0.6, -0.1, 0.2],
    ]
).T
EIGHT = TORSO @ np.linalg.inv(KORS @ TORSO)  # so that Kors's regression gives the dipole exactly
LIMBS = np.array([[1, 0], [0, 1], [-1, 1], [-0.5, -0.5], [1, -0.5], [-0.5, 1]]) @ EIGHT[:2]
TWELVE = np.vstack([LIMBS, EIGHT[2:]])


def arch(lag, start, stop):
    """Half a sine of height 1, with a sharp corner at each end."""
    return np.sin(np.pi * np.clip((lag - start) / (stop - start), 0, 1))


def bell(lag, centre, sd):
    return np.exp(-0.5 * ((lag - centre) / sd) ** 2)


def pointing(frontal_deg, backward_deg):
    """A unit vector. In the frontal plane, 0 is to the left and 90 is to the feet."""
    frontal, backward = np.radians([frontal_deg, backward_deg])
    across = np.cos(backward)
    return np.array([across * np.cos(frontal), across * np.sin(frontal), np.sin(backward)])


def degrees_between(one, other):
    return np.degrees(np.arccos(one @ other / np.linalg.norm(one) / np.linalg.norm(other)))


def frontal_deg(vector):
    return np.degrees(np.arctan2(vector[1], vector[0]))


def limb_deg(vector):
    """The direction whose projections on Einthoven's triangle are the dipole's I and II."""
    return frontal_deg(np.linalg.solve([[1, 0], [0.5, 0.75**0.5]], TWELVE[:2] @ vector))


def varied(usual, count, seed, **sds):
    """Copies of `usual`, whose named fields scatter about its own by exactly these SDs."""
    draws = np.random.default_rng(seed).uniform(size=(count, len(sds)))
    draws = (draws - draws.mean(axis=0)) / draws.std(axis=0) * list(sds.values())
    centre = np.array([getattr(usual, name) for name in sds])
    return [replace(usual, **dict(zip(sds, centre + draw, strict=True))) for draw in draws]


@dataclass(frozen=True)
class Beat:
    """A dipole in mV, seen by twelve leads. The QRS is two arches, and ST slopes up to T."""

    before: float = 1000  # the interval from the last beat
    p_onset: float = -210
    p_end: float = -110
    qrs_onset: float = -40
    qrs_end: float = 50
    t_onset: float = 170
    t_end: float = 370
    p_deg: float = 65
    r_deg: float = 30
    t_deg: float = 10
    gain: float = 1

    @property
    def p(self):
        return self.gain * 0.15 * pointing(self.p_deg, -10)

    @property
    def r(self):
        return self.gain * 1.4 * pointing(self.r_deg, -25)

    @property
    def s(self):
        return self.gain * 0.6 * pointing(self.r_deg + 200, 50)

    @property
    def t(self):
        return self.gain * 0.4 * pointing(self.t_deg, -55)

    @property
    def qrs_area(self):
        """But for a factor."""
        return 0.6 * self.r + 0.4 * self.s

    @property
    def qt(self):
        return self.t_end - self.qrs_onset

    def st_and_t(self, lag):
        """As a share of `t`."""
        ramp = np.interp(lag, (self.qrs_end, self.t_onset, self.t_end), (0, 0.15, 0))
        return ramp + arch(lag, self.t_onset, self.t_end)

    def dipole(self, lag):
        turn = self.qrs_onset + 0.6 * (self.qrs_end - self.qrs_onset)
        return (
            np.outer(self.p, arch(lag, self.p_onset, self.p_end))
            + np.outer(self.r, arch(lag, self.qrs_onset, turn))
            + np.outer(self.s, arch(lag, turn, self.qrs_end))
            + np.outer(self.t, self.st_and_t(lag))
        )

    def leads(self, lag):
        return TWELVE @ self.dipole(lag)


@dataclass(frozen=True)
class Trial:
    """An N1 and a P3 in mV, on a level that the time before the stimulus shows."""

    before: float = 1500
    n1_at: float = 121
    p3_at: float = 383
    n1: float = -0.006
    p3: float = 0.004
    level: float = 0.003

    SCALP = np.array([1, 0.6])  # each lead's share
    N1_SD, P3_SD = 18, 45

    def leads(self, lag):
        waves = self.n1 * bell(lag, self.n1_at, self.N1_SD)
        waves += self.p3 * bell(lag, self.p3_at, self.P3_SD)
        level = self.level * np.interp(lag, (-600, -300, 800, 900), (0, 1, 1, 0))
        return np.outer(self.SCALP, waves + level)


@dataclass(frozen=True)
class Breath:
    """A triangle of inward flow in L/s, a lower and longer one of outward flow, and a pause."""

    before: float = 4000
    after: float = 4000
    onset: float = -500
    end: float = 700
    peak: float = 0.5

    OUT = 1.6  # expiration over inspiration

    def flow(self, lag):
        length = self.end - self.onset
        corners = self.onset + length * np.array([0, 0.5, 1, 1 + self.OUT / 2, 1 + self.OUT])
        return np.interp(lag, corners, (0, self.peak, 0, -self.peak / self.OUT, 0))

    def leads(self, lag):
        return self.flow(lag)[None]


@dataclass(frozen=True)
class BeltBreath(Breath):
    """The volume of that breath, in L."""

    def leads(self, lag):
        fine = np.arange(self.onset, self.after)
        return np.interp(lag, fine, cumulative_trapezoid(self.flow(fine), initial=0) / 1000)[None]


@dataclass(frozen=True)
class Spike:
    """A narrow QRS and a T wave in three leads, smooth enough to be moved by part of a sample."""

    before: float = 800
    late: float = 0  # after its trigger

    GAINS = np.array([1, -0.7, 0.4])

    def leads(self, lag):
        wave = bell(lag, self.late, 7) - 0.3 * bell(lag, self.late + 18, 5)
        return np.outer(self.GAINS, wave + 0.15 * bell(lag, self.late + 230, 30))


@dataclass(frozen=True)
class Drawn:
    """Straight lines through each lead's `heights` at the lags `corners`."""

    corners: tuple
    heights: tuple
    before: float = 1000

    def leads(self, lag):
        return np.array([np.interp(lag, self.corners, own, 0, 0) for own in self.heights])


@dataclass(frozen=True)
class Burst:
    """A QRS in X, Y and Z, with a tail. Both are three phases of 100 Hz, which is the middle of
    Simson's band, so that the filtered vector magnitude is their size."""

    before: float = 800
    qrs: float = 80
    tail: float = 45
    tail_uv: float = 12

    def leads(self, lag):
        start, stop = -self.qrs / 2, self.qrs / 2
        size_uv = np.select(
            [lag < start, lag < stop, lag < stop + self.tail], [0, 150, self.tail_uv]
        )
        phases = 2 * np.pi * (0.1 * lag + np.arange(3)[:, None] / 3)
        return size_uv / 1000 * np.sqrt(2 / 3) * np.sin(phases)
