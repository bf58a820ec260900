"""Whitened, noise-weighted maximum likelihood alignment, over all leads and below a sample.

Trial i in lead c is the lead's waveform, delayed by dᵢ, on a baseline and in Gaussian noise whose
colour is the lead's and whose level vᵢ꜀ is the trial's own. With y the whitened trial and s the
whitened template, summing over the window,

    log p(dᵢ) = log prior(dᵢ) - Σ꜀ Σₜ (yᵢ꜀(t) - s꜀(t - dᵢ))² / 2vᵢ꜀

and the delay is the mean of p. That is the likelihood's peak where the peak is clear, and leans
towards the other trials' delays where it is not. The rest is learnt from the ensemble, in turns:

- the colour, from the residuals (ml_noise.py);
- s, as the inverse-variance mean of the other trials, less the bands that hold only noise;
- the prior, a Gaussian with the delays' own spread and a flat tail.
"""

from dataclasses import dataclass

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from beatstack.methods.alignment.ml_noise import Whitener, fit_whitener, wiener_gain
from beatstack.methods.alignment.problem import Problem
from beatstack.methods.shapes import spread

_LEARN_FROM = 256  # trials, at most
_CHUNK = 1024
_ROUNDS = 12
_MAX_ORDER = 48
_FLOOR = 1e-5  # of the waveform's power: the least noise that is believed in any band
_HEAVIEST = 10  # times the median trial's weight
_TAIL = 0.01  # of the prior
_STEP = 0.5  # samples between the delays tried


@dataclass(frozen=True)
class _Model:
    whiten: Whitener
    window: slice  # of a whitened trial
    lags: np.ndarray  # the delays tried
    size: int  # of the transforms
    template: np.ndarray  # the spectrum of s, (channels, bins)
    prior_variance: float


