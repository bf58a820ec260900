"""P's onset and end. P is the largest bend between the last T and the QRS."""

import numpy as np

from beatstack.methods.measures.boundaries.beat import Beat, Rhythm, edge, inside, near, norm
from beatstack.methods.measures.figure import Missing

_SLOPE, _BEND = 8.0, 25.0  # more smoothing bears more noise, and widens P
_SEARCHED = 120.0, 420.0  # at least and at most, before the QRS; more takes U for P
_BEFORE_QRS = 8.0  # less lets in the start of the QRS
_BRIEFEST_LIMB, _LIMB, _LONGEST_LIMB = 20.0, 42.0, 140.0
_APEX = 110.0, 130.0  # its usual time before the QRS, and the spread, which tell P from U
_BRIEFEST = 60.0  # a spike or a ripple, once smoothed, lasts 40 to 50
_SMALLEST = 0.003  # a lower bump is a wave of the baseline, however many beats show it
_CLEAR = 5.0  # times its noise, which the best of fibrillation's bumps seldom reaches
_CLEAR_IN_A_BEAT = 2.7  # the same in single beats; more loses a faint P among early beats
_IRREGULAR = 0.02, 0.074  # from a steady rhythm to one that may be fibrillation

_ONSET, _END = 0.3, 0.45  # of P's own speed; less takes in U and the PR segment
_REST = 0.5  # of the least speed before P is added; less takes in a drift
_NOISE = 1.8  # the onset's least level, in noises; more shortens a noisy P
_ONSET_LULL, _END_LULL, _CAP = 8.0, 30.0, 0.5  # of `edge`; less stops in a notch

# When P is withheld. Less withholds more sound figures.
_NEAR_T = 80.0  # after T's end, where an onset may be T's own
_STEP = 2.2  # from P's onset to its end, over its mean height above their chord
_RESTLESS = 0.6  # of P's speed, before it
_AHEAD = 120.0  # flutter moves for over half of this, before any of its waves
_NOTCH = 11.0, 70.0  # before the onset, where the first half of a notched P would be
_HIGHER, _LEEWAY = 1.6, 60.0  # such a level starts P so much later: it has no corner to mark


def find(beat: Beat, t_end: float, qrs_onset: float) -> tuple[np.ndarray, np.ndarray] | Missing:
    """The onset and the end. `t_end` is that of the beat before."""
    first = max(qrs_onset - np.clip(qrs_onset - t_end, *_SEARCHED), beat.lag[0])
    last = qrs_onset - _BEFORE_QRS
    span = first + _BRIEFEST_LIMB, last - _BRIEFEST_LIMB
    times, bends = beat.seen(2, _BEND, span, (first, last))
    size, noise = norm(bends)
    top = np.argmax(size[0] * near(times, qrs_onset - _APEX[0], _APEX[1]))
    if size[0, top] < max(_clearness(beat.rhythm) * noise[0], _SMALLEST):
        return Missing.NO_P
    apex = times[top]

    span = first - _BRIEFEST_LIMB, min(apex + _LONGEST_LIMB, last - _SLOPE)
    times, slopes = beat.seen(1, _SLOPE, span, (first, last))
    speed, noise = norm(slopes)
    own = np.sqrt(np.mean(speed[:, np.abs(times - apex) < _LIMB] ** 2, axis=1))
    # One lead stands still at P's apex, so each search starts from a limb.
    rise = np.argmax(np.where(inside(times, apex - _LIMB, apex), speed[0], -1))
    fall = np.argmax(np.where(inside(times, apex, apex + _LIMB), speed[0], -1))
    earlier = np.flatnonzero(inside(times, apex - _LONGEST_LIMB, times[rise]))[::-1]
    level = np.maximum(_ONSET * own + _REST * speed[:, earlier].min(axis=1), _NOISE * noise)
    onset = edge(times[earlier], speed[:, earlier], level, _ONSET_LULL, _CAP)
    later = edge(times[earlier], speed[:1, earlier], _HIGHER * level[:1], _ONSET_LULL, _CAP)
    end = edge(times[fall:], speed[:, fall:], _END * own, _END_LULL, _CAP)

    restless = speed[0] > _RESTLESS * own[0]
    moving = np.sum(restless & inside(times, onset[0] - _AHEAD, onset[0])) * (times[1] - times[0])
    if moving > _AHEAD / 2 or end[0] - onset[0] < _BRIEFEST:
        return Missing.NO_P
    if _lies_on_t(beat, onset[0], end[0], t_end):
        return Missing.NO_P_ONSET
    just_before = inside(times, max(onset[0] - _NOTCH[1], t_end), onset[0] - _NOTCH[0])
    if restless[just_before].any() or later[0] - onset[0] > _LEEWAY:
        return Missing.VAGUE_P
    return onset, end


def _clearness(rhythm: Rhythm) -> float:
    """How many times its noise a P must be. If irregular, single beats must show it too."""
    in_a_beat = np.interp(rhythm.irregularity, _IRREGULAR, (0, _CLEAR_IN_A_BEAT))
    in_the_average = in_a_beat * np.sqrt(rhythm.beats)
    return max(_CLEAR, in_the_average)


def _lies_on_t(beat: Beat, onset: float, end: float, t_end: float) -> bool:
    """Whether P starts in T, or soon after it as a mere step, since T has hidden its rise."""
    if onset < t_end:
        return True
    mean = beat.waves[0][:, inside(beat.lag, onset, end)].mean(axis=1)
    height = np.linalg.norm(mean - (beat.at(onset) + beat.at(end)) / 2)
    return bool(onset < t_end + _NEAR_T and beat.apart(onset, end) > _STEP * height)
