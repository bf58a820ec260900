"""GE MUSE's XML export of a resting ECG: 16-bit samples in Base64, a block for each lead."""

import base64
import zlib
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from beatstack.errors import RecordError
from beatstack.records.options import Input
from beatstack.records.readers.clinical.strip import (
    NO_STRIP,
    figure,
    read_xml,
    step_mv,
    strip,
    with_gaps,
)
from beatstack.records.readers.recording import Recording

_FIGURES = {
    "rate_per_min": "VentricularRate",
    "pr_ms": "PRInterval",
    "qrs_ms": "QRSDuration",
    "qt_ms": "QTInterval",
    "qtc_ms": "QTCorrected",
}


def read(path: Path, options: Input) -> Recording:
    root = read_xml(path)
    kinds = {w: w.findtext("WaveformType", "").strip().lower() for w in root.iter("Waveform")}
    rhythms = [waveform for waveform, kind in kinds.items() if kind == "rhythm"]
    if not rhythms:
        raise RecordError(NO_STRIP)
    rhythm = max(rhythms, key=_n_letters)
    exponent = float(rhythm.findtext("SampleExponent") or 0)
    fs_hz = float(rhythm.findtext("SampleBase") or 0) * 10**exponent
    # The measurements that a reader has edited come first, and the device's own after them.
    own = root.find("OriginalRestingECGMeasurements") is not None
    group = "OriginalRestingECGMeasurements" if own else "RestingECGMeasurements"
    device = {name: figure(root.findtext(f"{group}/{tag}")) for name, tag in _FIGURES.items()}
    for tag in ("LeadTimeOffset", "LeadOffsetFirstSample"):
        if len({float(lead.findtext(tag) or 0) for lead in rhythm.iter("LeadData")}) > 1:
            raise RecordError(
                "its leads were not recorded at once. Export the whole strip of each."
            )
    warnings: list[str] = []
    leads = [_lead(lead, warnings) for lead in rhythm.iter("LeadData")]
    recording = strip("GE MUSE XML", leads, fs_hz, device, options, len(rhythms))
    recording.warnings += warnings
    return recording


def _n_letters(waveform: Element) -> int:
    return sum(len(data.text or "") for data in waveform.iter("WaveFormData"))


def _lead(lead: Element, warnings: list[str]) -> tuple[str, np.ndarray]:
    name = lead.findtext("LeadID", "").strip()
    raw = base64.b64decode(lead.findtext("WaveFormData", ""))
    stored = np.frombuffer(raw, "<i2")
    if stored.size != int(lead.findtext("LeadSampleCountTotal") or stored.size):
        raise RecordError(f"lead {name} does not hold the samples that it claims. Export it again.")
    if int(lead.findtext("LeadDataCRC32") or 0) not in (0, zlib.crc32(raw)):
        warnings.append(f"{name} fails its checksum: the file may be damaged.")
    if lead.findtext("LeadOff", "").strip().upper() == "TRUE":
        warnings.append(f"The device found {name} off. input.channels can leave it out.")
    step = lead.findtext("LeadAmplitudeUnitsPerBit", "").replace(",", ".")
    return name, with_gaps(stored) * step_mv(step, lead.findtext("LeadAmplitudeUnits", ""))
