"""Say how like each candidate is to the QRS complexes that a record has elsewhere.

The fit of a window x to a template t is ln(‖x‖² / ‖x - t‖²): the log likelihood ratio of "t plus
noise" to "noise alone" when the noise's power is unknown. It is taken for each lead and band and
summed, so one that is swamped by noise adds about 0. The template nearly keeps its size, so
an artefact gains nothing by being large.
"""

from itertools import pairwise

import numpy as np
from numba import njit
from scipy.ndimage import median_filter

from beatstack.methods.shapes import spread

REAL = 1.2  # a fit that noise seldom reaches

_HALF_S = 0.125  # of a window
_REACH_S = 0.04  # how far it may shift
_EPOCH_S = 600.0  # templates are learnt afresh this often, as posture changes shapes
_CLASSES = 4
_VOTERS = 128
_SEEDS = 10
_RAREST = 0.04  # of the voters
_ECHO_COST = 0.7  # as noise is more often like its neighbour than like a template
_GAIN = 1.3  # the factor by which a beat may be larger or smaller than its template
_VARIATION = 0.02  # of a template's energy: what like beats differ by without noise


def likeness(
    bands: np.ndarray, rate_hz: float, peaks: np.ndarray, beats: np.ndarray, floor: np.ndarray
) -> np.ndarray:
    """The best fit at each of `peaks`, or NaN where no template can be learnt.

    `bands` is (rows, samples): the lower band of each lead, then the upper. `beats` indexes the
    peaks that are probably beats, and `floor` is the noise at each peak.
    """
    fits = np.full(len(peaks), np.nan)
    epochs = max(1, round(bands.shape[1] / rate_hz / _EPOCH_S))
    edges = np.linspace(0, bands.shape[1], epochs + 1).astype(int)
    for start, stop in pairwise(edges):
        first, last = np.searchsorted(peaks, (start, stop))
        own = beats[(beats >= first) & (beats < last)]
        if len(own) < 3:
            continue
        epoch = _Epoch(bands, start, stop, rate_hz)
        cleanest = own[floor[own] <= np.median(floor[own])] if len(own) > 32 else own
        for template in _learn(epoch, peaks[cleanest[spread(len(cleanest), _VOTERS)]]):
            fits[first:last] = np.fmax(fits[first:last], epoch.fit(peaks[first:last], template)[0])
        # A run of a new shape, such as a tachycardia, is vouched for by each beat's forerunner.
        echo = epoch.fit(peaks[own], epoch.windows(np.roll(peaks[own], 1)))[0]
        echo = np.minimum(echo, median_filter(echo, 5, mode="mirror")) - _ECHO_COST
        fits[own] = np.where(echo > REAL - _ECHO_COST, np.fmax(fits[own], echo), fits[own])
    return fits


class _Epoch:
    """A part of the bands, with room for a shifted window at each end."""

    def __init__(self, bands: np.ndarray, start: int, stop: int, rate_hz: float) -> None:
        self.half, self.reach = round(_HALF_S * rate_hz), round(_REACH_S * rate_hz)
        spare = self.half + self.reach
        self.origin = start - spare
        padding = max(0, spare - start), max(0, stop + spare - bands.shape[1])
        self.rows = np.pad(bands[:, max(0, self.origin) : stop + spare], ((0, 0), padding))

    def windows(self, at: np.ndarray) -> np.ndarray:
        index = at[:, None] - self.origin + np.arange(-self.half, self.half + 1)
        return self.rows[:, index].transpose(1, 0, 2).copy()

    def fit(self, at: np.ndarray, templates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The best fit near each place, and where it is, to one template or to one for each."""
        fits, shifts = np.full(len(at), -np.inf), np.zeros(len(at), dtype=np.int64)
        starts = at - self.origin - self.half
        _fit(self.rows, starts, templates, self.reach, fits, shifts)
        return fits, at + shifts


def _learn(epoch: _Epoch, voters: np.ndarray) -> list[np.ndarray]:
    """The mean of the largest group of like beats, then that of the rest, and so on."""
    learnt: list[np.ndarray] = []
    fewest, usual = max(3, _RAREST * len(voters)), 0.0
    while len(learnt) < _CLASSES and len(voters) >= fewest:
        seeds = epoch.windows(voters[spread(len(voters), _SEEDS)])
        trials = (epoch.fit(voters, seed[None]) for seed in seeds)
        fits, at = max(trials, key=lambda trial: trial[0].clip(min=0).sum())
        if not (fits > 0).any():
            break
        fits, at = epoch.fit(voters, epoch.windows(at[fits > 0]).mean(axis=0, keepdims=True))
        usual = usual or float(np.quantile(fits, 0.85))
        members = fits > usual / 2
        # A few beats fit their own mean even if they are noise.
        if members.sum() < fewest or usual < REAL + 2 / members.sum():
            break
        learnt.append(epoch.windows(at[members]).mean(axis=0, keepdims=True))
        voters = voters[~members]
    return learnt


@njit(cache=True, fastmath={"reassoc"}, error_model="numpy")
def _fit(
    rows: np.ndarray,
    starts: np.ndarray,
    templates: np.ndarray,
    reach: int,
    fits: np.ndarray,
    shifts: np.ndarray,
) -> None:
    leads, size = len(rows) // 2, templates.shape[2]
    odds = np.empty(2 * reach + 1)
    total = np.empty(2 * reach + 1)
    for i in range(len(starts)):
        template = templates[i % len(templates)]
        total[:] = 0
        for lead in range(leads):
            odds[:] = 1
            for row in (lead, leads + lead):
                t = template[row]
                own = np.float32(1e-20)
                for n in range(size):
                    own += t[n] * t[n]
                for shift in range(len(odds)):
                    x = rows[row, starts[i] - reach + shift :]
                    alone, shared = np.float32(_VARIATION) * own, np.float32(0)
                    for n in range(size):
                        alone += x[n] * x[n]
                        shared += x[n] * t[n]
                    gain = min(max(float(shared / own), 1 / _GAIN), _GAIN)
                    # Bounded below, so that a lead that has come off cannot overrule the others.
                    ratio = max(float(alone / (alone - gain * (2 * shared - gain * own))), 0.37)
                    odds[shift] *= ratio if row == lead else ratio * ratio  # twice as wide a band
            for shift in range(len(odds)):
                total[shift] += np.log(odds[shift])
        for shift in range(len(odds)):
            fit = total[shift] / (3 * np.sqrt(leads))  # leads are far from independent
            if fit > fits[i]:
                fits[i], shifts[i] = fit, shift - reach
