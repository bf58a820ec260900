"""Find the repetitions, and keep those of one shape, with a reason for each one left out."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import xarray as xr

from beatstack.chain import beat_doubts as doubts
from beatstack.chain.leads import (
    bad_stretches,
    leads_of,
    origin_s,
    positions,
    samples,
    seconds,
    whole_leads,
    within,
)
from beatstack.chain.settings import Beats
from beatstack.chain.stages import Stage
from beatstack.chain.trials import trials_of
from beatstack.errors import RecordError
from beatstack.methods.beats import breaths, matching, qrs
from beatstack.methods.beats.selection import REASONS, Selection, select_beats
from beatstack.methods.interpolation import MARGIN
from beatstack.methods.species import species_of
from beatstack.methods.stretches import bridge, first_whole_lead, runs, touches
from beatstack.records.store import assembled, coded, labelled

STAGE = Stage(
    folder="beats",
    needs=["analysed"],
    section="beats",
    figures={
        "n_beats": ("1", "beats detected", "Beats"),
        "n_kept": ("1", "beats kept for the ensemble"),
        "n_marked_bad": ("1", "beats left out for touching a stretch that is marked as bad"),
        "rate_per_min": ("1/min", "beats a minute, from the mean interval", "A minute"),
        "sensitivity": ("%", "labelled beats that were detected", "Sensitivity, %"),
        "precision": ("%", "detections that are labelled beats", "Precision, %"),
        "species": ("text", "as the sample sheet has it, or else as set"),
        "analysed_signal": ("text", "filtered or denoised: what detection and all after it read"),
    },
)

LOW_SENSITIVITY = 90  # percent
MUCH_UNUSABLE = 0.05  # of the record
MIN_RATE_HZ = {"qrs": qrs.MIN_RATE_HZ, "sleepecg": qrs.MIN_RATE_HZ, "breaths": breaths.MIN_RATE_HZ}
NOT_DENOISED = (
    "there is no denoised signal, so the filtered one is analysed: name a noise channel in "
    "input.reference, or choose another denoise.method"
)


def beats(settings: Beats, filtered: xr.Dataset, *asked_for: xr.Dataset | None) -> xr.Dataset:
    """`asked_for` is the denoised signal if that is to be analysed, or None if there is none."""
    denoised = asked_for[0] if asked_for else None
    leads, fs_hz = leads_of(filtered, denoised), filtered.attrs["fs_hz"]
    if np.diff(samples(settings.shape_window_ms, fs_hz)) < 4:
        raise RecordError(f"beats.shape_window_ms holds under 4 samples at {fs_hz:g} Hz; widen it")
    needed = int(np.ptp(samples(settings.window_ms, fs_hz)))
    if leads.shape[1] < needed:
        raise RecordError(f"it holds {leads.shape[1]} samples, and one beat takes {needed}")
    bad, labels = bad_stretches(filtered), None
    warnings: list[str] = []
    if settings.detector == "events":
        names = trials_of(settings, filtered, warnings)
        places = positions(filtered["event_time"].values[names != ""], leads, fs_hz)
        places, first = np.unique(places, return_index=True)
        found, labels = _at(places), names[names != ""][first]
    else:
        found = _with_marked(settings, _detect(settings, leads, filtered), bad, filtered)
    if found.faster_per_min:
        species = species_of(filtered.attrs)
        raise RecordError(doubts.off_rate(species.frequency(found.faster_per_min), species))
    clipped = positions(filtered["clipped"].values, leads, fs_hz)
    if len(found.positions) < 2:
        raise RecordError(
            f"{'only one beat' if len(found.positions) else 'no beat'} was found in "
            f"{', '.join(leads['channel'].values)}. "
            + doubts.why_none(np.diff(clipped).sum() / leads.size)
        )
    chosen = select_beats(
        leads.values,
        fs_hz,
        found.positions,
        span_s=seconds(settings.window_ms),
        core_s=seconds(settings.shape_window_ms),
        unusable=found.unusable,
        # Where a bad stretch is a gap, it also costs the beats whose margin it lies in.
        marked_bad=bad + np.multiply((-MARGIN, MARGIN), filtered.attrs["waveform"] != "evoked"),
        clipped=clipped,
        clipped_lead=filtered["clipped_lead"].values if "clipped_lead" in filtered else None,
        by_shape=settings.by_shape,
        any_size=filtered.attrs["waveform"] == "respiration",
        shape_class=settings.shape_class,
        min_correlation=settings.min_correlation,
    )
    origin, kept = origin_s(leads), chosen.reason == 0
    times = origin + chosen.fiducials / fs_hz
    analysed = "filtered" if denoised is None else "denoised"
    rate = 60 * fs_hz / _mean_interval(chosen.fiducials, leads.values, found.unusable)
    figures = {"n_beats": len(times), "n_kept": int(kept.sum()), "rate_per_min": rate}
    figures["n_marked_bad"] = int(np.sum(chosen.reason == REASONS.index("marked_bad")))
    score = _score(settings, times, filtered)
    warnings += [
        *_about_detection(settings, found, rate, leads, filtered),
        *_about_selection(settings, chosen, times, leads),
    ]
    if score.get("sensitivity", 100) < LOW_SENSITIVITY:
        warnings.append(
            f"only {score['sensitivity']:.0f}% of the labelled beats are detected: "
            "beats.detector=events takes the labels instead"
        )
    if asked_for and denoised is None:
        warnings.append(NOT_DENOISED)
    variables = {
        "time": labelled("beat", times, "s", "fiducial point, from the start of the record"),
        "kept": labelled("beat", kept, "1", "1 for a beat of the ensemble"),
        "reason": coded("beat", chosen.reason, REASONS, "why a beat is left out"),
        "kept_in_lead": labelled(
            "beat channel", chosen.lead_reason == 0, "1", "1 where a lead uses a beat"
        ),
        "reason_in_lead": coded(
            "beat channel", chosen.lead_reason, REASONS, "why a lead does not use a beat"
        ),
        "shape_class": labelled("beat", chosen.shape_class, "1", "0 is the commonest, -1 is none"),
        "correlation": labelled("beat", chosen.correlation, "1", "with the chosen class's shape"),
        "unusable": labelled(
            "stretch bound",
            origin + found.unusable / fs_hz,
            "s",
            "start and stop of unusable stretches",
        ),
    }
    if found.doubt is not None:
        variables["doubt"] = labelled("beat", found.doubt, "1", "near 1 if only rhythm finds it")
    if labels is not None:
        variables["label"] = labelled("beat", labels, "1", "the event's label or condition")
    texts = {"species": filtered.attrs.get("species", "human"), "analysed_signal": analysed}
    attrs = {
        "window_ms": settings.window_ms,
        "analysis_signal": analysed,
        "figures": figures | score | texts,
        "warnings": warnings,
    }
    coords = {"channel": leads.coords.variables["channel"]}
    return assembled(variables, coords, attrs)


def _mean_interval(places: np.ndarray, leads: np.ndarray, unusable: np.ndarray) -> float:
    """In samples. A gap, or a stretch in which no beat can be made out, is no interval."""
    blind = np.concatenate([runs(np.isnan(leads).all(axis=0)), unusable])
    intervals, seen = np.diff(places), ~touches(blind, places[:-1], places[1:])
    return float(np.mean(intervals[seen] if seen.any() else intervals))


def _score(settings: Beats, times_s: np.ndarray, filtered: xr.Dataset) -> dict[str, float]:
    """Against the record's own beat labels, if it has any."""
    if settings.detector == "events" or filtered.attrs.get("event_source") != "wfdb":
        return {}
    bad_s = filtered["bad_stretch"].values if "bad_stretch" in filtered else ()
    good = ~within(filtered["event_time"].values, bad_s)
    symbols = list(filtered["event_label"].values[good])
    if filtered.attrs["waveform"] != "ecg" or not matching.is_beat(symbols).any():
        return {}
    scale = species_of(filtered.attrs).scale
    found_s, labelled_s = times_s[~within(times_s, bad_s)], filtered["event_time"].values[good]
    score = matching.score(found_s / scale, labelled_s / scale, symbols)
    return {"sensitivity": 100 * score.sensitivity, "precision": 100 * score.precision}


