"""What each channel is, by what its file says or else by its name, and which ones a run uses."""

import re
import unicodedata
from collections import defaultdict
from dataclasses import dataclass, field
from functools import lru_cache
from typing import TypeVar

from beatstack.errors import RecordError
from beatstack.records.options import MAX_CHANNELS, Input, Waveform
from beatstack.records.readers.recording import Channel, Heading
from beatstack.records.readers.units import COUNTS, split_label, standard

# Slower than this, an EMG is an envelope or aliased, and a motion sensor misses what it should see.
MIN_EMG_HZ, MIN_REFERENCE_HZ = 100, 25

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
    r"|force|angle|position|light|lux|sound|meg\w*|grad)\b",
    "auxiliary": r"^(right |left )?aux( \d+)?$",
    "emg": r"emg|myogra|\bmuscle\b",
    "flow": r"flow\b",
    "respiration": r"\b(resp\w*|rsp|breath\w*|thor\w*|abd\w*|belt|rip|pzt|spiro\w*)\b",
    "ecg": rf"e[ck]g|экг|cardiogra|^cardiac$|^lead ?\w{{1,3}}\b|^(ch \d+ )?({_LEAD})$"
    r"|^frank [xyz]$|^d ?i{1,3}$|^v [1-9] v [1-9]$",
    "eeg": rf"eeg|ecog|^dbs$|^{_ELECTRODE}( (ref|avg|le|[am] [12]|{_ELECTRODE}))?$",
}
_PATTERNS = {kind: re.compile(pattern) for kind, pattern in _KINDS.items()}
_WANTED = {"ecg": ["ecg"], "evoked": ["eeg"], "respiration": ["flow", "respiration"]}
_COMPOSITE = ("sti 014", "sti 101")  # Neuromag's sum of its trigger lines
_NO_SIGNALS = ("counter", "time", "marker", "words", "constant", "empty")
_CALLED = {"ecg": "ECG", "evoked": "EEG", "respiration": "respiration"}
Named = TypeVar("Named", bound=Heading)


@dataclass
class Choice:
    leads: list[Channel]
    references: list[Channel] = field(default_factory=list)
    markers: list[Channel] = field(default_factory=list)
    no_reference: str = ""

    @property
    def used(self) -> list[Channel]:
        return self.leads + self.references


@lru_cache(MAX_CHANNELS)
def kind_of_name(name: str) -> str:
    """One of the kinds above, or nothing."""
    words = _words(name)
    return next((kind for kind, pattern in _PATTERNS.items() if pattern.search(words)), "")


def state_types(channels: list[Channel], types: list[str], default: str = "") -> None:
    """Take the types that a file states, such as EEG or TRIG. Its program's `default` says less."""
    types = [_words(stated) for stated in types]
    for channel, stated in zip(channels, types, strict=True):
        kind = kind_of_name(stated)
        if stated and stated == _words(default):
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
    if not kind and units == "mV" and _folded(channel.name) in ("x", "y", "z"):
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
    words = {c: _words(c.name) for c in channels if not kinds[c] and units[c] in ("mV", COUNTS)}
    net = [c for c in words if _OF_A_NET.fullmatch(words[c])]
    limbs = [c for c in net if words[c] in ("d 1", "d 2", "d 3") and units[c] == "mV"]
    if not any(re.fullmatch(r"[abd] \d\d|[bd] \d", words[c]) for c in net if c not in limbs):
        kinds |= dict.fromkeys(limbs, "ecg")
    if waveform == "evoked" or any(c.kind == "ecg" for c in channels):
        alike = [c for c in channels if re.fullmatch(_LEAD, _words(c.name))]  # V1 may be either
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


def choose(
    channels: list[Channel], options: Input, waveform: Waveform, warnings: list[str]
) -> Choice:
    """The leads, the references and the markers, by setting or else by kind."""
    none = [name.lower() for name in options.reference] == ["none"]
    references = [] if none else named(channels, options.reference, "input.reference")
    marker = [options.marker] if options.marker and options.marker.lower() != "none" else []
    markers = named(channels, marker, "input.marker")
    leads = named(channels, options.channels, "input.channels")
    if both := [lead.name for lead in leads if lead in references]:
        raise RecordError(f"{both[0]} is in both input.channels and input.reference.")
    if bad := [channel for channel in leads + references if channel.bad]:
        warnings.append(f"Marked as bad, but used because a setting names it: {_names(bad)}.")
    free = [c for c in channels if c not in references + markers + leads]
    leads = leads or [c for c in free if c.role == "lead"]
    leads = leads or _recognise(free, channels, waveform, warnings)
    if words := [c.name for c in leads + references if c.codes]:
        raise RecordError(f"{words[0]} holds words, not numbers. It can only be input.marker.")
    if not options.marker and waveform == "evoked":
        markers = recognised_markers([c for c in free if c not in leads])
    choice = Choice(leads, markers=markers)

    if none:
        choice.no_reference = "input.reference is none"
        return choice
    references = references or [c for c in free if c.role == "reference"]
    if waveform == "ecg":
        emgs = [c for c in free if kind_of(c) == "emg" and c not in leads and not c.codes]
        if bad := [c for c in emgs if c.bad and not references]:
            warnings.append(f"No reference, as marked bad: {_names(bad)}.")
        references = references or [c for c in emgs if not c.bad]
        choice.no_reference = "no channel is named as an EMG; input.reference can name another"
    else:
        choice.no_reference = "input.reference names no channel"
    _admit(references, choice, bool(options.reference), warnings)
    return choice


