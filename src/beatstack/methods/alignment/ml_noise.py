"""What `weighted_ml` learns about the noise: how to whiten it, and how much the template keeps."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from beatstack.methods.arrays import median, sine_taper
from beatstack.methods.interpolation import convolved

_RIDGE = 0.05  # on the leads' correlations, since limb leads are sums of one another
_BANDS = 8


@dataclass(frozen=True)
class Whitener:
    """A prediction-error filter for each lead, then a mix that decorrelates the leads."""

    taps: np.ndarray  # (channels, order + 1)
    mix: np.ndarray  # (channels, channels)

    @property
    def order(self) -> int:
        return self.taps.shape[1] - 1

    def __call__(self, trials: np.ndarray) -> np.ndarray:
        """Whitened (trials, channels, samples), less the first `order` samples."""
        return self.mix @ convolved(trials, self.taps)


def strongest_mix(trials: np.ndarray, count: int) -> np.ndarray:
    """The `count` mixes of the leads, (count, channels), whose mean is steepest for their noise."""
    slopes = np.diff(trials)
    mean = slopes.mean(axis=0)
    noise = median(np.diff(slopes - mean).std(axis=2)) + 1e-6
    mean /= noise[:, None]
    return np.linalg.eigh(mean @ mean.T)[1][:, -count:].T / noise


def fit_whitener(residuals: np.ndarray, order: int, floor: float) -> Whitener:
    """Fit an autoregressive model of up to `order` to each lead, by Yule-Walker and Schwarz's rule.

    `floor` is the variance of white noise added to each lead, which bounds the gain in empty bands.
    """
    count, channels, length = residuals.shape
    taper = sine_taper(length)
    centred = residuals - (residuals @ taper / taper.sum())[..., None]
    # The noisy trials make the errors, so their colour counts most; but the noisiest quarter have
    # equal votes, or a burst in a few would set it for all.
    power = np.vecdot(centred, centred)[..., None] / length + floor
    centred *= np.sqrt(np.minimum(np.sort(power, axis=0)[3 * count // 4] / power, 1))
    tapered, lags = (centred * taper).astype(float), np.arange(order + 1)
    products = [np.vecdot(tapered[..., lag:], tapered[..., : length - lag]) for lag in lags]
    covariance = np.mean(products, axis=1).T / (taper @ taper)
    covariance[:, 0] += floor
    # Row p of the inverse Cholesky factor is the scaled prediction-error filter of order p.
    filters = np.linalg.inv(np.linalg.cholesky(covariance[:, np.abs(lags - lags[:, None])]))
    samples = count * length / 2  # what the taper leaves
    criterion = -2 * samples * np.log(filters[:, lags, lags]) + lags * np.log(samples)
    best = criterion.argmin(axis=1)
    taps = np.zeros((channels, best.max() + 1), dtype=np.float32)
    for channel, p in enumerate(best):
        taps[channel, : p + 1] = filters[channel, p, p::-1]
    apart = Whitener(taps, np.eye(channels, dtype=np.float32))
    if channels == 1:
        return apart
    white = apart(centred)
    white /= np.sqrt(np.vecdot(white, white)[..., None] / white.shape[2] + 1e-6)
    correlation = (white @ white.transpose(0, 2, 1)).mean(axis=0) / white.shape[2]
    np.fill_diagonal(correlation, 1 + _RIDGE)
    values, vectors = np.linalg.eigh(correlation)
    return Whitener(taps, (vectors / np.sqrt(values) @ vectors.T).astype(np.float32))


def own_colour(residuals: np.ndarray, size: int, length: int) -> np.ndarray:
    """The gains that flatten each trial's residual, given as a `size`-point spectrum of `length`.

    Muscle noise comes in bursts, and motion in other bursts, so one colour does not fit all trials.
    """
    # Differences of neighbouring bins taper the trial by a sine; the first leaves out the baseline.
    tapered = np.diff(residuals[..., 1:], prepend=np.complex64(0))
    bands = _bands(size)
    widths = bands.sum(axis=1)
    power = np.abs(tapered) ** 2 @ ((bands[:, 1:] + bands[:, :-1]).T / widths) + 1e-20
    colour = np.log(power)
    colour -= (colour @ widths / widths.sum())[..., None]
    colour -= colour.mean(axis=0)
    # Only the part of the trials' scatter that chance does not explain is believed.
    believed = np.maximum(1 - size / length / widths / (np.mean(colour**2, axis=0) + 1e-20), 0)
    return np.exp(-0.5 * (believed * colour) @ bands)


@lru_cache
def _bands(size: int) -> np.ndarray:
    """Overlapping triangles (bands, bins), evenly spaced in the square root of frequency."""
    count = min(_BANDS, int(np.sqrt(size / 2)) + 1)
    place = np.sqrt(np.linspace(0, 1, size // 2 + 1)) * (count - 1)
    return np.maximum(1 - np.abs(place - np.arange(count)[:, None]), 0).astype(np.float32)


def wiener_gain(power: np.ndarray, noise: np.ndarray, cell: float) -> np.ndarray:
    """The share to keep of each bin of a spectrum of `power`, of which chance explains `noise`.

    Both are (channels, bins), and `cell` bins make one independent value. They are pooled over
    about two thirds of an octave, and a band counts only by what it has above two standard errors.
    """
    bins = np.arange(power.shape[1])
    half = np.maximum(bins / 4, 2 * cell).astype(int)
    low, high = np.maximum(bins - half, 0), np.minimum(bins + half + 1, len(bins))
    sums = np.zeros((2, len(power), len(bins) + 1))
    np.cumsum([power, noise], axis=2, out=sums[..., 1:])
    pooled, chance = sums[..., high] - sums[..., low]
    chance *= 1 + 2 * np.sqrt(cell / (high - low))
    return (np.maximum(pooled - chance, 0) / np.maximum(pooled, 1e-300)).astype(np.float32)
