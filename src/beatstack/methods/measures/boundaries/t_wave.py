"""T's onset and end. T is the largest bend between one QRS and the next."""

import numpy as np
from scipy.signal import argrelmax

from beatstack.methods.measures.boundaries.beat import Beat, Span, edge, near, norm
from beatstack.methods.measures.figure import Figure, Missing

_SLOPE, _BEND, _BROAD = 12.0, 18.0, 40.0  # more smoothing bears more noise, and widens T
_AFTER_QRS, _BEFORE_NEXT = 10.0, 40.0  # less lets in the ends of the QRS on each side
_BASELINE = 25.0  # before the QRS, and so before its stimulus
_BRIEFEST_LIMB, _LIMB, _LONGEST_LIMB = 28.0, 60.0, 300.0
_APEX = 320.0, 110.0  # its usual time and spread at 60 a minute, which tell T from U and P
_CLEAR, _SMALLEST = 2.5, 0.003  # the least bend, in noises and in height; less takes drift for T

_RISE = 40.0, 70.0  # the usual time and spread of the steepest point before the apex
_FALL = 75.0, 38.0  # and of that after it; later favours a last lobe, or the next P
_LOW_LEAD = 0.14  # of the steepest lead: a lower T counts for less; more ends T sooner
_NOISY_LEAD = 5.0  # and so does one under so many times its noise
_ONSET, _END = 0.2, 0.195  # of the limb's own speed; less takes in the ST segment and U
_HEADING = 30.0  # the last limb's direction is its mean over so long
_ALONG = 0.6  # how far T's end heeds that: more stops at a U wave, less follows a late lobe
_REST, _REST_REACH = 0.7, 100.0  # of the least speed so soon after is added; more reach takes in U
_NOISE = 2.0  # the least level, in noises; more shortens a noisy T
_LULL, _CAP = 8.0, 1.0  # of `edge`; more widens T

# When the end is ambiguous. Less withholds more sound figures, above all in one or two leads.
_RIVAL, _RIVAL_LEAD = 0.5, 20.0  # of T's bend, in a bump that is not so long before T's end
_FOOT = 0.1  # of a limb: with less movement beyond a bend, it is only the foot of a wave
_LOBE, _LOBE_TIME = 0.3, 100.0  # of the limb before it, in a return to the baseline that soon
_LEAVING = 0.8  # of the last limb leads away from the baseline
_LEEWAY = 60.0  # by which twice the level shortens T: it fades, with no corner to mark


def find(beat: Beat, qrs_onset: float, qrs_end: float) -> tuple[Figure, Figure, float]:
    """T's onset and end, and a time by which it is over even if it has no end to measure."""
    within = qrs_end + _AFTER_QRS, min(qrs_onset + beat.rhythm.after - _BEFORE_NEXT, beat.lag[-1])
    span = within[0] + _BRIEFEST_LIMB, within[1] - _BRIEFEST_LIMB
    if span[1] - span[0] < _BRIEFEST_LIMB:
        return Missing.NO_T_END, Missing.NO_T_END, within[1]
    times, bends = beat.seen(2, _BEND, span, within)
    size, noise = norm(bends)
    # The fine view finds a small last lobe, and the broad one passes over atrial waves.
    _, broad = beat.average().seen(2, _BROAD, span, within)
    usual, spread = np.multiply(_APEX, np.sqrt(beat.rhythm.usual / 1000))
    score = size[0] * np.sqrt(np.linalg.norm(broad[0], axis=0))
    score *= near(times, qrs_onset + usual, spread)
    top = np.argmax(score)
    if size[0, top] < max(_CLEAR * noise[0], _SMALLEST):
        return Missing.NO_T, Missing.NO_T, qrs_onset + usual + _LIMB

    apex, baseline = times[top], qrs_onset - _BASELINE
    onset, end, leeway = _limbs(beat, apex, within)
    height = max(beat.apart(apex - _LIMB, baseline), beat.apart(apex, baseline))
    if height < _FOOT * beat.apart(end[0], baseline):
        apex = end[0]  # that was the foot of a late T, and its limb leads to the apex
        onset, end, leeway = _limbs(beat, apex, within)
    if end[0] > min(apex + _LONGEST_LIMB, within[1]) - _SLOPE:
        return onset, Missing.NO_T_END, end[0]

    bumps = argrelmax(score)[0]
    for rival in times[bumps[score[bumps] > _RIVAL * score[top]]]:
        # T's own feet bend too, but beyond a foot the leads rest.
        beyond = np.clip(rival + _LIMB * np.sign(rival - apex), *within)
        moves_on = beat.apart(beyond, rival) > _FOOT * beat.apart(apex, rival)
        if moves_on and not onset[0] < rival + _RIVAL_LEAD < end[0]:
            return Missing.VAGUE_T, Missing.VAGUE_T, end[0]
    if leeway > _LEEWAY or _another_lobe(beat, baseline, apex, end[0], within[1]):
        return onset, Missing.VAGUE_T, end[0]
    return onset, end, end[0]


