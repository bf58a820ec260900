"""HL7 annotated ECG, in which trials hand their ECGs to regulators."""

from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from beatstack.errors import RecordError
from beatstack.records.options import Input
from beatstack.records.readers.clinical.strip import NO_STRIP, figure, millivolts, read_xml, strip
from beatstack.records.readers.recording import Recording
from beatstack.records.readers.units import seconds

_LEAD = "MDC_ECG_LEAD_"
_FIGURES = {
    "MDC_ECG_HEART_RATE": "rate_per_min",
    "MDC_ECG_TIME_PD_PR": "pr_ms",
    "MDC_ECG_TIME_PD_QRS": "qrs_ms",
    "MDC_ECG_TIME_PD_QT": "qt_ms",
    "MDC_ECG_TIME_PD_QTC": "qtc_ms",
}


def read(path: Path, options: Input) -> Recording:
    rhythms = [s for s in read_xml(path).iterfind("component/series") if _code(s) == "RHYTHM"]
    sets = [found for series in rhythms for found in series.iterfind("component/sequenceSet")]
    if not sets:
        raise RecordError(NO_STRIP)
    # A set holds leads that were recorded at once. A printout in columns has several.
    sequences = max((found.findall("component/sequence") for found in sets), key=_n_digits)
    leads, fs_hz = [], 0.0
    for sequence in sequences:
        if _code(sequence).startswith(_LEAD):
            digits = np.array(sequence.findtext("value/digits", "").split(), float)
            origin = millivolts(*_quantity(sequence, "origin"))
            scale = millivolts(*_quantity(sequence, "scale"))
            leads.append((_code(sequence).removeprefix(_LEAD), origin + scale * digits))
        elif _code(sequence).startswith("TIME_"):
            step, units = _quantity(sequence, "increment")
            fs_hz = float(f"{1 / (float(step) * (seconds(units) or np.inf)):.12g}")
    return strip("HL7 aECG", leads, fs_hz, _figures(rhythms[0]), options, len(sets))


def _code(element: Element) -> str:
    code = element.find("code")
    return "" if code is None else code.get("code", "").upper()


def _quantity(sequence: Element, tag: str) -> tuple[str, str]:
    (found,) = sequence.findall(f"value/{tag}")
    return found.attrib["value"], found.get("unit", "")


def _n_digits(sequences: list[Element]) -> int:
    return sum(len(sequence.findtext("value/digits", "").split()) for sequence in sequences)


def _figures(series: Element) -> dict[str, float]:
    """Those of the whole strip or its representative beat, unless of one lead or by a person."""
    figures: dict[str, float] = {}
    for notes in series.iter("annotationSet"):
        if notes.find("author//assignedPerson") is not None:
            continue
        for note in notes.iterfind("component/annotation"):
            name, value = _FIGURES.get(_code(note)), note.find("value[@value]")
            leads = [bound for bound in note.iter("boundary") if _code(bound).startswith(_LEAD)]
            if name and value is not None and len(leads) != 1:
                figures.setdefault(name, figure(value.attrib["value"], value.get("unit", "")))
    return figures
