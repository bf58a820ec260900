"""Clean the leads: by NLMS against their references, or by local nonlinear projection."""

import numpy as np
import xarray as xr

from beatstack.errors import NotApplicable, RecordError
from beatstack.pipeline.datasets import leads_of
from beatstack.pipeline.settings import Denoise
from beatstack.records.store import labelled


def denoise(settings: Denoise, filtered: xr.Dataset) -> xr.Dataset:
    leads = leads_of(filtered)
    references = filtered["signal"].isel(channel=slice(len(leads), None))
    by_nlms = len(references) and settings.method != "projection"
    if not by_nlms and settings.method == "nlms":
        why = filtered.attrs.get("no_reference") or "the record has no reference channel"
        raise NotApplicable(why)
    if not by_nlms and filtered.attrs["waveform"] != "ecg":
        raise NotApplicable("projection's windows are made for an ECG")
    try:
        if by_nlms:
            return _nlms(settings, leads, references, filtered)
        return _projection(leads, filtered.attrs["fs_hz"])
    except ValueError as error:  # the settings are checked, so this is a rate too low for an ECG
        raise RecordError(f"{error}; check input.sampling_rate and waveform") from error


def _nlms(
    settings: Denoise, leads: xr.DataArray, references: xr.DataArray, filtered: xr.Dataset
) -> xr.Dataset:
    from beatstack.methods.denoising.cancellation import cancel
    from beatstack.methods.denoising.crosstalk import find_beats

    fs_hz = filtered.attrs["fs_hz"]
    beats = None  # the guard against crosstalk is about the QRS, so other waveforms go without
    if filtered.attrs["waveform"] == "ecg":
        beats = find_beats(leads.values, references.values, fs_hz)
    result = cancel(
        leads.values,
        references.values,
        fs_hz,
        beats,
        taps=settings.taps,
        mu=settings.mu,
        eps=settings.eps,
        names=list(leads["channel"].values),
    )
    units = " or ".join(sorted(set(references["channel_units"].values)))
    signal = leads.copy(deep=False, data=result.cleaned).assign_attrs(long_name="signal after NLMS")
    variables = {
        "signal": signal,
        "coherence": labelled(
            "channel reference frequency", result.coherence, "1", "magnitude-squared coherence"
        ),
        "coherent_share": labelled(
            "channel reference", result.explained, "1", "share of the lead's power that is coherent"
        ),
        "crosstalk": labelled(
            "reference", result.crosstalk, units, "QRS found in the reference, peak to peak"
        ),
        "qrs_change": labelled(
            "channel", result.qrs_change, "1", "relative change of the mean QRS"
        ),
    }
    coords = {
        "reference": labelled("reference", references["channel"].values, "1", "noise reference"),
        "frequency": labelled("frequency", result.frequencies_hz, "Hz", "frequency"),
    }
    figures = {"coherent_share": float(np.fmax.reduce(result.explained, axis=None))}
    attrs = {"denoiser": "nlms", "warnings": result.warnings, "figures": figures}
    return xr.Dataset(variables, coords, attrs)


def _projection(leads: xr.DataArray, fs_hz: float) -> xr.Dataset:
    from beatstack.methods.denoising.projection import project

    cleaned = np.empty_like(leads.values)
    for row, lead in zip(cleaned, leads.values, strict=True):
        row[:] = project(lead, fs_hz)
    signal = leads.copy(deep=False, data=cleaned).assign_attrs(long_name="signal after projection")
    return xr.Dataset({"signal": signal}, attrs={"denoiser": "projection"})
