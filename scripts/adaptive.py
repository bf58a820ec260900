"""Track the waveform beat by beat with LMS, in each basis."""

import numpy as np
import xarray as xr

from beatstack.chain.leads import (
    channel_coords,
    kept_in_lead,
    lag_coord,
    leads_of,
    primary_positions,
    samples,
)
from beatstack.chain.settings import Adaptive
from beatstack.chain.stages import Stage
from beatstack.methods import lms
from beatstack.methods.interpolation import cut
from beatstack.records.store import assembled, labelled

STAGE = Stage(folder="adaptive", needs=["align", "analysed"], section="adaptive", lean="skip")

CHUNK = 1 << 18  # samples cut at a time, so that a long record's ensemble is never held whole


def adaptive(
    settings: Adaptive,
    aligned: xr.Dataset,
    filtered: xr.Dataset,
    denoised: xr.Dataset | None = None,
) -> xr.Dataset:
    leads, fs_hz = leads_of(filtered, denoised), aligned.attrs["fs_hz"]
    start, stop = samples(aligned.attrs["window_ms"], fs_hz)
    places = primary_positions(aligned, leads)
    used = np.flatnonzero(np.isfinite(places))
    signal, span = leads.values, stop - start
    usable = kept_in_lead(aligned, len(signal))
    asked = {"impulse": span, "fourier": settings.fourier_size, "hermite": settings.hermite_size}
    sizes = {basis: min(asked[basis], span) for basis in settings.bases}
    weights = {b: np.empty((used.size, len(signal), n), np.float32) for b, n in sizes.items()}
    error = np.empty((len(sizes), used.size, len(signal)), np.float32)
    latest: dict[str, lms.Estimate] = {}
    step = max(CHUNK // (len(signal) * span), 1)
    for first in range(0, used.size, step):
        part = slice(first, first + step)
        ensemble = cut(signal, places[used[part]], start, stop)
        ensemble[~usable[used[part]]] = np.nan  # which LMS passes over, as it does a gap
        for row, (basis, size) in enumerate(sizes.items()):
            latest[basis] = result = lms.estimate(
                ensemble, basis, mu=settings.mu, size=size, previous=latest.get(basis)
            )
            weights[basis][part], error[row, part] = result.weights, result.error

    units, estimates = leads.attrs["units"], [result.estimate for result in latest.values()]
    variables = {
        "estimate": labelled("basis channel lag", estimates, units, "final estimate"),
        "error": labelled("basis beat channel", error, units, "RMS a priori error"),
    }
    for basis, size in sizes.items():
        along = "lag" if basis == "impulse" else f"{basis}_order"
        variables[f"weights_{basis}"] = labelled(
            f"beat channel {along}", weights[basis], units, f"{basis} weights after each beat"
        )
        if basis != "impulse":
            functions = lms.basis_functions(basis, size, span)
            variables[f"functions_{basis}"] = labelled(
                f"{along} lag", functions, "1", f"orthonormal {basis} functions"
            )
    coords = channel_coords(leads) | {
        "lag": lag_coord(start, stop, fs_hz),
        "basis": labelled("basis", settings.bases, "1", "basis of the linear combiner"),
        "beat": labelled("beat", used, "1", "index among the detected beats"),
        "time": aligned.variables["time"][used],
    }
    attrs = {"primary_method": aligned.attrs["primary_method"]}
    return assembled(variables, coords, attrs)
