"""From the leads that an electrocardiograph stores to a recording of them all."""

import math
import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from beatstack.errors import RecordError
from beatstack.methods.lead_names import plain_name
from beatstack.records.options import Input
from beatstack.records.readers.guards import check_size
from beatstack.records.readers.recording import Reader, Recording, in_memory, settle_rate
from beatstack.records.readers.text.decoding import marked_encoding
from beatstack.records.readers.units import conversion, seconds

STANDARD = ("I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6")
# The weights of I and II in the other limb leads, by Einthoven's law and Goldberger's definition.
_LIMB = {"III": (-1, 1), "aVR": (-0.5, -0.5), "aVL": (1, -0.5), "aVF": (-0.5, 1)}
NO_STRIP = "it holds no rhythm strip, and median beats are not read."
_NO_VALUE = -32768  # in 16 bits, a lead that is off or beyond its range


def strip(
    name: str,
    leads: list[tuple[str, np.ndarray]],
    fs_hz: float,
    device: dict[str, float],
    options: Input,
    n_sets: int = 1,
) -> Recording:
    """`leads` are in mV, and the largest of `n_sets`. `device` holds figures such as `pr_ms`."""
    if len({values.size for _, values in leads}) > 1:
        raise RecordError("its leads differ in length. Export the whole strip of every lead.")
    check_size(len(leads), sum(values.size for _, values in leads))
    recording = Recording(name)
    fs_hz = settle_rate(fs_hz, options, recording.warnings)
    if n_sets > 1:
        recording.warnings.append(f"Of its {n_sets} sets of leads, only the largest is read.")
    for label, values in leads:
        recording.channels.append(in_memory(_spelled(label), "mV", fs_hz, values, "ecg"))
    complete_leads(recording)
    # Zero and 32767 stand for a figure that could not be measured.
    figures = {f"device_{key}": value for key, value in device.items() if 0 < value < 5000}
    if figures:
        recording.attrs["device"] = figures
    return recording


def complete_leads(recording: Recording) -> None:
    """Derive the limb leads that are not stored, and put all in the usual order."""
    stored = {channel.name: channel for channel in recording.channels if channel.units}
    derived = [name for name in _LIMB if name not in stored]
    if derived and "I" in stored and "II" in stored:
        for name in derived:
            read = partial(_weighted, _LIMB[name], stored["I"].read, stored["II"].read)
            recording.channels.append(replace(stored["I"], name=name, read=read))
        recording.notes.append(f"Derived from I and II: {', '.join(derived)}.")
    order = {name: place for place, name in enumerate(STANDARD)}
    recording.channels.sort(key=lambda channel: order.get(channel.name, len(order)))


def _weighted(
    weights: tuple[float, float], one: Reader, two: Reader, start: int, stop: int
) -> np.ndarray:
    return weights[0] * one(start, stop) + weights[1] * two(start, stop)


def with_gaps(stored: np.ndarray) -> np.ndarray:
    return np.where(stored == _NO_VALUE, np.nan, stored)


def figure(value: object, units: str = "") -> float:
    """One of the device's own figures, in ms if it is a time. NaN where it has none."""
    try:
        return round(float(str(value)) * 1000 * (seconds(units) or 0.001), 6)
    except ValueError:
        return math.nan


def millivolts(value: object, units: str) -> float:
    factor = conversion(units, "mV")
    if not factor or not math.isfinite(float(str(value))):
        raise RecordError("it does not give its leads' scale in volts. Export it again.")
    return float(str(value)) * factor


def step_mv(value: object, units: str) -> float:
    """The size of one stored step."""
    step = millivolts(value, units)
    if step <= 0:
        raise RecordError("it gives its leads a scale of zero or below. Export it again.")
    return step


def read_xml(path: Path) -> Element:
    """The document without namespaces. One that defines entities is refused."""
    from defusedxml import DefusedXmlException, ElementTree

    check_size(0, path.stat().st_size)
    # Files that were saved again often declare another encoding than they have. All that is read
    # here is ASCII, so only UTF-16 matters.
    raw = path.read_bytes()
    text = raw.decode(marked_encoding(raw) or "latin-1", "replace").lstrip("\ufeff")
    try:
        root = ElementTree.fromstring(text.lstrip())
    except DefusedXmlException:
        raise RecordError("it defines XML entities, which no ECG needs. It is not read.") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def _spelled(label: str) -> str:
    """`Lead I (Einthoven)` is I, and `AVR` is aVR."""
    bare = re.sub(r"(?i)^lead[ _]*| *\(.*", "", label.strip())
    return next((lead for lead in STANDARD if plain_name(lead) == plain_name(bare)), bare)
