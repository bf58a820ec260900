"""Split leads into bands, and merge their envelopes, each weighted by its local quality.

Electrode motion spoils the lower bands and muscle the upper ones. An envelope e is an RMS over
about 90 ms. Its level S is the usual height of a QRS complex, and its floor F is its median over
two seconds, as a share of S. A lead's height h is the weighted mean of its bands' e / S, so that a
wide beat counts as well as a narrow one. The merged height is (Σ w √h)², where the roots favour
what all leads show over a spike in one. The weights are in proportion to the local peak's excess
over the floor, divided by the floor. So a lead or band that is noisy, flat or off counts for
little, and only for as long as it is so.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter, uniform_filter1d

from beatstack.methods.arrays import median
from beatstack.methods.filters import band_limit, decimate, fade_mains
from beatstack.methods.interpolation import convolved

MIN_RATE_HZ = 80.0
BANDS_HZ = ((1.5, 6), (5, 15), (15, 35))
BLOCK_S = 0.25  # levels and floors are held for this long

_RATE_HZ = 120.0  # at least, after decimation
_LEAKAGE = 0.01  # of a lead's mean step from sample to sample
_TRUST = np.array([0.4, 1, 1], dtype=np.float32)  # in each band; T waves share the lowest
_SMOOTHING_S = 0.07  # each of two moving means
_PEAK_BLOCKS = 7  # hold a beat for over half of the time, down to 20 a minute
_FLOOR_BLOCKS = 9
_LASTING_BLOCKS = 17
_LEVEL_BLOCKS = 49
_MEMORY_BLOCKS = 481
_LEAST_FLOOR = 0.037  # added to a floor, as no lead is worth more for being cleaner than this
_BURST = 1.5  # times the lowest point of a block: the floor in a burst too short for the median
_SWING_COST = 5.0  # more trusts a lead with bursts less, and one with ectopic beats too
_SWING_BLOCKS = 81
_STEADY_NOISE = 0.8  # times the floor: the least swing, as steady noise is no better for it
_CHANCE = 1.3  # times the floor: a peak that any noise has
_QUIET = 0.05  # the least excess, so that in a pause a quiet lead outvotes bursts in another
_SILENT = 1e-3  # of the level: a lead that is off
_GAP = 0.1  # of a block: missing samples that may hide a QRS
_FADING = 0.3  # of the last and next minute's level: the least that a pause can lower it to
_FAINTEST = 0.05  # of the record's level: below this is a converter's flicker


@dataclass(frozen=True)
class Bands:
    """Decimated leads, in units of the least that can be a QRS."""

    whole: np.ndarray  # (leads, samples)
    parts: np.ndarray  # (bands, leads, samples)
    rate_hz: float
    step: int  # samples of the record to each of these


@dataclass(frozen=True)
class Merged:
    height: np.ndarray  # (samples,), about 1 at a usual QRS complex
    floor: np.ndarray  # (blocks,), on the same scale
    fullness: np.ndarray  # (blocks,), the floor of the middle band alone
    block: int  # samples
    share: np.ndarray  # (leads, blocks), each lead's weight

    @property
    def best_lead(self) -> int:
        return int(self.share.sum(axis=1).argmax())

    def floor_at(self, samples: np.ndarray) -> np.ndarray:
        return self.floor[samples // self.block]

    def peaks(self, least: float, apart: int) -> np.ndarray:
        """The maxima that reach `least`, and have no higher one within `apart` samples."""
        padded = np.concatenate([[0], self.height, [0]], dtype=np.float32)  # an end may cut a beat
        maxima = (self.height > padded[:-2]) & (self.height >= padded[2:]) & (self.height >= least)
        at = np.flatnonzero(maxima)
        return at[self.height[at] >= highest(self.height * maxima, at, apart - 1, apart - 1)]

    def clutter(self, beats: np.ndarray, margin: int) -> np.ndarray:
        """The highest point between each beat and its neighbours, as a share of the beat's own."""
        starts = np.append(0, beats + margin).clip(max=len(self.height) - 1)
        stops = np.append(beats - margin, len(self.height) - 1).clip(min=starts)
        between = np.maximum.reduceat(self.height, np.column_stack([starts, stops]).ravel())[::2]
        return np.maximum(between[:-1], between[1:]) / self.height[beats]


def highest(values: np.ndarray, at: np.ndarray, before: int, after: int) -> np.ndarray:
    """The highest of `values` in a window about each index, which are in rising order."""
    bounds = np.clip(at[:, None] + np.array([-before, after + 1]), 0, len(values))
    return np.maximum.reduceat(np.append(values, values[-1]), bounds.ravel())[::2]


