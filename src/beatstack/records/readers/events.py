"""Events from a marker channel, and event labels made fit to publish."""

import re
from collections import Counter
from functools import partial

import numpy as np

from beatstack.records.readers.recording import Channel, Reader, Recording

WITHHELD = "note"
_MAX_CODES = 256
PERSONAL = re.compile(
    r"patient|subject|participant|name\b|\bnom\b|birth|\bdob\b|\bborn\b|geburt|naissance|@"
    r"|\d+[-./]\w+[-./]\d+",
    re.I,
)


def marker_events(channel: Channel, warnings: list[str]) -> list[tuple[float, str]]:
    """An event wherever the marker changes to a code other than zero."""
    values = np.nan_to_num(channel.read(0, channel.n_samples), posinf=0, neginf=0)
    levels = np.unique(values)
    most_levels = _MAX_CODES if (levels % 1 == 0).all() else 16
    if not channel.codes and levels.size > most_levels:
        threshold = (levels[0] + levels[-1]) / 2
        warnings.append(
            f"{channel.name} holds no codes but a waveform: each rise through {threshold:.3g} is "
            "taken as an event, labelled 1."
        )
        values = (values > threshold).astype(np.int8)
    onsets = np.flatnonzero((np.diff(values, prepend=0) != 0) & (values != 0))
    events = []
    for onset, code in zip(onsets.tolist(), values[onsets].tolist(), strict=True):
        label = channel.codes[int(code) - 1] if channel.codes else f"{code:.10g}"
        if label != "0":
            events.append((onset / channel.fs_hz, label))
    return without_free_text(events) if channel.codes else events


def without_free_text(
    events: list[tuple[float, str]], identity: str = ""
) -> list[tuple[float, str]]:
    """Keep the labels that are codes; a remark may name the patient.

    A code is a small number, or is short, occurs three times or more, and holds neither a date nor
    a word of `identity`.
    """
    private, codes = _words(identity), set()
    for label, count in Counter(label for _, label in events).items():
        is_number = re.fullmatch(r"\w? *\d{1,3}", label)
        is_personal = PERSONAL.search(label) or _words(label) & private
        if is_number or (count >= 3 and len(label) <= 40 and not is_personal):
            codes.add(label)
    return [(time, label if label in codes else WITHHELD) for time, label in events]


def mark_joins(recording: Recording, spans_s: list[tuple[float, float]]) -> None:
    """Lose the samples from each start to its stop, and one at least, so that no beat spans them.

    There a file has put two stretches end to end, or has filled a pause with zeros.
    """
    end_s = max(channel.n_samples / channel.fs_hz for channel in recording.channels)
    spans = np.unique([span for span in spans_s if span[1] > 0 and span[0] < end_s], axis=0)
    if not spans.size:
        return
    recording.warnings.append(f"It holds {len(spans) + 1} stretches. Each join is made a gap.")
    for channel in recording.channels:
        if channel.kind != "marker":
            lost = np.round(spans * channel.fs_hz).astype(np.int64).tolist()
            channel.read = partial(_without, channel.read, lost)


def _without(read: Reader, lost: list[list[int]], start: int, stop: int) -> np.ndarray:
    values = np.array(read(start, stop), float)
    for low, high in lost:
        values[max(low - start, 0) : max(high - start, low + 1 - start, 0)] = np.nan
    return values


def _words(text: str) -> set[str]:
    return set(re.findall(r"[^\W_]{3,}", text.casefold()))
