"""WFDB records: any storage format, several rates, segments and gaps.

The wfdb package unpacks the rarer formats. The usual ones are read here: it fails on the stored
values of format 61 and on headers that `header.py` accepts, and is slow to import.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from beatstack.errors import RecordError
from beatstack.records.options import Input
from beatstack.records.readers.recording import Channel, Reader, Recording, joined, settle_rate
from beatstack.records.readers.units import conversion
from beatstack.records.readers.wfdb.annotations import add_annotations
from beatstack.records.readers.wfdb.header import NO_FILE, Header, Signal, read_header

# Format: bits of a value, bytes and samples of the smallest whole group. FLAC has no such group.
_PACKED = {8: (8, 1, 1), 16: (16, 2, 1), 24: (24, 3, 1), 32: (32, 4, 1), 61: (16, 2, 1)}
_PACKED |= {80: (8, 1, 1), 160: (16, 2, 1), 212: (12, 3, 2), 310: (10, 4, 3), 311: (10, 4, 3)}
_WHOLE_BYTES = {16: "<i2", 32: "<i4", 61: ">i2"}
_FLAC_BITS = {508: 8, 516: 16, 524: 24}


def read(path: Path, options: Input) -> Recording:
    header = read_header(path)
    recording = Recording("WFDB")
    frame_hz = settle_rate(header.frame_hz, options, recording.warnings)
    build = _segmented if header.segments else _plain
    recording.channels = build(header, frame_hz, recording.warnings)
    add_annotations(recording, path.with_suffix(""), frame_hz, options)
    return recording


def _plain(header: Header, frame_hz: float, warnings: list[str]) -> list[Channel]:
    """A file that is missing or truncated fails the record only if one of its signals is read."""
    held, faults = {}, {}
    for file in dict.fromkeys(signal.file for signal in header.signals if signal.file != NO_FILE):
        try:
            held[file] = _frames_held(header, file)
        except RecordError as error:
            faults[file] = str(error)
    n_frames = header.n_frames or min(held.values(), default=0)
    for file, count in held.items():
        if count < n_frames:
            faults[file] = (
                f"{file} is truncated: the header claims {n_frames:,} samples a signal, and the "
                f"file holds {count:,}. Copy it again."
            )
    if faults and held.keys() <= faults.keys():
        raise RecordError(next(iter(faults.values())))
    frames = lru_cache(1)(partial(_frames, header))  # a file's signals are read one after another
    channels = []
    for index, signal in enumerate(header.signals):
        column = sum(s.per_frame for s in header.signals[:index] if s.file == signal.file)
        samples = _Samples(signal, column, n_frames, frames, faults.get(signal.file, ""), warnings)
        fs_hz, n_samples = frame_hz * signal.per_frame, n_frames * signal.per_frame
        channels.append(Channel(signal.name, signal.units, fs_hz, n_samples, samples.read))
    return channels


@dataclass
class _Samples:
    """One signal's values. It adds them up as they are read, to check their sum at the end."""

    signal: Signal
    column: int  # of its first sample in a frame of its file
    n_frames: int
    frames: Callable[[str, int, int], np.ndarray]
    fault: str
    warnings: list[str]
    n_summed: int = 0
    total: int = 0

    def read(self, start: int, stop: int) -> np.ndarray:
        signal, width = self.signal, self.signal.per_frame
        if self.fault:
            raise RecordError(f"{self.fault} Or leave out {signal.name} with input.channels.")
        values = np.full(stop - start, np.nan)
        first = start // width + signal.skew
        last = min(math.ceil(stop / width) + signal.skew, self.n_frames)
        if signal.file == NO_FILE or first >= last:
            return values
        stored = self.frames(signal.file, first, last)[:, self.column : self.column + width]
        stored = np.ascontiguousarray(stored)
        if signal.checksum and first <= self.n_summed < last:
            self.total += int(stored[self.n_summed - first :].sum(dtype=np.int64))
            self.n_summed = last
            if last == self.n_frames and (self.total - signal.checksum) % 65536:
                fault = f"{signal.name} fails its checksum: {signal.file} may be damaged."
                self.warnings.append(fault)
        digital = stored.ravel()[start % width :][: stop - start]
        held = values[: digital.size]
        np.subtract(digital, float(signal.baseline), out=held)
        held /= signal.gain or 1.0
        if signal.format != 8:  # the lowest value marks a lost sample, except among differences
            bits = _FLAC_BITS.get(signal.format) or _PACKED[signal.format][0]
            held[digital == -(1 << (bits - 1))] = np.nan
        return values


