"""Track the waveform beat by beat with LMS, in each basis."""

import numpy as np
import xarray as xr

from beatstack.methods import lms
from beatstack.methods.ensemble import cut
from beatstack.pipeline.datasets import (
    aligned_positions,
    channel_coords,
    lag_coord,
    leads_of,
    samples,
)
from beatstack.pipeline.settings import Adaptive
from beatstack.records.store import labelled


def adaptive(
    settings: Adaptive,
    aligned: xr.Dataset,
    filtered: xr.Dataset,
    denoised: xr.Dataset | None = None,
) -> xr.Dataset:
    leads, fs_hz = leads_of(filtered, denoised), aligned.attrs["fs_hz"]
    start, stop = samples(aligned.attrs["window_ms"], fs_hz)
    places = aligned_positions(aligned, leads)[aligned.attrs["primary_method"]]
    used = np.flatnonzero(np.isfinite(places))
    ensemble = cut(leads.values, places[used], start, stop)
    sizes = {"fourier": settings.fourier_size, "hermite": settings.hermite_size}
    results = {
        basis: lms.estimate(ensemble, basis, mu=settings.mu, size=sizes.get(basis))
        for basis in settings.bases
    }
    units = leads.attrs["units"]
    variables = {
        "estimate": labelled(
            "basis channel lag", [r.estimate for r in results.values()], units, "final estimate"
        ),
        "error": labelled(
            "basis beat channel", [r.error for r in results.values()], units, "RMS a priori error"
        ),
    }
    for basis, result in results.items():
        along = "lag" if basis == "impulse" else f"{basis}_order"
        variables[f"weights_{basis}"] = labelled(
            f"beat channel {along}", result.weights, units, f"{basis} weights after each beat"
        )
        if basis != "impulse":
            variables[f"functions_{basis}"] = labelled(
                f"{along} lag", result.basis, "1", f"orthonormal {basis} functions"
            )
    coords = channel_coords(leads) | {
        "lag": lag_coord(start, stop, fs_hz),
        "basis": labelled("basis", settings.bases, "1", "basis of the linear combiner"),
        "beat": labelled("beat", used, "1", "index among the detected beats"),
        "time": aligned.variables["time"][used],
    }
    return xr.Dataset(variables, coords, {"primary_method": aligned.attrs["primary_method"]})