def _about_detection(
    settings: Beats,
    found: qrs.Detection,
    rate: float,
    leads: xr.DataArray,
    filtered: xr.Dataset,
) -> Iterator[str]:
    species = species_of(filtered.attrs)
    if settings.detector in ("qrs", "sleepecg"):
        yield from doubts.about_rate(rate, species)
    if found.artefact_per_min:
        yield (
            f"a periodic artefact comes {species.frequency(found.artefact_per_min):.0f} times a "
            "minute: check the beats in the report, or avoid it with input.time_range_s"
        )
    lost = np.diff(found.unusable).sum() / leads.shape[1]
    if lost > MUCH_UNUSABLE:
        yield (
            f"no beat can be made out in {lost:.0%} of the record: choose a better stretch with "
            "input.time_range_s"
        )


def _about_selection(
    settings: Beats, chosen: Selection, times_s: np.ndarray, leads: xr.DataArray
) -> Iterator[str]:
    if chosen.min_correlation < settings.min_correlation - 0.005:
        yield (
            f"the beats are so noisy or varied that a correlation of {chosen.min_correlation:.2f} "
            f"counts as one shape, not {settings.min_correlation:g}: ectopic beats may be kept"
        )
    yield from doubts.about_count(chosen)
    if settings.shape_class == 0:
        yield from doubts.about_stretch(chosen, times_s)
    yield from doubts.about_leads(chosen, leads["channel"].values)


