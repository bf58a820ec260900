"""Which of a recording's channels a run uses: its leads, references, markers and companions."""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from typing import TypeVar

from beatstack.errors import RecordError
from beatstack.methods.companions.table import KINDS
from beatstack.records.companions import companion_kind, kind_when_named, recognised, split_kind
from beatstack.records.kinds import folded, kind_of, kind_of_name, kinds_of, recognised_markers
from beatstack.records.options import Input, Waveform
from beatstack.records.readers.recording import Channel, Heading
from beatstack.records.readers.units import COUNTS, split_label, standard

# Slower than this, an EMG is an envelope or aliased, and a motion sensor misses what it should see.
MIN_EMG_HZ, MIN_REFERENCE_HZ = 100, 25

_WANTED = {"ecg": ["ecg"], "evoked": ["eeg"], "respiration": ["flow", "respiration"]}
_NO_SIGNALS = ("counter", "time", "marker", "words", "constant", "empty")
_CALLED = {"ecg": "ECG", "evoked": "EEG", "respiration": "respiration"}
Named = TypeVar("Named", bound=Heading)


@dataclass
class Choice:
    leads: list[Channel]
    references: list[Channel] = field(default_factory=list)
    markers: list[Channel] = field(default_factory=list)
    no_reference: str = ""
    companions: dict[Channel, str] = field(default_factory=dict)  # with the kind of each

    @property
    def used(self) -> list[Channel]:
        return self.leads + self.references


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
    alone = [name.lower() for name in options.companions] == ["none"]
    companions = {} if alone else _named_companions(channels, options.companions, waveform)
    others = [c for c in free if c not in companions]
    leads = leads or [c for c in others if c.role == "lead"]
    leads = leads or _recognise(others, channels, waveform, warnings)
    if waveform == "ecg" and not (alone and options.channels):
        listed = leads
        leads = [c for c in leads if c not in companions and not companion_kind(c)] or leads
        offered = listed + ([] if options.companions else [c for c in free if not c.bad])
        if not alone and not all(map(companion_kind, leads)):  # or the beats are no ECG's
            found = recognised([c for c in channels if c in offered])
            companions |= {c: found[c] for c in found if c not in companions}
    if both := [lead.name for lead in leads if lead in companions]:
        raise RecordError(f"{both[0]} is in input.companions, which leaves input.channels no lead.")
    if words := [c.name for c in leads + references if c.codes]:
        raise RecordError(f"{words[0]} holds words, not numbers. It can only be input.marker.")
    if not options.marker and waveform == "evoked":
        markers = recognised_markers([c for c in free if c not in leads])
    choice = Choice(leads, markers=markers, companions=_fast_enough(companions, leads, warnings))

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


def named(channels: list[Named], names: list[str], setting: str) -> list[Named]:
    """The channels that a setting names: exactly, or regardless of case and unit, or by alias."""
    found: list[Named] = []
    for name in names:
        bare = folded(split_label(name)[0])
        matches = (
            [c for c in channels if c.name == name]
            or [c for c in channels if folded(c.name) == folded(name)]
            or [c for c in channels if folded(c.name) == bare]
            or [c for c in channels if folded(c.alias) == folded(name)]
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


def _named_companions(
    channels: list[Channel], entries: list[str], waveform: Waveform
) -> dict[Channel, str]:
    if entries and waveform != "ecg":
        raise RecordError("input.companions is for waveform=ecg. Name them in input.channels.")
    found = {}
    for entry in entries:
        is_one = any(folded(c.name) == folded(split_kind(entry)[0]) for c in channels)
        parts = [entry] if is_one else re.split(" *[,;] *", entry)
        for name, kind in map(split_kind, parts):
            for channel in named(channels, [name], "input.companions"):
                found[channel] = kind or kind_when_named(channel)
    return found


def _fast_enough(
    companions: dict[Channel, str], leads: list[Channel], warnings: list[str]
) -> dict[Channel, str]:
    """A companion is read at the leads' rate, so either may be too slow."""
    lead_hz, fit = max(lead.fs_hz for lead in leads), {}
    for channel, kind in companions.items():
        fs_hz, needed = min(channel.fs_hz, lead_hz), KINDS[kind].slowest_hz
        if fs_hz >= needed:
            fit[channel] = kind
        else:
            warnings.append(
                f"The companion {channel.name} is left out: it or the ECG is sampled at "
                f"{fs_hz:g} Hz, and its kind, {kind}, needs {needed:g} Hz."
            )
    return fit


def _recognise(
    free: list[Channel], channels: list[Channel], waveform: Waveform, warnings: list[str]
) -> list[Channel]:
    kinds = kinds_of(free, waveform)
    units = {channel: standard(channel.units)[0] for channel in free}
    unknown = [c for c in free if kinds[c] in ("", "unknown") and not c.bad]
    if waveform != "respiration":
        unknown = [c for c in unknown if units[c] in ("mV", COUNTS)]
        unknown = [c for c in unknown if not companion_kind(c)] or unknown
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


def _names(channels: list[Named]) -> str:
    # A heading with nothing below it may be a remark, such as the patient's name.
    channels = [channel for channel in channels if channel.kind != "empty"] or channels
    names = ", ".join(f'"{c.name}"' if "," in c.name else c.name for c in channels[:40])
    return names + (", ..." if len(channels) > 40 else "")
