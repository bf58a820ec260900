"""Weigh each peak of the merged envelope, choose the beats, and drop the runs that are noise.

Evidence is on the scale of log odds. It is weak in noise, so rhythm decides there and hardly counts
in a clean stretch. The constants were chosen on every second record of MIT-BIH and CPSC 2019, clean
and in recorded noise, and on simulated rhythms.
"""

from dataclasses import dataclass

import numpy as np

from beatstack.methods.beats.qrs import rhythm, templates, waves
from beatstack.methods.beats.qrs.envelopes import Bands, Merged, highest

_APART_S = 0.1  # between candidates
_SMALLEST = 0.14  # of the usual QRS: the threshold in a clean stretch; lower lets P waves in
_ABOVE_NOISE = 1.15  # times the noise: the threshold in a noisy one
_VALLEY = 1.3  # times the lowest points beside a peak: the noise in a short burst
_SHADOWS = ((0.4, 0.3), (0.3, 0.4))  # the threshold as a share of a larger peak, and for how long
_LEAD_IN_S = 0.25  # a peak's shadow starts this early, for its P wave
_SHARPNESS = 1.6  # evidence for being e times the threshold, times the noise...
_LEAST_NOISE = 0.1  # ...plus this, so that a clean stretch leaves some doubt
_CAUTION = 1.0  # taken from the evidence in the first pass, which teaches the templates
_QRS_S = 0.15  # from a beat's peak to the foot of its envelope
_TIDY = 0.35  # of a beat's height: what the envelope beside it seldom stays under in noise
_QUIET = 0.45  # the same, for a beat beside a pause
_LIKELY = 1.5  # evidence by size that lets a tidy peak teach a new shape
_PLAIN = 2.0  # for a tidy peak of the usual height, so that rhythm cannot refuse an ectopic beat
_SHAPE_WEIGHT = 4.0  # evidence for each unit of fit, and the most that a fit can give
_LEAST_FIT = 0.7  # to count in a peak's favour, where beats usually fit by...
_USUAL_FIT = 1.5  # ...this much
_MISFIT = 12.0  # times the noise: the most that a misfit costs, as more loses ectopic beats...
_WORST = 3.0  # ...up to this, or a change of shape in noise would leave a gap
_FOR_CONTRAST, _FOR_STEADY = 0.8, 0.3  # what each adds to a beat's fit, to give its merit
_NOISE_MERIT = 1.3  # what runs of noise peaks stay under; lower keeps fainter hearts
_TONE = 1.05  # times the floor: the height of a steady tone, which is like itself
_SELF_FIT = 4.0  # divided by the number of beats: what they gain by making their own template
_CLEAR = 4.3  # times the floor: a height that runs of noise peaks do not keep up
_STEADY = 0.08  # a change of interval that noise seldom keeps within


@dataclass(frozen=True)
class _Peaks:
    at: np.ndarray  # samples
    height: np.ndarray
    floor: np.ndarray
    noise: np.ndarray  # the floor, or more in a burst


def beats(bands: Bands, merged: Merged) -> tuple[np.ndarray, np.ndarray]:
    """The samples of `bands` at which there is a beat, and its evidence apart from rhythm."""
    rate_hz = bands.rate_hz
    peaks = _peaks(merged, rate_hz)
    by_size = _by_size(peaks, merged, rate_hz)
    first = _first_pass(peaks.at / rate_hz, by_size)
    possible = np.union1d(first, np.flatnonzero(by_size > 0))
    are_p = waves.p_waves(bands, merged.best_lead, peaks.at, possible)
    if are_p.any():
        by_size[are_p] = -np.inf
        first = _first_pass(peaks.at / rate_hz, by_size)

    def clutter(chosen: np.ndarray) -> np.ndarray:
        return merged.clutter(peaks.at[chosen], round(_QRS_S * rate_hz))

    likely = np.flatnonzero(by_size > _LIKELY)
    plain = likely[clutter(likely) < _TIDY]
    like = templates.likeness(bands, peaks.at, first, peaks.noise[first], plain)
    at = np.clip(peaks.at + like.lag, 0, len(merged.height) - 1)
    times_s, weight = at / rate_hz, by_size + _by_shape(like, peaks.noise)
    weight[plain] += _PLAIN * peaks.height[plain].clip(max=1)
    chosen = rhythm.best_series(times_s, weight)
    chosen = rhythm.best_series(times_s, weight, known_s=times_s[chosen])

    contrast = peaks.height[chosen] / np.maximum(peaks.floor[chosen], 1e-3)
    duration_s = len(merged.height) / rate_hz
    quiet = clutter(chosen) < _QUIET
    kept = _not_noise(times_s[chosen], contrast, like.fit[chosen], quiet, duration_s)
    chosen = chosen[kept]
    chosen = chosen[~waves.atrial_spikes(bands, merged.best_lead, at[chosen])]
    found = at[chosen] - waves.t_wave_lag(bands, merged.best_lead, at[chosen])
    return found[found >= 0], weight[chosen][found >= 0]


