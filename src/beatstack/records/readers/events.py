"""Events from a marker channel, and event labels made fit to publish."""

import re
from collections import Counter

import numpy as np

from beatstack.records.readers.recording import Channel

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
    if not channel.codes and levels.size > (_MAX_CODES if (levels % 1 == 0).all() else 16):
        threshold = (levels[0] + levels[-1]) / 2
        warnings.append(
            f"{channel.name} holds no codes but a waveform: each rise through {threshold:.3g} is "
            "taken as an event, labelled 1."
        )
        values = (values > threshold).astype(np.int8)
    onsets = np.flatnonzero((np.diff(values, prepend=0) != 0) & (values != 0))
    events = [
        (onset / channel.fs_hz, channel.codes[int(code) - 1] if channel.codes else f"{code:.10g}")
        for onset, code in zip(onsets.tolist(), values[onsets].tolist(), strict=True)
    ]
    events = [event for event in events if event[1] != "0"]
    return without_free_text(events) if channel.codes else events


def without_free_text(
    events: list[tuple[float, str]], identity: str = ""
) -> list[tuple[float, str]]:
    """Keep the labels that are codes; a remark may name the patient.

    A code is a small number, or is short, occurs three times or more, and holds neither a date nor
    a word of `identity`.
    """

    def words(text: str) -> set[str]:
        return set(re.findall(r"[^\W_]{3,}", text.casefold()))

    private = words(identity)
    codes = {
        label
        for label, count in Counter(label for _, label in events).items()
        if re.fullmatch(r"\w? *\d{1,3}", label)
        or (
            count >= 3
            and len(label) <= 40
            and not (PERSONAL.search(label) or words(label) & private)
        )
    }
    return [(time, label if label in codes else WITHHELD) for time, label in events]
