"""The events in a marker channel: codes that count from its resting level, or a pulse's edges."""

import numpy as np

from beatstack.errors import RecordError
from beatstack.records.options import Input
from beatstack.records.readers.recording import Channel, Event, Recording

_START_S = 0.5  # a line is at rest for most of this, whatever its first samples hold
_LONGEST_PULSE_S = 5  # a level that is held for longer is a condition, and may be the commonest
_TOGETHER = 0.2  # the share of edges that two devices may have in common by chance


def marker_events(channel: Channel, options: Input, recording: Recording) -> list[Event]:
    """An event wherever the marker takes on a code. It lasts as long as the code is held."""
    values = channel.read(0, channel.n_samples)
    known = np.isfinite(values)
    values = np.where(known, values, 0)

    def event(start: int, stop: int, code: str, label: str = "") -> Event:
        time_s = recording.start_s + start / channel.fs_hz
        duration_s = (stop - start) / channel.fs_hz
        return Event(time_s, code, duration_s, channel.name, label, typed=bool(channel.codes))

    if channel.codes:
        words = [
            event(start, stop, channel.codes[int(n) - 1]) for start, stop, n in _pulses(values)
        ]
        return [word for word in words if word.code != "0"]
    if _is_waveform(values):
        recording.warnings.append(
            f"{channel.name} holds no codes but a waveform: each pulse that passes the middle of "
            "its range is taken as an event, labelled 1."
        )
        middle = (values[known].min() + values[known].max()) / 2
        rests_high = _rest((values > middle) * 1.0, known, channel.fs_hz) > 0
        if options.marker_rest is not None:
            rests_high = options.marker_rest > middle
        on = _with_hysteresis(np.where(known, -values if rests_high else values, np.nan))
        return [event(start, stop, "1") for start, stop, _ in _pulses(on)]

    values = _masked(_whole(values), options.marker_mask, channel.name)
    rest = _rest(values, known, channel.fs_hz)
    if options.marker_rest is not None:
        rest = _masked(np.array([options.marker_rest]), options.marker_mask, channel.name)[0]
    if rest:
        recording.notes.append(f"{channel.name} rests at {rest:.10g}; input.marker_rest sets that.")
    values = np.where(known, values, rest)
    levels = np.setdiff1d(_runs(values)[2], rest)
    whole = np.append(levels, rest)
    in_bits = (whole % 1 == 0).all() and whole.min() >= 0 and whole.max() < 2**32
    lines = [values - rest]
    if in_bits:
        bits = values.astype(np.int64) ^ int(rest)
        lines = [_settled(bits & mask) for mask in _devices(_runs(_settled(bits))[2])]
    events = []
    for start, stop, code in sorted(pulse for line in lines for pulse in _pulses(line)):
        shown = values[min(start + 1, stop - 1)] or abs(code)  # once its bits have settled
        # A code counts from the rest if its bits all go one way, and no level could pass for it.
        one_way = in_bits and int(code) & int(rest) in (0, code)
        label = code if one_way and not (rest and code in levels) else shown
        events.append(event(start, stop, f"{shown:.10g}", f"{label:.10g}"))
    return events


def _runs(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Start, length and value of each run of equal values."""
    starts = np.append(0, np.flatnonzero(values[1:] != values[:-1]) + 1)
    return starts, np.diff(starts, append=values.size), values[starts]


def _pulses(values: np.ndarray) -> list[tuple[int, int, float]]:
    """Start, stop and value of each run that is not zero."""
    runs = zip(*(part.tolist() for part in _runs(values)), strict=True)
    return [(start, start + length, value) for start, length, value in runs if value]


def _is_waveform(values: np.ndarray) -> bool:
    """Codes are held or return to rest, whereas noise and slopes change at every sample."""
    _, lengths, held = _runs(values)
    n_levels = np.unique(held).size
    restless = lengths.size > 0.2 * values.size or np.mean(lengths == 1) > 0.6
    return bool((n_levels > 5 and restless) or (n_levels > 16 and (_whole(held) % 1).any()))


def _whole(values: np.ndarray) -> np.ndarray:
    """Whole codes again, where a format's gain has blurred them or a library took them for µV."""
    levels = np.unique(_runs(values)[2])
    for scale in (1, 1e6) if np.abs(levels).max() < 0.1 else (1,):
        rounded = np.round(scale * levels)
        if np.abs(scale * levels - rounded).max() < 0.05 and np.diff(rounded).all():
            return np.round(scale * values)
    return values


def _masked(values: np.ndarray, mask: int | None, name: str) -> np.ndarray:
    if mask is None:
        return values
    if (values % 1).any():
        raise RecordError(f"input.marker_mask needs whole codes, and {name} holds others.")
    return (values.astype(np.int64) & mask).astype(float)


def _rest(values: np.ndarray, known: np.ndarray, fs_hz: float) -> float:
    """Zero, unless the line starts on another level and leaves it only for brief pulses."""
    first = int(known.argmax())
    level = np.quantile(values[first : first + round(_START_S * fs_hz) + 1], 0.5, method="lower")
    _, lengths, away = _runs(values != level)
    brief = not away.any() or np.median(lengths[away]) < _LONGEST_PULSE_S * fs_hz
    return float(level) if brief and np.mean(values == level) > 0.5 else 0.0


def _with_hysteresis(values: np.ndarray) -> np.ndarray:
    """On from the middle of the range, and off from a quarter, so that noise splits no pulse."""
    low, high = np.nanmin(values), np.nanmax(values)
    on = values > (low + high) / 2
    decided = on | ~(values > low + (high - low) / 4)
    return on[np.maximum.accumulate(np.where(decided, np.arange(on.size), 0))]


def _settled(bits: np.ndarray) -> np.ndarray:
    """A port's bits may switch a sample apart. Such a half-set code belongs to the whole one."""
    _, lengths, codes = _runs(bits)
    settled = codes.copy()
    for own, other in ((np.s_[1:], np.s_[:-1]), (np.s_[:-1], np.s_[1:])):
        part_of = (codes[own] != 0) & (codes[own] & ~codes[other] == 0)
        half_set = part_of & (lengths[own] == 1) & (lengths[other] > 2)
        settled[own][half_set] = codes[other][half_set]
    return np.repeat(settled, lengths)


def _devices(codes: np.ndarray, mask: int = -1) -> list[int]:
    """The masks of the devices that share a port, such as a stimulus computer and a button box.

    `codes` are its successive values. Two devices overlap at times, but switch independently.
    """
    codes, shares = codes & mask, {}
    for bit in range(1, int(codes.max()).bit_length()):
        lower = (1 << bit) - 1
        low, high = codes & lower, codes & ~lower
        both_on = (low != 0) & (high != 0)
        low_moves, high_moves = np.diff(low) != 0, np.diff(high) != 0
        overlapping = (both_on[1:] | both_on[:-1]) & (low_moves | high_moves)
        if overlapping.any() and min(low_moves.sum(), high_moves.sum()) > 1:
            shares[lower] = np.sum(low_moves & high_moves) / overlapping.sum()
    lower = min(shares, key=shares.__getitem__, default=0)
    if not lower or shares[lower] > _TOGETHER:
        return [mask]
    return _devices(codes, mask & lower) + _devices(codes, mask & ~lower)
