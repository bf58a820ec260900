"""Score each beat of one lead against a template, before and after each way of cleaning."""

from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from beatstack.chain.leads import (
    bad_stretches,
    kept_in_lead,
    leads_of,
    positions,
    primary_positions,
    samples,
    within,
)
from beatstack.chain.settings import Scores
from beatstack.chain.stages import Stage
from beatstack.errors import RecordError
from beatstack.methods import sindex
from beatstack.methods.beat_noise import beat_noise
from beatstack.methods.interpolation import cut
from beatstack.methods.stretches import first_whole_lead, touches
from beatstack.records.store import assembled, labelled

STAGE = Stage(
    folder="scores",
    needs=["align", "adaptive", "filter", "denoise"],
    section="scores",
    figures={
        "s_before": ("1", "mean modified S index of the filtered signal", "S index"),
        "s_after": ("1", "mean modified S index of the denoised signal", "S, denoised"),
        "noise_before_uv": ("uV", "RMS noise of the filtered signal's kept beats"),
        "noise_after_uv": ("uV", "RMS noise of the denoised signal's kept beats"),
        "carmeli_before": ("1", "mean of Carmeli's S index of the filtered signal"),
        "carmeli_after": ("1", "mean of Carmeli's S index of the denoised signal"),
        "scored_lead": ("text", "the lead that the S index is of"),
    },
    by_phase=["s_before", "s_after", "noise_before_uv", "noise_after_uv"],
)

LOW_S = 0.1  # the kept beats of an ECG score this only far below 0 dB


