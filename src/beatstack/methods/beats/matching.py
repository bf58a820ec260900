"""Score detections against a record's beat labels, one to one, as ANSI/AAMI EC57 does."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

WINDOW_S = 0.15
BEAT_SYMBOLS = frozenset("NLRBAaJSVrFejnE/fQ?")  # the WFDB annotations that mark a beat
_ROUNDING_S = 1e-9  # keeps a pair that is exactly one window apart


@dataclass(frozen=True)
class Score:
    """Counts of beats. The ratios are fractions, and NaN where there is nothing to divide by."""

    found: int
    missed: int
    false: int

    @property
    def sensitivity(self) -> float:
        return self._share(self.missed)

    @property
    def precision(self) -> float:
        return self._share(self.false)

    def _share(self, errors: int) -> float:
        return self.found / (self.found + errors) if self.found + errors else float("nan")


def match(detected_s: ArrayLike, labelled_s: ArrayLike, window_s: float = WINDOW_S) -> np.ndarray:
    """For each detection, the index of its label within ±`window_s` inclusive, or -1.

    Taking both in order of time gives the largest possible number of pairs.
    """
    detected, labelled = _times(detected_s), _times(labelled_s)
    order = np.argsort(labelled, kind="stable")
    labels = labelled[order].tolist()
    reach = window_s + _ROUNDING_S
    partner = np.full(len(detected), -1)
    free = 0
    for index in np.argsort(detected, kind="stable").tolist():
        time = float(detected[index])
        while free < len(labels) and labels[free] < time - reach:
            free += 1
        if free < len(labels) and labels[free] <= time + reach:
            partner[index] = order[free]
            free += 1
    return partner


def score(
    detected_s: ArrayLike,
    annotations_s: ArrayLike,
    symbols: Sequence[str] | None = None,
    window_s: float = WINDOW_S,
) -> Score:
    """Compare detections with annotations, both in seconds from one origin.

    With WFDB `symbols`, only annotations of beats count, and stretches of ventricular flutter
    (`[` to `]`), which have no beats to find, are left out. Without, each annotation is a beat.
    """
    detected, labelled = _times(detected_s), _times(annotations_s)
    excused = np.zeros(len(detected), dtype=bool)
    if symbols is not None:
        if len(symbols) != len(labelled):
            raise ValueError(f"{len(labelled)} annotations need as many symbols: {len(symbols)}")
        excused = _in_flutter(detected, labelled, symbols)
        labelled = labelled[is_beat(symbols) & ~_in_flutter(labelled, labelled, symbols)]
    paired = match(detected, labelled, window_s) >= 0
    found = int(paired.sum())
    return Score(found, len(labelled) - found, int(np.sum(~paired & ~excused)))


def is_beat(symbols: Sequence[str]) -> np.ndarray:
    """Whether each WFDB annotation marks a beat, rather than a rhythm, a wave or a comment."""
    return np.array([symbol in BEAT_SYMBOLS for symbol in symbols], dtype=bool)


def _in_flutter(times: np.ndarray, marks_s: np.ndarray, symbols: Sequence[str]) -> np.ndarray:
    marks = sorted((t, s) for t, s in zip(marks_s, symbols, strict=True) if s in ("[", "]"))
    if not marks:
        return np.zeros(len(times), dtype=bool)
    # A cropped record may begin in flutter, so that its first mark is a closing one.
    inside = np.array([marks[0][1] == "]"] + [symbol == "[" for _, symbol in marks])
    return inside[np.searchsorted([time for time, _ in marks], times)]


def _times(values: ArrayLike) -> np.ndarray:
    times = np.asarray(values, dtype=np.float64)
    if times.ndim != 1 or not np.isfinite(times).all():
        raise ValueError("times must be a list of finite numbers of seconds")
    return times
