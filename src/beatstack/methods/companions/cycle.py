"""A companion's average as each kind is given it, and what a kind says of itself."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from beatstack.methods.measures.evoked import highest_peak
from beatstack.methods.measures.figure import Figure, Missing

_START_MS = -50  # of a heartbeat, about where its QRS begins


@dataclass(frozen=True)
class Cycle:
    """In a human's ms, with one sample for each."""

    waves: np.ndarray  # (replicate, lag); the first is the average itself
    lag: np.ndarray
    rr: float
    usual: Mapping[str, float]  # the whole record's times, if this is a part of it

    @cached_property
    def slopes(self) -> np.ndarray:
        return np.gradient(self.waves, axis=1)

    @property
    def one_beat(self) -> np.ndarray:
        return self.within(_START_MS, _START_MS + self.rr)

    def within(self, start: float, stop: float) -> np.ndarray:
        return (start <= self.lag) & (self.lag <= stop)

    def at(self, values: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Each replicate's value at its own time."""
        return np.array([np.interp(t, self.lag, own) for t, own in zip(times, values, strict=True)])

    def peak(self, values: np.ndarray, start: float, stop: float) -> Figure:
        """The time of the highest local maximum of `values` (replicate, lag)."""
        inside = self.within(start, stop)
        if inside.sum() < 3:
            return Missing.NO_PEAK
        times, heights = highest_peak(values[:, inside], self.lag[inside])
        # A replicate that loses the peak says that it may lie as far off as the window's end.
        ends = self.lag[inside][values[:, inside].argmax(axis=1)]
        found = np.isfinite(heights)
        return np.where(found, times, ends) if found[0] else Missing.NO_PEAK

    def skews(self) -> tuple[float, float]:
        """Of the average over one beat, and of its slope: positive for a brief wave or rise."""
        both = np.array([self.waves[0], self.slopes[0]])[:, self.one_beat]
        both -= both.mean(axis=1, keepdims=True)
        wave, slope = np.mean(both**3, axis=1) / (both.std(axis=1) ** 3 + np.finfo(float).tiny)
        return wave, slope


@dataclass(frozen=True)
class Rules:
    """How one kind is measured."""

    figures: dict[str, tuple[str, str]]  # units, or "" for the channel's own; and meaning
    marks: Callable[[Cycle], dict[str, Figure] | Missing]  # every figure but the intervals
    upside_down: Callable[[Cycle], bool] = lambda _: False
    # Each interval's first and last mark. It is measured in each beat too.
    intervals: dict[str, tuple[str, str]] = field(default_factory=dict)
    # The stretch about a mark that times it in one beat. It may lie half that length away.
    around_ms: dict[str, tuple[float, float]] = field(default_factory=dict)
