"""EDF, EDF+ and BDF (Kemp and Olivan, 2003), read a part at a time.

edfio loads a BDF whole, reads a truncated file as if it were complete, and joins the stretches of
EDF+D.
"""

import math
import re
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from beatstack.errors import RecordError
from beatstack.records.files import decoded
from beatstack.records.options import Input
from beatstack.records.readers.recording import Channel, Event, Reader, Recording, settle_rate
from beatstack.records.readers.wfdb.annotations import add_annotations

_FIELDS = {"label": 16, "transducer": 80, "units": 8, "low": 8, "high": 8, "digital_low": 8}
_FIELDS |= {"digital_high": 8, "filters": 80, "count": 8, "reserved": 32}
_ANNOTATION = re.compile(rb"([-+]\d+\.?\d*)(?:\x15(\d+\.?\d*)?[\d.]*)?\x14([^\x00]*)")
_PART_BYTES = 1 << 24


@dataclass(frozen=True)
class _Body:
    path: Path
    offset: int
    n_records: int
    record_bytes: int
    sample_bytes: int

    def bytes_of(self, place: slice, first: int, last: int) -> np.ndarray:
        """One signal's bytes in data records [first, last)."""
        size = self.record_bytes
        most = _PART_BYTES // size + 1
        parts = [np.empty((0, place.stop - place.start), np.uint8)]
        for low in range(first, last, most):
            shape = (min(most, last - low), size)
            mapped = np.memmap(self.path, np.uint8, "r", self.offset + low * size, shape)
            parts.append(np.array(mapped[:, place]))
        return np.concatenate(parts)


def read(path: Path, options: Input) -> Recording:
    with path.open("rb") as file:
        top = file.read(256)
        if top[:8].strip() != b"0" and top[1:8] != b"BIOSEMI":
            raise RecordError("it does not begin as EDF or BDF does. Export it again.")
        n_signals = max(int(_number(top[252:256], "number of signals")), 0)
        if n_signals and path.stat().st_size < 256 * (n_signals + 1):
            raise RecordError("it is truncated within its header. Copy it again.")
        # Each field stands for all the signals before the next begins.
        fields = {key: [file.read(size) for _ in range(n_signals)] for key, size in _FIELDS.items()}
    signals = [{key: fields[key][at] for key in fields} for at in range(n_signals)]
    name = "EDF" if top[:1] != b"\xff" else "BDF"
    variant = top[195:197].decode() if top[195:197] in (b"+C", b"+D") else ""
    recording = Recording(name + variant, identity=_text(top[8:168]))
    width = 2 if name == "EDF" else 3
    counts = [int(_number(signal["count"], "number of samples")) for signal in signals]
    if min(counts, default=-1) < 0 or not sum(counts):
        raise RecordError("its header gives no samples to a data record. Export it again.")
    ends = (np.cumsum(counts) * width).tolist()
    n_records = _records_held(path, top, 256 * (n_signals + 1), ends[-1], recording.warnings)
    body = _Body(path, 256 * (n_signals + 1), n_records, ends[-1], width)
    places = [slice(end - count * width, end) for count, end in zip(counts, ends, strict=True)]
    is_notes = [signal["label"].strip()[1:] == b"DF Annotations" for signal in signals]
    duration_s = _number(top[244:252], "duration of a data record")
    notes = [place for place, noted in zip(places, is_notes, strict=True) if noted]
    onsets, recording.events["edf"] = _annotations(body, notes, every_onset=variant == "+D")
    ordinary = [at for at, count in enumerate(counts) if count and not is_notes[at]]
    if not ordinary:
        return recording
    if duration_s <= 0:
        raise RecordError("its header gives a data record no duration, and so no rate.")
    fastest = max(counts[at] for at in ordinary)
    settle_rate(fastest / duration_s, options, recording.warnings)
    add_annotations(recording, path, fastest / duration_s, options)
    paused = _pauses(onsets, duration_s, duration_s / fastest, recording.warnings)
    for at in ordinary:
        signal, count = signals[at], counts[at]
        fs_hz = float(f"{count / duration_s:.12g}")
        gain, zero, units = _calibration(signal)
        # BioSemi keeps the trigger in the lower 16 bits, and the amplifier's state above them.
        mask = 0xFFFF if name == "BDF" and signal["label"].strip() == b"Status" else 0
        samples: Reader = partial(_read, body, places[at], gain, zero, mask)
        n_samples = n_records * count
        firsts = np.round(onsets * fs_hz).astype(np.int64)
        if (np.diff(firsts) != count).any():
            samples = partial(_in_time, samples, firsts, count, paused)
            n_samples = int(firsts[-1]) + count
        recording.channels.append(Channel(_text(signal["label"]), units, fs_hz, n_samples, samples))
    return recording


