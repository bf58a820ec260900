"""Choose beats among candidates by dynamic programming, which sees both past and future."""

import numpy as np
from numba import njit

REFRACTORY_S = 0.22

_LONGEST_S = 2.5  # after a longer interval the rhythm starts anew
_STIFFNESS = 3.0  # the cost of an interval is this times |ln(interval / the one before)|...
_DEAREST = 1.5  # ...and at most this, since an ectopic beat may come at any time
_REWARD = 1.0  # for each beat, which pays for a usual change of rate
_HOPELESS = -5.0  # evidence that no rhythm can make up for
_DEPTH = 26  # candidates lie 0.1 s apart, so no more fit into the longest interval
_SWITCH = 3.0  # the credit that it takes to part a run of beats from its surroundings


def best_series(times_s: np.ndarray, evidence: np.ndarray) -> np.ndarray:
    """The indices of the candidates with the greatest sum of evidence less the cost of rhythm."""
    hopeful = np.flatnonzero(evidence > _HOPELESS)
    times = times_s[hopeful]
    first = np.searchsorted(times, times - _LONGEST_S).clip(min=np.arange(len(times)) - _DEPTH + 1)
    score = np.full((len(times), _DEPTH), -np.inf)
    link = np.zeros(score.shape, dtype=np.int8)
    leader = np.full((len(times) + 1, 2), -1)
    _forward(times, evidence[hopeful].astype(np.float64) + _REWARD, first, score, link, leader)
    chosen = []
    beat, back = leader[-1].tolist()
    while beat >= 0:
        chosen.append(beat)
        beat, back = (beat - back, link.item(beat, back)) if back else leader[first[beat]].tolist()
    return hopeful[chosen[::-1]]


@njit(cache=True)
def _forward(
    times: np.ndarray,
    gain: np.ndarray,
    first: np.ndarray,
    score: np.ndarray,
    link: np.ndarray,
    leader: np.ndarray,
) -> None:
    """score[i, d] is that of the best series that ends with i - d and i; d = 0 starts anew at i.

    link[i, d] is the d of that series at i - d, and leader[i] the best (i, d) before candidate i.
    """
    best = 0.0
    for i in range(len(times)):
        score[i, 0] = gain[i] - 2 * _DEAREST * (times[i] > _LONGEST_S)
        if leader[first[i], 0] >= 0:
            score[i, 0] += score[leader[first[i], 0], leader[first[i], 1]]
        for j in range(first[i], i):
            interval = times[i] - times[j]
            if interval < REFRACTORY_S:
                break
            most = score[j, 0] - _DEAREST
            for d in range(1, j - first[j] + 1):
                if score[j, d] > most:
                    change = abs(np.log(interval / (times[j] - times[j - d])))
                    value = score[j, d] - min(_STIFFNESS * change, _DEAREST)
                    if value > most:
                        most, link[i, i - j] = value, d
            score[i, i - j] = most + gain[i]
        leader[i + 1, 0], leader[i + 1, 1] = leader[i, 0], leader[i, 1]
        for d in range(_DEPTH):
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
    gains = np.minimum(
        gains, gains * intervals[:-1].clip(1, _LONGEST_S)
    )  # debts count by the second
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