def _detect(settings: Beats, leads: xr.DataArray, filtered: xr.Dataset) -> qrs.Detection:
    fs_hz, species = filtered.attrs["fs_hz"], species_of(filtered.attrs)
    human_hz, least_hz = species.human_hz(fs_hz), MIN_RATE_HZ.get(settings.detector, 0)
    if human_hz < least_hz:
        raise RecordError(
            f"the {settings.detector} detector needs a rate of {species.frequency(least_hz):.0f} "
            f"Hz or more, and this record has {fs_hz:g} Hz. Check input.channels, "
            "input.sampling_rate, waveform and species"
        )
    if settings.detector == "qrs":
        return qrs.detect(leads.values, human_hz)
    if settings.detector == "breaths":
        found = breaths.detect_breaths(leads.values, fs_hz)
    else:
        from sleepecg import detect_heartbeats

        lead = bridge(leads.values[first_whole_lead(leads.values)], human_hz)
        found = detect_heartbeats(lead.astype(float), human_hz)
    return _at(found)


def _with_marked(
    settings: Beats, found: qrs.Detection, bad: np.ndarray, filtered: xr.Dataset
) -> qrs.Detection:
    """The beats in bad stretches are sought apart, only to be counted, so they mislead nothing."""
    if not bad.size:
        return found
    marked = _detect(settings, whole_leads(filtered), filtered).positions
    places = np.union1d(found.positions, marked[within(marked, bad)])
    unusable = np.zeros(filtered.sizes["time"], dtype=bool)
    for stretches, value in ((found.unusable, True), (bad, False)):
        for start, stop in stretches:
            unusable[start:stop] = value
    if found.doubt is not None:
        doubt = np.full(len(places), np.nan)
        doubt[np.searchsorted(places, found.positions)] = found.doubt
        found = replace(found, doubt=doubt)
    return replace(found, positions=places, unusable=runs(unusable))


def _at(places: np.ndarray) -> qrs.Detection:
    return qrs.Detection(places, np.empty((0, 2), dtype=np.int64))
