"""Which beats are alike, and how each must move to lie on those like it.

A noisy beat is compared with the cleaned estimate of each other beat, in all leads and in the bands
of P and QRS, each in units of its noise there. So a quiet beat is like few, and one in a burst like
many. Beats with like intervals on both sides, in an equally regular rhythm, count for more.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from beatstack.methods.denoising.traces import Trace, weighted_mean

# The constants were chosen on every second MIT-BIH record, in recorded noise.
_WINDOW_S = (-0.2, 0.12)
_QRS_S = 0.1
_TOLERANCE = 0.15  # of a beat's size, by which like beats differ without any noise
_CLOSE, _BROAD = 0.25, 0.06  # how fast a weight falls with the misfit
_IN_MOTION = 4.0  # times more slowly in motion, whose jolts would part like beats
_BEFORE, _AFTER, _IRREGULAR = 0.15, 0.25, 0.1  # differences of log intervals that quarter a weight
_FAR_BEATS = 150  # apart, which halves it
_LONE = 3.0  # misfit over what noise explains; at twice this a beat is like no other
_SPREAD_S = 0.015  # of the delays that are expected
_LARGEST_STEP_S = 0.012


@dataclass(frozen=True)
class Likeness:
    """Weights (beats, beats) of each beat's neighbours, which never hold the beat itself."""

    shape: np.ndarray  # the same kind of beat
    broad: np.ndarray  # the same, at like intervals
    close: np.ndarray  # the few that are most alike
    usual: np.ndarray  # (beats, 1): 1, or down to 0 for a beat that is like no other

    def mean(self, trace: Trace, neighbours: np.ndarray) -> np.ndarray:
        """(beats, lags): the mean of the other beats, by one of the weights above."""
        weights = self.usual * trace.weights(trace.noise)
        return weighted_mean(neighbours, weights, trace.frames.cut(trace.signal))[0]


def by_rhythm(times_s: np.ndarray) -> np.ndarray:
    """Weights (beats, beats) that fall slowly, so that rhythm leaves no beat without neighbours."""
    intervals = np.pad(np.log(np.diff(times_s)), 1, "edge").astype(np.float32)
    irregular = median_filter(np.abs(np.diff(intervals)), 11)
    weights = 1 / (1 + (apart(np.arange(len(times_s))) / _FAR_BEATS) ** 2)
    for values in (intervals[:-1] / _BEFORE, intervals[1:] / _AFTER, irregular / _IRREGULAR):
        weights /= (1 + apart(values) ** 2) ** 2
    return weights


def apart(values: np.ndarray) -> np.ndarray:
    return np.subtract.outer(values, values, dtype=np.float32)


def bell(exponent: np.ndarray) -> np.ndarray:
    """exp(-exponent), with exact zeros for tiny values, whose products would be slow."""
    return np.exp(-np.minimum(exponent, 14)) * (exponent < 14)


def compare(traces: list[Trace], rhythm: np.ndarray, sharpness: float) -> Likeness:
    """`sharpness` is under 1 while the estimates are still noisy, or where many leads agree."""
    parts = []
    for trace in traces:
        frames, band = trace.frames, trace.band
        lags = frames.lags(*_WINDOW_S)
        own, other = frames.cut(trace.signal, lags), frames.cut(trace.estimate, lags)
        allowed, counts = _TOLERANCE**2 * band.envelope(other), trace.independent(lags)
        weights = counts / (frames.at_beats(trace.noise)[:, None] + allowed)
        looseness = 1 + (_IN_MOTION - 1) * frames.at_beats(trace.moving)[:, None]
        in_qrs = np.abs(frames.lag_s[lags]) < _QRS_S
        parts.append((own, other, weights / looseness, weights * in_qrs, counts * in_qrs))
    own, other, weights, in_qrs, counts = (np.hstack(part) for part in zip(*parts, strict=True))
    misfit = weights @ (other**2).T - 2 * (weights * own) @ other.T
    np.fill_diagonal(misfit, np.inf)
    misfit = sharpness * (misfit - misfit.min(axis=1, keepdims=True))
    shape = bell(_BROAD * misfit)
    broad, close = _normalised(shape * rhythm), _normalised(bell(_CLOSE * misfit) * rhythm)
    unexplained = np.vecdot(in_qrs, (own - close @ other) ** 2) / np.maximum(counts.sum(axis=1), 1)
    return Likeness(shape, broad, close, np.clip(2 - unexplained / _LONE, 0, 1)[:, None])


def delays_s(traces: list[Trace], like: Likeness) -> np.ndarray:
    """One Gauss-Newton step of each beat towards the mean of those like it."""
    pull, stiffness = 0.0, _SPREAD_S**-2
    for trace in traces:
        frames, band = trace.frames, trace.band
        lags = frames.lags(-_QRS_S, _QRS_S)
        noise = frames.at_beats(trace.noise)
        known = frames.pick(trace.known, lags).min(axis=1)
        weights = (known / (noise + np.sort(noise)[len(noise) // 3]))[:, None]
        own = frames.cut(trace.signal, lags)
        total = like.close @ weights + np.float32(1e-12)
        mean = like.close @ (weights * own) / total
        later = like.close @ (weights * frames.cut(trace.signal, lags, 0.25)) / total
        slope = (later - mean) * (band.rate_hz / 0.25)
        trust = known * band.independent / (noise + _TOLERANCE**2 * np.mean(mean**2, axis=1))
        pull += trust * np.vecdot(mean - own, slope)
        stiffness += trust * np.vecdot(slope, slope)
    return np.clip(pull / stiffness, -_LARGEST_STEP_S, _LARGEST_STEP_S) * like.usual[:, 0]


def _normalised(weights: np.ndarray) -> np.ndarray:
    weights /= weights.sum(axis=1, keepdims=True)
    return weights * (weights > 1e-6)