def split(leads: Sequence[np.ndarray], fs_hz: float) -> Bands:
    """The bands of finite leads."""
    step = max(1, int(fs_hz // _RATE_HZ))
    rate_hz = fs_hz / step
    whole = np.concatenate([decimate(lead[None], step) for lead in leads])
    whole -= whole[:, :1]
    for lead in whole:  # what is smaller has leaked in from other frequencies
        lead /= max(_LEAKAGE * np.abs(np.diff(lead)).mean(), np.finfo(np.float32).tiny)
    fade_mains(whole[:, 1:], rate_hz)
    whole[:, 0] = whole[:, 1]  # decimation has only half of the first sample's neighbours
    parts = [band_limit(whole, rate_hz, highpass_hz=low, lowpass_hz=high) for low, high in BANDS_HZ]
    return Bands(whole, np.stack(parts), rate_hz, step)


def merge(bands: Bands, gaps: np.ndarray | None = None) -> Merged:
    """`gaps` says which samples of the record are missing, (leads, samples)."""
    block = round(BLOCK_S * bands.rate_hz)
    _, leads, length = bands.parts.shape
    blocks = _envelopes(bands.parts.reshape(-1, length), bands.rate_hz, block)
    rows, starts = blocks.reshape(len(blocks), -1), np.arange(0, length, block)
    top = np.maximum.reduceat(rows, starts, axis=1)
    bottom = np.minimum.reduceat(rows, starts, axis=1)

    peak = maximum_filter1d(top, _PEAK_BLOCKS)
    level = _running_median(peak, _LEVEL_BLOCKS)
    level = np.maximum(level, _FADING * _running_median(peak, _MEMORY_BLOCKS))
    level = np.maximum(level, _FAINTEST * np.quantile(peak, 0.8, axis=1, keepdims=True) + 1)
    mean = np.einsum("rbn->rb", blocks) / block
    floor = uniform_filter1d(_running_median(mean, _FLOOR_BLOCKS), 3) / level

    lasting = np.minimum(peak, _running_median(peak, _LASTING_BLOCKS))  # one spike is no quality
    excess = np.maximum(np.minimum(lasting / level, 1) - _CHANCE * floor, _QUIET)
    noise = np.maximum(floor, _BURST * maximum_filter1d(bottom, 3) / level)
    weight = _TRUST.repeat(leads)[:, None] * excess / (noise + _LEAST_FLOOR)
    weight *= np.tile(_evenness((peak / level)[leads:], floor[leads:], leads), (len(BANDS_HZ), 1))
    weight[top < _SILENT * level] *= 1e-3
    if gaps is not None and gaps.any():
        lost = np.add.reduceat(gaps, bands.step * starts, axis=1, dtype=np.int32)
        weight[np.tile(lost > _GAP * block * bands.step, (len(BANDS_HZ), 1))] *= 1e-3
    weight /= weight.sum(axis=0)

    by_lead = (len(BANDS_HZ), leads, -1)
    share = weight.reshape(by_lead).sum(axis=0)
    gains = (weight / level).reshape(by_lead) / share
    heights = np.einsum("klb,klbn->lbn", gains, blocks.reshape(*by_lead, block))
    height = np.einsum("lb,lbn->bn", share, np.sqrt(heights)).ravel()[:length] ** 2
    fullness = np.sum(share * floor.reshape(by_lead)[1], axis=0)
    return Merged(height, np.sum(weight * floor, axis=0), fullness, block, share)


def _evenness(peaks: np.ndarray, floor: np.ndarray, leads: int) -> np.ndarray:
    """Near 1 where a lead's peaks, as shares of its level, keep their size. Bursts make them swing.

    The median floor is blind to short bursts, and they raise the level, so the lead would seem the
    cleaner for them.
    """
    swing = uniform_filter1d(np.abs(np.log(peaks + 1e-3)).clip(max=2), _SWING_BLOCKS)
    swing = np.maximum(swing, _STEADY_NOISE * floor.clip(max=1))
    return np.exp(-_SWING_COST * swing.reshape(-1, leads, swing.shape[1]).mean(axis=0))


def _envelopes(rows: np.ndarray, rate_hz: float, block: int) -> np.ndarray:
    """The running RMS of each row, cut into blocks: (rows, blocks, block)."""
    length, width = rows.shape[1], round(_SMOOTHING_S * rate_hz)
    triangle = np.convolve(np.ones(width), np.ones(width)).astype(np.float32) / width**2
    power = np.pad(rows, ((0, 0), (width - 1, width - 1 + -length % block)), "reflect")
    power **= 2
    smooth = convolved(power[:, None], triangle[None])
    return np.sqrt(smooth, out=smooth).reshape(len(rows), -1, block)


def _running_median(rows: np.ndarray, size: int) -> np.ndarray:
    """The running median of each row. End to end, they take SciPy's fast one-dimensional path."""
    if size > rows.shape[1]:
        return median(rows, axis=1)[:, None].repeat(rows.shape[1], axis=1)
    step = min(1 + size // 24, _PEAK_BLOCKS)  # a wide median needs only a sample of its values
    half = size // step // 2
    padded = np.pad(rows[:, step // 2 :: step], ((0, 0), (half, half + 1)), "reflect")
    medians = median_filter(padded.ravel(), 2 * half + 1).reshape(padded.shape)[:, half:]
    return medians.repeat(step, axis=1)[:, : rows.shape[1]]