def recognised_markers(channels: list[Channel]) -> list[Channel]:
    markers = [channel for channel in channels if kind_of(channel) == "marker"]
    return [c for c in markers if _words(c.name) in _COMPOSITE] or markers


def named(channels: list[Named], names: list[str], setting: str) -> list[Named]:
    """The channels that a setting names: exactly, or regardless of case and unit, or by alias."""
    found: list[Named] = []
    for name in names:
        bare = _folded(split_label(name)[0])
        matches = (
            [c for c in channels if c.name == name]
            or [c for c in channels if _folded(c.name) == _folded(name)]
            or [c for c in channels if _folded(c.name) == bare]
            or [c for c in channels if _folded(c.alias) == _folded(name)]
        )
        parts = re.split(r" *[,;] *", name)
        if not matches and len(parts) > 1:
            matches = named(channels, parts, setting)
        elif len(matches) != 1:
            raise RecordError(
                f"{setting} names {name}, which fits {'several' if matches else 'none'} of its "
                f"channels: {_names(channels)}."
            )
        found += [match for match in matches if match not in found]
    return found


def _recognise(
    free: list[Channel], channels: list[Channel], waveform: Waveform, warnings: list[str]
) -> list[Channel]:
    kinds = kinds_of(free, waveform)
    units = {channel: standard(channel.units)[0] for channel in free}
    unknown = [c for c in free if kinds[c] in ("", "unknown") and not c.bad]
    if waveform != "respiration":
        unknown = [c for c in unknown if units[c] in ("mV", COUNTS)]
    for wanted in _WANTED[waveform]:
        fitting = [c for c in free if kinds[c] == wanted]
        good = [c for c in fitting if not c.bad]
        if fitting and not good:
            raise RecordError(
                f"it marks all its {_CALLED[waveform]} channels as bad: {_names(fitting)}. To use "
                "them all the same, name them in input.channels."
            )
        if not good:
            continue
        common = next((units[c] for c in good if units[c] != COUNTS), COUNTS)
        leads = [c for c in good if units[c] == common]
        left_out = defaultdict(list)
        for c in free:
            named_as = kind_of_name(c.name) if c.kind in ("", "misc") else c.kind
            # Every laboratory has further names for electrodes.
            may_be = wanted == "eeg" and c in unknown and units[c] == common
            if c not in leads and (may_be or wanted in (kinds[c], named_as, c.presumed)):
                why = f"as not known to be {_CALLED[waveform]}"
                why = why if units[c] == common else "for having another unit than the leads"
                left_out["as marked bad" if c.bad else why].append(c)
        warnings += [
            f"Left out {why}: {_names(own)}. input.channels chooses the leads."
            for why, own in left_out.items()
        ]
        return leads
    if len(unknown) == 1:
        if sum(kind not in _NO_SIGNALS for kind in kinds.values()) > 1:
            warnings.append(
                f"{unknown[0].name} is taken as the {_CALLED[waveform]}, being the only signal "
                "not named as something else. input.channels chooses the leads."
            )
        return unknown
    present = {*kinds.values(), *kinds_of(free, "evoked").values()}
    other = [name for name, wanted in _WANTED.items() if present.intersection(wanted)]
    or_else = f"; or set waveform to {other[0]}" if other else ""
    raise RecordError(
        f"no channel is named as {_CALLED[waveform]}. Set input.channels to one or more of: "
        f"{_names(channels)}{or_else}."
    )


def _admit(
    references: list[Channel], choice: Choice, by_setting: bool, warnings: list[str]
) -> None:
    lead_hz = max(lead.fs_hz for lead in choice.leads)
    for channel in references:
        needed = min(MIN_EMG_HZ if kind_of(channel) == "emg" else MIN_REFERENCE_HZ, lead_hz)
        if channel.fs_hz >= needed:
            choice.references.append(channel)
            continue
        choice.no_reference = (
            f"{channel.name} is sampled at {channel.fs_hz:g} Hz, too slow for a reference, which "
            f"needs {needed:g} Hz"
        )
        if by_setting:
            raise RecordError(f"{choice.no_reference}. Take it out of input.reference.")
        warnings.append(f"{choice.no_reference}. It is left out.")
    if choice.references:
        choice.no_reference = ""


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


def _words(name: str) -> str:
    return " ".join(re.findall(r"[^\W\d_]+|\d+", _folded(name)))


def _folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def _names(channels: list[Named]) -> str:
    # A heading with nothing below it may be a remark, such as the patient's name.
    channels = [channel for channel in channels if channel.kind != "empty"] or channels
    names = ", ".join(f'"{c.name}"' if "," in c.name else c.name for c in channels[:40])
    return names + (", ..." if len(channels) > 40 else "")
