"""One band of one lead, with what the ensemble method has learnt of it so far."""

from dataclasses import dataclass, field

import numpy as np

from beatstack.methods.denoising.bands import Band
from beatstack.methods.denoising.frames import Frames

MUSCLE_HZ = 32  # the bands from here up measure the muscle noise
NOISE_CYCLES = 3.3  # over which the noise's power is taken...
_NOISE_S = 0.15  # ...or this, if it is longer
TINY = np.float32(1e-9)  # beside a lead's power of 1
_IN_QRS = 0.05  # weight of the QRS in that power, since its own variation is no noise
_QUIET = 0.1  # quantile of the noise, below which a beat gains little more weight


@dataclass
class Trace:
    """Each array runs along the band's time. They get better with each round."""

    frames: Frames
    signal: np.ndarray
    known: np.ndarray  # 0 in a gap
    model: np.ndarray = field(init=False)  # the beats as the others show them
    keep: np.ndarray = field(init=False)  # the share that is kept of what they leave
    noise: np.ndarray = field(init=False)  # power
    moving: np.ndarray = field(init=False)  # 1 where that noise may be electrode motion
    most_motion: np.ndarray = field(init=False)  # the most power that it can then have

    def __post_init__(self) -> None:
        self.model = self.moving = self.most_motion = np.zeros_like(self.signal)
        self.keep = np.ones_like(self.signal)
        self.noise = self.power(self.signal**2)

    @property
    def band(self) -> Band:
        return self.frames.band

    @property
    def muscular(self) -> bool:
        return self.band.centre_hz >= MUSCLE_HZ

    @property
    def estimate(self) -> np.ndarray:
        return self.model + self.keep * (self.signal - self.model)

    def power(self, squares: np.ndarray) -> np.ndarray:
        """The running mean of `squares`, in which the QRS counts little and a gap not at all."""
        seconds = max(_NOISE_S, NOISE_CYCLES / self.band.centre_hz)
        weights = self.known * (1 - (1 - _IN_QRS) * self.frames.in_qrs) + np.float32(1e-4)
        total, count = (self.band.smooth(x, seconds) for x in (weights * squares, weights))
        return np.abs(total / count) + TINY

    def weights(self, noise: np.ndarray) -> np.ndarray:
        """(beats, lags): what each sample counts in the other beats' means."""
        known = np.sort(noise[::8][self.known[::8] > 0])
        quiet = known[int(_QUIET * len(known))] if len(known) else 0
        return self.frames.owned * self.frames.pick(self.known / (noise + quiet))

    def independent(self, lags: slice) -> np.ndarray:
        """(beats, lags): each sample's worth as an independent one of the beat's own."""
        frames = self.frames
        return frames.owned[:, lags] * frames.pick(self.known, lags) * self.band.independent


def weighted_mean(
    neighbours: np.ndarray, weights: np.ndarray, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """(beats, lags): the mean of each beat's neighbours, and the sum of their weights."""
    total = neighbours @ weights + TINY
    return neighbours @ (weights * rows) / total, total


def muscle_power(lead: list[Trace], band: Band, seconds: float) -> np.ndarray:
    """The noise of the lead's muscle bands over `seconds`, at the rate of `band`."""
    total = np.sum([band.resample(trace.noise) for trace in lead if trace.muscular], axis=0)
    return np.abs(band.smooth(total, seconds))
