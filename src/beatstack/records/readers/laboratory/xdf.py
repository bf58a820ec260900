"""Lab Streaming Layer's XDF, through pyxdf, which brings the streams onto one clock.

pyxdf would also even out the stamps, but spreads a loss of up to 500 samples over the whole stream.
"""

from collections import Counter
from pathlib import Path
from typing import Any, BinaryIO
from xml.etree import ElementTree

import numpy as np
import pyxdf

from beatstack.errors import RecordError
from beatstack.records.kinds import kind_of_name, state_types
from beatstack.records.options import Input
from beatstack.records.readers.guards import check_size
from beatstack.records.readers.recording import (
    Channel,
    Event,
    Recording,
    in_memory,
    place_stretches,
    settle_rate,
)
from beatstack.records.readers.timing import even_steps, fit

_FILE_HEADER, _STREAM_HEADER, _SAMPLES, _FOOTER = 1, 2, 3, 6
_STRAY_S = 0.05  # a computer's stamps stray by less, and the fit evens that out
_MOST_CODES = 256  # a channel with more values holds measurements, such as a mouse's position
_DAMAGED = "it is truncated or corrupt. Copy it again."


def read(path: Path, options: Input) -> Recording:
    claimed = _claimed(path)
    streams, _ = pyxdf.load_xdf(path, dejitter_timestamps=False)
    if any(len(s["time_stamps"]) != claimed[s["info"]["stream_id"]] for s in streams):
        raise RecordError(_DAMAGED)  # pyxdf passes over what it cannot read
    streams = [stream for stream in streams if len(stream["time_stamps"])]
    signals = [stream for stream in streams if _is_signal(stream)]
    recording = Recording("XDF")
    axes = [_time_axis(stream, recording.warnings) for stream in signals]
    origin = min((starts_s[0] for *_, starts_s in axes), default=0)
    for stream, (fs_hz, rows, starts_s) in zip(signals, axes, strict=True):
        settle_rate(fs_hz, options, recording.warnings)
        places = np.round((starts_s - origin) * fs_hz).astype(np.int64)
        if (np.diff(places) < np.diff(rows) / 2).any():
            raise RecordError("its time stamps run backwards. Export it again.")
        for channel in _channels(stream, fs_hz):
            place_stretches(channel, rows, places)
            recording.channels.append(channel)
    markers = [stream for stream in streams if not _is_signal(stream)]
    names = [_first(stream["info"], "name") or "stream" for stream in markers]
    recording.events["xdf"] = []
    for stream, name in zip(markers, names, strict=True):
        kind = name if names.count(name) == 1 else f"{name} {stream['info']['stream_id']}"
        recording.events["xdf"] += _events(stream, kind, origin)
    return recording


def _events(stream: dict[str, Any], kind: str, origin: float) -> list[Event]:
    """Of several channels, each whose values recur as codes do gives events of its own type."""
    times = (stream["time_stamps"] - origin).tolist()
    columns = [
        [cell if isinstance(cell, str) else f"{cell:.10g}" for cell in column]
        for column in zip(*stream["time_series"], strict=True)
    ]
    if len(columns) == 1:
        return [Event(time, code, kind=kind) for time, code in zip(times, columns[0], strict=True)]
    coded: dict[str, list[str]] = {}
    for name, column in zip(_described(stream, "label"), columns, strict=True):
        n_codes = len(set(column))
        is_time = "time" in name.lower() or "duration" in name.lower()
        if n_codes <= _MOST_CODES and not is_time and not n_codes == len(column) > 2:
            coded[f"{kind} {name or len(coded) + 1}"] = column
    return [
        Event(time, code, kind=own if len(coded) > 1 else kind)
        for own, column in coded.items()
        for time, code in zip(times, column, strict=True)
        if code not in ("", "0", "nan")
    ]


def _is_signal(stream: dict[str, Any]) -> bool:
    regular = float(stream["info"]["nominal_srate"][0]) > 0 and len(stream["time_stamps"]) > 1
    return regular and stream["info"]["channel_format"][0] != "string"


