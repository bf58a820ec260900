"""Measure ventricular late potentials in the averaged X, Y and Z leads."""

import numpy as np
import xarray as xr

from beatstack.chain.settings import LatePotentials
from beatstack.chain.stages import Stage
from beatstack.errors import NotApplicable, RecordError
from beatstack.methods.late_potentials import BAND_HZ, measure
from beatstack.methods.lead_names import xyz_leads
from beatstack.methods.species import HUMAN, species_of
from beatstack.records.store import labelled

STAGE = Stage(
    folder="late_potentials",
    needs=["average"],
    section="late_potentials",
    lean="keep",
    figures={
        "filtered_qrs_ms": ("ms", "filtered QRS duration", "Filtered QRS, ms"),
        "rms40_uv": ("uV", "RMS of the last 40 ms of the filtered QRS"),
        "las40_ms": ("ms", "time for which the end of the filtered QRS is under 40 uV"),
        "noise_uv": ("uV", "noise in the filtered vector magnitude"),
        "late_criteria_met": ("1", "late-potential criteria met, of three; for research only"),
    },
)


def late_potentials(settings: LatePotentials, averaged: xr.Dataset) -> xr.Dataset:
    if species_of(averaged.attrs) is not HUMAN:
        raise NotApplicable("late potentials are defined for humans only")
    leads = _leads(settings, averaged)
    highpass_hz, lowpass_hz = averaged.attrs["band_hz"]
    if (highpass_hz or 0) >= BAND_HZ[0] / 2 or (lowpass_hz or np.inf) < BAND_HZ[1]:
        raise NotApplicable(
            f"the filter has cut into {BAND_HZ[0]:g}-{BAND_HZ[1]:g} Hz; leave filter.highpass_hz "
            "and filter.lowpass_hz at their defaults"
        )
    denoiser = averaged.attrs["denoiser"]
    if denoiser not in (None, "nlms"):
        raise NotApplicable(f"{denoiser} distorts microvolt detail; set analysis_signal=filtered")
    method, lag = averaged.attrs["primary_method"], averaged["lag"].values
    row = list(averaged["method"].values).index(method)
    average_uv = 1000 * averaged["average"].values[row, leads]
    if np.isnan(average_uv).any():
        raise NotApplicable("one of the X, Y and Z leads is flat or mostly missing")
    result = measure(average_uv, averaged.attrs["fs_hz"], int(np.abs(lag).argmin()))
    figures = {
        "filtered_qrs_ms": result.filtered_qrs_ms,
        "rms40_uv": result.rms40_uv,
        "las40_ms": result.las40_ms,
        "noise_uv": result.noise_uv,
        "late_criteria_met": np.nan if result.withheld else result.criteria_met,
    }
    variables = {
        name: labelled("", value, *STAGE.figures[name][:2]) for name, value in figures.items()
    }
    variables["vector_magnitude"] = labelled(
        "lag", result.vector_magnitude_uv, "uV", "vector magnitude of the filtered leads"
    )
    for name, index in (("onset", result.onset), ("offset", result.offset)):
        at = np.nan if index is None else np.interp(index, np.arange(len(lag)), lag)
        variables[name] = labelled("", at, "s", f"{name} of the filtered QRS")
    first, stop = result.noise_window
    variables["noise_window"] = labelled("bound", lag[[first, stop - 1]], "s", "noise window")
    warnings = [f"late potentials withheld: {result.withheld}"] if result.withheld else []
    attrs = {
        "use": "Research output, not a diagnosis.",
        "primary_method": method,
        "leads": list(averaged["channel"].values[leads]),
        "withheld": result.withheld,
        "figures": figures,
        "warnings": warnings,
    }
    return xr.Dataset(variables, {"lag": averaged.variables["lag"]}, attrs)


def _leads(settings: LatePotentials, averaged: xr.Dataset) -> list[int]:
    names = list(averaged["channel"].values)
    if missing := [name for name in settings.leads or () if name not in names]:
        raise RecordError(
            f"late_potentials.leads names {missing[0]}, but the leads are {', '.join(names)}"
        )
    leads = [names.index(name) for name in settings.leads] if settings.leads else xyz_leads(names)
    if leads is None or averaged.attrs["waveform"] != "ecg":
        raise NotApplicable("the record has no X, Y and Z leads")
    if set(averaged["channel_units"].values[list(leads)]) != {"mV"}:
        raise NotApplicable("the X, Y and Z leads are not calibrated in volts; set input.units")
    return list(leads)
