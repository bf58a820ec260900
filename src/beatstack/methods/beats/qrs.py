"""Find QRS complexes in any number of leads, from their size, their shape and their rhythm.

1. Each lead is split into two bands, as electrode motion spoils the lower and muscle the upper.
   Their envelopes are merged, each weighted by its local quality (`envelopes`).
2. Each peak of the merged envelope earns evidence for its height above the local noise. Peaks
   beside a larger one, as P and T waves are, must be higher.
3. The beats of a first pass give the record's own templates, and a likeness to one of them is
   further evidence (`templates`).
4. The beats are the series with the most evidence less the cost of its changes of rate (`rhythm`).
   Evidence is weak in noise, so rhythm decides there and hardly counts in a clean stretch.
5. Runs of beats that neither stand out nor look alike are noise, and are dropped.

All sizes are relative to the local QRS, and all times are in seconds.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from beatstack.methods.beats import envelopes, rhythm, templates
from beatstack.methods.beats.shapes import median
from beatstack.methods.filters import band_limit, decimate, fade_mains
from beatstack.methods.stretches import as_leads, bridge, lifeless

BANDS_HZ = ((5, 15), (15, 35))
MIN_RATE_HZ = 80.0
FASTEST_PER_MIN = 340.0
LONGEST_PAUSE_S = 3.0  # a longer stretch without beats is unusable

_RATE_HZ = 120.0  # at least, after decimation
_LEAKAGE = 0.01  # of a lead's mean step from sample to sample
_APART_S = 0.1  # between candidates
_SMALLEST = 0.16  # of the usual QRS: the threshold in a clean stretch
_ABOVE_FLOOR = 1.15  # times the floor: the threshold in a noisy one
_SHADOWS = ((0.4, 0.3), (0.3, 0.4))  # the threshold as a share of a larger peak, and for how long
_LEAD_IN_S = 0.25  # a peak's shadow starts this early, for its P wave
_QRS_S = 0.15  # from a beat's peak to the foot of its envelope
_TIDY = 0.4  # of a beat's height: what the envelope beside it seldom stays under in noise
_SHARPNESS = 1.9  # evidence for being e times the threshold, times the floor
_SHAPE_WEIGHT = 4.0  # evidence for each unit of fit
_NOISE_FIT = 0.45  # what peaks of noise reach on average
_LEAST_FIT = 0.6  # to count in a peak's favour
_CLEAR = 4.3  # times the floor: a height that runs of noise peaks do not keep up
_STEADY = 0.08  # a change of interval that noise seldom keeps within
_PEAK_S = 0.06  # how far the R peak may lie from the envelope's


@dataclass(frozen=True)
class Detection:
    positions: np.ndarray  # (beats,), samples
    unusable: np.ndarray  # (n, 2), half-open ranges of samples
    faster_per_min: float | None = None  # a rhythm too fast to follow, so `positions` are wrong
    artefact_per_min: float | None = None  # a periodic artefact beside the heart


def detect_qrs(signal: ArrayLike, fs: float) -> np.ndarray:
    """The sample index of each QRS complex in (samples,) or (channels, samples) at `fs` Hz.

    Units and polarity do not matter, no filtering is needed, and NaN marks a gap.
    """
    return detect(signal, fs).positions


def detect(signal: ArrayLike, fs_hz: float) -> Detection:
    """The QRS complexes, and the stretches in which none can be told from noise."""
    leads = as_leads(signal, fs_hz)
    if fs_hz < MIN_RATE_HZ:
        raise ValueError(
            f"finding QRS complexes needs a rate of {MIN_RATE_HZ:g} Hz or more, not {fs_hz:g} Hz"
        )
    length = leads.shape[1]
    found = np.empty(0, dtype=np.int64)
    if length >= fs_hz / 2 and not (dead := lifeless(leads)).all():
        leads = leads[~dead] if dead.any() else leads
        step = max(1, int(fs_hz // _RATE_HZ))
        rate_hz = fs_hz / step
        bands = _bands(leads, fs_hz, step)
        merged = envelopes.merge(bands, rate_hz)
        peaks = _beats(bands, merged, rate_hz)
        found, best = step * peaks, _best_lead(merged, peaks)
        for lead in np.unique(best):
            own = best == lead
            found[own] = _r_peaks(bridge(leads[lead], fs_hz), found[own], round(_PEAK_S * fs_hz))
        found = found[np.isfinite(leads[:, found]).any(axis=0)]
    return Detection(found, _pauses(found, length, fs_hz))


def _bands(leads: np.ndarray, fs_hz: float, step: int) -> np.ndarray:
    """The lower band of each lead and then the upper, in units of the least that can be a QRS."""
    coarse = np.concatenate([decimate(bridge(lead, fs_hz)[None], step) for lead in leads])
    coarse -= coarse[:, :1]
    for lead in coarse:  # what is smaller has leaked in from other frequencies
        lead /= max(_LEAKAGE * np.abs(np.diff(lead)).mean(), np.finfo(np.float32).tiny)
    rate_hz = fs_hz / step
    fade_mains(coarse[:, 1:], rate_hz)
    coarse[:, 0] = coarse[:, 1]  # decimation has only half of the first sample's neighbours
    return np.concatenate(
        [band_limit(coarse, rate_hz, highpass_hz=low, lowpass_hz=high) for low, high in BANDS_HZ]
    )


def _beats(bands: np.ndarray, merged: envelopes.Merged, rate_hz: float) -> np.ndarray:
    peaks = merged.peaks(_SMALLEST / 2, round(_APART_S * rate_hz))
    times_s, height, floor = peaks / rate_hz, merged.height[peaks], merged.floor_at(peaks)

    threshold = np.hypot(_SMALLEST, _ABOVE_FLOOR * floor)
    for share, lasting_s in _SHADOWS:  # a late T wave is a slow one, and so has less in the bands
        reach = round(lasting_s * rate_hz), round(_LEAD_IN_S * rate_hz)
        beside = envelopes.highest(merged.height, peaks, *reach)
        threshold = np.maximum(threshold, share * np.minimum(beside, 1.5))
    # To be larger than the usual QRS is no further evidence: artefacts are.
    by_size = _SHARPNESS / (floor + envelopes.LEAST_FLOOR) * np.log(height.clip(max=1) / threshold)
    first = rhythm.best_series(times_s, by_size - 1)  # cautious, as it teaches the templates

    def tidy(beats: np.ndarray) -> np.ndarray:
        return merged.clutter(peaks[beats], round(_QRS_S * rate_hz)) < _TIDY

    fit = templates.likeness(bands, rate_hz, peaks, first, floor[first], tidy(first))
    # An ectopic beat fits no template, so a misfit counts only as far as there is noise.
    by_shape = np.nan_to_num(np.clip(_SHAPE_WEIGHT * (fit - _LEAST_FIT), -9 * floor, 4))
    beats = rhythm.best_series(times_s, by_size + by_shape)

    contrast = height[beats] / np.maximum(floor[beats], 1e-3)
    duration_s = len(merged.height) / rate_hz
    return peaks[beats[_not_noise(times_s[beats], contrast, fit[beats], tidy(beats), duration_s)]]


def _not_noise(
    times_s: np.ndarray, contrast: np.ndarray, fit: np.ndarray, tidy: np.ndarray, duration_s: float
) -> np.ndarray:
    """Whether each beat lies in a run that stands clear of the floor, or fits a template."""
    # Gaussian noise fits best by chance, but its peaks stay under twice its floor.
    alike = 3 * (fit - _NOISE_FIT + np.log(contrast / 2).clip(max=0))
    steady = np.abs(np.diff(np.log(np.diff(times_s, prepend=np.nan, append=np.nan)))) < _STEADY
    credit = np.fmax(np.log(contrast / _CLEAR) + steady / 2, alike)
    credit = np.minimum(credit, 5 * (contrast - _ABOVE_FLOOR))  # a steady tone is like itself
    kept = np.flatnonzero(rhythm.credible(times_s, credit, duration_s))
    # At the rim of an unusable stretch, one or two peaks of noise may have slipped in. A true pause
    # is quiet, and costs no beat.
    sure = tidy | (fit > templates.REAL) | (contrast > 1.5 * _CLEAR)
    for _ in range(3):
        pause = np.diff(times_s[kept], prepend=0, append=duration_s) > LONGEST_PAUSE_S
        kept = kept[sure[kept] | ~(pause[:-1] | pause[1:])]
    return kept


def _best_lead(merged: envelopes.Merged, peaks: np.ndarray) -> np.ndarray:
    """For each beat, the record's best lead, unless another is far better there."""
    share = merged.weight.reshape(len(BANDS_HZ), -1, len(merged.floor)).sum(axis=0)
    usual = share.mean(axis=1).argmax()
    share[usual] *= 3
    return share[:, peaks // merged.block].argmax(axis=0)


def _r_peaks(lead: np.ndarray, near: np.ndarray, reach: int) -> np.ndarray:
    """The extreme sample near each position, of the lead's usual sign unless that is small."""
    index = np.clip(near[:, None] + np.arange(-2 * reach, 2 * reach + 1), 0, len(lead) - 1)
    waves = lead[index]
    waves -= median(waves[:, :: max(1, reach // 8)], axis=1)[:, None]
    waves = waves[:, reach:-reach]
    if np.median(waves.max(axis=1) + waves.min(axis=1)) < 0:
        waves = -waves
    lag = np.maximum(waves, -waves / 2).argmax(axis=1)
    return index[np.arange(len(near)), reach + lag]


def _pauses(found: np.ndarray, length: int, fs_hz: float) -> np.ndarray:
    """The long stretches without a beat, less the half second that belongs to a beat beside it."""
    margin = round(fs_hz / 2)
    bounds = np.column_stack([np.append(0, found + margin), np.append(found - margin, length)])
    if not len(found):
        return bounds
    return bounds[np.diff(found, prepend=0, append=length) > LONGEST_PAUSE_S * fs_hz]
