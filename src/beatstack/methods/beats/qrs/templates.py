"""Say how like each candidate is to the QRS complexes that a record has elsewhere.

The fit of a window x to a template t is ln(‖x‖² / ‖x - t‖²): the log likelihood ratio of "t plus
noise" to "noise alone" when the noise's power is unknown. It is taken for each lead and band and
summed, so one that is swamped by noise adds about 0. The template nearly keeps its size, so
an artefact gains nothing by being large.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import maximum_filter1d, median_filter

from beatstack.methods.arrays import median, scattered, shifted
from beatstack.methods.beats.qrs.envelopes import Bands

REAL = 1.2  # a fit that noise seldom reaches

_HALF_S = 0.125  # of a window
_REACH_S = 0.04  # how far it may shift
_T_WAVE_S = 0.25  # after the peak
_WEIGHTS = (0.12, 0.12, 0.33, 0.8)  # of the T wave and each band, roughly by their widths in Hz
_EPOCH_S = 300.0  # templates are learnt afresh this often, as posture changes shapes
_CLASSES = 4
_VOTERS = 128
_SEEDS = 10
_RAREST = 0.04  # of the voters
_SURE = 1.6  # a fit that needs no more support
_UNKNOWN = 0.6  # a fit that noise reaches
_NEW = 2.3  # a fit that the tidiest peaks of electrode motion seldom reach
_FEWEST_NEW = 6  # beats to learn a new shape from; fewer let electrode motion in
_RUN = 5  # beats
_ECHO_COST = 0.7  # as noise is more often like its neighbour than like a template
_GAIN = 1.3  # the factor by which a beat may be larger or smaller than its template
_VARIATION = 0.027  # of a template's energy: what like beats differ by without noise


@dataclass(frozen=True)
class Likeness:
    """For each peak; the fits are NaN where no template can be learnt."""

    fit: np.ndarray  # the best
    lag: np.ndarray  # samples from the peak to where it fits best
    usual: np.ndarray  # the median fit of the beats about it


def likeness(
    bands: Bands, peaks: np.ndarray, beats: np.ndarray, noise: np.ndarray, tidy: np.ndarray
) -> Likeness:
    """How like a beat the signal is at each of `peaks`.

    `beats` indexes the peaks that are probably beats, and `noise` is that at each of those. `tidy`
    indexes the peaks whose height nothing but their neighbours comes near.
    """
    fit, usual = np.full((2, len(peaks)), np.nan)
    lag = np.zeros(len(peaks), dtype=int)
    length = bands.whole.shape[1]
    epochs = max(1, round(length / bands.rate_hz / _EPOCH_S))
    for first, last in pairwise(np.searchsorted(peaks, np.linspace(0, length, epochs + 1))):
        own = (beats >= first) & (beats < last)
        if own.sum() < 3:
            continue
        windows = _Windows.about(bands, peaks[first:last])
        own_tidy = tidy[(tidy >= first) & (tidy < last)] - first
        fits = _fits(windows, beats[own] - first, noise[own], own_tidy)
        best = fits.max(axis=0)
        lag[first:last] = np.where(best > 0, fits.argmax(axis=0) - len(fits) // 2, 0)
        fit[first:last] = best
        usual[first:last] = np.median(fit[beats[own]])
        echoes = _echoes(windows, beats[own] - first, fit[beats[own]])
        fit[beats[own]] = np.fmax(fit[beats[own]], echoes)
    return Likeness(fit, lag, usual)


@dataclass(frozen=True)
class _Windows:
    samples: np.ndarray  # (rows, peaks, size + shifts - 1)
    energy: np.ndarray  # (rows, shifts, peaks)

    @classmethod
    def about(cls, bands: Bands, peaks: np.ndarray) -> "_Windows":
        """The rows are each lead's lowest band at the T wave, and then each band at the peak."""
        reach, delay = round(_REACH_S * bands.rate_hz), round(_T_WAVE_S * bands.rate_hz)
        spare = round(_HALF_S * bands.rate_hz) + reach
        start, stop = peaks[0] - spare, peaks[-1] + spare + delay + 1
        padding = max(0, -start), max(0, stop - bands.whole.shape[1])
        parts = np.pad(bands.parts[..., max(0, start) : stop], ((0, 0), (0, 0), padding))
        rows = np.concatenate([parts[0, :, delay:], *parts[..., :-delay]])
        samples = sliding_window_view(rows, 2 * spare + 1, axis=1)[:, peaks - peaks[0]]
        box = shifted(np.ones(samples.shape[2] - 2 * reach), 2 * reach)
        return cls(samples, box @ np.square(samples).mT)

    def __getitem__(self, peaks: np.ndarray) -> "_Windows":
        return _Windows(self.samples.take(peaks, axis=1), self.energy.take(peaks, axis=2))

    @property
    def cores(self) -> np.ndarray:
        """A view (peaks, shifts, rows, size)."""
        size = self.samples.shape[2] - self.energy.shape[1] + 1
        return sliding_window_view(self.samples, size, axis=2).transpose(1, 2, 0, 3)

    def fit(self, templates: np.ndarray) -> np.ndarray:
        """The fits (templates, shifts, peaks) to (templates, rows, size)."""
        shared = shifted(templates, self.energy.shape[1] - 1) @ self.samples.mT
        return _fit(self.energy, shared, np.sum(templates**2, axis=2)[..., None, None])

    def fit_each(self, templates: np.ndarray) -> np.ndarray:
        """The fits (shifts, peaks) to one template for each peak."""
        shared = np.einsum("psrn,prn->rsp", self.cores, templates)
        return _fit(self.energy, shared, np.einsum("prn,prn->rp", templates, templates)[:, None])


