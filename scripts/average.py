"""Average the beats of each lead, as each method has aligned them."""

import numpy as np
import xarray as xr

from beatstack.methods.averaging import average_beats
from beatstack.pipeline.datasets import (
    aligned_positions,
    channel_coords,
    kept_in_lead,
    lag_coord,
    leads_of,
    samples,
)
from beatstack.pipeline.levels import levelled
from beatstack.pipeline.settings import Average
from beatstack.records.store import labelled


def average(
    settings: Average, aligned: xr.Dataset, filtered: xr.Dataset, denoised: xr.Dataset | None = None
) -> xr.Dataset:
    leads, fs_hz = leads_of(filtered, denoised), aligned.attrs["fs_hz"]
    start, stop = samples(aligned.attrs["window_ms"], fs_hz)
    core = samples(aligned.attrs["core_ms"], fs_hz)
    usable = kept_in_lead(aligned, len(leads))
    signal, zero = levelled(leads, aligned, filtered) if settings.baseline else (leads.values, None)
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
    by_method = {
        method: {
            "n_averaged": result.count,
            "residual_noise_uv": 1000 * _median(result.residual_noise[calibrated]),
            "eigenvalue_ratio": _median(result.eigenvalue_ratio),
        }
        for method, result in results.items()
    }
    coords = channel_coords(leads)
    coords |= {"lag": lag_coord(start, stop, fs_hz), "method": aligned.variables["method"]}
    attrs = {name: aligned.attrs[name] for name in ("primary_method", "band_hz", "notch_hz")}
    attrs["denoiser"] = None if denoised is None else denoised.attrs["denoiser"]
    attrs["figures"] = {"by_method": by_method}
    return xr.Dataset(variables, xr.Coordinates(coords, indexes={}), attrs)


def _median(values: np.ndarray) -> float:
    """The median over live leads."""
    live = values[values > 0]
    return float(np.median(live)) if live.size else np.nan