def weighted_ml(problem: Problem) -> np.ndarray:
    (start, stop), limit = problem.window, problem.max_shift
    # Two trials may lie 2 × max_shift apart, and the template at either.
    reach = min(int(np.ceil(2 * limit)) + 1, stop - start)
    order = min(_MAX_ORDER, (stop - start) // 4)
    first = max(0, start - reach - order)
    trials = problem.ensemble[..., first : stop + reach]
    start, stop = start - first, stop - first
    order = min(order, max(start - int(limit), (stop - start) // 8))

    members = spread(len(trials), _LEARN_FROM)
    scale = trials[members].std(axis=2, dtype=np.float64).mean(axis=0)
    live = scale > 0
    if len(trials) < 2 or limit == 0 or not live.any():
        return np.zeros(len(trials))

    def scaled(rows: np.ndarray) -> np.ndarray:
        part = trials[rows][:, live]
        return ((part - part.mean(axis=2, keepdims=True)) / scale[live, None]).astype(np.float32)

    delays = np.empty(len(trials))
    delays[members], model = _learn(scaled(members), (start, stop), limit, reach, order)
    others = np.delete(np.arange(len(trials)), members)
    for rows in (others[n : n + _CHUNK] for n in range(0, len(others), _CHUNK)):
        delays[rows] = _posterior(model, model.whiten(scaled(rows)), model.template)[0]
    return _confine(delays, limit)


def _learn(
    trials: np.ndarray, window: tuple[int, int], limit: float, reach: int, order: int
) -> tuple[np.ndarray, _Model]:
    count, _, length = trials.shape
    size = next_fast_len(length + reach, real=True)
    lags = np.arange(-reach, reach + _STEP, _STEP)
    inset = min(int(np.ceil(limit)), length // 8)  # a shifted template is not known at the ends
    spectra = _spectra(trials, size)
    delays, variance = np.zeros(count), limit**2 / 3
    weights = np.full((*trials.shape[:2], 1), 1 / count, dtype=np.float32)
    for _ in range(_ROUNDS):
        angle = np.outer(delays, 2 * np.pi * np.fft.rfftfreq(size)).astype(np.float32)[:, None]
        advance = np.cos(angle) + 1j * np.sin(angle)
        fitted = irfft((weights * spectra * advance).sum(axis=0) * advance.conj(), size)
        residuals = (trials - fitted[..., :length])[..., inset : length - inset]
        floor = _FLOOR * (fitted[0, :, :length].var(axis=1) + residuals[0].var(axis=1)) + 1e-12
        whiten = fit_whitener(residuals, order, floor)
        white = whiten(trials)
        lost = length - white.shape[2]
        inside = slice(max(window[0] - lost, inset), min(window[1], length - inset) - lost)

        aligned = _spectra(white, size) * advance
        mean = (weights * aligned).sum(axis=0)
        away = weights / (1 - weights) * (aligned - mean)  # what each trial adds to the mean
        noise = ((1 - weights) * np.abs(away) ** 2).sum(axis=0)
        gain = wiener_gain(np.abs(mean) ** 2, noise, size / white.shape[2])
        model = _Model(whiten, inside, lags, size, gain * mean, variance)
        found, uncertainty, levels = _posterior(model, white, gain * (mean - away))

        # Two trials would swap places for ever if each went all the way to the other.
        step = (found - delays) * (1 - weights.mean(axis=(1, 2)))
        delays = delays + step
        weights = (1 / levels / (1 / levels).sum(axis=0))[..., None]
        variance = np.mean(delays**2 + uncertainty)
        if step.var() < 0.05 * np.median(uncertainty) + 1e-5:
            break
    return delays, model


def _spectra(trials: np.ndarray, size: int) -> np.ndarray:
    """Transforms of the trials, with a line from each one's end back to its start."""
    ramp = np.linspace(0, 1, size - trials.shape[2] + 2, dtype=np.float32)[1:-1]
    bridge = trials[..., -1:] + (trials[..., :1] - trials[..., -1:]) * ramp
    return rfft(np.concatenate([trials, bridge], axis=2))


def _posterior(
    model: _Model, white: np.ndarray, templates: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each delay's mean and variance, and the noise levels v. `templates` may differ by trial."""
    size, lags, width = model.size, model.lags, model.window.stop - model.window.start
    fine, columns = round(size / _STEP), np.rint(lags / _STEP).astype(int)

    def correlate(product: np.ndarray) -> np.ndarray:
        return irfft(product, fine)[..., columns] / _STEP

    seen = np.zeros((*white.shape[:2], size), dtype=np.float32)
    part = white[..., model.window]
    seen[..., model.window] = part - part.mean(axis=2, keepdims=True)
    shifted = irfft(model.template.astype(complex), fine) / _STEP
    samples = np.rint(np.arange(size)[model.window] / _STEP).astype(int)
    energy = width * shifted[:, samples - columns[:, None]].var(axis=2)
    misfit = energy - 2 * correlate(rfft(seen) * templates.conj())  # (trials, channels, lags)

    rows = np.arange(len(white))
    levels = (np.sum(seen**2, axis=2) + misfit[rows, :, misfit.sum(axis=1).argmin(axis=1)]) / width
    levels = np.maximum(levels, np.maximum(np.median(levels, axis=0), 1) / _HEAVIEST)
    variance = model.prior_variance + _STEP**2
    prior = np.exp(-(lags**2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)
    log_p = np.log(prior + _TAIL / np.ptp(lags)) - (0.5 / levels[:, None] @ misfit)[:, 0]

    p = np.exp(np.maximum(log_p - log_p.max(axis=1, keepdims=True), -50))
    p /= p.sum(axis=1, keepdims=True)
    mean = p @ lags
    uncertainty = p @ lags**2 - mean**2
    # A peak too narrow for the grid is a Gaussian through its three highest points.
    top = np.clip(log_p.argmax(axis=1), 1, len(lags) - 2)
    before, peak, after = (log_p[rows, top + k] for k in (-1, 0, 1))
    bend = np.maximum(2 * peak - before - after, 1e-9)
    narrow = (uncertainty < 0.4 * _STEP**2) & (np.abs(after - before) <= bend)
    mean = np.where(narrow, lags[top] + _STEP * (after - before) / (2 * bend), mean)
    return mean, np.where(narrow, _STEP**2 / bend, uncertainty), levels.astype(np.float32)


def _confine(delays: np.ndarray, limit: float) -> np.ndarray:
    """The delays about their mean, or about the nearby point that clips them least."""
    delays = delays - delays.mean()
    for _ in range(20):
        excess = delays - np.clip(delays, -limit, limit)
        delays = delays - excess.sum() / max(np.count_nonzero(excess), 1)
    return np.clip(delays, -limit, limit)