def _text(raw: bytes) -> str:
    return decoded(raw).strip(" \x00")


def _number(raw: bytes, meaning: str) -> float:
    with suppress(ValueError):
        value = float(_text(raw).replace(",", "."))
        if abs(value) < 1e30:
            return value
    raise RecordError(f"its header is truncated or corrupt: it has no valid {meaning}.")


def _records_held(path: Path, top: bytes, offset: int, size: int, warnings: list[str]) -> int:
    claimed = int(_number(top[236:244], "number of data records"))
    held, rest = divmod(path.stat().st_size - offset, size)
    if held < claimed or (claimed < 0 and rest):
        count = f"claims {claimed:,} data records" if claimed > 0 else "was never closed"
        raise RecordError(
            f"it is truncated: the header {count}, and the file holds {held:,} whole ones. Copy "
            "it again."
        )
    if 0 < claimed < held:
        warnings.append(f"It holds {held:,} data records; the {claimed:,} of its header are read.")
    return claimed if claimed > 0 else held  # a recorder writes the count last


def _calibration(signal: dict[str, bytes]) -> tuple[float, float, str]:
    """Gain, the physical value of a stored zero, and the unit."""
    low, high, digital_low, digital_high = (
        _number(signal[key], "signal range")
        for key in ("low", "high", "digital_low", "digital_high")
    )
    if low == high or digital_low == digital_high:
        return 1.0, 0.0, ""
    gain = (high - low) / (digital_high - digital_low)
    return gain, high - gain * digital_high, _text(signal["units"])


def _read(
    body: _Body, place: slice, gain: float, zero: float, mask: int, start: int, stop: int
) -> np.ndarray:
    count = (place.stop - place.start) // body.sample_bytes
    raw = body.bytes_of(place, start // count, math.ceil(stop / count)).reshape(
        -1, body.sample_bytes
    )
    if body.sample_bytes == 2:
        stored = raw.view("<i2").ravel()
    else:
        stored = np.pad(raw, ((0, 0), (1, 0))).view("<i4").ravel() >> 8
    stored = stored[start % count :][: stop - start]
    return (stored & mask).astype(float) if mask else stored * gain + zero


def _annotations(
    body: _Body, places: list[slice], every_onset: bool
) -> tuple[np.ndarray, list[Event]]:
    """When data records begin, and the events, both in seconds from the first sample."""
    onsets, events = [], []
    for place in places:
        for record, raw in enumerate(body.bytes_of(place, 0, body.n_records)):
            found = _ANNOTATION.findall(raw.tobytes())
            if place is places[0] and found and (every_onset or not record):
                onsets.append(float(found[0][0]))
            for onset, duration, texts in found:
                codes = map(_text, filter(None, texts.split(b"\x14")))
                events += [Event(float(onset), code, float(duration or 0)) for code in codes]
    if every_onset and len(onsets) != body.n_records:
        raise RecordError("it is discontinuous, but does not say when each data record begins.")
    origin = onsets[0] if onsets else 0.0
    events = [event._replace(time_s=event.time_s - origin) for event in events]
    return np.array(onsets or [0.0]) - origin, events


def _pauses(
    onsets: np.ndarray, duration_s: float, step_s: float, warnings: list[str]
) -> np.ndarray:
    """Whether a pause follows each data record. Less than a sample is a clock's drift."""
    gaps = np.append(np.diff(onsets) - duration_s, 0)
    if (gaps < -step_s).any() or onsets[-1] > 1e10:
        raise RecordError("its data records overlap or are out of order. Export it again.")
    paused = gaps > 0.75 * step_s
    if paused.any():
        warnings.append(
            f"It holds {paused.sum() + 1} stretches, with {gaps[paused].sum():g} s of gaps between "
            "them."
        )
    return paused


def _in_time(
    read: Reader, firsts: np.ndarray, count: int, paused: np.ndarray, start: int, stop: int
) -> np.ndarray:
    """Each data record from the sample nearest its own time, which `firsts` gives.

    Where drift leaves a sample between two records, it gets the mean of its neighbours.
    """
    places = np.arange(start, stop)
    record = np.searchsorted(firsts, places, "right") - 1
    within = places - firsts[record]
    stored = record * count + np.minimum(within, count - 0.5)
    low, high = math.floor(stored[0]), math.ceil(stored[-1]) + 1
    values = np.interp(stored, np.arange(low, high), read(low, high))
    values[(within >= count) & paused[record]] = np.nan
    return values
