"""Whitened, noise-weighted maximum likelihood alignment, over all leads and below a sample.

Trial i in lead c is the lead's waveform, delayed by dᵢ, on a baseline and in Gaussian noise of its
own level v. With y the whitened trial and s the whitened template, summing over the window,

    log p(dᵢ) = log prior(dᵢ) - Σ_c Σ_t (y(i, c, t) - s(c, t - dᵢ))² / 2 v(i, c)

and the delay is the mean of p. That is the likelihood's peak where the peak is clear, and leans
towards the other trials' delays where it is not. The rest is learnt from the ensemble, in turns:

- the noise's colour, from the residuals: finely for each lead, then coarsely for each trial;
- s, as the inverse-variance mean of the other trials, less the bands that hold only noise;
- the prior, a Gaussian with a flat tail, as wide as the delays of equally noisy trials.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.fft import irfft, next_fast_len

from beatstack.methods.alignment.landmarks import matched_filter
from beatstack.methods.alignment.ml_noise import Whitener, fit_whitener, strongest_mix, wiener_gain
from beatstack.methods.alignment.ml_posterior import Search, advance, spectra
from beatstack.methods.alignment.problem import Problem
from beatstack.methods.alignment.woody import woody
from beatstack.methods.arrays import scattered

_LEARN_FROM = 256  # trials, at most
_CHUNK = 512
_MAX_LEADS = 3  # more are mixed down to this many, as the heart is nearly a dipole
_ROUNDS = 12
_MAX_ORDER = 48
_FLOOR = 1e-5  # of the trials' power: the least noise that is believed in any band
_CHANCE = 3  # χ² a trial that a search gains from noise alone


class _Fit(NamedTuple):
    delays: np.ndarray
    whiten: Whitener
    search: Search
    template: np.ndarray  # the spectrum of s


def weighted_ml(problem: Problem) -> np.ndarray:
    (start, stop), limit = problem.window, problem.max_shift
    # Two trials may lie 2 × max_shift apart, and the template at either.
    reach = min(int(np.ceil(2 * limit)) + 1, stop - start)
    order = min(_MAX_ORDER, (stop - start) // 4)
    first = max(0, start - reach - order)
    trials = problem.ensemble[..., first : stop + reach]
    start, stop = start - first, stop - first
    # Whitening uses up `order` samples, of which the window can spare few.
    order = min(order, max(start - int(limit), (stop - start) // 5))

    members = scattered(len(trials), _LEARN_FROM)
    live = np.flatnonzero(np.diff(trials[members]).any(axis=(0, 2)))
    if limit == 0 or not len(live):
        return np.zeros(len(trials))

    def centred(rows: np.ndarray) -> np.ndarray:
        part = trials[rows[:, None], live]
        return part - part.mean(axis=2, keepdims=True)

    sample = centred(members).astype(float)
    mix = np.diag(1 / sample.std(axis=2).mean(axis=0))
    if len(mix) > _MAX_LEADS:
        mix = strongest_mix(mix @ sample, _MAX_LEADS) @ mix
        mix /= (mix @ sample).std(axis=2).mean(axis=0).clip(1)[:, None]

    def scaled(rows: np.ndarray) -> np.ndarray:
        return (mix.astype(trials.dtype) @ centred(rows)).astype(np.float32, copy=False)

    learnt = Problem(scaled(members), (start, stop), limit)
    fit = _learn(learnt, reach, order, np.zeros(len(members)))
    if (better := _better_start(learnt, fit)) is not None:
        fit = _learn(learnt, reach, order, better)
    delays = np.empty(len(trials))
    delays[members], whiten, search, template = fit
    others = np.delete(np.arange(len(trials)), members)
    chunks = -(-len(others) // _CHUNK)
    # A trial's noise is judged against its chunk's, so each chunk spans the ensemble.
    for rows in (others[n::chunks] for n in range(chunks)):
        white = spectra(whiten(scaled(rows)), search.size)
        rough = search.posterior(white, template).mean
        delays[rows] = search.recoloured(white, template, rough).mean
    return _confine(delays, limit)


def _learn(problem: Problem, reach: int, order: int, delays: np.ndarray) -> _Fit:
    trials, window, limit = problem.ensemble, problem.window, problem.max_shift
    count, _, length = trials.shape
    size = next_fast_len(length + max(4, reach - min(window[0], length - window[1])), real=True)
    inset = min(int(np.ceil(limit)), length // 8)  # a shifted template is not known at the ends
    raw = spectra(trials, size)
    prior = limit**2 / 3, 0.0
    weights = np.full((*trials.shape[:2], 1), 1 / count, dtype=np.float32)
    for turn in range(_ROUNDS):
        # Whitening comes before any shift, or the trials would lock on to a mains tone.
        phase = advance(delays, size)
        fitted = irfft((weights * raw * phase).sum(axis=0) * phase.conj(), size)
        residuals = (trials - fitted[..., :length])[..., inset : length - inset]
        whiten = fit_whitener(residuals, order, _FLOOR)
        white = spectra(whiten(trials), size)
        kept = length - whiten.order
        inside = slice(
            max(window[0] - whiten.order, inset), min(window[1] - whiten.order, kept - inset)
        )
        search = Search(size, kept, inside, reach, *prior)

        aligned = white * phase
        mean = (weights * aligned).sum(axis=0)
        own = weights / (1 - weights) * (aligned - mean)  # what each trial adds to the mean
        chance = ((1 - weights) * np.abs(own) ** 2).sum(axis=0)
        gain = wiener_gain(np.abs(mean) ** 2, chance, size / kept)
        others = gain * (mean - own)
        found = (
            search.recoloured(white, others, delays) if turn else search.posterior(white, others)
        )

        # Two trials would swap places for ever if each went all the way to the other.
        step = (found.mean - delays) * (1 - weights.mean(axis=(1, 2)))
        delays = delays + step
        weights = (1 / found.levels / (1 / found.levels).sum(axis=0))[..., None]
        prior = found.prior(delays)
        doubt = found.variance.mean()
        # The prior settles slowly, so where it has a say the steps must get smaller.
        if turn and step.var() < (0.3 if doubt < delays.var() / 10 else 0.1) * doubt + 1e-5:
            break
    return _Fit(delays, whiten, search, gain * mean)


def _better_start(problem: Problem, fit: _Fit) -> np.ndarray | None:
    """Delays by plain correlation, if they leave clearly less residual than `fit`.

    Trials that lie further apart than their waveform is wide have no mean to start from.
    """
    trials, search = problem.ensemble, fit.search
    if search.prior_variance * np.diff(trials).var() < 0.1:
        return None
    to_first = replace(problem, reference=trials[:1], max_shift=search.reach - 1)
    starts = [d - (d.max() + d.min()) / 2 for d in (woody(problem), matched_filter(to_first))]
    views = [(fit.whiten(trials), _CHANCE / (search.window.stop - search.window.start))]
    if fit.delays.var() < search.prior_variance / 10:
        # A fit that learnt nothing may have taken the waveform for noise, and whitened it away.
        views.append((trials[..., fit.whiten.order :], np.log(2)))
    for view, needed in views:
        moved = spectra(view, search.size) * np.array(
            [advance(delays, search.size) for delays in (fit.delays, *starts)]
        )
        residual = irfft(moved, search.size)[..., search.window].var(axis=1).mean(axis=2)
        now, *instead = np.log(residual + 1e-20).sum(axis=1)
        if now - min(instead) > needed:
            return starts[np.argmin(instead)]
    return None


def _confine(delays: np.ndarray, limit: float) -> np.ndarray:
    """The delays about their mean, or about the nearby point that clips them least."""
    delays = delays - delays.mean()
    for _ in range(20):
        excess = delays - np.clip(delays, -limit, limit)
        if not excess.any():
            break
        delays = delays - excess.sum() / max(np.count_nonzero(excess), 1)
    return np.clip(delays, -limit, limit)
