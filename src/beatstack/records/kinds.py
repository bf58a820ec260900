"""What each channel is, by what its file says or else by its name."""

import re
import unicodedata
from functools import lru_cache

from beatstack.records.options import MAX_CHANNELS, Waveform
from beatstack.records.readers.recording import Channel
from beatstack.records.readers.units import COUNTS, standard

_LEAD = (
    r"i{1,3}|av[rlf]|v ?[1-9]r?|v|v ?[xyz]|ml ?(i{1,3}|[1-3])|mc?l ?[1-6]|mv ?[1-6]|c[mcs] ?[25]"
)
# The 10-5 system (Oostenveld and Praamstra, 2001), and Neuroscan's CB.
_ELECTRODE = (
    r"((fp|af[fp]?|f|f[fc]c|f[ft]t|f[ct]|c|cb|c[cp]?p|t|t[tp]?p|p|p[po]?o|o|oi|nfp)"
    r" ?(z|[1-9]|10)( h)?|[in]z)"
)
# Names that mean an electrode only among others: BioSemi's, EGI's, mastoids and ears.
_OF_A_NET = re.compile(r"([1-4] )?([a-h]|exg) \d{1,3}|[imn] [12]( h)?|[lr]pa|vref")
_NUMBERED = re.compile(r"((ch|chan|channel) )?\d{1,3}")
_A_NET = 8  # channels that bear only numbers; fewer may be the inputs of any recorder
# The first pattern that fits decides. They see a name, or a type that a file states, as lower-case
# words with digits set apart. A kind that no waveform wants is never taken for a lead.
_KINDS = {
    "marker": r"\b(mark(er)?s?|trig(ger)?s?|events?|stim\w*|sti|status|annot\w*|labels?|ttl|sync"
    r"|digital|comments?|flags?)\b|^d(in?|o)( \d+)?$",
    "counter": r"\b(n ?seq|seq\w*|index|idx|counter|frame|packet)\b|^(n|nr|no|id|row|count|unnamed"
    r" 0|samples?( (no|nr|n|num\w*|count|id))?)$",
    "time": r"\b(date ?)?time(stamp\w*|s)?\b|\belapsed\b|zeit(stempel)?\b|^(t|ts|temps|tiempo|tempo"
    r"|tijd|tid|czas|время|时间|時間|x value|epoch|unix|[mµμun]?s|m?secs?|(milli)?seconds|millis)$",
    "other": r"\b(hr|hrv|rr|ibi|bpm|rate|pulse|peaks?|quality|sqi|impedance|off|battery|date"
    r"|acc(el\w*)?[xyz]?|gyro?\w*|mag(net\w*)?[xyz]?|[amg][xyz]|ppg|bvp|pleth\w*|s[ap]o 2|eda|gsr"
    r"|temp(erat\w*)?|abp|art|n?i?bp|pap|cvp|icp|pressure|co 2|\w?eog\w?|[lr]oc|egg|pcg"
    r"|phonocardio\w*|force|angle|position|light|lux|sound|meg\w*|grad)\b",
    "auxiliary": r"^(right |left )?aux( \d+)?$",
    "emg": r"emg|myogra|\bmuscle\b",
    "flow": r"flow\b",
    "respiration": r"\b(resp\w*|rsp|breath\w*|thor\w*|abd\w*|belt|rip|pzt|spiro\w*)\b",
    "ecg": rf"e[ck]g|экг|cardiogra|^cardiac$|^lead ?\w{{1,3}}\b|^(ch \d+ )?({_LEAD})$"
    r"|^frank [xyz]$|^d ?i{1,3}$|^v [1-9] v [1-9]$",
    "eeg": rf"eeg|ecog|^dbs$|^{_ELECTRODE}( (ref|avg|le|[am] [12]|{_ELECTRODE}))?$",
}
_PATTERNS = {kind: re.compile(pattern) for kind, pattern in _KINDS.items()}
_COMPOSITE = ("sti 014", "sti 101")  # Neuromag's sum of its trigger lines