def _limbs(beat: Beat, apex: float, within: Span) -> tuple[np.ndarray, np.ndarray, float]:
    """Where the limb before `apex` starts, and where the one after it ends.

    The third is how much sooner it would end at twice the level.
    """
    times, slopes = beat.seen(1, _SLOPE, (within[0], min(apex + _LONGEST_LIMB, within[1])), within)
    # Above 60 a minute the limb shortens, and the next P draws near.
    pace = min(beat.rhythm.usual / 1000, 1)
    falling = near(times, apex + pace * _FALL[0], pace * _FALL[1]) * (times >= apex)
    rising = near(times, apex - _RISE[0], _RISE[1]) * (times <= apex)
    # The last lead to settle ends the wave, so a low T counts nearly as much as a tall one.
    own = np.abs(slopes * falling).max(axis=2)
    own = np.hypot(own, _LOW_LEAD * own[0].max())
    noises = np.sqrt(np.mean((slopes - slopes[0]) ** 2, axis=(0, 2)))
    slopes /= np.maximum(own, _NOISY_LEAD * noises)[..., None]
    speed, noise = norm(slopes)

    rise = int(np.argmax(speed[0] * rising))
    rest = speed[:, : rise + 1].min(axis=1)
    level = rest + _ONSET * (speed[:, rise] - rest)
    onset = edge(times[rise::-1], speed[:, rise::-1], level, _LULL, _CAP)

    # A mean, since the steepest point would hop between two leads' limbs.
    fall = round(np.average(np.arange(len(times)), weights=(speed[0] * falling) ** 4 + 1e-30))
    times, slopes, speed = times[fall:], slopes[..., fall:], speed[:, fall:]
    heading = slopes[..., times - times[0] < _HEADING].mean(axis=2)
    along = np.einsum("rc,rcn->rn", heading, slopes) / np.linalg.norm(heading, axis=1)[:, None]
    speed = _ALONG * along + (1 - _ALONG) * speed
    rest = np.abs(speed[:, times - times[0] < np.sqrt(pace) * _REST_REACH]).min(axis=1)
    level = np.maximum(_END * speed[:, 0] + _REST * rest, _NOISE * noise)
    end = edge(times, speed, level, _LULL, _CAP)
    sooner = edge(times, speed[:1], 2 * level[:1], _LULL, _CAP)
    return onset, end, end[0] - sooner[0]


def _another_lobe(beat: Beat, baseline: float, apex: float, end: float, last: float) -> bool:
    """Whether T only turns at `end`, and then comes back towards the baseline, as U would too."""
    soon = end + _LOBE_TIME
    if soon > last:
        return False
    late = np.clip(last - 2 * _LOBE_TIME, soon, soon + _LOBE_TIME)  # clear of the next P
    at_apex, at_end, at_soon, at_late = (beat.apart(t, baseline) for t in (apex, end, soon, late))
    back = at_end - min(at_soon, at_late)
    limb = beat.apart(apex, end)
    if at_end - at_apex > _LEAVING * limb:
        return back > 0
    return at_end > at_apex / 2 and back > _LOBE * limb