def scores(
    settings: Scores,
    aligned: xr.Dataset,
    adaptive: xr.Dataset | None,
    filtered: xr.Dataset,
    denoised: xr.Dataset | None,
) -> xr.Dataset:
    leads, fs_hz = leads_of(filtered), aligned.attrs["fs_hz"]
    names, times = list(leads["channel"].values), aligned.variables["time"].values
    lead = _lead(settings, names, leads.values)
    # The LMS estimates reach no further than the beat's own window.
    outer = samples(aligned.attrs["window_ms"], fs_hz)
    start, stop = np.clip(samples(settings.window_ms, fs_hz), *outer).tolist()
    if stop - start < sindex.MIN_SAMPLES:
        raise RecordError(
            f"scores.window_ms shares under {sindex.MIN_SAMPLES} samples with beats.window_ms; "
            "widen it or move it"
        )
    places = primary_positions(aligned, leads)
    kept = np.isfinite(places)
    usable = kept & kept_in_lead(aligned, len(names))[:, lead]
    # Beats left out of the ensemble are scored too, or the noisiest would not count.
    places = np.where(kept, places, positions(times, leads, fs_hz))
    phases = settings.phases or filtered.attrs.get("phases", {})
    # Celka takes the template from the rest period.
    eligible = usable & _within(times, settings.template_range_s or phases.get("rest"))

    def template(beats: np.ndarray) -> np.ndarray:
        members = sindex.quietest(beats, eligible)
        if len(members) < 2 and settings.template_range_s:
            raise RecordError("scores.template_range_s holds under two kept beats; widen it")
        return members if len(members) >= 2 else sindex.quietest(beats, usable)

    marked = touches(bad_stretches(filtered), places + outer[0], places + outer[1]) & ~kept
    before = cut(leads.values[lead], places, start, stop)[:, 0]
    before[marked] = np.nan
    members = template(before)
    score = sindex.scorer(before, members)
    results = {"filtered": score(before)}
    noise = {"filtered": beat_noise(before, places, start, usable)}
    if denoised is not None:
        # A template of noisy beats would hold this score down, however clean the signal.
        after = cut(denoised.variables["signal"].values[lead], places, start, stop)[:, 0]
        after[marked] = np.nan
        results["denoised"] = sindex.scorer(after, template(after))(after)
        noise["denoised"] = beat_noise(after, places, start, usable)
    if adaptive is not None:
        lags = slice(start - outer[0], stop - outer[0])
        for name, beats in _estimates(adaptive, lead, lags, len(times)):
            results[name] = score(beats)

    inside = {phase: _within(times, span) for phase, span in phases.items()}
    warnings = [f"the phase {phase} holds no beat" for phase in inside if not inside[phase].any()]
    if len(members) < 2:
        warnings.append(f"lead {names[lead]} has too few kept beats for a template, so no S index")
    if filtered.attrs["waveform"] == "ecg" and _mean(results["filtered"].modified[kept]) < LOW_S:
        warnings.append(f"lead {names[lead]} looks like noise; scores.lead can name another")
    units = str(leads["channel_units"].values[lead])
    to_uv = 1000 if units == "mV" else np.nan
    parts = {"": _within(times, None)} | {f"_{phase}": mask for phase, mask in inside.items()}
    figures = {}
    for signal, when in zip(noise, ("before", "after"), strict=False):
        figures[f"carmeli_{when}"] = _mean(results[signal].carmeli)
        for suffix, mask in parts.items():
            figures[f"s_{when}{suffix}"] = _mean(results[signal].modified[mask])
            figures[f"noise_{when}_uv{suffix}"] = to_uv * _mean(noise[signal][mask] ** 2) ** 0.5

    modified, carmeli = np.stack([(r.modified, r.carmeli) for r in results.values()], 1, dtype="f4")
    noises = np.full(modified.shape, np.nan, np.float32)
    noises[: len(noise)] = list(noise.values())
    in_template = np.zeros(len(times), bool)
    in_template[members] = True
    variables = {
        "s_index": labelled("signal beat", modified, "1", "modified S index"),
        "carmeli_index": labelled("signal beat", carmeli, "1", "Carmeli's S index"),
        "noise": labelled("signal beat", noises, units, "RMS noise, from the beats on either side"),
        "kept": labelled("beat", kept, "1", "1 for a beat of the ensemble"),
        "in_template": labelled("beat", in_template, "1", "1 for the filtered template's beats"),
    }
    coords = {
        "signal": labelled("signal", list(results), "1", "signal that is scored"),
        "time": aligned.variables["time"],
    }
    attrs = {
        "lead": names[lead],
        "window_ms": [1000 * start / fs_hz, 1000 * stop / fs_hz],
        "embedding_lag_s": results["filtered"].lag / fs_hz,
        "phases": phases,
        "figures": figures | {"scored_lead": names[lead]},
        "warnings": warnings,
    }
    return assembled(variables, coords, attrs)


def _lead(settings: Scores, names: list[str], leads: np.ndarray) -> int:
    if settings.lead is None:
        return first_whole_lead(leads)
    folded = [name.casefold() for name in names]
    if settings.lead.casefold() not in folded:
        raise RecordError(f"scores.lead is {settings.lead}, but the leads are {', '.join(names)}")
    exact = settings.lead in names
    return names.index(settings.lead) if exact else folded.index(settings.lead.casefold())


def _estimates(
    adaptive: xr.Dataset, lead: int, lags: slice, count: int
) -> Iterator[tuple[str, np.ndarray]]:
    """For each basis, the LMS estimate after each of `count` beats; NaN for a beat left out."""
    stored = adaptive.variables
    beats = np.full((count, lags.stop - lags.start), np.nan, np.float32)
    for basis in stored["basis"].values:
        weights = stored[f"weights_{basis}"].values[:, lead]
        beats[stored["beat"].values] = (
            weights[:, lags]
            if basis == "impulse"
            else weights @ stored[f"functions_{basis}"].values[:, lags]
        )
        yield f"lms_{basis}", beats


def _within(times: np.ndarray, span: Sequence[float] | None) -> np.ndarray:
    return within(times, span or (-np.inf, np.inf))


def _mean(values: np.ndarray) -> float:
    scored = values[np.isfinite(values)]
    return float(scored.mean()) if scored.size else np.nan