def _peaks(merged: Merged, rate_hz: float) -> _Peaks:
    at = merged.peaks(_SMALLEST / 2.5, round(_APART_S * rate_hz))
    reach, depth = round(_LEAD_IN_S * rate_hz), -merged.height
    valley = np.sqrt(highest(depth, at, reach, 0) * highest(depth, at, 0, reach))
    floor = merged.floor_at(at)
    return _Peaks(at, merged.height[at], floor, np.maximum(floor, _VALLEY * valley))


def _by_size(peaks: _Peaks, merged: Merged, rate_hz: float) -> np.ndarray:
    threshold = np.hypot(_SMALLEST, _ABOVE_NOISE * peaks.noise)
    for share, lasting_s in _SHADOWS:  # a late T wave is a slow one, and so has less in the bands
        reach = round(lasting_s * rate_hz), round(_LEAD_IN_S * rate_hz)
        beside = highest(merged.height, peaks.at, *reach)
        # A record may open just after a QRS, or end just before one.
        unseen = (peaks.at < reach[0]) | (peaks.at >= len(merged.height) - reach[1])
        beside[unseen] = np.maximum(beside[unseen], 1)
        threshold = np.maximum(threshold, share * np.minimum(beside, 1.5))
    # To be larger than the usual QRS is no further evidence: artefacts are.
    return _SHARPNESS / (peaks.noise + _LEAST_NOISE) * np.log(peaks.height.clip(max=1) / threshold)


def _first_pass(times_s: np.ndarray, by_size: np.ndarray) -> np.ndarray:
    first = rhythm.best_series(times_s, by_size - _CAUTION)
    # Wide beats at 300 a minute hardly stand out, but may yet be alike.
    return first if len(first) >= 3 else rhythm.best_series(times_s, by_size)


def _by_shape(like: templates.Likeness, noise: np.ndarray) -> np.ndarray:
    least = _LEAST_FIT * (like.usual.clip(0.3, 3) / _USUAL_FIT) ** 0.3  # asks less of faint beats
    # An ectopic beat fits no template, so a misfit counts only as far as there is noise.
    worst = np.maximum(-0.5 - _MISFIT * noise, -_WORST)
    return np.nan_to_num(np.clip(_SHAPE_WEIGHT * (like.fit - least), worst, _SHAPE_WEIGHT))


def _not_noise(
    times_s: np.ndarray, contrast: np.ndarray, fit: np.ndarray, quiet: np.ndarray, duration_s: float
) -> np.ndarray:
    """The indices of the beats in runs that stand clear of the floor, or fit a template."""
    intervals = np.diff(times_s, prepend=np.nan, append=np.nan)
    steady = np.abs(np.diff(np.log(intervals))) < _STEADY
    merit = fit - _SELF_FIT / max(len(times_s), 1)
    merit = merit + _FOR_CONTRAST * np.log(contrast)
    merit += _FOR_STEADY * steady
    credit = np.fmax(np.log(contrast / _CLEAR) + steady / 2, 2 * (merit - _NOISE_MERIT))
    credit = np.minimum(credit, 30 * (contrast - _TONE))
    kept = np.flatnonzero(rhythm.credible(times_s, credit, duration_s))
    # At the rim of an unusable stretch, one or two peaks of noise may have slipped in. A true pause
    # is quiet, and costs no beat.
    sure = quiet | (fit > templates.REAL) | (contrast > 1.5 * _CLEAR)
    for _ in range(3):
        pause = np.diff(times_s[kept], prepend=0, append=duration_s) > rhythm.LONGEST_PAUSE_S
        kept = kept[sure[kept] | ~(pause[:-1] | pause[1:])]
    return kept
