"""What every format's reader gives: channels, each at its own rate, read on demand."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, NamedTuple

import numpy as np

from beatstack.errors import RecordError
from beatstack.records.options import Input

Reader = Callable[[int, int], np.ndarray]  # samples [start, stop), NaN where there are none


@dataclass(eq=False)
class Heading:
    """What a file says of a channel or a column."""

    name: str
    units: str  # as the file spells them; empty when it states none
    _: KW_ONLY
    kind: str = ""  # what the file, rather than the name, says that it is
    codes: list[str] = field(default_factory=list)  # for a column of words: value n is codes[n-1]
    alias: str = ""  # another name that a setting may use, such as a column's number


@dataclass(eq=False)
class Channel(Heading):
    fs_hz: float
    n_samples: int
    read: Reader
    role: str = ""  # lead, reference or a companion's kind, where an earlier run has chosen
    presumed: str = ""  # a kind that its program gives to any channel unless told otherwise
    bad: bool = False  # the file says so


class Event(NamedTuple):
    time_s: float
    code: str
    duration_s: float = 0.0
    kind: str = ""  # its type, stream or marker channel
    label: str = ""  # where it goes by another name than its code
    typed: bool = True  # its code may be a remark, rather than one of a fixed set


@dataclass
class Recording:
    format: str
    channels: list[Channel] = field(default_factory=list)
    tabular: bool = False  # read as columns, so that `input.missing` applies
    start_s: float = 0.0
    events: dict[str, list[Event]] = field(default_factory=dict)  # by origin, such as edf
    bad: list[tuple[float, float]] = field(default_factory=list)  # stretches that no event marks
    identity: str = ""  # the patient's details, of which no label may hold a word
    warnings: list[str] = field(default_factory=list)  # these reach the results
    notes: list[str] = field(default_factory=list)  # these are for `beatstack inspect`
    attrs: dict[str, Any] = field(default_factory=dict)  # these pass to the dataset


def in_memory(name: str, units: str, fs_hz: float, values: np.ndarray, kind: str = "") -> Channel:
    def read(start: int, stop: int) -> np.ndarray:
        return values[start:stop].astype(float)

    return Channel(name, units, fs_hz, values.size, read, kind=kind)


def joined(pieces: list[tuple[int, int, Reader]]) -> Reader:
    """A reader over (first sample, length, reader) pieces, with NaN between them."""

    def read(start: int, stop: int) -> np.ndarray:
        values = np.full(stop - start, np.nan)
        for first, length, piece in pieces:
            low, high = max(start, first), min(stop, first + length)
            if low < high:
                values[low - start : high - start] = piece(low - first, high - first)
        return values

    return read


def place_stretches(channel: Channel, rows: np.ndarray, places: np.ndarray) -> None:
    """Move each stretch of a channel, which begins at one of `rows`, to its place in time."""
    stored, lengths = channel.read, np.diff(rows, append=channel.n_samples)

    def from_row(row: int) -> Reader:
        return lambda start, stop: stored(row + start, row + stop)

    stretches = zip(rows.tolist(), places.tolist(), lengths.tolist(), strict=True)
    channel.read = joined([(place, length, from_row(row)) for row, place, length in stretches])
    channel.n_samples = int(places[-1] + lengths[-1])


def settle_rate(stated_hz: float | None, options: Input, warnings: list[str]) -> float:
    """The file's own rate, or else the setting, which may be meant for other files of the run."""
    given = options.sampling_rate
    if stated_hz and given and abs(given / stated_hz - 1) > 1e-4:
        warnings.append(
            f"The file's own rate of {stated_hz:g} Hz is used, not input.sampling_rate ({given:g})."
        )
    if rate := stated_hz or given:
        return rate
    raise RecordError("it states no sampling rate. Set input.sampling_rate, in Hz.")
