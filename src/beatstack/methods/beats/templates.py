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

from beatstack.methods.beats.shapes import shifted, spread

REAL = 1.2  # a fit that noise seldom reaches

_HALF_S = 0.125  # of a window
_REACH_S = 0.04  # how far it may shift
_EPOCH_S = 600.0  # templates are learnt afresh this often, as posture changes shapes
_CLASSES = 4
_VOTERS = 128
_SEEDS = 10
_RAREST = 0.04  # of the voters
_SURE = 1.6  # a fit that needs no more support
_UNKNOWN = 0.6  # a fit that noise reaches
_NEW = 2.0  # a fit that the tidiest peaks of electrode motion seldom reach
_RUN = 5  # beats
_ECHO_COST = 0.7  # as noise is more often like its neighbour than like a template
_GAIN = 1.3  # the factor by which a beat may be larger or smaller than its template
_VARIATION = 0.02  # of a template's energy: what like beats differ by without noise


def likeness(
    bands: np.ndarray,
    rate_hz: float,
    peaks: np.ndarray,
    beats: np.ndarray,
    floor: np.ndarray,
    tidy: np.ndarray,
) -> np.ndarray:
    """The best fit at each of `peaks`, or NaN where no template can be learnt.

    `bands` is (rows, samples): the lower band of each lead, then the upper. `beats` indexes the
    peaks that are probably beats. For each of those, `floor` is the noise, and `tidy` says that
    nothing but its neighbours comes near its height.
    """
    fits = np.full(len(peaks), np.nan)
    reach = round(_REACH_S * rate_hz)
    spare = round(_HALF_S * rate_hz) + reach
    epochs = max(1, round(bands.shape[1] / rate_hz / _EPOCH_S))
    edges = np.linspace(0, bands.shape[1], epochs + 1).astype(int)
    for start, stop in pairwise(edges):
        first, last = np.searchsorted(peaks, (start, stop))
        own = (beats >= first) & (beats < last)
        if own.sum() < 3:
            continue
        lead_in = max(0, start - spare)
        padding = spare + lead_in - start, max(0, stop + spare - bands.shape[1])
        rows = np.pad(bands[:, lead_in : stop + spare], ((0, 0), padding))
        windows = sliding_window_view(rows, 2 * spare + 1, axis=1)[:, peaks[first:last] - start]
        fits[first:last] = _best_fits(
            _Windows.of(windows, reach), beats[own] - first, floor[own], tidy[own]
        )
    return fits


@dataclass(frozen=True)
class _Windows:
    samples: np.ndarray  # (rows, peaks, size + shifts - 1)
    energy: np.ndarray  # (rows, shifts, peaks)

    @classmethod
    def of(cls, samples: np.ndarray, reach: int) -> "_Windows":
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


def _best_fits(
    windows: _Windows, beats: np.ndarray, floor: np.ndarray, tidy: np.ndarray
) -> np.ndarray:
    fits = np.full(windows.energy.shape[2], np.nan)
    cleanest = beats[floor <= np.median(floor)] if len(beats) > 32 else beats
    for template in _learn(windows, cleanest, REAL):
        fits = np.fmax(fits, windows.fit(template)[0].max(axis=0))
    # Wide and fast beats raise the floor themselves, so the cleanest half has few of them.
    if len(unknown := beats[tidy & ~(fits[beats] > _UNKNOWN)]) >= _SEEDS:
        for template in _learn(windows, unknown, _NEW):
            fits = np.fmax(fits, windows.fit(template)[0].max(axis=0))
    # A run of a new shape, such as a tachycardia, is vouched for by each beat's forerunner.
    odd = np.flatnonzero(maximum_filter1d(~(fits[beats] > _SURE), _RUN))
    forerunners = windows.cores[beats[odd - 1], windows.energy.shape[1] // 2]
    echo = np.zeros(len(beats))
    echo[odd] = windows[beats[odd]].fit_each(forerunners).max(axis=0)
    echo = np.minimum(echo, median_filter(echo, _RUN, mode="mirror"))
    fits[beats] = np.fmax(fits[beats], np.where(echo > REAL, echo - _ECHO_COST, np.nan))
    return fits


def _learn(windows: _Windows, beats: np.ndarray, least_fit: float) -> list[np.ndarray]:
    """The mean of the largest group of like beats, then that of the rest, and so on."""
    learnt: list[np.ndarray] = []
    voters = windows[beats[spread(len(beats), _VOTERS)]]
    _, shifts, count = voters.energy.shape
    fewest, usual = max(3, _RAREST * count), 0.0
    while len(learnt) < _CLASSES and count >= fewest:
        cores = voters.cores
        trials = voters.fit(cores[spread(count, _SEEDS), shifts // 2])
        fits = trials[trials.max(axis=1).clip(min=0).sum(axis=1).argmax()]
        if not (members := fits.max(axis=0) > 0).any():
            break
        fits = voters.fit(cores[members, fits.argmax(axis=0)[members]].mean(axis=0)[None])[0]
        usual = usual or float(np.quantile(fits.max(axis=0), 0.85))
        members = fits.max(axis=0) > usual / 2
        # A few beats fit their own mean even if they are noise.
        if members.sum() < fewest or usual < least_fit + 2 / members.sum():
            break
        learnt.append(cores[members, fits.argmax(axis=0)[members]].mean(axis=0)[None])
        voters, count = voters[np.flatnonzero(~members)], count - members.sum()
    return learnt


def _fit(energy: np.ndarray, shared: np.ndarray, own: np.ndarray) -> np.ndarray:
    """The fit from ‖x‖², x·t and ‖t‖², each (..., rows, shifts, peaks), summed over the rows."""
    own = own + np.float32(1e-20)
    alone = energy + _VARIATION * own
    gain = np.clip(shared / own, 1 / _GAIN, _GAIN)
    # Bounded below, so that a lead that has come off cannot overrule the others.
    logs = np.log(np.maximum(alone / (alone - gain * (2 * shared - gain * own)), 0.37))
    leads = len(energy) // 2
    # The upper band is twice as wide, and leads are far from independent.
    weights = np.repeat([1, 2], leads).astype(np.float32) / (3 * leads**0.5)
    return np.einsum("r,...rsp->...sp", weights, logs)