def _time_axis(stream: dict[str, Any], warnings: list[str]) -> tuple[float, np.ndarray, np.ndarray]:
    """The rate, and the first row and the time of each stretch."""
    times, fs_hz = stream["time_stamps"], float(stream["info"]["nominal_srate"][0])
    about, steps = f"Stream {stream['info']['stream_id']}", np.diff(times)
    try:
        rows = even_steps(times, [], bursts=bool(np.median(steps) * fs_hz < 0.5)).rows
    except RecordError:  # it may be a camera's, and need not fail the record
        rows = np.append(0, np.flatnonzero(np.abs(steps) > max(1, 500 / fs_hz)) + 1)
    step, stray, offsets = fit(times - times[0], rows)
    if rows.size > 1:
        warnings.append(f"{about} holds {rows.size} stretches, with gaps between them.")
    if stray > max(step, _STRAY_S):
        warnings.append(f"{about} has uneven times. Events may be off by {1000 * stray:.0f} ms.")
    # An amplifier's clock runs apart from the markers', by enough to matter within minutes.
    if step > 0 and abs(step * fs_hz - 1) * times.size > 0.5:
        if abs(step * fs_hz - 1) > 0.01:
            warnings.append(f"{about} states {fs_hz:g} Hz, but is read at its {1 / step:g} Hz.")
        fs_hz = 1 / step
    return fs_hz, rows, times[0] + offsets + step * rows


def _channels(stream: dict[str, Any], fs_hz: float) -> list[Channel]:
    stream_type = _first(stream["info"], "type") or "signal"
    names, units = _described(stream, "label"), _described(stream, "unit")
    channels = []
    for at, values in enumerate(stream["time_series"].T):
        channels.append(in_memory(names[at] or f"{stream_type} {at + 1}", units[at], fs_hz, values))
        channels[at].presumed = kind_of_name(stream_type)
    # Many programs give every channel the type of its stream.
    state_types(channels, _described(stream, "type"), default=stream_type)
    return channels


def _described(stream: dict[str, Any], tag: str) -> list[str]:
    """What a stream's header says of each of its channels."""
    described = _first(_first(stream["info"], "desc"), "channels")
    about = described["channel"] if described else []
    width = len(stream["time_series"][0])
    return [_first(own, tag) or "" for own in [*about, *[None] * width][:width]]


def _first(node: Any, tag: str) -> Any:
    return node[tag][0] if isinstance(node, dict) and node.get(tag) else None


def _claimed(path: Path) -> Counter[int]:
    """Each stream's samples by the chunks' own counts, checked before room is made for them."""
    size, widths = path.stat().st_size, {}
    counts: Counter[int] = Counter()
    with path.open("rb") as file:
        if file.read(4) != b"XDF:":
            raise RecordError("it does not begin as XDF does. If it is packed, unpack it first.")
        while file.tell() < size:
            length = _number(file)
            end = file.tell() + length
            if length < 2 or end > size:
                raise RecordError(_DAMAGED)
            tag = int.from_bytes(file.read(2), "little")
            stream = 0 if tag == _FILE_HEADER else int.from_bytes(file.read(4), "little")
            if tag in (_FILE_HEADER, _STREAM_HEADER, _FOOTER):
                text = file.read(max(end - file.tell(), 0)).decode(errors="replace")
                if "<!ENTITY" in text.replace("\x00", ""):
                    raise RecordError("it defines XML entities, which no recording needs.")
                if tag == _STREAM_HEADER:
                    widths[stream] = int(ElementTree.fromstring(text).findtext("channel_count", ""))
            elif tag == _SAMPLES:
                count = _number(file)
                if count * widths[stream] > length:
                    raise RecordError(_DAMAGED)
                counts[stream] += count
            file.seek(end)
    check_size(sum(widths.values()), sum(counts[stream] * widths[stream] for stream in widths))
    return counts


def _number(file: BinaryIO) -> int:
    """A byte gives the length of the number that follows."""
    return int.from_bytes(file.read(int.from_bytes(file.read(1))), "little")
