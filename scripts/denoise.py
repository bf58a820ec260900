"""Clean the leads: by NLMS against their references, from their own beats, or by projection."""

import numpy as np
import xarray as xr

from beatstack.chain.leads import leads_of
from beatstack.chain.settings import Denoise
from beatstack.chain.stages import Stage
from beatstack.errors import NotApplicable, RecordError
from beatstack.methods.species import species_of
from beatstack.records.store import labelled, units_among

STAGE = Stage(
    folder="denoised",
    needs=["filter"],
    section="denoise",
    bulky=True,
    figures={"coherent_share": ("1", "largest share of a lead's power that a reference explains")},
)

WITHOUT_REFERENCE = {
    "ensemble": "ensemble",
    "nlms_then_ensemble": "ensemble",
    "projection": "projection",
    "nlms_or_projection": "projection",
}
TRY_ENSEMBLE = "denoise.method=ensemble needs no reference"
MOMENT_S = 0.1
LEAST_REMOVED = 1e-4  # of a lead's power


def denoise(settings: Denoise, filtered: xr.Dataset) -> xr.Dataset:
    leads, heart = leads_of(filtered), filtered.attrs["waveform"] == "ecg"
    references = filtered["signal"].isel(channel=slice(len(leads), None))
    by_nlms = len(references) > 0 and settings.method.startswith("nlms")
    other = WITHOUT_REFERENCE.get(settings.method)
    if not by_nlms and not other:
        why = filtered.attrs.get("no_reference") or "the record has no reference channel"
        raise NotApplicable(f"{why}; {TRY_ENSEMBLE}" if heart else why)
    if not by_nlms and not heart:
        raise NotApplicable(f"the method {other} is made for an ECG")

    result = xr.Dataset({"signal": leads}, attrs={"warnings": [], "figures": {}})
    rate_hz, used = species_of(filtered.attrs).human_hz(filtered.attrs["fs_hz"]), []
    try:
        if by_nlms:
            result = _nlms(settings, leads, references, filtered)
            used.append("nlms")
        if other == "ensemble" and heart:
            _ensemble(result, rate_hz)
            used.append("ensemble")
        elif not by_nlms:
            _projection(result, rate_hz)
            used.append("projection")
    except ValueError as error:  # the settings are checked, so this is a rate too low for an ECG
        raise RecordError(f"{error}; check input.sampling_rate and waveform") from error
    result.attrs["denoiser"] = "_then_".join(used)
    result["signal"] = result["signal"].assign_attrs(long_name=f"signal after {', '.join(used)}")
    return result


def _nlms(
    settings: Denoise, leads: xr.DataArray, references: xr.DataArray, filtered: xr.Dataset
) -> xr.Dataset:
    from beatstack.methods.denoising import diagnostics
    from beatstack.methods.denoising.averages import MIN_BEATS
    from beatstack.methods.denoising.cancellation import cancel

    fs_hz, heart = filtered.attrs["fs_hz"], filtered.attrs["waveform"] == "ecg"
    rate_hz = species_of(filtered.attrs).human_hz(fs_hz)
    taps, mu, eps = settings.taps, settings.mu, settings.eps
    result = cancel(
        leads.values, references.values, rate_hz, heart=heart, taps=taps, mu=mu, eps=eps
    )
    frequencies_hz = diagnostics.frequencies_hz(fs_hz)
    explained = np.empty((len(leads), len(references)))
    spectra = np.empty((*explained.shape, len(frequencies_hz)))
    for i, j in np.ndindex(explained.shape):
        pair = leads.values[i], result.references[j]
        spectra[i, j], explained[i, j] = diagnostics.coherence(*pair, fs_hz)
    crosstalk = diagnostics.qrs_size(references.values - result.references, result.beats, rate_hz)
    change = diagnostics.qrs_change(leads.values, result.cleaned, result.beats, rate_hz)
    units = units_among(references["channel_units"].values, "channel_units in signals/")
    variables = {
        "signal": leads.copy(deep=False, data=result.cleaned),
        "coherence": labelled(
            "channel reference frequency", spectra, "1", "magnitude-squared coherence"
        ),
        "coherent_share": labelled(
            "channel reference", explained, "1", "share of the lead's power that is coherent"
        ),
        "crosstalk": labelled(
            "reference", crosstalk, long_name="QRS found in the reference, peak to peak", **units
        ),
        "qrs_change": labelled("channel", change, "1", "relative change of the mean QRS by NLMS"),
    }
    coords = {
        "reference": labelled("reference", references["channel"].values, "1", "noise reference"),
        "frequency": labelled("frequency", frequencies_hz, "Hz", "frequency"),
    }
    warnings = []
    if settings.method != "nlms_then_ensemble" and not any(
        map(_lost, leads.values, result.cleaned)
    ):
        why = "the reference is flat, or explains none of the noise"
        if heart and not len(result.beats):
            why = f"it needs {MIN_BEATS} like beats to check its work by"
        elif heart:
            why += f"; {TRY_ENSEMBLE}"
        warnings.append(f"NLMS removed nothing: {why}")
    figures = {"coherent_share": float(np.fmax.reduce(explained, axis=None))}
    return xr.Dataset(variables, coords, {"warnings": warnings, "figures": figures})


def _lost(lead: np.ndarray, cleaned: np.ndarray) -> bool:
    return bool(np.nansum((lead - cleaned) ** 2) > LEAST_REMOVED * np.nansum(lead**2))


def _ensemble(result: xr.Dataset, rate_hz: float) -> None:
    from beatstack.methods.denoising.ensemble import MIN_BEATS, from_like_beats

    cleaned = from_like_beats(result["signal"].values, rate_hz)
    result["signal"] = result["signal"].copy(deep=False, data=cleaned.signal)
    # At the signal's own rate this slow curve would double the file.
    times = result["signal"].coords.variables["time"].values
    block = min(max(round(MOMENT_S * rate_hz), 1), len(times))
    moments = [
        row[: len(times) // block * block].reshape(-1, block).mean(axis=1)
        for row in (times, *cleaned.own_share)
    ]
    result.coords["moment"] = labelled("moment", moments[0], "s", "middle of each short stretch")
    result["own_share"] = labelled(
        "channel moment", moments[1:], "1", "share that is the record's own, not other beats'"
    )
    if cleaned.beats < MIN_BEATS:
        result.attrs["warnings"].append(
            f"the ensemble method needs {MIN_BEATS} beats, so it removed nothing"
        )


def _projection(result: xr.Dataset, rate_hz: float) -> None:
    from beatstack.methods.denoising.projection import project

    cleaned = np.empty_like(result["signal"].values)
    for row, lead in zip(cleaned, result["signal"].values, strict=True):
        row[:] = project(lead, rate_hz)
    result["signal"] = result["signal"].copy(deep=False, data=cleaned)