def _segmented(header: Header, frame_hz: float, warnings: list[str]) -> list[Channel]:
    channels: list[Channel] = []
    pieces: list[list[tuple[int, int, Reader]]] = []
    by_name = header.segments[0][1] == 0  # a layout segment lets signals come and go
    frame = 0
    for name, length in header.segments:
        frame += length
        if name == NO_FILE:
            continue
        file = header.path.parent / f"{name}.hea"
        if not file.is_file():
            raise RecordError(f"its segment {file.name} is missing. Put it beside the header.")
        segment = read_header(file)
        parts = _plain(segment, segment.frame_hz or frame_hz, warnings)
        if not channels:
            channels, pieces = parts, [[] for _ in parts]
        if not length:
            continue
        names = [channel.name for channel in channels]
        for position, part in enumerate(parts):
            index = names.index(part.name) if by_name and part.name in names else position
            count = round(length * part.fs_hz / frame_hz)
            if index >= len(names) or names[index] != part.name or part.n_samples < count:
                raise RecordError(f"its segment {name} lacks the signals or length announced.")
            first = round((frame - length) * channels[index].fs_hz / frame_hz)
            pieces[index].append((first, count, partial(_as_part, channels[index], part, name)))
    if (header.n_frames or 0) > frame:
        raise RecordError(f"it claims {header.n_frames:,} samples; its segments hold {frame:,}.")
    return [
        Channel(c.name, c.units, c.fs_hz, round(frame * c.fs_hz / frame_hz), joined(own))
        for c, own in zip(channels, pieces, strict=True)
    ]


def _as_part(whole: Channel, part: Channel, segment: str, start: int, stop: int) -> np.ndarray:
    """A segment's samples in the record's unit."""
    factor = conversion(part.units, whole.units)
    if part.fs_hz != whole.fs_hz or not factor:
        raise RecordError(
            f"{part.name} changes rate or unit in {segment}. Leave it out with input.channels or "
            "input.time_range_s."
        )
    return part.read(start, stop) * factor


def _frames_held(header: Header, file: str) -> int:
    signals = [signal for signal in header.signals if signal.file == file]
    path, first = header.path.parent / file, signals[0]
    if not path.is_file():
        raise RecordError(f"its signal file {file} is missing. Put it beside the header.")
    if first.format in _FLAC_BITS:
        import soundfile

        try:
            return (soundfile.info(str(path)).frames - first.offset) // first.per_frame
        except soundfile.SoundFileError:
            raise RecordError(f"{file} is no valid FLAC file. Copy it again.") from None
    if first.format not in _PACKED:
        raise RecordError(f"it names storage format {first.format}, which WFDB does not define.")
    _, n_bytes, n_samples = _PACKED[first.format]
    samples = max(path.stat().st_size - first.offset, 0) * n_samples // n_bytes
    return samples // sum(signal.per_frame for signal in signals)


def _frames(header: Header, file: str, first: int, last: int) -> np.ndarray:
    """Stored values of one file, (frames, samples in a frame). The usual formats go directly."""
    indices = [index for index, signal in enumerate(header.signals) if signal.file == file]
    signal, path = header.signals[indices[0]], header.path.parent / file
    width = sum(header.signals[index].per_frame for index in indices)
    start, count = first * width, (last - first) * width
    if dtype := _WHOLE_BYTES.get(signal.format):
        offset = signal.offset + np.dtype(dtype).itemsize * start
        return np.fromfile(path, dtype, count, offset=offset).reshape(-1, width)
    if signal.format != 212:
        return _through_wfdb(header, indices, first, last)
    # Three bytes hold two values; the middle one has the upper four bits of each.
    raw = np.zeros((start % 2 + count + 1) // 2, [("word", "<i2"), ("byte", "u1")])
    with path.open("rb") as stream:
        stream.seek(signal.offset + start // 2 * 3)
        stream.readinto(raw.data)  # a file may end within the last three
    word = raw["word"].copy()
    both = np.stack([word << 4 >> 4, (word >> 12 << 8) | raw["byte"]], axis=1)
    return both.ravel()[start % 2 :][:count].reshape(-1, width)


def _through_wfdb(header: Header, indices: list[int], first: int, last: int) -> np.ndarray:
    import wfdb

    signal = header.signals[indices[0]]
    begin = 0 if signal.format == 8 else first  # differences add up from the file's start
    try:
        record = wfdb.rdrecord(
            str(header.path.with_suffix("")),
            sampfrom=begin,
            sampto=last if header.n_frames else None,
            channels=indices,
            physical=False,
            smooth_frames=False,
            ignore_skew=True,
            return_res=32,
        )
        columns = zip(record.e_d_signal, record.samps_per_frame, strict=True)
        stored = np.hstack([values.reshape(-1, width) for values, width in columns])
    except Exception as error:  # wfdb raises bare Exception
        raise RecordError(f"{signal.file} is truncated or corrupt ({error}).") from error
    return stored[first - begin : last - begin]
