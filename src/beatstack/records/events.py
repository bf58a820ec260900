"""What the events of any format mean: trials, bad stretches, phases, and joins.

A reader gives events as its file states them. Here they get labels that are fit to publish.
"""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from beatstack.records.kinds import kind_of
from beatstack.records.options import Input, Waveform
from beatstack.records.readers.recording import Channel, Event, Reader, Recording
from beatstack.records.triggers import marker_events

WITHHELD = "note"
PERSONAL = re.compile(
    r"patient|subject|participant|name\b|\bnom\b|birth|\bdob\b|\bborn\b|geburt|naissance|@"
    r"|\d+[-./]\w+[-./]\d+",
    re.I,
)
_JOIN = re.compile(r"(BAD |EDGE )?boundary|New Segment/?")
_PAUSE = "BAD_ACQ_SKIP"  # which MNE fills with zeros
_BAD = re.compile(r"(^|/)(bad|art[ie]fa[ck]t)", re.I)
_BAD_INSTANT = re.compile(r"(^|/)(BAD[_ ]|Bad Interval)")  # a stimulus, too, may be called `bad`
_INSTANT_S = 0.02  # some formats give every event the length of a sample
# An event that lasts this long is a condition. Shorter ones are stimuli and trigger pulses.
_PHASE_S = {"ecg": 2, "respiration": 2, "evoked": 10}
_MOST_PHASES = 50

Span = tuple[float, float]  # [start, stop) in seconds


@dataclass
class Timeline:
    # By their origin. The first origin's are the record's own; a label can name the others.
    events: dict[str, list[Event]] = field(default_factory=dict)
    bad: list[Span] = field(default_factory=list)
    phases: dict[str, list[Span]] = field(default_factory=dict)


def timeline(
    recording: Recording, markers: list[Channel], options: Input, waveform: Waveform, read: Span
) -> Timeline:
    """The events that begin in the time that is `read`, and the stretches that reach into it."""
    found = Timeline(bad=[*recording.bad, *options.bad_stretches_s])
    if not options.time_range_s and (
        late := [s for s, _ in options.bad_stretches_s if s > read[1]]
    ):
        recording.warnings.append(f"The bad stretch at {late[0]:g} s lies after the record's end.")
    n_given = len(found.bad)
    phases: dict[str, list[Span]] = defaultdict(list)
    taken: set[tuple[str, float]] = set()  # many files state an event in two places
    for origin, stated in _by_origin(recording, markers, options).items():
        events = []
        for event in stated:
            if _is_bad(event, options.bad_labels):
                found.bad.append((event.time_s, event.time_s + event.duration_s))
            elif (event.label or event.code, round(event.time_s, 2)) not in taken:
                events.append(event)
        events = _published(events, recording.identity)
        events = _labelled(events, origin, {label for label, _ in taken})
        taken |= {(event.label, round(event.time_s, 2)) for event in events}
        for label, spans in _lasting(events, _PHASE_S[waveform]).items():
            phases[label] += _within(spans, read)
        events = sorted(event for event in events if read[0] <= event.time_s < read[1])
        if events and "wfdb" not in found.events:  # a database's labels stand alone
            found.events[origin] = events
    if options.bad_labels not in ([], ["none"]) and len(found.bad) == n_given:
        recording.warnings.append("It has no event that input.bad_labels names.")
    found.bad = _within(found.bad, read)
    found.phases = {label: spans for label, spans in phases.items() if spans}
    if len(found.phases) > _MOST_PHASES:
        recording.warnings.append(f"Its {len(found.phases)} conditions are too many for phases.")
        found.phases = {}
    return found


def _by_origin(
    recording: Recording, markers: list[Channel], options: Input
) -> dict[str, list[Event]]:
    """A marker that is named comes first; then BIDS's table, a sole marker, and the file's own."""
    marked = [event for marker in markers for event in marker_events(marker, options, recording)]
    if markers and not marked and (options.marker or not any(recording.events.values())):
        recording.warnings.append(f"The marker {markers[0].name} holds no event.")
    first = ["marker"] if options.marker else ["bids", "marker" if len(markers) == 1 else ""]
    origins = recording.events | ({"marker": marked} if marked else {})
    return {name: origins[name] for name in (*first, "wfdb", *origins) if name in origins}


def _is_bad(event: Event, bad_labels: list[str]) -> bool:
    label, full = event.label or event.code, f"{event.kind}/{event.code}"
    if bad_labels:
        return not {label, event.kind, full}.isdisjoint(bad_labels)
    return bool((_BAD if event.duration_s > _INSTANT_S else _BAD_INSTANT).search(full))


