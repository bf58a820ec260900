"""Choose beats among candidates by dynamic programming, which sees both past and future.

An interval is cheap if it is like the one before, or like the usual one there. Otherwise it has a
fixed cost, since an ectopic beat may come at any time. How steady a heart is, and its usual
interval, are learnt from an earlier series. The costs were chosen with those of `evidence`.
"""

from typing import NamedTuple

import numpy as np
from numba import njit
from scipy.ndimage import median_filter

FASTEST_PER_MIN = 340.0
LONGEST_PAUSE_S = 3.5  # a longer stretch without beats is unusable; 20 a minute is not

_REFRACTORY_S = 0.17
_QUICK_S = 0.26  # a shorter interval is rare but in a run of them...
_HASTE = 35.0  # ...and costs this much for each second that it is shorter
_LONGEST_S = 3.2  # after a longer interval the rhythm starts anew
_LOOSE = 0.33  # the spread of ln(interval) where nothing is known of the heart
_TIGHT = 0.1  # added to a learnt spread; less mends more in noise, and moves more ectopic beats
_SPAN = 31  # beats that teach the usual interval
_HOPELESS = -5.0  # evidence that no rhythm can make up for
_DEPTH = 33  # candidates lie 0.1 s apart, so no more fit into the longest interval
_SWITCH = 4.0  # the credit that it takes to part a run of beats from its surroundings


class _Costs(NamedTuple):
    reward: float  # for each beat, which pays for a usual change of rate
    odd: float  # of an interval like no other...
    far: float  # ...plus this for each spread that it lies from the usual
    usual: float  # of the usual interval
    repeat: float  # of one like the last


_UNKNOWN = _Costs(reward=1.0, odd=1.5, far=0.0, usual=np.inf, repeat=0.0)
_KNOWN = _Costs(reward=0.8, odd=2.5, far=0.2, usual=0.0, repeat=0.5)


def best_series(
    times_s: np.ndarray, evidence: np.ndarray, known_s: np.ndarray | None = None
) -> np.ndarray:
    """The indices of the candidates with the greatest sum of evidence less the cost of rhythm."""
    hopeful = np.flatnonzero(evidence > _HOPELESS)
    times = times_s[hopeful]
    if known_s is None or len(known_s) < 5:
        costs, usual, spread = _UNKNOWN, np.zeros(len(times)), np.full(len(times), _LOOSE)
    else:
        costs, (usual, spread) = _KNOWN, _habit(known_s, times)
    first = np.searchsorted(times, times - _LONGEST_S).clip(min=np.arange(len(times)) - _DEPTH + 1)
    score = np.full((len(times), _DEPTH), -np.inf)
    link = np.zeros(score.shape, dtype=np.int8)
    leader = np.full((len(times) + 1, 2), -1)
    gain, logs = evidence[hopeful].astype(np.float64) + costs.reward, np.empty(score.shape)
    _forward(times, gain, first, usual, spread, costs, logs, score, link, leader)
    chosen = []
    beat, back = leader[-1].tolist()
    while beat >= 0:
        chosen.append(beat)
        if back:
            beat, back = beat - back, link.item(beat, back)
        else:  # the series started anew here, after the best one that ended long enough before
            beat, back = leader[first[beat]].tolist()
    return hopeful[chosen[::-1]]


def _habit(known_s: np.ndarray, times_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The usual ln(interval) at each time, and its spread."""

    def running(values: np.ndarray) -> np.ndarray:
        if len(values) > _SPAN:
            return median_filter(values, _SPAN, mode="mirror")
        return np.full(len(values), np.median(values))

    logs = np.log(np.diff(known_s))
    usual = running(logs)
    change = np.diff(logs, prepend=logs[1])  # small where the rate drifts
    spread = running(np.minimum(np.abs(logs - usual), 2 * np.abs(change))) + _TIGHT
    return np.interp(times_s, known_s[1:], usual), np.interp(times_s, known_s[1:], spread)


@njit(cache=True)
def _forward(
    times: np.ndarray,
    gain: np.ndarray,
    first: np.ndarray,
    usual: np.ndarray,
    spread: np.ndarray,
    costs: _Costs,
    logs: np.ndarray,
    score: np.ndarray,
    link: np.ndarray,
    leader: np.ndarray,
) -> None:
    """score[i, d] is that of the best series that ends with i - d and i; d = 0 starts anew at i.

    logs[i, d] is the log of that last interval, link[i, d] the d of that series at i - d, and
    leader[i] the best (i, d) before candidate i.
    """
    best = 0.0
    for i in range(len(times)):
        stiffness, bonus = 1 / spread[i], max(np.log(_LOOSE / spread[i]), 0.0)
        pause = costs.usual + stiffness * max(np.log(_LONGEST_S) - usual[i], 0.0)
        score[i, 0] = gain[i] - min(2 * costs.odd, pause) * (times[i] > _LONGEST_S)
        if leader[first[i], 0] >= 0:
            score[i, 0] += score[leader[first[i], 0], leader[first[i], 1]]
        for j in range(first[i], i):
            interval = times[i] - times[j]
            if interval < _REFRACTORY_S:
                break
            logs[i, i - j] = log = np.log(interval)
            off = abs(log - usual[i])
            odd = costs.odd + costs.far * stiffness * off + _HASTE * max(_QUICK_S - interval, 0.0)
            alone = min(odd, costs.usual + stiffness * off - bonus)
            most = score[j, 0] - alone
            for d in range(1, j - first[j] + 1):
                if score[j, d] + bonus > most:
                    repeat = costs.repeat + stiffness * abs(log - logs[j, d]) - bonus
                    value = score[j, d] - min(alone, repeat)
                    if value > most:
                        most, link[i, i - j] = value, d
            score[i, i - j] = most + gain[i]
        leader[i + 1, 0], leader[i + 1, 1] = leader[i, 0], leader[i, 1]
        for d in range(i - first[i] + 1):
            if score[i, d] > best:
                best, leader[i + 1, 0], leader[i + 1, 1] = score[i, d], i, d


def credible(times_s: np.ndarray, credit: np.ndarray, duration_s: float) -> np.ndarray:
    """Whether each beat lies in a run whose `credit` adds up, by Viterbi's algorithm.

    One beat's credit is bounded, so that a run is neither lost for an odd beat nor kept for a
    spike. To go on across a long pause costs up to as much as to stop and start again.
    """
    intervals = np.diff(times_s, prepend=0, append=duration_s)
    tolls = np.clip((intervals - _LONGEST_S) / 4, 0, 2 * _SWITCH).tolist()
    gains = np.clip(credit, -1, 2)
    # Debts count by the second.
    gains = np.minimum(gains, gains * intervals[:-1].clip(1, _LONGEST_S))
    inside = outside = 0.0
    switched = []
    for toll, gain in zip(tolls, [*gains.tolist(), 0.0], strict=True):
        enter, stay, leave = outside - _SWITCH, inside - toll, inside - _SWITCH
        switched.append((leave > outside, enter > stay))
        inside, outside = max(enter, stay) + gain, max(leave, outside)
    state = inside > outside
    states = []
    for changes in switched[:0:-1]:
        state ^= changes[state]
        states.append(state)
    return np.array(states[::-1], dtype=bool)
