"""Average the beats of each lead, as each method has aligned them, and each part apart."""

from dataclasses import replace

import numpy as np
import xarray as xr

from beatstack.chain.companions import as_companions, coords_of_companions
from beatstack.chain.leads import (
    SHARED_PARTS,
    aligned_positions,
    channel_coords,
    kept_in_lead,
    lag_coord,
    leads_of,
    origin_s,
    samples,
)
from beatstack.chain.levels import levelled
from beatstack.chain.parts import Part, parts_of, window
from beatstack.chain.settings import Average
from beatstack.chain.stages import Stage
from beatstack.methods.arrays import median_of_known
from beatstack.methods.averaging import Average as Averaged
from beatstack.methods.averaging import average_beats
from beatstack.methods.baseline import pr_segment
from beatstack.methods.companions import measuring
from beatstack.methods.companions.table import KINDS, WINDOW_MS
from beatstack.methods.measures.resampling import FEWEST, replicates
from beatstack.methods.species import species_of
from beatstack.records.store import assembled, labelled, units_in

STAGE = Stage(
    folder="averaged",
    needs=["align", "beats", "analysed"],
    section="average",
    lean="trim",
    by_method={
        "n_averaged": ("1", "beats in the average"),
        "residual_noise_uv": (
            "uV",
            "noise left in the average, median over calibrated leads",
            "Noise left, µV",
        ),
        "eigenvalue_ratio": ("1", "eigenvalue ratio of the aligned beats, median over leads"),
    },
)

AT_ONCE = 2**24  # samples of a part's beats; a longer part is the mean of its pieces' averages


def average(
    settings: Average,
    aligned: xr.Dataset,
    beats: xr.Dataset,
    filtered: xr.Dataset,
    denoised: xr.Dataset | None = None,
) -> xr.Dataset:
    leads, fs_hz = leads_of(filtered, denoised), aligned.attrs["fs_hz"]
    start, stop = samples(aligned.attrs["window_ms"], fs_hz)
    core = samples(aligned.attrs["core_ms"], fs_hz)
    usable = kept_in_lead(aligned, len(leads))
    signal, zero = leads.values, None
    if settings.baseline:
        signal, zero = levelled(leads, aligned, filtered, settings.baseline_ms)
    results = {
        method: average_beats(
            signal, places, start, stop, kind=settings.kind, core=core, usable=usable, zero=zero
        )
        for method, places in aligned_positions(aligned, leads).items()
    }

    def stack(name: str, dims: str, units: str, long_name: str) -> xr.Variable:
        values = [getattr(result, name) for result in results.values()]
        return labelled(f"method {dims}", values, units, long_name)

    units = leads.attrs["units"]
    variables = {
        "average": stack("average", "channel lag", units, f"{settings.kind} average"),
        "noise": stack("noise", "channel lag", units, "standard error of the average"),
        "residual_noise": stack("residual_noise", "channel", units, "noise left in the average"),
        "eigenvalue_ratio": stack("eigenvalue_ratio", "channel", "1", "eigenvalue ratio"),
        "n_averaged": stack("count", "", "1", "beats in the average"),
        "n_in_lead": stack("counts", "channel", "1", "beats in each lead's average"),
    }
    if zero:
        about = "start and stop of the stretch that amplitudes count from"
        variables["baseline_window"] = labelled("bound", np.divide(zero, fs_hz), "s", about)
    calibrated = leads["channel_units"].values == "mV"
    by_method = {method: _figures(result, calibrated) for method, result in results.items()}
    coords = channel_coords(leads)
    coords |= {"lag": lag_coord(start, stop, fs_hz), "method": aligned.variables["method"]}
    parts = list(parts_of(settings, aligned, beats, filtered, leads))
    variables |= _averages_of(parts, settings, aligned, signal, window(aligned), core, zero, units)
    variables |= _members(parts, leads, fs_hz)
    coords |= _part_coords(parts) | {"part_lag": lag_coord(*window(aligned), fs_hz, "part_lag")}
    attrs = {name: aligned.attrs[name] for name in ("primary_method", "band_hz", "notch_hz")}
    attrs["denoiser"] = None if denoised is None else denoised.attrs["denoiser"]
    attrs["kind"] = settings.kind
    attrs["figures"] = {"by_method": by_method}
    if "companion" in filtered.dims:
        span = samples(WINDOW_MS, species_of(aligned.attrs).human_hz(fs_hz))
        variables |= _companions(parts, settings, aligned, filtered, span)
        coords |= coords_of_companions(filtered)
        coords["companion_lag"] = lag_coord(*span, fs_hz, "companion_lag")
        attrs["warnings"] = [
            f"the companion {name} is upside down, and has been turned over"
            for name in filtered["companion"].values[variables["companion_sign"].values < 0]
        ]
    return assembled(variables, coords, attrs)


