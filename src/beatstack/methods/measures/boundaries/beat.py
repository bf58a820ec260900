"""An average seen through Gaussian filters, and the search for a boundary that all waves share."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from beatstack.methods.arrays import median

Span = tuple[float, float]

_GRID = 2.0  # about, whatever the sampling rate
_TAILS = 4.0  # SDs, of a Gaussian filter
_FINEST = 0.7  # samples; less smoothing shows them as steps
_LEVEL = 20.0  # a level is the mean over a whole cycle of 50 Hz
_QRS_AND_T = -150.0, 400.0  # where a lead's range is taken
_NOISE_STEP = 10.0  # a lead's noise is its change over so long, which leaves out drift
_NOISY_LEAD = 60.0  # a range under so many times the noise counts for less; more shortens the QRS
_PAST_LULL = 10.0  # the cost of each ms by which a lull is too long
_SOFT = 4.0  # more makes a boundary steadier, and pulls it inwards


@dataclass(frozen=True)
class Rhythm:
    """Of the beats in an average, in ms."""

    usual: float  # the median interval before a beat
    before: float  # the lower quartiles, within which most beats have no neighbour
    after: float
    irregularity: float  # the median change from one interval to the next, over `usual`
    beats: int

    @classmethod
    def of(cls, before: np.ndarray, after: np.ndarray) -> "Rhythm":
        """From the intervals on each side of each of three or more beats; NaN for unknown."""
        count, before, after = len(before), before[np.isfinite(before)], after[np.isfinite(after)]
        usual, change = np.median(before), np.median(np.abs(np.diff(before)))
        return cls(
            usual, np.quantile(before, 0.25), np.quantile(after, 0.25), change / usual, count
        )


@dataclass(frozen=True)
class Beat:
    waves: np.ndarray  # (replicate, lead, lag), scaled so that a norm over leads is their RMS
    lag: np.ndarray
    rhythm: Rhythm
    sampled: float  # the recording's own step

    @classmethod
    def of(cls, waves: np.ndarray, lag: np.ndarray, rhythm: Rhythm) -> "Beat":
        step = lag[1] - lag[0]
        size = np.ptp(waves[0][:, inside(lag, *_QRS_AND_T)], axis=1)
        probes = waves[..., :: max(round(_NOISE_STEP / step), 1)]
        noise = np.sqrt(np.mean(np.diff(probes - probes[0]) ** 2, axis=(0, 2)))
        waves = waves / (np.maximum(size, _NOISY_LEAD * noise) * len(size) ** 0.5)[:, None]
        if (copies := round(step / _GRID)) > 1:
            waves = waves.repeat(copies, axis=2)
            lag = lag[0] + (np.arange(waves.shape[2]) - (copies - 1) / 2) * step / copies
        return cls(waves, lag, rhythm, step)

    @property
    def step(self) -> float:
        return self.lag[1] - self.lag[0]

    def slowed(self, scale: float) -> "Beat":
        """With each time divided by `scale`."""
        own = self.rhythm
        rhythm = replace(
            own, usual=own.usual / scale, before=own.before / scale, after=own.after / scale
        )
        return Beat(self.waves, self.lag / scale, rhythm, self.sampled / scale)

    def average(self) -> "Beat":
        """Without the replicates."""
        return replace(self, waves=self.waves[:1])

    def at(self, time: float) -> np.ndarray:
        """The average's leads, as a mean about `time`."""
        first, stop = self.lag.searchsorted((time - _LEVEL / 2, time + _LEVEL / 2))
        return self.waves[0, :, first:stop].mean(axis=1)

    def apart(self, one: float, other: float) -> float:
        """How far the average's leads at one time are from those at another."""
        return float(np.linalg.norm(self.at(one) - self.at(other)))

    def seen(
        self, order: int, sigma: float, span: Span, within: Span = (-np.inf, np.inf)
    ) -> tuple[np.ndarray, np.ndarray]:
        """Times in `span`, and there the slopes (order 1) or -σ² times the curvatures (2).

        They are (replicate, lead, time). Beyond `within` the leads are held level, which keeps a
        neighbouring wave out.
        """
        width = max(sigma, _FINEST * self.sampled)
        half = round(_TAILS * width / self.step)
        away = np.arange(-half, half + 1) * self.step / width
        bell = np.exp(-0.5 * away**2)
        bell /= bell.sum()
        shape = away / width if order == 1 else (1 - away**2) * (sigma / width) ** 2
        kernel = bell * (shape - bell @ shape)

        start, stop = self.lag.searchsorted(span)
        stride = max(round(_GRID / self.step), 1)
        # A matrix whose rows each hold the kernel one place on is far faster than a convolution.
        zeros = np.zeros(stop - start - 1)
        padded = np.concatenate([zeros, kernel, zeros], dtype=np.float32)
        band = sliding_window_view(padded, len(zeros) + len(kernel))[::-stride].copy()
        # The first and last samples `within` take the weights of those beyond.
        offset = start - half
        first, beyond = self.lag.searchsorted(within).clip(offset, stop + half)
        weights = band[:, first - offset : beyond - offset]
        weights[:, 0] += band[:, : first - offset].sum(axis=1)
        weights[:, -1] += band[:, beyond - offset :].sum(axis=1)
        flat = self.waves.reshape(-1, len(self.lag))[:, first:beyond] @ weights.T
        return self.lag[start:stop:stride], flat.reshape(*self.waves.shape[:2], -1)


def norm(leads: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The norm over leads without the noise's share, (replicate, time), and that noise.

    A replicate holds the average's noise and as much again, and is judged as such a record would
    be. Where the noise sets a level, the interval thus widens by what it costs.
    """
    departures = leads - leads[0]
    noise = median(np.einsum("rcn,rcn->n", departures, departures)) / len(leads)
    noises = np.full(len(leads), 2 * noise)
    noises[0] = noise
    power = np.einsum("rcn,rcn->rn", leads, leads) - noises[:, None]
    return np.sqrt(np.maximum(power, 0)), np.sqrt(noises)


def edge(
    times: np.ndarray, speed: np.ndarray, level: np.ndarray, lull: float, cap: float
) -> np.ndarray:
    """Where each row of `speed` falls below its `level` for good, in the order of `times`.

    That is the top of the running sum of the excess, which counts up to `cap` times the level. A
    lull is passed if as much movement follows it, but never one of `lull` ms at rest. The top is a
    weighted mean, so continuous in the data.
    """
    excess = np.minimum(speed / np.maximum(level, 1e-9)[:, None] - 1, cap)
    step = abs(times[-1] - times[0]) / max(len(times) - 1, 1)
    gain = step * np.cumsum(excess, axis=1)
    lost = np.maximum.accumulate(gain, axis=1) - gain
    longest = np.maximum.accumulate(lost, axis=1)
    gain -= _PAST_LULL * np.maximum(longest - lull, 0)
    weights = np.exp((gain - gain.max(axis=1, keepdims=True)) / _SOFT)
    return weights @ times / weights.sum(axis=1)


def inside(times: np.ndarray, start: float, stop: float) -> np.ndarray:
    return (start <= times) & (times <= stop)


def near(times: np.ndarray, usual: float, spread: float) -> np.ndarray:
    return np.exp(-0.5 * ((times - usual) / spread) ** 2)
