"""The posterior of each trial's delay in `weighted_ml`, given whitened trials and templates.

Both come as spectra, (trials, channels, bins); a template may also be (channels, bins).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numba import njit
from scipy.fft import irfft, rfft

from beatstack.methods.alignment.ml_noise import own_colour

_HEAVIEST = 10  # times the weight at the upper quartile, so that a flat trial cannot take over
_LEAST_LEVEL = 1e-4  # of whitened noise, whose median level is 1
_TAIL = 0.01  # of the prior
_STEP = 0.5  # samples between the delays tried


class Posterior(NamedTuple):
    mean: np.ndarray  # (trials,), samples
    variance: np.ndarray
    levels: np.ndarray  # (trials, channels), of the noise

    def prior(self, delays: np.ndarray) -> tuple[float, float]:
        """The delays' variance as a line in the trials' noise, since noise moves a detector too."""
        squares, noise = delays**2 + self.variance, _noise(self.levels)
        centred = noise - noise.mean()
        size = np.sqrt(centred @ centred) + 1e-9
        slope = (squares @ centred / size - 2 * squares.std()) / size  # less two standard errors
        growth = np.clip(slope, 0, squares.mean() / noise.mean())
        return squares.mean() - growth * noise.mean(), growth


def _noise(levels: np.ndarray) -> np.ndarray:
    """Of each trial, over its leads."""
    return 1 / np.mean(1 / levels, axis=1, dtype=float)


def spectra(trials: np.ndarray, size: int) -> np.ndarray:
    """Transforms of `size` points, with a line from each trial's end back to its start."""
    ramp = np.linspace(0, 1, size - trials.shape[2] + 2, dtype=np.float32)[1:-1]
    bridge = trials[..., -1:] + (trials[..., :1] - trials[..., -1:]) * ramp
    return rfft(np.concatenate([trials, bridge], axis=2))


def advance(delays: np.ndarray, size: int) -> np.ndarray:
    """The factors that undo each trial's delay, (trials, 1, bins)."""
    angle = np.outer(delays, 2 * np.pi * np.fft.rfftfreq(size)).astype(np.float32)[:, None]
    return np.cos(angle) + 1j * np.sin(angle)


@dataclass(frozen=True)
class Search:
    size: int  # of the transforms
    length: int  # of a trial
    window: slice
    reach: int  # the largest delay tried
    prior_variance: float
    prior_growth: float  # what a unit of a trial's noise adds to that

    def recoloured(self, white: np.ndarray, templates: np.ndarray, rough: np.ndarray) -> Posterior:
        """The posterior, after flattening the noise that each trial shows at its `rough` delay."""
        residuals = irfft(white - templates * advance(-rough, self.size), self.size)
        gains = own_colour(residuals[..., : self.length], self.size)
        return self.posterior(white * gains, templates * gains)

    def posterior(self, white: np.ndarray, templates: np.ndarray) -> Posterior:
        lags = np.arange(-self.reach, self.reach + _STEP, _STEP)
        misfit, rows = self._misfit(white, templates), np.arange(len(white))
        levels = misfit[rows, :, misfit.sum(axis=1).argmin(axis=1)]
        levels /= self.window.stop - self.window.start
        quiet = np.sort(levels, axis=0)[len(levels) // 4]
        levels = np.maximum(levels, np.maximum(quiet / _HEAVIEST, _LEAST_LEVEL))
        spread = (self.prior_variance + self.prior_growth * _noise(levels) + _STEP**2)[:, None]
        prior = np.exp(-(lags**2) / (2 * spread)) / np.sqrt(2 * np.pi * spread)
        log_p = np.log(prior + _TAIL / np.ptp(lags)) - (0.5 / levels[:, None] @ misfit)[:, 0]

        p = np.exp(np.maximum(log_p - log_p.max(axis=1, keepdims=True), -50))
        p /= p.sum(axis=1, keepdims=True)
        mean = p @ lags
        variance = p @ lags**2 - mean**2
        # A peak too narrow for the grid is the Gaussian through its three highest points.
        top = np.clip(log_p.argmax(axis=1), 1, len(lags) - 2)
        before, peak, after = (log_p[rows, top + k] for k in (-1, 0, 1))
        bend = np.maximum(2 * peak - before - after, 1e-9)
        narrow = (variance < 0.4 * _STEP**2) & (np.abs(after - before) <= bend)
        mean = np.where(narrow, lags[top] + _STEP * (after - before) / (2 * bend), mean)
        return Posterior(mean, np.where(narrow, _STEP**2 / bend, variance), levels)

    def _misfit(self, white: np.ndarray, templates: np.ndarray) -> np.ndarray:
        """Σ (y(t) - s(t - d) - baseline)² over the window, (trials, channels, delays d)."""
        trials = np.ascontiguousarray(irfft(white, self.size)[..., self.window])
        halves = advance(np.array([0, -_STEP]), self.size)[:, 0]
        shapes = irfft(templates.reshape(-1, white.shape[1], 1, white.shape[2]) * halves, self.size)
        places = np.arange(self.window.start - self.reach, self.window.stop + self.reach)
        misfit = np.empty((*white.shape[:2], 4 * self.reach + 1), dtype=np.float32)
        _squares(trials, shapes.take(places % self.size, axis=3), misfit)
        return misfit


@njit(cache=True, fastmath=True)
def _squares(trials: np.ndarray, shapes: np.ndarray, out: np.ndarray) -> None:
    """`shapes` is (1 or trials, channels, 2, samples): a template, and it half a sample later."""
    width, last = trials.shape[2], out.shape[2] // 2
    for i in range(out.shape[0]):
        for c in range(out.shape[1]):
            trial = trials[i, c]
            for k in range(out.shape[2]):
                shape = shapes[i % len(shapes), c, k % 2, last - k // 2 :]
                total = squares = np.float32(0)
                for t in range(width):
                    error = trial[t] - shape[t]
                    total += error
                    squares += error * error
                out[i, c, k] = squares - total * total / width
