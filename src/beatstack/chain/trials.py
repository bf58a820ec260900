"""Which of a record's events are its trials, as `beats.labels` and `beats.conditions` ask."""

from collections import Counter

import numpy as np
import xarray as xr

from beatstack.chain.settings import Beats
from beatstack.errors import RecordError
from beatstack.methods.beats import matching
from beatstack.records.events import WITHHELD


def trials_of(settings: Beats, filtered: xr.Dataset, warnings: list[str]) -> np.ndarray:
    """For each event, the name of its condition, or "" if it is no trial."""
    if "event_time" not in filtered:
        raise RecordError(
            "the record has no events. Name its marker column in input.marker, or its annotation "
            "file's extension in input.annotations"
        )
    labels = filtered["event_label"].values.astype(object)
    counts = Counter(labels)
    listed = ", ".join(f"{label} ({n} times)" for label, n in counts.most_common(12))
    listed = f"the record's events are {listed}"
    of_beats = filtered.attrs["event_source"] == "wfdb"
    asked = [
        label
        for name in settings.labels or settings.conditions
        for label in settings.conditions.get(name, [name])
    ]
    names = np.full(len(labels), "", dtype=object)
    if not asked:
        chosen = matching.is_beat(list(labels)) if of_beats else _of_the_only_label(filtered)
        names[chosen] = labels[chosen]
    for label in asked:
        chosen = _named(label, filtered)
        names[chosen] = label
        # A record may well lack one kind of WFDB beat.
        if not chosen.any() and not (of_beats and matching.is_beat([label])[0]):
            warnings.append(f"no event has the label {label}; {listed}")
    for condition, own in settings.conditions.items():
        for label in own:
            names[(names != "") & _named(label, filtered)] = condition
    if not (names != "").any():
        raise RecordError(f"{listed}. Choose among them in beats.labels")
    return names


def _of_the_only_label(filtered: xr.Dataset) -> np.ndarray:
    """Remarks and the events of a further origin are no rivals to it."""
    labels, source = filtered["event_label"].values, filtered.attrs["event_source"]
    own = _column(filtered, "event_origin", source) == source
    rivals = own & (labels != WITHHELD)
    chosen = rivals if rivals.any() else own
    return chosen & (len(set(labels[chosen])) == 1)


def _named(name: str, filtered: xr.Dataset) -> np.ndarray:
    """The events with this label; or else with this code, alone or after its type."""
    labels = filtered["event_label"].values.astype(object)
    codes, kinds = _column(filtered, "event_code", labels), _column(filtered, "event_type", "")
    for texts in (labels, kinds + "/" + labels, kinds + "/" + codes, codes):
        # BrainVision pads its codes, as in `S  1`.
        fitting = [text for text in set(texts) if text.split() == name.split()]
        if (chosen := np.isin(texts, fitting)).any():
            break
    if len(set(kinds[chosen])) > 1:
        each = " or ".join(sorted({f"{kind}/{name}" for kind in kinds[chosen]}))
        raise RecordError(f"{name} is the code of several types of event. Name {each} instead")
    return chosen


def _column(filtered: xr.Dataset, name: str, otherwise: np.ndarray | str) -> np.ndarray:
    values = filtered[name].values if name in filtered else otherwise
    return np.broadcast_to(values, filtered.sizes["event"]).astype(object)