def _published(events: list[Event], identity: str) -> list[Event]:
    """Keep the labels that are codes; a remark may name the patient.

    A code is a small number, or is short and holds neither a date nor a word of `identity`. What
    somebody may have typed must also occur three times, or be the brief name of a condition.
    """
    private = set(re.findall(r"[^\W_]{3,}", identity.casefold()))

    def is_safe(text: str) -> bool:
        words = re.findall(r"[^\W_]+", text) + re.findall(r"[A-Z]?[a-z]+|[A-Z]+|\d+", text)
        named = not private.isdisjoint(word.casefold() for word in words)
        small = re.fullmatch(r".|\w? *\d{1,3}", text)
        dated = re.search(r"\d{8}", text)  # or a patient's number
        return bool(small) or not (len(text) > 40 or PERSONAL.search(text) or dated or named)

    counts = Counter(event.label or event.code for event in events)
    codes = {text for text, n in counts.items() if n >= 3 or re.fullmatch(r"\w? *\d{1,3}", text)}
    for event in events:
        text = event.label or event.code
        if not event.typed or (event.duration_s >= _PHASE_S["ecg"] and text.count(" ") < 3):
            codes.add(text)
    codes = set(filter(is_safe, codes))
    safe = set(filter(is_safe, {event.code for event in events}))
    kinds = dict.fromkeys(event.kind for event in events)
    shown = {kind: kind if is_safe(kind) else f"type {n}" for n, kind in enumerate(kinds, 1)}
    published = []
    for time_s, code, duration_s, kind, label, _ in events:
        label = label or code
        if label in codes:
            code = code if code in safe else label
            published.append(Event(time_s, code, duration_s, shown[kind], label))
        else:
            published.append(Event(time_s, WITHHELD, duration_s, "", WITHHELD))
    return published


def _labelled(events: list[Event], origin: str, taken: set[str]) -> list[Event]:
    """A label that would stand for events of two types, or of two origins, begins with the type."""
    n_kinds = Counter(label for label, _ in {(event.label, event.kind) for event in events})
    shared = {label for label, n in n_kinds.items() if n > 1 or label in taken} - {WITHHELD}
    return [
        event._replace(label=f"{event.kind or origin}/{event.label}")
        if event.label in shared
        else event
        for event in events
    ]


def _lasting(events: list[Event], least_s: float) -> dict[str, list[Span]]:
    spans = defaultdict(list)
    for event in events:
        if event.duration_s and event.label != WITHHELD:
            spans[event.label].append((event.time_s, event.time_s + event.duration_s))
    return {label: own for label, own in spans.items() if np.median(np.diff(own)) >= least_s}


def _within(spans: list[Span], read: Span) -> list[Span]:
    """The parts of `spans` that are read, in order, and joined where they touch."""
    joined: list[Span] = []
    for start, stop in sorted(spans):
        start, stop = max(start, read[0]), min(stop, read[1])
        if joined and start <= joined[-1][1] + 1e-9:
            joined[-1] = joined[-1][0], max(stop, joined[-1][1])
        elif start <= stop:
            joined.append((start, stop))
    return joined


def mark_joins(recording: Recording) -> None:
    """Where a file has put two stretches end to end, or filled a pause, lose one sample at least.

    So no beat spans the join. The events that mark it are no events any more.
    """
    spans = []
    for origin, events in recording.events.items():
        codes = {event.code for event in events}
        joins = {code for code in codes if code == _PAUSE or _JOIN.fullmatch(code)}
        recording.events[origin] = [event for event in events if event.code not in joins]
        for time_s, code, duration_s, *_ in events:
            if code in joins:  # a boundary's duration is that of what was cut out
                spans.append((time_s, time_s + duration_s * (code == _PAUSE)))
    end_s = max(channel.n_samples / channel.fs_hz for channel in recording.channels)
    spans = _within([span for span in spans if span[1] > 0 and span[0] < end_s], (0, end_s))
    if not spans:
        return
    recording.warnings.append(f"It holds {len(spans) + 1} stretches. Each join is made a gap.")
    for channel in recording.channels:
        if kind_of(channel) != "marker":
            lost = np.round(np.multiply(spans, channel.fs_hz)).astype(np.int64).tolist()
            channel.read = partial(_without, channel.read, lost)


def _without(read: Reader, lost: list[list[int]], start: int, stop: int) -> np.ndarray:
    values = np.array(read(start, stop), float)
    for low, high in lost:
        values[max(low - start, 0) : max(high - start, low + 1 - start, 0)] = np.nan
    return values
