"""The QRS's onset and end, and the time scale of the heart that made it."""

import numpy as np

from beatstack.methods.measures.boundaries import pacing
from beatstack.methods.measures.boundaries.beat import Beat, Span, edge, inside, norm

BRIEFEST = 45.0  # smoothing alone makes any true QRS longer
_CORE = -80.0, 80.0  # holds the steepest point
_FARTHEST = 240.0  # of a boundary from the fiducial point

# Each pair is an infant's and an adult's. Higher ones shorten the QRS of adults at fast rates.
_SCALES = 0.5, 1.0
_TURNS = 5.5, 6.3  # the QRS's slope over its curvature, at a smoothing of _FINE
_INTERVALS = 550.0, 700.0
_FINE = 4.0

_SLOPE, _BEND = 7.0, 9.0  # more smoothing bears more noise, and widens the QRS
_SLOPE_SHARE = 0.33  # beside the bend: more takes in P and T, less loses a slurred end
_SURELY = 0.22  # of the top speed: more loses a slurred end, less takes in a tall T
_NOTCH = 12.0  # a lull that the steep part may hold
_ONSET, _END = 0.0017, 0.0013  # a ms; less takes in the PR and ST slopes
_ONSET_REACH, _END_REACH = 42.0, 90.0  # beyond the steep part; more takes in P and T
_REST = 0.7  # of the neighbouring segment's activity is added; less takes in a sloping ST
_NOISE = 5.0  # the least level, in noises; more shortens a noisy QRS
_LULL, _CAP = 5.0, 0.7  # of `edge`; more widens the QRS

_STIMULUS = 110.0, 20.0  # before the onset, and after the steepest point; more finds an atrial one
_AFTER_STIMULUS = 11.0  # the paced QRS starts, once the stimulus has died away
_PACED_CORE = 160.0  # from its start, holds its last steep limb; more may hold T's first
_STEEP = 0.5  # of the top speed, in that limb; less takes T for it

_DELTA = 0.0012  # a ms; in twelve leads, no ordinary QRS follows a slope of 0.001
_DELTA_NOISE = 3.0  # the least slope, in noises; less takes fibrillation for a delta wave
_DELTA_FOOT = 0.0005  # a ms, where it starts; less takes in a drift
_DELTA_SPAN = 100.0, 30.0  # before the onset, and after it for the way that the QRS sets out
_UNBROKEN = 12.0  # on each side of the onset; more loses a short delta wave


def time_scale(beat: Beat) -> float:
    """The heart's durations over an adult's.

    A small heart is both fast and sharp in its QRS. An adult's QRS keeps its width at any rate.
    """
    by_rate = np.interp(beat.rhythm.usual, _INTERVALS, _SCALES)
    if by_rate == 1:
        return 1.0
    slopes, _ = norm(beat.seen(1, _FINE, _CORE)[1])
    bends, _ = norm(beat.seen(2, _FINE, _CORE)[1])
    turn = _FINE**2 * np.linalg.norm(slopes[0]) / np.maximum(np.linalg.norm(bends[0]), 1e-9)
    by_shape = np.interp(turn, _TURNS, _SCALES)
    return float(max(by_shape, by_rate))


def find(beat: Beat) -> tuple[np.ndarray, np.ndarray, bool]:
    """The onset and the end, and whether it is paced. A stimulus is no part of the QRS."""
    onset, end, steepest = _outwards(beat, _CORE)
    stimulus = pacing.stimulus(beat, (onset[0] - _STIMULUS[0], steepest + _STIMULUS[1]))
    if stimulus is None:
        return _with_delta_wave(beat, onset), end, False
    start = stimulus + _AFTER_STIMULUS
    # A paced QRS may stand still in a lead, so its end is sought from its last steep limb.
    times, slopes = beat.average().seen(1, _SLOPE, (start, start + _PACED_CORE), (start, np.inf))
    speed = np.linalg.norm(slopes[0], axis=0)
    last = times[speed >= _STEEP * speed.max()][-1]
    _, end, _ = _outwards(beat, (last - _SLOPE, last), start)
    return onset - onset[0] + start, end, True


def _outwards(
    beat: Beat, core: Span, start: float = -np.inf
) -> tuple[np.ndarray, np.ndarray, float]:
    """The onset and the end on each side of the steepest point in `core`, and that point.

    What lies before `start` is kept out.
    """
    first = min(_CORE[0], -min(beat.rhythm.before / 2, _FARTHEST))
    last = max(_CORE[1], core[1] + _NOTCH, min(beat.rhythm.after / 2, _FARTHEST))
    times, slopes = beat.seen(1, _SLOPE, (first, last), (start, np.inf))
    _, bends = beat.seen(2, _BEND, (first, last), (start, np.inf))
    speed = np.linalg.norm(slopes[0], axis=0)
    top = int(np.argmax(speed * inside(times, *core)))
    # P and T may be as steep as the ends of a QRS, but they do not bend as sharply.
    activity, noise = norm(np.concatenate([_SLOPE_SHARE * slopes, bends / _BEND], axis=1))

    def boundary(side: slice, level: float, reach: float) -> np.ndarray:
        steep = edge(times[side], speed[None, side], _SURELY * speed[[top]], _NOTCH, _CAP)[0]
        beyond = np.abs(times[side] - times[top]) - abs(steep - times[top])
        rest = activity[:, side][:, inside(beyond, -_SLOPE, reach)].min(axis=1)
        # A neighbouring wave may follow with no lull, so what lies far out counts for less.
        faded = activity[:, side] / (1 + (np.maximum(beyond, 0) / reach) ** 4)
        levels = np.maximum(level + _REST * rest, _NOISE * noise)
        return edge(times[side], faded, levels, _LULL, _CAP)

    onset = boundary(slice(top, None, -1), _ONSET, _ONSET_REACH)
    end = boundary(slice(top, None), _END, _END_REACH)
    return onset, end, times[top]


def _with_delta_wave(beat: Beat, onset: np.ndarray) -> np.ndarray:
    """The start of the slope that leads into the QRS, if the leads are already on their way there.

    Such a slope hardly bends, and so lies before `onset`. The end of a P slows down, or heads back.
    """
    times, slopes = beat.seen(1, _SLOPE, (onset[0] - _DELTA_SPAN[0], onset[0] + _DELTA_SPAN[1]))
    heading = slopes[0][:, times > onset[0]].sum(axis=1)
    along = heading @ slopes / max(np.linalg.norm(heading), 1e-9)
    noise = np.sqrt(np.mean((along - along[0]) ** 2))
    slowest = along[0, np.abs(times - onset[0]) < _UNBROKEN].min()
    if slowest < max(_DELTA, _DELTA_NOISE * noise):
        return onset
    earlier = np.flatnonzero(times < onset[0])[::-1]
    return edge(times[earlier], along[:, earlier], np.full(len(along), _DELTA_FOOT), _LULL, _CAP)
