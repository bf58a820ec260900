"""How parts, figures and units are called on a page."""

import re

import numpy as np
import xarray as xr

from beatstack.report.parts import shown

# In the order of a table's columns.
OF_COMPANIONS = {
    "pep_ms": "PEP",
    "lvet_ms": "LVET",
    "dzdt_max": "dZ/dt max",
    "systolic": "Systolic",
    "diastolic": "Diastolic",
    "arrival_ms": "Arrival",
    "s1_ms": "S1",
    "s2_ms": "S2",
}
HEADLINE = {
    "rr_ms": "RR",
    "p_ms": "P",
    "pr_ms": "PR",
    "qrs_ms": "QRS",
    "qt_ms": "QT",
    "qtc_ms": "QTc",
    "limb_p_axis_deg": "P axis",
    "limb_qrs_axis_deg": "QRS axis",
    "limb_t_axis_deg": "T axis",
    "p_axis_deg": "P vector",
    "qrs_axis_deg": "QRS vector",
    "t_axis_deg": "T vector",
    "qrs_t_angle_deg": "QRS-T angle",
    "inspiration_ms": "Inspiration",
    "expiration_ms": "Expiration",
    "cycle_ms": "Cycle",
    **OF_COMPANIONS,
}
MARKS = {"b_ms": "B", "c_ms": "C", "x_ms": "X", "pulse_foot_ms": "Foot", "pulse_peak_ms": "Peak"}
MARKS |= {"s1_ms": "S1", "s2_ms": "S2"}
WAVES = {"p": "P", "qrs": "QRS", "t": "T", "inspiration": "Inspiration"}
KINDS = {"phase": "Phases", "label": "Labels", "class": "Classes", "time": "Stretches of time"}
REPETITIONS = {"ecg": "Beats", "evoked": "Trials", "respiration": "Breaths"}
MIXED = " The whole record's average blurs whatever differs between phases, so prefer their rows."


def kind_of(part: str) -> str:
    return part.partition("=")[0]


def part_name(part: str) -> str:
    kind, _, name = part.partition("=")
    if kind == "all":
        return "Whole record"
    return name if kind in ("phase", "time") else f"{kind} {name}"


def figure_name(figure: str, units: str) -> str:
    words = re.sub(r"_(ms|deg)$", "", figure).replace("_", " ")
    words = "ST level" if figure == "st_level" else words[0].upper() + words[1:]
    return f"{HEADLINE.get(figure, words)}, {'°' if units == 'degree' else units}"


def marks(measures: xr.Dataset, part: int, channel: str) -> dict[str, float]:
    """The times to mark on a companion's average, by name."""
    if "companion_figure" not in measures.dims:
        return {}
    own = measures.isel(part=part, companion_figure=measures["companion_channel"].values == channel)
    times = zip(own["companion_figure"].values, own["companion_value"].values, strict=True)
    return {
        MARKS.get(name, name.removesuffix("_latency_ms")): time
        for name, time in times
        if np.isfinite(time) and (name in MARKS or name.endswith("_latency_ms"))
    }


def scaled(units: str, waveform: str) -> tuple[float, str]:
    """A factor, and the units that it gives: evoked potentials are read in µV."""
    return (1000.0, "µV") if (units, waveform) == ("mV", "evoked") else (1.0, units)


def with_margin(value: float, margin: float) -> str:
    """As many decimals as the margin warrants."""
    if not margin > 0:
        return shown(value)
    decimals = int(np.clip(-np.floor(np.log10(margin / 2)), 0, 1 if abs(value) >= 10 else 3))
    margin = max(margin, 10.0**-decimals)
    return f"{value:z.{decimals}f} ± {margin:.{decimals}f}"


def lag_name(waveform: str) -> str:
    return f"Time from the {'stimulus' if waveform == 'evoked' else 'fiducial point'}, ms"
