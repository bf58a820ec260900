"""The onsets and ends of P, QRS and T, from all leads of an average together.

A wave is where the leads move. Each lead is scaled to its own range, and the RMS of their smoothed
slopes is the spatial speed. From inside a wave, its boundary is where the speed falls for good to a
level: a share of the wave's own speed, above the slowest that the neighbouring segment reaches. The
noise's power is taken out of the speed, and sets the level only where it would hide it. So noise
scatters a boundary, and hardly moves it.

Times are a human's milliseconds. The constants were chosen on LUDB.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.ndimage import median_filter
from scipy.signal import argrelmax

from beatstack.methods.arrays import median
from beatstack.methods.measures.figure import Figure, Missing

NAMES = ("p_onset", "p_end", "qrs_onset", "qrs_end", "t_onset", "t_end")

Span = tuple[float, float]

_GRID = 2.0  # whatever the sampling rate
_NOISY_LEAD = 25  # a lead whose range is under so many times its noise counts for less

# Smoothing, as a Gaussian's SD. More bears more noise, and widens a wave.
_QRS_SLOPE, _QRS_BEND = 6.0, 9.0
_P_SLOPE, _P_BEND = 8.0, 25.0
_T_SLOPE, _T_BEND, _T_BROAD = 12.0, 18.0, 40.0
_BRIEFEST_QRS = 40.0  # smoothing alone makes any true one longer
_SURELY_QRS = 0.22  # of its top speed: more loses a slurred end, less takes in a tall T
_QRS_ONSET, _QRS_END = 0.0014, 0.0013  # ranges a ms; less takes in the PR and ST slopes
_P_ONSET, _P_END, _T_ONSET, _T_END = 0.27, 0.45, 0.2, 0.21  # of the wave's own speed
_ALONG = 0.6  # how far T's end heeds direction: more stops at a U wave, less follows a late lobe
_LONGEST_LIMB = 300.0
_SPIKE = 0.06  # ranges; a filter rings by up to 0.03 before a QRS, and stimuli start at 0.1
_AFTER_SPIKE = 11.0  # the paced QRS starts, once the stimulus has died away

_CLEAR = 5.0  # times its noise, which the best of fibrillation's bumps seldom reaches
_SMALLEST = 0.003  # ranges; a smaller bump is a wave of the baseline, however many beats show it
_BRIEFEST_P = 60.0  # a spike or a ripple, once smoothed, lasts 40 to 50
_RESTLESS = 0.6  # of P's speed, just before it: flutter has no rest between its waves

# When a boundary is ambiguous. Less withholds more sound figures; chosen on LUDB's leads in ones
# and twos, so as to cost twelve leads next to nothing.
_RIVAL = 0.5  # of T's bend, in a bump outside it
_FOOT = 0.1  # of a limb: with less movement beyond a bend, it is only the foot of a wave
_LOBE = 0.3  # of the limb before it, in a return to the baseline after T's end
_LEEWAY = 60.0  # by which a higher level shortens the wave: it fades, with no corner to mark


class _Beat:
    """An average's replicates, seen through Gaussian filters on one grid."""

    def __init__(self, waves: np.ndarray, lag: np.ndarray) -> None:
        size = np.ptp(waves[0][:, (lag > -150) & (lag < 400)], axis=1)
        probes = waves[..., :: max(round(10 / (lag[1] - lag[0])), 1)]
        noise = np.sqrt(np.mean(np.diff(probes - probes[0]) ** 2, axis=(0, 2)))
        scale = np.maximum(size, _NOISY_LEAD * noise) * len(size) ** 0.5
        self.waves, self.lag = waves / scale[:, None], lag

    def at(self, *times: float) -> list[np.ndarray]:
        """The average's leads, as a mean over 20 ms about each of `times`."""
        half = max(10, self.lag[1] - self.lag[0])
        return [self.waves[0][:, np.abs(self.lag - at) <= half].mean(axis=1) for at in times]

    def seen(
        self, order: int, sigma: float, span: Span, within: Span
    ) -> tuple[np.ndarray, np.ndarray]:
        """Times in `span`, and the slopes (order 1) or bends (2) there, (replicate, lead, time).

        Beyond `within` the leads are held level, which keeps a neighbouring wave out.
        """
        lag = self.lag
        grid, kernel, running = _kernel(lag[0], lag[1] - lag[0], len(lag), sigma, order)
        out = slice(*np.searchsorted(grid, span))
        first, stop = np.searchsorted(lag, np.clip(np.add(span, (-5 * sigma, 5 * sigma)), *within))
        weights = kernel[first:stop, out].copy()
        weights[0] += running[first, out]
        weights[-1] += running[-1, out] - running[stop, out]
        flat = self.waves.reshape(-1, len(lag))[:, first:stop] @ weights
        return grid[out], flat.reshape(*self.waves.shape[:2], -1)


