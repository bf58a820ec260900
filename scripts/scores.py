"""Score each beat of one lead against a template, before and after each way of cleaning."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from beatstack.errors import RecordError
from beatstack.methods import sindex
from beatstack.methods.ensemble import cut
from beatstack.pipeline.datasets import aligned_positions, leads_of, positions, samples
from beatstack.pipeline.settings import Scores
from beatstack.records.store import labelled


def scores(
    settings: Scores,
    aligned: xr.Dataset,
    adaptive: xr.Dataset,
    filtered: xr.Dataset,
    denoised: xr.Dataset | None,
) -> xr.Dataset:
    leads, fs_hz, times = leads_of(filtered), aligned.attrs["fs_hz"], aligned["time"].values
    lead = _lead(settings, leads, adaptive)
    outer = samples(aligned.attrs["window_ms"], fs_hz)
    start, stop = np.clip(samples(settings.window_ms, fs_hz), *outer)
    places = aligned_positions(aligned, leads)[aligned.attrs["primary_method"]]
    kept = np.isfinite(places)
    # Beats left out of the ensemble are scored too, or the noisiest would not count.
    places = np.where(kept, places, positions(times, leads, fs_hz))
    before = cut(leads.values[lead], places, start, stop)[:, 0]
    members = sindex.quietest(before, kept & _within(times, settings.template_range_s))
    if len(members) < 2 and settings.template_range_s:
        raise RecordError("scores.template_range_s holds under two kept beats; widen it")

    def cleaned() -> Iterator[tuple[str, np.ndarray]]:
        yield "filtered", before
        if denoised is not None:
            yield "denoised", cut(denoised["signal"].values[lead], places, start, stop)[:, 0]
        for basis in adaptive["basis"].values:
            output = adaptive[f"weights_{basis}"].values[:, lead]
            if basis != "impulse":
                output = output @ adaptive[f"functions_{basis}"].values
            beats = np.full_like(before, np.nan)
            beats[adaptive["beat"].values] = output[:, start - outer[0] : stop - outer[0]]
            yield f"lms_{basis}", beats

    results = {name: sindex.score(beats, before, members) for name, beats in cleaned()}
    phases = settings.phases or filtered.attrs.get("phases", {})
    figures, warnings = {}, []
    for signal, when in (("filtered", "before"), ("denoised", "after")):
        if result := results.get(signal):
            figures[f"s_{when}"] = _mean(result.modified)
            figures[f"carmeli_{when}"] = _mean(result.carmeli)
            for phase, span in phases.items():
                figures[f"s_{when}_{phase}"] = _mean(result.modified[_within(times, span)])
    warnings += [f"the phase {p} holds no beat" for p in phases if not _within(times, phases[p]).any()]
    variables = {
        "s_index": labelled(
            "signal beat", [r.modified for r in results.values()], "1", "modified S index"
        ),
        "carmeli_index": labelled(
            "signal beat", [r.carmeli for r in results.values()], "1", "Carmeli's S index"
        ),
        "in_template": labelled(
            "beat", np.isin(np.arange(len(times)), members), "1", "1 for the template's beats"
        ),
    }
    coords = {
        "signal": labelled("signal", list(results), "1", "signal that is scored"),
        "time": aligned.variables["time"],
    }
    attrs = {"lead": leads["channel"].values[lead], "phases": phases}
    attrs |= {"embedding_lag_s": results["filtered"].lag / fs_hz}
    return xr.Dataset(variables, coords, attrs | {"figures": figures, "warnings": warnings})


def _lead(settings: Scores, leads: xr.DataArray, adaptive: xr.Dataset) -> int:
    names = list(leads["channel"].values)
    if settings.lead is None:  # the first that is not dead
        return int(np.argmax(np.ptp(adaptive["estimate"].values[0], axis=1) > 0))
    if settings.lead not in names:
        raise RecordError(f"scores.lead is {settings.lead}, but the leads are {', '.join(names)}")
    return names.index(settings.lead)


def _within(times: np.ndarray, span: tuple[float, float] | None) -> np.ndarray:
    start, stop = span or (-np.inf, np.inf)
    return (times >= start) & (times < stop)


def _mean(values: np.ndarray) -> float:
    scored = values[np.isfinite(values)]
    return float(scored.mean()) if scored.size else np.nan
