"""Which channels are companions, and of what kind. They are averaged on the leads' beats."""

import re
from functools import lru_cache

from beatstack.methods.companions.table import KINDS
from beatstack.records.kinds import folded, kind_of, kind_of_name, words_of
from beatstack.records.options import MAX_CHANNELS
from beatstack.records.readers.recording import Channel

# What a monitor derives from a wave, pressures that are not arterial, and BIOPAC's name for Z.
_SOMETHING_ELSE = re.compile(
    r"e[ckem]g|\b(rate|hr|bpm|quality|sqi|peaks?|sys\w*|dia\w*|mean|map|amplitude|transit|cvp|icp"
    r"|(\w*[cp]|sa|fi|et)?o 2|pap?|[lr][av]p|venous|pulmonary|airway|paw|cuff|magnitude|phase)\b"
)


@lru_cache(MAX_CHANNELS)
def evidence(name: str, units: str) -> tuple[str, int]:
    """The kind that a name and unit suggest, or nothing; and 2 for the name plus 1 for the unit."""
    words, unit = words_of(name), folded(units).replace(" ", "")
    if kind_of_name(name) not in ("", "other") or _SOMETHING_ELSE.search(f"{words} {unit}"):
        return "", 0
    points = {
        key: 2 * bool(re.search(rf"\b({kind.names})\b", words))
        + bool(kind.units and re.fullmatch(kind.units, unit))
        for key, kind in KINDS.items()
        if kind.names
    }
    best = max(points, key=points.__getitem__)
    return (best, points[best]) if points[best] else ("", 0)


def companion_kind(channel: Channel) -> str:
    """As an earlier run chose it, or by name and unit; or nothing."""
    if channel.role in KINDS:
        return channel.role
    if channel.codes or channel.kind in ("ecg", "time", "counter", "marker"):
        return ""
    return evidence(channel.name, channel.units)[0]


def recognised(channels: list[Channel]) -> dict[Channel, str]:
    """The surest first, since the summary takes the first that has a figure."""
    found = [channel for channel in channels if companion_kind(channel)]
    found.sort(key=lambda channel: -evidence(channel.name, channel.units)[1])
    return {channel: companion_kind(channel) for channel in found}


def split_kind(entry: str) -> tuple[str, str]:
    """The name and the kind in `CH3 as pulse`. An entry need state no kind."""
    name, _, kind = entry.rpartition(" as ")
    return (name, kind.lower()) if name and kind.lower() in KINDS else (entry, "")


def kind_when_named(channel: Channel) -> str:
    return companion_kind(channel) or ("eeg" if kind_of(channel) == "eeg" else "other")