def _fits(windows: _Windows, beats: np.ndarray, noise: np.ndarray, tidy: np.ndarray) -> np.ndarray:
    """The best fit to any template, (shifts, peaks)."""
    cleanest = beats[noise <= np.median(noise)] if len(beats) > 32 else beats
    # Noise gets a template too, so that a faint heart's is not a matter of all or nothing.
    learnt = _learn(windows, cleanest, REAL, at_least_one=True)
    fits = np.max([windows.fit(template)[0] for template in learnt], axis=0)
    # Wide and fast beats raise the floor themselves, so the cleanest half has few of them.
    unknown = tidy[fits[:, tidy].max(axis=0) < _UNKNOWN]
    if len(unknown) >= _FEWEST_NEW:
        for template in _learn(windows, unknown, _NEW, at_least_one=False):
            fits = np.maximum(fits, windows.fit(template)[0])
    return fits


def _echoes(windows: _Windows, beats: np.ndarray, fits: np.ndarray) -> np.ndarray:
    """The fit of each beat to its forerunner, which vouches for a run of a new shape, or NaN."""
    odd = np.flatnonzero(maximum_filter1d(fits < _SURE, _RUN))
    forerunners = windows.cores[beats[odd - 1], windows.energy.shape[1] // 2]
    echo = np.zeros(len(beats))
    echo[odd] = windows[beats[odd]].fit_each(forerunners).max(axis=0)
    echo = np.minimum(echo, median_filter(echo, _RUN, mode="mirror"))
    return np.where(echo > REAL, echo - _ECHO_COST, np.nan)


def _learn(
    windows: _Windows, beats: np.ndarray, least_fit: float, *, at_least_one: bool
) -> list[np.ndarray]:
    """The median of the largest group of like beats, then that of the rest, and so on."""
    learnt: list[np.ndarray] = []
    voters = windows[beats[scattered(len(beats), _VOTERS)]]
    _, shifts, count = voters.energy.shape
    fewest, usual = max(3, _RAREST * count), 0.0
    while len(learnt) < _CLASSES and count >= fewest:
        cores = voters.cores
        trials = voters.fit(cores[scattered(count, _SEEDS), shifts // 2])
        fits = trials[trials.max(axis=1).clip(min=0).sum(axis=1).argmax()]
        members = fits.max(axis=0) >= min(0, fits.max())
        fits = voters.fit(cores[members, fits.argmax(axis=0)[members]].mean(axis=0)[None])[0]
        aligned = cores[np.arange(count), fits.argmax(axis=0)]
        usual = usual or float(np.quantile(fits.max(axis=0), 0.85))
        members = fits.max(axis=0) > usual / 2
        # A few beats fit their own mean even if they are noise.
        if members.sum() < fewest or usual < least_fit + 2 / members.sum():
            if at_least_one and not learnt:
                learnt.append(median(aligned)[None])
            break
        learnt.append(median(aligned[members])[None])
        voters, count = voters[np.flatnonzero(~members)], count - members.sum()
    return learnt


def _fit(energy: np.ndarray, shared: np.ndarray, own: np.ndarray) -> np.ndarray:
    """The fit from ‖x‖², x·t and ‖t‖², each (..., rows, shifts, peaks), summed over the rows."""
    own = own + np.float32(1e-20)
    alone = energy + _VARIATION * own
    gain = np.clip(shared / own, 1 / _GAIN, _GAIN)
    # Bounded below, so that a lead that has come off cannot overrule the others.
    logs = np.log(np.maximum(alone / (alone - gain * (2 * shared - gain * own)), 0.37))
    leads = len(energy) // len(_WEIGHTS)
    weights = np.repeat(_WEIGHTS, leads).astype(np.float32) / leads**0.5  # far from independent
    return np.einsum("r,...rsp->...sp", weights, logs)
