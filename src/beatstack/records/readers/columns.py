"""Columns of numbers, from text, MATLAB or NumPy, to channels on a time axis."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from beatstack.errors import RecordError
from beatstack.records.channels import named
from beatstack.records.kinds import kind_of_name
from beatstack.records.options import Input
from beatstack.records.readers.guards import check_size
from beatstack.records.readers.recording import (
    Channel,
    Event,
    Heading,
    Recording,
    place_stretches,
    settle_rate,
)
from beatstack.records.readers.timing import UNKNOWN, rate_from_time
from beatstack.records.readers.units import seconds, split_label

PAUSE_S = 10  # between stretches whose distance is unknown
_MAX_PAUSES = 1 << 25  # samples that the pauses between blocks may add


@dataclass(eq=False)
class Column(Heading):
    values: np.ndarray
    fault: str = ""  # why it cannot be used; that fails the record only if it is needed

    def read(self, start: int, stop: int) -> np.ndarray:
        if self.fault:
            raise RecordError(self.fault)
        return self.values[start:stop]


def columns_of(label: str, array: np.ndarray) -> list[Column]:
    """Those of a vector or a matrix, in which time runs along the longer side."""
    name, units = split_label(label)
    if array.ndim == 1:
        return [Column(name, units, np.array(array, float))]
    rows = array if array.shape[0] < array.shape[1] else array.T
    check_size(len(rows), rows.size)
    names = [f"{name} {number}" if name else "" for number in range(1, len(rows) + 1)]
    return [Column(names[at], units, np.array(row, float)) for at, row in enumerate(rows)]


def from_columns(
    recording: Recording,
    columns: list[Column],
    stated_hz: list[float],
    options: Input,
    blocks: Sequence[tuple[int, float | None]] = ((0, None),),
    remarks: Sequence[tuple[int, str]] = (),
) -> bool:
    """Fill in the channels, and the remarks as events; return whether a column gave the time.

    `blocks` holds the first row of each block, and its clock time in seconds where known.
    """
    for number, column in enumerate(columns, 1):
        _classify(column, number, len(columns), options)
    times = _time_columns(columns, options)
    rate_hz = _one_rate(stated_hz, options, bool(times))
    kept = np.zeros(columns[0].values.size, bool)
    for column in columns:
        kept |= column.values > 0 if column.codes else ~np.isnan(column.values)
    if times and not kept.all():  # empty rows say nothing: the times show what is lost
        for column in columns:
            column.values = column.values[kept]
        before = np.cumsum(kept) - kept
        blocks = [(int(before[row]), clock_s) for row, clock_s in blocks]
        remarks = [(int(before[row]), remark) for row, remark in remarks]
    elif not kept.all():
        recording.warnings.append(f"{(~kept).sum()} rows hold no value, and count as lost samples.")
    recording.tabular = True
    n_rows, warnings = columns[0].values.size, recording.warnings
    if times:
        stamps = [(column.name, column.units, column.values) for column in times]
        restarts = [row for row, clock_s in blocks[1:] if clock_s and row < n_rows]
        name, rate_hz, steps = rate_from_time(stamps, restarts, rate_hz, options, warnings)
        recording.notes.append(f"Time is from {name}, and counts from the first row.")
        lost = dict(zip(steps.rows.tolist(), steps.lost.tolist(), strict=True))
    else:
        skipped = {} if options.time_column else _skipped_counts(columns)
        lost = {0: 0} | skipped | {row: UNKNOWN for row, _ in blocks[1:]}
    fs_hz = settle_rate(rate_hz, options, warnings)
    rows, places = _places(lost, dict(blocks), fs_hz, warnings)
    for column in columns:
        if column in times:
            continue
        every = _stride(column) if rows.size == 1 else 1
        column.values = column.values[::every]
        channel = Channel(column.name, column.units, fs_hz / every, column.values.size, column.read)
        channel.kind, channel.alias, channel.codes = column.kind, column.alias, column.codes
        if rows.size > 1:
            place_stretches(channel, rows, places)
        recording.channels.append(channel)
    for row, remark in remarks:
        stretch = np.searchsorted(rows, row, "right") - 1
        time_s = float(places[stretch] + row - rows[stretch]) / fs_hz
        recording.events.setdefault("comments", []).append(Event(time_s, remark))
    return bool(times)


def _classify(column: Column, number: int, width: int, options: Input) -> None:
    """Name a column, blank its lost samples, and tell from its values what its name leaves open."""
    column.name = column.name or f"column {number}"
    column.alias = column.alias or str(number)
    by_name = kind_of_name(column.name)
    column.values[np.isinf(column.values)] = np.nan
    steps = np.diff(column.values[:100_000])
    steps = steps[np.isfinite(steps)]
    if column.codes:
        column.kind = "marker" if by_name == "marker" else "words"
        cycles = np.count_nonzero(steps) > 0.9 * steps.size
        if cycles and re.search("(?i)lead|chan|signal|variable", column.name):
            raise RecordError(f"its rows take turns by {column.name}. Give each channel a column.")
        return
    for text in options.missing:
        with suppress(ValueError):
            column.values[column.values == float(text.replace(",", "."))] = np.nan
    if column.kind or by_name == "marker" or not steps.size:
        column.kind = column.kind or by_name or "empty"
        return
    rising = (steps > 0).sum() > 3 + 20 * (steps < 0).sum()
    # Words that run together, as in MocapTime, count only where the values bear them out.
    by_parts = by_name or kind_of_name(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", column.name))
    counts = np.mean(steps == 1) > 0.9
    if width == 1:
        if counts or by_name == "counter":
            column.kind = "counter" if counts else "unknown"  # samples may be headed `sample`
    elif by_name == "time" or (rising and seconds(column.units)):
        column.kind = "time"
    elif counts:
        column.kind = "counter"
    elif rising and by_parts in ("time", "counter"):
        column.kind = by_parts
    elif rising and (number == 1 or (not by_name and np.mean(steps > 0) > 0.99)):
        column.kind = "time"
    elif not by_name and np.nanmin(column.values) == np.nanmax(column.values):
        column.kind = "constant"


def _time_columns(columns: list[Column], options: Input) -> list[Column]:
    if (options.time_column or "").lower() == "none":
        return []
    if options.time_column:
        times = named(columns, [options.time_column], "input.time_column")
    else:
        times = [column for column in columns if column.kind == "time"]
    first = columns[0]
    counts_time = first.kind == "counter" and kind_of_name(first.name) != "counter"
    if not times and options.time_unit and counts_time:
        times = [first]
    if times and all(column.fault or column.codes for column in times):
        raise RecordError(times[0].fault or f"{times[0].name} holds no times that can be read.")
    return [column for column in times if not column.fault]


def _one_rate(stated_hz: list[float], options: Input, timed: bool) -> float | None:
    if not stated_hz or max(stated_hz) < 1.001 * min(stated_hz):
        return stated_hz[0] if stated_hz else None
    if timed or options.sampling_rate:
        return None
    rates = " or ".join(f"{rate:g}" for rate in sorted(set(stated_hz)))
    raise RecordError(f"its rate may be {rates} Hz. Set input.sampling_rate.")


def _skipped_counts(columns: list[Column]) -> dict[int, int]:
    """Samples lost before a row, as a counter shows them."""
    for column in columns:
        if column.kind != "counter":
            continue
        steps = np.nan_to_num(np.diff(column.values), nan=1)
        period = np.nanmax(column.values, initial=0) + 1
        if period in (16, 128, 256, 65536):
            steps %= period
        if (steps == 1).sum() > 0.9 * steps.size:
            rows = np.flatnonzero((steps > 1) | (steps < 0))
            # A counter that runs from 1 to 100 again and again loses nothing.
            wraps = (steps[rows] < 0) & (column.values[rows] == period - 1)
            rows = rows[~wraps] if wraps.sum() > 2 else rows
            return {int(row) + 1: int(np.clip(steps[row] - 1, UNKNOWN, 2**50)) for row in rows}
    return {}


def _places(
    lost: dict[int, int], clocks: dict[int, float | None], fs_hz: float, warnings: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """The first row of each stretch, and the sample at which it lies."""
    rows, added, guessed = sorted(lost), [0], ""
    for row in rows[1:]:
        pause = lost[row]
        clock_s, first_s = clocks.get(row), clocks[0]
        if pause == UNKNOWN and clock_s and first_s:
            by_clock = round((clock_s - first_s) * fs_hz) - row - added[-1]
            if 0 < by_clock < _MAX_PAUSES - added[-1]:
                pause = by_clock
        if pause == UNKNOWN:
            pause = round(PAUSE_S * fs_hz)
            guessed = f" Where time starts again, they are set {PAUSE_S} s apart."
        added.append(added[-1] + pause)
    if added[-1]:
        gaps = f"{added[-1] / fs_hz:g} s of gaps"
        warnings.append(f"It holds {len(rows)} stretches, with {gaps} between them.{guessed}")
    return np.array(rows), np.array(rows) + added


def _stride(column: Column) -> int:
    """A slower channel fills every n-th row and leaves the others empty."""
    if column.codes or column.kind == "marker" or not np.isnan(column.values[1:2]).any():
        return 1
    held = np.flatnonzero(~np.isnan(column.values))
    every = int(np.gcd.reduce(held))
    return every if held.size > 10 and 2 * held.size * every > column.values.size else 1
