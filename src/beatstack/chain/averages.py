"""A record's averages as the stage `measures` takes them: part by part, with their replicates."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr
from scipy.ndimage import median_filter

from beatstack.chain.leads import origin_s, positions
from beatstack.chain.measure_table import Result
from beatstack.errors import RecordError
from beatstack.methods.measures import evoked
from beatstack.methods.measures.figure import Figure, Measured, Missing
from beatstack.methods.measures.resampling import FEWEST, replicates
from beatstack.methods.stretches import touches

MISSED = 1.75  # times the usual interval: a longer one may hide a beat or a gap
NEIGHBOURS = 15  # intervals that say what is usual, since the rate may change within a record


@dataclass(frozen=True)
class Record:
    """The leads, and the averages and members that the stage `average` made of them."""

    averaged: xr.Dataset
    leads: xr.DataArray
    times_s: np.ndarray  # of every beat
    bad: np.ndarray  # the stretches that are marked so, in samples
    stated_ecg: list[str]  # leads that are an ECG whatever their names say

    @property
    def fs_hz(self) -> float:
        return self.averaged.attrs["fs_hz"]

    @property
    def lag_ms(self) -> np.ndarray:
        return 1000 * self.averaged.variables["part_lag"].values

    def members(self, part: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A part's beats: their indices, their places in samples, and their weight in each lead."""
        own = self.averaged.variables
        rows = slice(*np.searchsorted(own["member_part"].values, (part, part + 1)))
        places = (own["member_time"].values[rows] - origin_s(self.leads)) * self.fs_hz
        return own["member_beat"].values[rows], places, own["member_weight"].values[rows]

    def weights(self, part: int) -> np.ndarray:
        """What each of a part's beats counts for in a figure of all leads."""
        return self.members(part)[2].mean(axis=1, dtype=float)

    def counts(self, part: int) -> np.ndarray:
        return self.averaged.variables["n_in_part"].values[part]

    def waves(self, part: int) -> np.ndarray:
        """(replicate, channel, lag); NaN in a lead with no beat."""
        _, places, weights = self.members(part)
        average = self.averaged.variables["part_average"].values[part]
        start = round(self.lag_ms[0] / 1000 * self.fs_hz)
        return replicates(average, self.leads.values, places, start, weights)

    @cached_property
    def _intervals_ms(self) -> np.ndarray:
        """Before each beat, and after the last."""
        apart = 1000 * np.diff(self.times_s)
        places = positions(self.times_s, self.leads, self.fs_hz)
        sound = ~touches(self.bad, places[:-1], places[1:])
        usual = median_filter(apart[sound], NEIGHBOURS, mode="mirror")
        sound[sound] = apart[sound] < MISSED * usual
        return np.pad(np.where(sound, apart, np.nan), 1, constant_values=np.nan)

    def intervals_ms(self, part: int) -> tuple[np.ndarray, np.ndarray]:
        """Before and after each beat of a part; NaN at an end, or across a gap in the beats."""
        beats = self.members(part)[0]
        return self._intervals_ms[beats], self._intervals_ms[beats + 1]


# From a part's index, its live leads, and their replicates.
Measure = Callable[[int, np.ndarray, np.ndarray], Measured | Missing]


def each_part(record: Record, measure: Measure, apt: np.ndarray | bool = True) -> list[Result]:
    """Only the `apt` leads are measured."""
    results = []
    for part in range(record.averaged.sizes["part"]):
        counts = record.counts(part)
        live = (counts >= FEWEST) & apt
        measured: Measured | Missing = Missing.TOO_FEW if np.any(apt) else Missing.NOT_ECG
        if live.any():
            measured = measure(part, live, record.waves(part)[:, live])
        results.append(Result(measured, counts, live, ~np.broadcast_to(apt, live.shape)))
    return results


def figure_of(result: Result, name: str) -> Figure:
    return result.measured if isinstance(result.measured, Missing) else result.measured.whole[name]


def of_whole_record(results: list[Result], name: str) -> float:
    figure = figure_of(results[0], name)
    return np.nan if isinstance(figure, Missing) else float(figure[0])


def checked_windows(windows: evoked.Windows, record: Record) -> evoked.Windows:
    step = 1000 / record.fs_hz
    first, last = record.lag_ms[0] - step, record.lag_ms[-1] + 2 * step
    for name, (start, stop) in windows.items():
        if start < first or stop > last:
            raise RecordError(
                f"the window {name} of measures.windows_ms must lie inside the average, from "
                f"{record.lag_ms[0]:.0f} to {record.lag_ms[-1]:.0f} ms"
            )
        held = np.sum((start <= record.lag_ms) & (record.lag_ms <= stop))
        if held < 3:
            raise RecordError(
                f"the window {name} of measures.windows_ms holds under 3 samples at "
                f"{record.fs_hz:g} Hz; widen it"
            )
    return windows
