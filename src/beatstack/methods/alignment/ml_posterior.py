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
_LEAST_LEVEL = 1e-4  # of whitened noise, whose usual level is 1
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
    length = trials.shape[2]
    ramp = np.arange(1, size - length + 1, dtype=np.float32) / (size - length + 1)
    closed = np.empty((*trials.shape[:2], size), dtype=np.float32)
    closed[..., :length] = trials
    closed[..., length:] = trials[..., -1:] + (trials[..., :1] - trials[..., -1:]) * ramp
    return rfft(closed)


def advance(delays: np.ndarray, size: int) -> np.ndarray:
    """The factors that undo each trial's delay, (trials, 1, bins)."""
    omega = np.arange(size // 2 + 1, dtype=np.float32) * (2 * np.pi / size)
    angle = delays.astype(np.float32)[:, None, None] * omega
    factors = np.empty(angle.shape, dtype=np.complex64)
    factors.real, factors.imag = np.cos(angle), np.sin(angle)
    return factors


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
        gains = own_colour(white - templates * advance(-rough, self.size), self.size, self.length)
        return self.posterior(white * gains, templates * gains)

    def posterior(self, white: np.ndarray, templates: np.ndarray) -> Posterior:
        lags = np.arange(-self.reach, self.reach + _STEP, _STEP, dtype=np.float32)
        misfit, rows = self._misfit(white, templates), np.arange(len(white))
        levels = misfit[rows, :, np.einsum("ick->ik", misfit).argmin(axis=1)]
        levels /= self.window.stop - self.window.start
        quiet = np.sort(levels, axis=0)[len(levels) // 4]
        levels = np.maximum(levels, np.maximum(quiet / _HEAVIEST, _LEAST_LEVEL))
        widths = self.prior_variance + self.prior_growth * _noise(levels) + _STEP**2
        spread = widths.astype(np.float32)[:, None]
        prior = _exp(lags**2 / (-2 * spread)) / np.sqrt(2 * np.pi * spread)
        log_p = np.log(prior + _TAIL / (2 * self.reach))
        log_p -= np.einsum("ic,ick->ik", 0.5 / levels, misfit)

        top = log_p.argmax(axis=1)
        moments = _exp(log_p - log_p[rows, top, None]) @ np.vander(lags, 3, increasing=True)
        mean, square = moments.T[1:] / moments.T[0]
        variance = square - mean**2
        # A peak too narrow for the grid is the Gaussian through its three highest points.
        top = top.clip(1, len(lags) - 2)
        before, peak, after = (log_p[rows, top + k] for k in (-1, 0, 1))
        bend = np.maximum(2 * peak - before - after, 1e-9)
        narrow = (variance < 0.4 * _STEP**2) & (np.abs(after - before) <= bend)
        mean = np.where(narrow, lags[top] + _STEP * (after - before) / (2 * bend), mean)
        return Posterior(mean, np.where(narrow, _STEP**2 / bend, variance), levels)

    def _misfit(self, white: np.ndarray, templates: np.ndarray) -> np.ndarray:
        """Σ (y(t) - s(t - d) - baseline)² over the window, (trials, channels, delays d)."""
        trials = np.ascontiguousarray(irfft(white, self.size)[..., self.window])
        factors = advance(np.array([self.window.start - self.reach]), self.size)
        # On a grid twice as fine, every bin stands for two but the one at half the rate.
        factors[..., : (self.size + 1) // 2] *= 2
        shapes = irfft(templates * factors, 2 * self.size)
        needed = trials.shape[2] + 2 * self.reach
        if needed > self.size:
            shapes = shapes.take(np.arange(2 * needed), axis=2, mode="wrap")
        misfit = np.empty((*white.shape[:2], 4 * self.reach + 1), dtype=np.float32)
        _squares(trials, shapes, misfit)
        return misfit


def _exp(x: np.ndarray) -> np.ndarray:
    """Kept clear of subnormal numbers, which are slow."""
    return np.exp(np.maximum(x, -50))


@njit(cache=True, fastmath=True)
def _squares(trials: np.ndarray, shapes: np.ndarray, out: np.ndarray) -> None:
    """`shapes` is (1 or trials, channels, half samples), and starts with the largest delay."""
    width, count = trials.shape[2], out.shape[2]
    total, squares = np.empty(count, dtype=np.float32), np.empty(count, dtype=np.float32)
    for i in range(out.shape[0]):
        for c in range(out.shape[1]):
            y, s = trials[i, c], shapes[i % len(shapes), c]
            for k in range(count):
                total[k] = squares[k] = 0
            for t in range(0, width - 2, 3):  # three at a time is twice as fast
                y0, y1, y2, later = y[t], y[t + 1], y[t + 2], s[2 * t :]
                for k in range(count):
                    e0, e1, e2 = y0 - later[k], y1 - later[k + 2], y2 - later[k + 4]
                    total[k] += e0 + e1 + e2
                    squares[k] += e0 * e0 + e1 * e1 + e2 * e2
            for t in range(width - width % 3, width):
                y0, later = y[t], s[2 * t :]
                for k in range(count):
                    total[k] += y0 - later[k]
                    squares[k] += (y0 - later[k]) * (y0 - later[k])
            for k in range(count):
                out[i, c, count - 1 - k] = squares[k] - total[k] * total[k] / np.float32(width)
