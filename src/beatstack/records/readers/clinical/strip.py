"""From the leads that an electrocardiograph stores to a recording of them all."""

import math
import re
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from beatstack.errors import RecordError
from beatstack.records.options import Input
from beatstack.records.readers.guards import check_size
from beatstack.records.readers.recording import Recording, in_memory, settle_rate
from beatstack.records.readers.units import seconds, standard

STANDARD = ("I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6")
# The weights of I and II in the other limb leads, by Einthoven's law and Goldberger's definition.
LIMB = {"III": (-1, 1), "aVR": (-0.5, -0.5), "aVL": (1, -0.5), "aVF": (-0.5, 1)}
# No heart holds every lead still for this long, steps by this much, and holds still again.
_PLATEAU_S, _STEP_MV = 0.02, 0.2


def strip(
    name: str,
    leads: list[tuple[str, np.ndarray]],
    fs_hz: float,
    device: dict[str, float],
    options: Input,
) -> Recording:
    """`leads` are in mV. `device` holds its own figures, such as `pr_ms`."""
    if not leads:
        raise RecordError("it holds no rhythm strip, and median beats are not read.")
    if len({values.size for _, values in leads}) > 1:
        raise RecordError("its leads differ in length. Export the whole strip of every lead.")
    check_size(len(leads), len(leads) * leads[0][1].size)
    recording = Recording(name)
    fs_hz = settle_rate(fs_hz, options, recording.warnings)
    signal = np.array([values for _, values in leads], float)
    before, after = _calibration(signal, fs_hz), _calibration(signal[:, ::-1], fs_hz)
    signal[:, :before] = np.nan
    signal = signal[:, : signal.shape[1] - after]
    if before or after:
        recording.notes.append(f"A calibration pulse is left out: {(before + after) / fs_hz:g} s.")
    named = [(_spelled(label), row) for (label, _), row in zip(leads, signal, strict=True)]
    stored = dict(named)
    if derived := [lead for lead in LIMB if lead not in stored and {"I", "II"} <= stored.keys()]:
        named += [(lead, np.dot(LIMB[lead], [stored["I"], stored["II"]])) for lead in derived]
        recording.notes.append(f"Derived from I and II: {', '.join(derived)}.")
    named.sort(key=lambda lead: STANDARD.index(lead[0]) if lead[0] in STANDARD else len(STANDARD))
    for label, values in named:
        recording.channels.append(in_memory(label, "mV", fs_hz, values))
        recording.channels[-1].kind = "ecg"
    # Zero and 32767 stand for a figure that could not be measured.
    figures = {f"device_{key}": value for key, value in device.items() if 0 < value < 5000}
    if figures:
        recording.attrs["device"] = figures
    return recording


def figure(value: object, units: str = "") -> float:
    """One of the device's own figures, in ms if it is a time. NaN where it has none."""
    try:
        return round(float(str(value)) * 1000 * (seconds(units) or 0.001), 6)
    except ValueError:
        return math.nan


def millivolts(value: object, units: str) -> float:
    unit, factor = standard(units)
    if unit != "mV" or not math.isfinite(float(str(value))):
        raise RecordError("it does not give its leads' scale in volts. Export it again.")
    return float(str(value)) * factor


def read_xml(path: Path) -> Element:
    """The document without namespaces. One that defines entities is refused."""
    from defusedxml import DefusedXmlException, ElementTree

    check_size(0, path.stat().st_size)
    try:
        root = ElementTree.parse(path).getroot()
    except DefusedXmlException:
        raise RecordError("it defines XML entities, which no ECG needs. It is not read.") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def _spelled(label: str) -> str:
    """`Lead I (Einthoven)` is I, and `AVR` is aVR."""
    bare = re.sub(r"(?i)^lead[ _]*| *\(.*", "", label.strip())
    return next((lead for lead in STANDARD if lead.lower() == bare.lower()), bare)


def _calibration(signal: np.ndarray, fs_hz: float) -> int:
    """How many of the first samples are a square pulse and the flat line around it."""
    steps = np.abs(np.diff(signal)).max(axis=0, initial=0)
    ends = np.append(np.flatnonzero(steps) + 1, signal.shape[1])  # of the plateaus
    long = np.diff(ends, prepend=0) >= _PLATEAU_S * fs_hz
    ends = ends[np.logical_and.accumulate(long)]
    return int(ends[-1]) if (steps[ends[:-1] - 1] >= _STEP_MV).any() else 0
