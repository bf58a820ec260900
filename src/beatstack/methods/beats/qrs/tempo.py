"""Notice a heart that beats too fast to be followed, by looking for it in slow motion."""

from collections.abc import Sequence

import numpy as np

from beatstack.methods.arrays import scattered
from beatstack.methods.beats.qrs import envelopes, evidence, rhythm
from beatstack.methods.beats.qrs.waves import Wave

_SCALE = 0.18  # of time: covers a rabbit to a mouse
_FULL = 0.45  # a floor that such a rhythm always passes, as its envelope has no time to fall
_PIECE_BLOCKS = 10
_PIECES = 8
_RUN = 8  # intervals in a row
_STEADY = 0.2  # the most that one differs from the last
_CLEAR = 1.7  # times the floor, which tremor and other tones do not reach
_SHARE = 0.05  # of the record


def faster_per_min(
    leads: Sequence[np.ndarray], fs_hz: float, merged: envelopes.Merged
) -> float | None:
    """The rate of any run of like beats that is above `rhythm.FASTEST_PER_MIN`."""
    count = max(1, len(merged.floor) // _PIECE_BLOCKS)
    floors = merged.fullness[: count * _PIECE_BLOCKS].reshape(count, -1)
    full = np.flatnonzero(floors.mean(axis=1) > _FULL)
    if len(full) < _SHARE * count:
        return None
    size = len(leads[0]) * floors.shape[1] // len(merged.floor)
    starts = size * full[scattered(len(full), _PIECES)]
    index = (starts[:, None] + np.arange(size)).ravel()
    # Joined by their slopes, the pieces meet without steps.
    pieces = [np.cumsum(lead[index] - lead[np.maximum(index - 1, 0)]) for lead in leads]

    slow_hz = max(_SCALE * fs_hz, envelopes.MIN_RATE_HZ)
    bands = envelopes.split(pieces, slow_hz)
    slowed = envelopes.merge(bands)
    beats, _ = evidence.beats(bands, slowed)
    intervals_s = np.diff(beats) * bands.step / fs_hz
    if len(intervals_s) <= _RUN:
        return None
    runs = np.lib.stride_tricks.sliding_window_view(intervals_s, _RUN)
    steady = np.abs(np.diff(np.log(runs))).max(axis=1) < _STEADY
    fast = np.flatnonzero(steady & (runs.mean(axis=1) < 60 / rhythm.FASTEST_PER_MIN))
    inside = np.unique(fast[:, None] + np.arange(_RUN))
    share = intervals_s[inside].sum() * fs_hz / len(index) * len(full) / count
    if share < _SHARE:
        return None
    marks = beats[inside]
    clear = np.median(slowed.height[marks] - _CLEAR * slowed.floor_at(marks)) > 0
    if not clear or not Wave.at(bands, slowed.best_lead, marks).alike:
        return None
    return float(60 / intervals_s[inside].mean())
