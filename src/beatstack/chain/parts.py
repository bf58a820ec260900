"""Which beats go into each of a record's several averages, as `average.by` asks."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from beatstack.chain.leads import (
    WHOLE_RECORD,
    aligned_positions,
    kept_in_lead,
    origin_s,
    positions,
    samples,
    seconds,
)
from beatstack.chain.settings import Average, length_s
from beatstack.errors import RecordError
from beatstack.methods.alignment.stage import GUIDE
from beatstack.methods.beats import matching
from beatstack.methods.beats.selection import REASONS, select_beats
from beatstack.methods.measures import series
from beatstack.methods.species import species_of

_ECG_WINDOW_MS = (-500, 750)  # holds a PR of 400 ms and a QT of 700
_BREATH_WINDOW = (-0.6, 0.9)  # of a long cycle, whether the mark starts the rise or halves it
_LABEL_REACH_S = 0.1  # between a heartbeat's fiducial point and its label
_SOUND = [REASONS.index(name) for name in ("kept", "other_shape", "premature")]


@dataclass(frozen=True)
class Part:
    by: str  # all, phase, label, class or time
    name: str
    members: np.ndarray  # indices of beats
    places: np.ndarray  # where each lies once aligned, in samples
    usable: np.ndarray  # (member, lead)
    span_s: tuple[float, float] = (np.nan, np.nan)
    other_shape: bool = False

    @property
    def key(self) -> str:
        return WHOLE_RECORD if self.by == WHOLE_RECORD else f"{self.by}={self.name}"


def window(aligned: xr.Dataset) -> tuple[int, int]:
    """The parts' window in samples: `beats.window_ms`, widened to hold a whole slow repetition."""
    start, stop = wide = aligned.attrs["window_ms"]
    if aligned.attrs["waveform"] == "ecg":
        wide = np.multiply(_ECG_WINDOW_MS, species_of(aligned.attrs).scale)
    elif aligned.attrs["waveform"] == "respiration":
        usual, long = np.quantile(np.diff(aligned["time"].values), (0.5, 0.9))
        wide = np.multiply(_BREATH_WINDOW, 1000 * min(long, 2 * usual))
    return samples((min(start, wide[0]), max(stop, wide[1])), aligned.attrs["fs_hz"])


def parts_of(
    settings: Average,
    aligned: xr.Dataset,
    beats: xr.Dataset,
    filtered: xr.Dataset,
    leads: xr.DataArray,
) -> Iterator[Part]:
    """The whole record first, and then each part."""
    times, fs_hz = aligned["time"].values, aligned.attrs["fs_hz"]
    places = aligned_positions(aligned, leads)[aligned.attrs["primary_method"]]
    usable, timed = kept_in_lead(aligned, len(leads)), np.flatnonzero(np.isfinite(places))

    def between(by: str, name: str, edges_s: Sequence[float]) -> Part:
        """A phase may have several stretches, and so several pairs of edges."""
        pairs = np.searchsorted(times[timed], edges_s).reshape(-1, 2)
        members = np.concatenate([timed[first:last] for first, last in pairs])
        return Part(by, name, members, places[members], usable[members], (edges_s[0], edges_s[-1]))

    def alike(by: str, name: str, chosen: np.ndarray) -> Part:
        """The kept beats among those `chosen`, unless most were left out for shape or rhythm."""
        sound = np.flatnonzero(chosen & np.isin(beats["reason"].values, _SOUND))
        if 2 * beats["kept"].values[sound].sum() >= len(sound):
            members = np.intersect1d(sound, timed)
            return Part(by, name, members, places[members], usable[members])
        shapes = beats["shape_class"].values[sound]
        members = sound[shapes == np.bincount(shapes[shapes >= 0], minlength=1).argmax()]
        own = _aligned_anew(aligned, leads, members)
        members, own = members[np.isfinite(own)], own[np.isfinite(own)]
        sound_in_lead = np.isin(beats["reason_in_lead"].values[members], _SOUND)
        return Part(by, name, members, own, sound_in_lead, other_shape=True)

    def trials(name: str, chosen: np.ndarray) -> Part:
        """Noise is judged within a label: beside the others, a large response looks like noise."""
        noisy = beats["reason"].values == REASONS.index("noisy")
        members = np.flatnonzero(chosen & (noisy | np.isfinite(places)))
        own = np.where(noisy, positions(times, leads, fs_hz), places)[members]
        span_s, core_s = (seconds(aligned.attrs[key]) for key in ("window_ms", "core_ms"))
        again = select_beats(leads.values, fs_hz, own, span_s=span_s, core_s=core_s, by_shape=False)
        reasons = beats["reason_in_lead"].values[members]
        in_lead = np.isin(reasons, (0, REASONS.index("noisy"))) & (again.lead_reason == 0)
        kept = in_lead.any(axis=1)
        return Part("label", name, members[kept], own[kept], in_lead[kept])

    first_s = origin_s(leads)
    last_s = first_s + leads.shape[1] / fs_hz
    yield between(WHOLE_RECORD, WHOLE_RECORD, (first_s, last_s))
    for by in settings.by:
        if by == "phase":
            for name, span_s in (settings.phases or filtered.attrs.get("phases", {})).items():
                yield between(by, name, span_s)
        elif by == "label":
            labels = beats["label"].values if "label" in beats else _labels(times, filtered)
            names = sorted(set(labels) - {""})
            apart = len(names) > 1 and aligned.attrs["waveform"] == "evoked"
            for name in names:
                yield trials(name, labels == name) if apart else alike(by, name, labels == name)
        elif by == "class":
            classes = beats["shape_class"].values
            for number in np.unique(classes[classes >= 0]):
                yield alike(by, str(number), classes == number)
        else:
            length = length_s(by)
            if length < 2 * np.median(np.diff(times)):
                raise RecordError(f"average.by has {by}, which holds under two beats; lengthen it")
            for start in length * np.arange(first_s // length, np.ceil(last_s / length - 1e-9)):
                name = f"{start:.10g}-{start + length:.10g}s"
                yield between("time", name, (start, start + length))


def _labels(times_s: np.ndarray, filtered: xr.Dataset) -> np.ndarray:
    """The label of the event at each beat, or "". Events that mark few beats are no beat labels."""
    none = np.full(len(times_s), "", dtype=object)
    if "event_time" not in filtered:
        return none
    at, labels = filtered["event_time"].values, filtered["event_label"].values.astype(object)
    if filtered.attrs["event_source"] == "wfdb" and filtered.attrs["waveform"] == "ecg":
        of_beats = matching.is_beat(list(labels))
        at, labels = at[of_beats], labels[of_beats]
    if not len(at):
        return none
    order = np.argsort(at, kind="stable")
    nearest = order[np.searchsorted((at[order][1:] + at[order][:-1]) / 2, times_s)]
    near = np.abs(at[nearest] - times_s) <= species_of(filtered.attrs).duration(_LABEL_REACH_S)
    return np.where(near, labels[nearest], none) if near.mean() > 0.5 else none


def _aligned_anew(aligned: xr.Dataset, leads: xr.DataArray, members: np.ndarray) -> np.ndarray:
    """Beats that the stage `align` left out, aligned among themselves; NaN for a misfit."""
    fs_hz = aligned.attrs["fs_hz"]
    places = positions(aligned["time"].values[members], leads, fs_hz)
    core = samples(aligned.attrs["core_ms"], fs_hz)
    return places + series.delays(leads.values, places, core, (core[1] - core[0]) / 4, GUIDE)