def _companions(
    parts: list[Part],
    settings: Average,
    aligned: xr.Dataset,
    filtered: xr.Dataset,
    span: tuple[int, int],
) -> dict[str, xr.Variable]:
    """On the beats of each part, with gaps and weights of their own, and the right way up."""
    signal, fs_hz = filtered["companion_signal"].values, aligned.attrs["fs_hz"]
    parts = [replace(own, usable=np.ones((len(own.places), len(signal)), bool)) for own in parts]
    found = _averages_of(parts, settings, aligned, signal, span, (0, 1), None, "1")
    for name in ("part_average", "part_noise"):
        found[name].attrs |= units_in("companion_units")
    averages, places = found["part_average"].values, parts[0].places
    weights = found["member_weight"].values[: len(places)]
    waves = replicates(averages[0], signal, places, span[0], weights)
    lag_ms = 1000 * np.arange(*span) / fs_hz
    rr_ms = 1000 * np.median(np.diff(aligned["time"].values))
    signs = np.ones(len(signal), dtype=np.int8)
    for at, kind in enumerate(filtered["companion_kind"].values):
        if (rules := KINDS[kind].rules) and found["n_in_part"].values[0, at] >= FEWEST:
            cycle = measuring.cycle_of(waves[:, at], lag_ms, rr_ms, species_of(aligned.attrs))
            signs[at] = -1 if measuring.stands_out(cycle) and rules.upside_down(cycle) else 1
    averages *= signs[:, None]
    found["companion_sign"] = labelled("channel", signs, "1", "-1 if its average is turned over")
    return as_companions(found)


def _figures(result: Averaged, calibrated: np.ndarray) -> dict[str, float]:
    """Medians over the leads that hold a signal."""
    noise = result.residual_noise[calibrated]
    return {
        "n_averaged": result.count,
        "residual_noise_uv": 1000 * median_of_known(noise[noise > 0]),
        "eigenvalue_ratio": median_of_known(result.eigenvalue_ratio),
    }


def _averages_of(
    parts: list[Part],
    settings: Average,
    aligned: xr.Dataset,
    signal: np.ndarray,
    span: tuple[int, int],
    core: tuple[int, int],
    zero: tuple[int, int] | None,
    units: str,
) -> dict[str, xr.Variable]:
    fs_hz, (start, stop) = aligned.attrs["fs_hz"], span
    sums, variances = np.zeros((2, len(parts), len(signal), stop - start), dtype=np.float32)
    counts = np.zeros((len(parts), len(signal)), dtype=np.int32)
    weights = [np.zeros(part.usable.shape, dtype=np.float32) for part in parts]
    for row, part in enumerate(parts):
        own_zero = zero
        from_pr = zero and aligned.attrs["waveform"] == "ecg" and not settings.baseline_ms
        if from_pr and part.other_shape and len(part.places):
            own_zero = pr_segment(signal, species_of(aligned.attrs).human_hz(fs_hz), part.places)
        pieces = -(-len(part.places) * sums[0].size // AT_ONCE)
        for piece in (slice(first, None, pieces) for first in range(pieces)):
            result = average_beats(
                signal,
                part.places[piece],
                start,
                stop,
                kind=settings.kind,
                core=core,
                usable=part.usable[piece],
                zero=own_zero,
            )
            count = result.counts[:, None]
            sums[row] += np.where(count, count * result.average, 0)
            variances[row] += np.where(count, count * result.noise, 0) ** 2
            counts[row] += result.counts
            weights[row][piece] = result.counts * result.weights
    divisor = np.where(counts, counts, np.nan).astype(np.float32)[..., None]
    dims = "part channel part_lag"
    return {
        "part_average": labelled(dims, sums / divisor, units, "average of each part"),
        "part_noise": labelled(dims, np.sqrt(variances) / divisor, units, "its standard error"),
        "n_in_part": labelled("part channel", counts, "1", "beats in each part's average"),
        "member_weight": labelled(
            "member channel", np.concatenate(weights), "1", "its weight, which is 1 on average"
        ),
    }


def _members(parts: list[Part], leads: xr.DataArray, fs_hz: float) -> dict[str, xr.Variable]:
    rows = np.repeat(np.arange(len(parts)), [len(part.members) for part in parts])
    beats = np.concatenate([part.members for part in parts])
    times = origin_s(leads) + np.concatenate([part.places for part in parts]) / fs_hz
    usable = np.concatenate([part.usable for part in parts])
    return {
        "member_part": labelled("member", rows.astype(np.int32), "1", "index of a member's part"),
        "member_beat": labelled("member", beats.astype(np.int32), "1", "index of its beat"),
        "member_time": labelled("member", times, "s", "its fiducial point, once aligned"),
        "member_in_lead": labelled("member channel", usable, "1", "1 where a lead may use it"),
    }


def _part_coords(parts: list[Part]) -> dict[str, xr.Variable]:
    starts, stops = np.transpose([part.span_s for part in parts])
    return {
        "part": labelled("part", [part.key for part in parts], "1", "all, or such as phase=rest"),
        "part_start": labelled("part", starts, "s", "start of a phase or a stretch of time"),
        "part_stop": labelled("part", stops, "s", "its end"),
    }


def trimmed(averaged: xr.Dataset) -> xr.Dataset:
    """What `detail: lean` stores: the waveforms that the stage `gather` takes."""
    shared = np.flatnonzero([p.startswith(SHARED_PARTS) for p in averaged["part"].values])
    names = ["average", "n_in_lead", *(["part_average", "n_in_part"] if shared.size else [])]
    if "companion" in averaged.dims:
        names, shared = [*names, "companion_average", "n_in_companion"], np.append(0, shared)
    return averaged[names].isel(part=shared, missing_dims="ignore")
