"""Find the repetitions, and keep those of one shape, with a reason for each one left out."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import xarray as xr

from beatstack.errors import RecordError
from beatstack.methods.beats import breaths, matching, qrs
from beatstack.methods.beats.selection import REASONS, select_beats
from beatstack.methods.species import Species, species_of
from beatstack.methods.stretches import bridge, dead_leads
from beatstack.pipeline.datasets import leads_of, origin_s, positions, samples, seconds
from beatstack.pipeline.settings import Beats
from beatstack.records.store import coded, labelled

FEW_KEPT, FEWEST = 0.5, 5  # a share of the beats, and a number
LOW_SENSITIVITY = 90  # percent
MUCH_UNUSABLE = 0.05  # of the record
MIN_RATE_HZ = {"qrs": qrs.MIN_RATE_HZ, "sleepecg": qrs.MIN_RATE_HZ, "breaths": breaths.MIN_RATE_HZ}


def beats(settings: Beats, filtered: xr.Dataset, *asked_for: xr.Dataset | None) -> xr.Dataset:
    """`asked_for` is the denoised signal if that is to be analysed; None if there is none."""
    denoised = asked_for[0] if asked_for else None
    species = species_of(filtered.attrs)
    leads, fs_hz = leads_of(filtered, denoised), filtered.attrs["fs_hz"]
    if np.diff(samples(settings.shape_window_ms, fs_hz)) < 4:
        raise RecordError(f"beats.shape_window_ms holds under 4 samples at {fs_hz:g} Hz; widen it")
    if leads.shape[1] < (needed := int(np.ptp(samples(settings.window_ms, fs_hz)))):
        raise RecordError(f"it holds {leads.shape[1]} samples, and one beat takes {needed}")
    found, unusable = _detect(settings, leads, filtered, species)
    if len(found) < 2:
        raise RecordError(
            f"{'only one beat' if len(found) else 'no beat'} was found in "
            f"{', '.join(leads['channel'].values)}. Check the channels and the rate with "
            "`beatstack inspect`, and set input.channels or waveform if they are wrong"
        )
    chosen = select_beats(
        leads.values,
        fs_hz,
        found,
        span_s=seconds(settings.window_ms),
        core_s=seconds(settings.shape_window_ms),
        unusable=unusable,
        clipped=positions(filtered["clipped"].values, leads, fs_hz),
        by_shape=settings.by_shape,
        shape_class=settings.shape_class,
        min_correlation=settings.min_correlation,
    )
    origin, kept = origin_s(leads), chosen.reason == 0
    times = origin + chosen.fiducials / fs_hz
    figures: dict[str, float] = {"n_beats": len(found), "n_kept": int(kept.sum())}
    figures["rate_per_min"] = 60 / float(np.median(np.diff(times)))
    warnings = list(chosen.warnings)
    if settings.detector in ("qrs", "sleepecg"):
        warnings += _about_rate(figures["rate_per_min"], species)
    if (lost := np.diff(unusable).sum() / leads.shape[1]) > MUCH_UNUSABLE:
        warnings.append(f"no beat can be made out in {lost:.0%} of the record")
    if settings.detector != "events" and filtered.attrs.get("event_source") == "wfdb":
        symbols = list(filtered["event_label"].values)
        if matching.is_beat(symbols).any() and filtered.attrs["waveform"] == "ecg":
            score = matching.score(
                times / species.scale, filtered["event_time"].values / species.scale, symbols
            )
            figures |= {"sensitivity": 100 * score.sensitivity, "precision": 100 * score.precision}
    warnings += list(_doubts(figures))
    if asked_for and denoised is None:
        warnings.append(
            "there is no denoised signal, so the filtered one is analysed: name a noise channel in "
            "input.reference, or choose another denoise.method"
        )
    analysed = "filtered" if denoised is None else "denoised"
    variables = {
        "time": labelled("beat", times, "s", "fiducial point, from the start of the record"),
        "kept": labelled("beat", kept, "1", "1 for a beat of the ensemble"),
        "reason": coded("beat", chosen.reason, REASONS, "why a beat is left out"),
        "shape_class": labelled("beat", chosen.shape_class, "1", "0 is the commonest, -1 is none"),
        "correlation": labelled("beat", chosen.correlation, "1", "with the chosen class's shape"),
        "unusable": labelled(
            "stretch bound", origin + unusable / fs_hz, "s", "start and stop of unusable stretches"
        ),
    }
    attrs = {
        "window_ms": settings.window_ms,
        "analysis_signal": analysed,
        "figures": figures,
        "warnings": warnings,
    }
    return xr.Dataset(variables, attrs=attrs)


def _doubts(figures: dict[str, float]) -> Iterator[str]:
    if figures["n_kept"] < max(FEW_KEPT * figures["n_beats"], FEWEST):
        yield f"only {figures['n_kept']} of {figures['n_beats']} beats are kept"
    if figures.get("sensitivity", 100) < LOW_SENSITIVITY:
        yield f"only {figures['sensitivity']:.0f}% of the labelled beats are detected"


def _about_rate(rate: float, species: Species) -> list[str]:
    slowest, fastest = species.rates_per_min
    if slowest <= rate <= fastest:
        return []
    return [
        f"a rhythm of {rate:.0f} a minute is too {'slow' if rate < slowest else 'fast'} for a "
        f"{species.name}: set species, or check input.sampling_rate"
    ]


def _detect(
    settings: Beats, leads: xr.DataArray, filtered: xr.Dataset, species: Species
) -> tuple[np.ndarray, np.ndarray]:
    fs_hz, no_stretch = filtered.attrs["fs_hz"], np.empty((0, 2), dtype=np.int64)
    if fs_hz < (least_hz := species.frequency(MIN_RATE_HZ.get(settings.detector, 0))):
        raise RecordError(
            f"the {settings.detector} detector needs a rate of {least_hz:.0f} Hz or more, and this "
            f"record has {fs_hz:g} Hz. Check input.channels, input.sampling_rate and waveform"
        )
    if settings.detector == "qrs":
        detection = qrs.detect(leads.values, species.human_hz(fs_hz))
        if detection.faster_per_min:
            raise RecordError(*_about_rate(species.frequency(detection.faster_per_min), species))
        return detection.positions, detection.unusable
    if settings.detector == "breaths":
        return breaths.detect_breaths(leads.values, fs_hz), no_stretch
    if settings.detector == "events":
        return np.unique(positions(_event_times(settings, filtered), leads, fs_hz)), no_stretch
    from sleepecg import detect_heartbeats

    human_hz = species.human_hz(fs_hz)
    lead = bridge(leads.values[dead_leads(leads.values).argmin()], human_hz)  # the first live one
    return detect_heartbeats(lead.astype(float), human_hz), no_stretch


def _event_times(settings: Beats, filtered: xr.Dataset) -> np.ndarray:
    if "event_time" not in filtered:
        raise RecordError(
            "the record has no events. Name its marker column in input.marker, or its annotation "
            "file's extension in input.annotations"
        )
    times, labels = filtered["event_time"].values, filtered["event_label"].values
    if not settings.labels and filtered.attrs["event_source"] == "wfdb":
        return times[matching.is_beat(list(labels))]
    counts = Counter(labels)
    chosen = np.isin(labels, settings.labels or list(counts))
    # A record may well lack one kind of WFDB beat. Any other absent label is likely misspelt.
    absent = [label for label in settings.labels if label not in counts]
    open_choice = not settings.labels and len(counts) > 1
    if not chosen.any() or open_choice or not all(matching.is_beat(absent)):
        listed = ", ".join(f"{label} ({n} times)" for label, n in counts.most_common(8))
        raise RecordError(f"the record's events are {listed}. Choose among them in beats.labels")
    return times[chosen]