@lru_cache(MAX_CHANNELS)
def kind_of_name(name: str) -> str:
    """One of the kinds above, or nothing."""
    words = words_of(name)
    return next((kind for kind, pattern in _PATTERNS.items() if pattern.search(words)), "")


def state_types(channels: list[Channel], types: list[str], default: str = "") -> None:
    """Take the types that a file states, such as EEG or TRIG. Its program's `default` says less."""
    types = [words_of(stated) for stated in types]
    for channel, stated in zip(channels, types, strict=True):
        kind = kind_of_name(stated)
        if stated and stated == words_of(default):
            channel.presumed = kind
        elif kind and kind != "auxiliary":
            channel.kind = kind
        elif stated:  # such as MISC, or a type that is not known here: all it says is "no EEG"
            channel.kind = "misc" if "eeg" in types else ""


def kind_of(channel: Channel) -> str:
    by_name, units = kind_of_name(channel.name), standard(channel.units)[0]
    kind = channel.kind or by_name or channel.presumed
    if kind == "misc" and by_name not in ("", "eeg"):
        kind = by_name
    if not kind and units == "mV" and folded(channel.name) in ("x", "y", "z"):
        return "ecg"  # without a voltage they may be an accelerometer's axes
    return "other" if kind in ("ecg", "eeg", "emg") and units not in ("mV", COUNTS) else kind


def may_be_ecg(name: str, units: str) -> bool:
    """Whether neither the name nor the unit of a channel says that it holds something else."""
    others = ("other", "emg", "flow", "respiration", "eeg")
    says_ecg = re.search("e[ck]g", name, re.IGNORECASE)
    return units in ("mV", COUNTS) and (bool(says_ecg) or kind_of_name(name) not in others)


def kinds_of(channels: list[Channel], waveform: Waveform) -> dict[Channel, str]:
    """As `kind_of`, and for the names that mean something only in company."""
    kinds = {channel: kind_of(channel) for channel in channels}
    units = {channel: standard(channel.units)[0] for channel in channels}
    words = {c: words_of(c.name) for c in channels if not kinds[c] and units[c] in ("mV", COUNTS)}
    net = [c for c in words if _OF_A_NET.fullmatch(words[c])]
    limbs = [c for c in net if words[c] in ("d 1", "d 2", "d 3") and units[c] == "mV"]
    if not any(re.fullmatch(r"[abd] \d\d|[bd] \d", words[c]) for c in net if c not in limbs):
        kinds |= dict.fromkeys(limbs, "ecg")
    if waveform == "evoked" or any(c.kind == "ecg" for c in channels):
        alike = [c for c in channels if re.fullmatch(_LEAD, words_of(c.name))]  # V1 may be either
        kinds |= {c: "eeg" for c in alike if c.presumed == "eeg"}
    if waveform != "evoked":
        return kinds
    net = [c for c in net if not kinds[c]]
    numbered = [c for c in words if _NUMBERED.fullmatch(words[c])]
    in_volts = [c for c in net if units[c] == "mV"]
    if len(net + numbered) >= _A_NET:
        net += numbered
    elif "eeg" not in kinds.values() and len(in_volts) < 2:
        net = []
    return kinds | dict.fromkeys(net, "eeg")


def recognised_markers(channels: list[Channel]) -> list[Channel]:
    markers = [channel for channel in channels if kind_of(channel) == "marker"]
    return [c for c in markers if words_of(c.name) in _COMPOSITE] or markers


def name_apart(channels: list[Channel]) -> None:
    """Give each channel a printable name that no other has."""
    taken = set()
    for number, channel in enumerate(channels, 1):
        printable = "".join(c if c.isprintable() else " " for c in channel.name)
        name = channel.name = printable.strip() or f"signal {number}"
        copies = 1
        while channel.name in taken:
            copies += 1
            channel.name = f"{name} ({copies})"
            channel.kind = channel.kind or kind_of_name(name)
        taken.add(channel.name)


def words_of(name: str) -> str:
    return " ".join(re.findall(r"[^\W\d_]+|\d+", folded(name)))


def folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())