@lru_cache(maxsize=12)
def _kernel(
    first: float, step: float, size: int, sigma: float, order: int
) -> tuple[np.ndarray, ...]:
    """The grid, and the matrix (lag, grid) that gives the slope, or -σ² times the curvature.

    The third holds the sum of the rows before each lag.
    """
    lag = first + step * np.arange(size)
    grid = np.arange(np.ceil(first / _GRID) * _GRID, lag[-1], _GRID)
    sigma = max(sigma, 0.7 * step)
    away = (lag[:, None] - grid) / sigma
    bell = np.exp(-0.5 * np.minimum(away**2, 60))
    bell /= bell.sum(axis=0)
    shape = away / sigma if order == 1 else 1 - away**2
    kernel = bell * (shape - (bell * shape).sum(axis=0))
    return grid, kernel.astype(np.float32), np.pad(kernel.cumsum(axis=0), ((1, 0), (0, 0)))


def _norm(leads: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The norm over leads without the noise's share, (replicate, time), and that noise.

    A replicate holds the average's noise and as much again, and is judged as such a record would
    be. Where the noise sets a level, the interval thus widens by what it costs.
    """
    departures = leads - leads[0]
    noise = median(np.einsum("rcn,rcn->n", departures, departures)) / len(leads)
    noises = noise * np.where(np.arange(len(leads)), 2, 1)
    power = np.einsum("rcn,rcn->rn", leads, leads) - noises[:, None]
    return np.sqrt(np.maximum(power, 0)), np.sqrt(noises)


def _edge(
    times: np.ndarray, speed: np.ndarray, level: np.ndarray, gap: float, cap: float = 0.7
) -> np.ndarray:
    """Where each row of `speed` falls below its `level` for good, in the order of `times`.

    That is the top of the running sum of the excess. A lull is passed if as much movement follows
    it, but never one of `gap` ms at rest. The top is a weighted mean, so continuous in the data.
    """
    excess = np.minimum(speed / np.maximum(level, 1e-9)[:, None] - 1, cap)
    gain = _GRID * np.cumsum(excess, axis=1)
    lull = np.maximum.accumulate(np.maximum.accumulate(gain, axis=1) - gain, axis=1)
    gain -= 10 * np.maximum(lull - gap, 0)
    weights = np.exp((gain - gain.max(axis=1, keepdims=True)) / 4)
    return weights @ times / weights.sum(axis=1)


def _near(times: np.ndarray, usual: float, spread: float) -> np.ndarray:
    return np.exp(-0.5 * ((times - usual) / spread) ** 2)


@dataclass(frozen=True)
class Rhythm:
    """Of the beats in an average, in ms."""

    usual: float  # the median interval before a beat
    before: float  # the lower quartiles, within which most beats have no neighbour
    after: float
    irregularity: float  # the median change from one interval to the next, over `usual`
    beats: int

    @classmethod
    def of(cls, before: np.ndarray, after: np.ndarray) -> "Rhythm":
        """From the intervals on each side of each of three or more beats; NaN for unknown."""
        count, before, after = len(before), before[np.isfinite(before)], after[np.isfinite(after)]
        usual, change = np.median(before), np.median(np.abs(np.diff(before)))
        return cls(
            usual, np.quantile(before, 0.25), np.quantile(after, 0.25), change / usual, count
        )


def delineate(waves: np.ndarray, lag: np.ndarray, rhythm: Rhythm) -> dict[str, Figure]:
    """Each of NAMES, in ms. `waves` is finite (replicate, lead, lag), with the QRS at lag 0."""
    beat = _Beat(waves, lag)
    onset, end, paced = _qrs(beat, rhythm)
    if end[0] - onset[0] < _BRIEFEST_QRS:
        return dict.fromkeys(NAMES, Missing.NO_QRS)
    t_onset, t_end, t_over = _t_wave(beat, rhythm, onset[0], end[0])
    p_onset: Figure
    p_end: Figure
    p_onset = p_end = Missing.PACED  # PR would be a pacemaker's setting, and no conduction time
    if not paced:
        p_onset, p_end = _p_wave(beat, rhythm, t_over - rhythm.usual, onset[0])
    return dict(zip(NAMES, (p_onset, p_end, onset, end, t_onset, t_end), strict=True))


def _qrs(beat: _Beat, rhythm: Rhythm) -> tuple[np.ndarray, np.ndarray, bool]:
    """The onset and the end, and whether it is paced. A stimulus is no part of the QRS."""
    span = -np.clip(0.45 * rhythm.before, 80, 240), np.clip(0.5 * rhythm.after, 80, 240)
    times, slopes = beat.seen(1, _QRS_SLOPE, span, (-np.inf, np.inf))
    bends = beat.seen(2, _QRS_BEND, span, (-np.inf, np.inf))[1]
    speed = np.linalg.norm(slopes[0], axis=0)
    top = int(np.argmax(speed * (np.abs(times) < 80)))
    # P and T may be as steep as the ends of a QRS, but they do not bend as sharply.
    activity, noise = _norm(np.concatenate([slopes / 3, bends / _QRS_BEND], axis=1))

    def edge(side: slice, level: float, reach: float, gap: float) -> np.ndarray:
        rough = _edge(times[side], speed[None, side], _SURELY_QRS * speed[[top]], 12)[0]
        beyond = np.abs(times[side] - times[top]) - abs(rough - times[top])
        rest = activity[:, side][:, (beyond > -2 * _GRID) & (beyond < reach)].min(axis=1)
        # A neighbouring wave may follow with no lull, so what lies far out counts for less.
        faded = activity[:, side] / (1 + (np.maximum(beyond, 0) / reach) ** 4)
        return _edge(times[side], faded, np.maximum(level + 0.7 * rest, 6 * noise), gap)

    onset = edge(slice(top, None, -1), _QRS_ONSET, 42, 5)
    end = edge(slice(top, None), _QRS_END, 90, 8)
    stimulus = _stimulus(beat, onset[0], times[top])
    if stimulus is None:
        return onset, end, False
    return onset - onset[0] + stimulus + _AFTER_SPIKE, end, True


def _stimulus(beat: _Beat, onset: float, steepest: float) -> float | None:
    """The time of a spike at the start of the QRS, too brief for a heart to have made."""
    step = beat.lag[1] - beat.lag[0]
    inside = (beat.lag > onset - 85) & (beat.lag < min(onset + 50, steepest + 20))
    size = 2 * int(6 / step) + 1
    spiky = beat.waves[0][:, inside]
    plain = median_filter(spiky, (1, size), mode="nearest")
    padded = np.pad(plain, ((0, 0), (size, size)), mode="edge")
    change = np.linalg.norm(padded[:, 2 * size :] - padded[:, : -2 * size], axis=0)
    brief = np.linalg.norm(spiky - plain, axis=0)
    # A narrow R can be as brief, but the leads are on the move before it.
    earlier = np.arange(plain.shape[1]) - np.rint(np.array([[8], [16], [30]]) / step).astype(int)
    moving = np.linalg.norm(np.ptp(plain[:, np.maximum(earlier, 0)], axis=1), axis=0)
    sharpness = brief - change - moving
    clear = sharpness.max() > max(_SPIKE, _CLEAR * brief.mean())
    return beat.lag[inside][sharpness.argmax()] if clear else None


def _t_wave(
    beat: _Beat, rhythm: Rhythm, qrs_onset: float, qrs_end: float
) -> tuple[Figure, Figure, float]:
    """T's onset and end, and a time by which it is over even if it has no end to measure."""
    within = qrs_end + 10, min(qrs_onset + rhythm.after - 40, beat.lag[-1])
    if within[1] - within[0] < 80:
        return Missing.NO_T_END, Missing.NO_T_END, within[1]
    # A weak preference, which tells T from U and the next P.
    root = np.sqrt(min(rhythm.usual, 1500) / 1000)
    usual = qrs_onset + 320 * root + max(qrs_end - qrs_onset - 120, 0)
    span = within[0] + 25, within[1] - 30
    times, bends = beat.seen(2, _T_BEND, span, within)
    size, noise = _norm(bends)
    # The fine view finds a small last lobe, and the broad one passes over atrial waves.
    broad = np.linalg.norm(beat.seen(2, _T_BROAD, span, within)[1][0], axis=0)
    score = size[0] * np.sqrt(broad) * _near(times, usual, 110 * root)
    top = np.argmax(score)
    if size[0, top] < max(_CLEAR / 2 * noise[0], _SMALLEST):
        return Missing.NO_T, Missing.NO_T, usual + 80
    apex = times[top]
    onset, end, leeway = _t_limbs(beat, apex, within)
    baseline, *around = beat.at(qrs_onset - 10, apex - 60, apex, end[0])
    *lows, high = np.linalg.norm(around - baseline, axis=1)
    if max(lows) < _FOOT * high:
        apex = end[0]  # that was the foot of a late T, and its limb leads to the apex
        onset, end, leeway = _t_limbs(beat, apex, within)
    if end[0] > min(apex + _LONGEST_LIMB, within[1]) - 12:
        return onset, Missing.NO_T_END, end[0]
    bumps = argrelmax(score)[0]
    for at in times[bumps[score[bumps] > _RIVAL * score[top]]]:
        # T's own feet bend too, but beyond a foot the leads rest.
        summit, here, beyond = beat.at(apex, at, np.clip(at + 60 * np.sign(at - apex), *within))
        moves_on = np.linalg.norm(beyond - here) > _FOOT * np.linalg.norm(summit - here)
        if moves_on and not onset[0] - 20 < at < end[0] - 20:
            return Missing.VAGUE_T, Missing.VAGUE_T, end[0]
    # A second lobe of T looks just like a U wave.
    lobed = end[0] < within[1] - 80 and _another_lobe(beat, qrs_onset, apex, end[0], within[1])
    return onset, Missing.VAGUE_T if lobed or leeway > _LEEWAY else end, end[0]


def _t_limbs(beat: _Beat, apex: float, within: Span) -> tuple[np.ndarray, np.ndarray, float]:
    """Where the limb before `apex` starts, and where the one after it ends.

    The third is how much sooner it would end at twice the level.
    """
    times, slopes = beat.seen(
        1, _T_SLOPE, (within[0], min(apex + _LONGEST_LIMB, within[1])), within
    )
    falling = _near(times, apex + 75, 38) * (times >= apex)
    # The last lead to settle ends the wave, so a low T counts nearly as much as a tall one.
    own = np.abs(slopes * falling).max(axis=2)
    noises = np.sqrt(np.mean((slopes - slopes[0]) ** 2, axis=(0, 2)))
    slopes /= np.maximum(np.hypot(own, 0.14 * own[0].max()), 5 * noises)[..., None]
    speed, noise = _norm(slopes)

    rise = int(np.argmax(speed[0] * _near(times, apex - 40, 70) * (times <= apex)))
    rest = speed[:, : rise + 1].min(axis=1)
    level = rest + _T_ONSET * (speed[:, rise] - rest)
    onset = _edge(times[rise::-1], speed[:, rise::-1], level, 5)

    # A mean, since the steepest point would hop between two leads' limbs.
    fall = round(np.average(np.arange(len(times)), weights=(speed[0] * falling) ** 4 + 1e-30))
    direction = slopes[..., fall : fall + 15].mean(axis=2)
    along = np.einsum("rc,rcn->rn", direction, slopes) / np.linalg.norm(direction, axis=1)[:, None]
    speed = (_ALONG * along + (1 - _ALONG) * speed)[:, fall:]
    level = _T_END * speed[:, 0] + 0.7 * np.abs(speed[:, :60]).min(axis=1)
    level = np.maximum(level, 2 * noise)
    end = _edge(times[fall:], speed, level, 8, cap=1)
    return onset, end, end[0] - _edge(times[fall:], speed[:1], 2 * level[:1], 8, cap=1)[0]


def _another_lobe(beat: _Beat, qrs_onset: float, apex: float, end: float, last: float) -> bool:
    """Whether T only turns at `end`, and then comes back towards the baseline in earnest."""
    latest = np.clip(last - 160, end + 80, end + 160)  # clear of the next P
    baseline, top, turn, *later = beat.at(qrs_onset - 10, apex, end, end + 80, latest)
    at_top, at_turn, *afters = np.linalg.norm([top, turn, *later] - baseline, axis=1)
    after = min(afters)
    limb = np.linalg.norm(turn - top)
    summit = at_turn - at_top > 0.8 * limb and at_turn > after  # the limb left the baseline
    return bool(summit or (at_turn > at_top / 2 and at_turn - after > _LOBE * limb))


def _p_wave(
    beat: _Beat, rhythm: Rhythm, last_t_end: float, qrs_onset: float
) -> tuple[Figure, Figure]:
    within = min(max(last_t_end, qrs_onset - 420, beat.lag[0]), qrs_onset - 120), qrs_onset - 8
    times, bends = beat.seen(2, _P_BEND, (within[0] + 20, qrs_onset - 30), within)
    size, noise = _norm(bends)
    top = np.argmax(size[0] * _near(times, qrs_onset - 110, 130))
    apex = times[top]
    # Where the rhythm is irregular enough for fibrillation, single beats must show the wave too.
    in_one_beat = np.clip(50 * (rhythm.irregularity - 0.02), 0, 2.7) * np.sqrt(rhythm.beats)
    if size[0, top] < max(max(_CLEAR, in_one_beat) * noise[0], _SMALLEST):
        return Missing.NO_P, Missing.NO_P

    within = max(within[0] - 30, beat.lag[0]), within[1]  # a P may start on the T's tail
    times, slopes = beat.seen(1, _P_SLOPE, (within[0], min(apex + 140, within[1] - 6)), within)
    speed, noise = _norm(slopes)
    own = np.sqrt(np.mean(speed[:, np.abs(times - apex) < 45] ** 2, axis=1))
    # One lead stands still at P's apex, so each search starts from a limb.
    rise = np.argmax(speed[0] * ((times <= apex) & (times > apex - 40)))
    top = np.argmax(speed[0] * ((times >= apex) & (times < apex + 40)))
    earlier = np.flatnonzero((times <= times[rise]) & (times >= apex - 140))[::-1]
    level = _P_ONSET * own + 0.5 * speed[:, earlier].min(axis=1)
    level = np.maximum(level, 1.8 * noise)
    onset = _edge(times[earlier], speed[:, earlier], level, 8, cap=0.5)
    end = _edge(times[top:], speed[:, top:], np.maximum(_P_END * own, 1.5 * noise), 30, cap=0.5)
    ahead = speed[0, (times < onset[0]) & (times > onset[0] - 120)]
    restless = len(ahead) * _GRID > 60 and np.median(ahead) > _RESTLESS * own[0]
    if restless or end[0] - onset[0] < _BRIEFEST_P:
        return Missing.NO_P, Missing.NO_P
    if onset[0] < times[0] + 12:
        return Missing.NO_P_ONSET, Missing.NO_P_ONSET
    # It may be only the second half of a notched P, or have taken in the fall of a U wave.
    # At fast rates the last T is still falling there, which is no reason to doubt P.
    just_before = speed[0, (times < onset[0] - 10) & (times > max(onset[0] - 70, last_t_end))]
    later = _edge(times[earlier], speed[:1, earlier], 1.6 * level[:1], 8, cap=0.5)
    if just_before.max(initial=0) > _RESTLESS * own[0] or later[0] - onset[0] > _LEEWAY:
        return Missing.VAGUE_P, Missing.VAGUE_P
    return onset, end
