"""DICOM waveforms (PS3.3, C.10.9), through pydicom."""

import re
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import pydicom
from pydicom.filereader import read_file_meta_info
from pydicom.uid import DeflatedExplicitVRLittleEndian
from pydicom.waveforms import multiplex_array

from beatstack.errors import RecordError
from beatstack.methods.stretches import runs
from beatstack.records.options import Input
from beatstack.records.readers.clinical.strip import NO_STRIP, STANDARD, figure, millivolts, strip
from beatstack.records.readers.guards import check_deflated, check_size
from beatstack.records.readers.recording import Recording, in_memory
from beatstack.records.readers.units import standard

_ECG = "1.2.840.10008.5.1.4.1.1.9.1."
# SCP-ECG's numbers of the standard leads, which the MDC codes share.
_LEADS = dict(zip((1, 2, 61, 62, 63, 64, 3, 4, 5, 6, 7, 8), STANDARD, strict=True))
_FIGURES = {
    "rate_per_min": r"(ventricular )?(heart )?rate",
    "pr_ms": r"p-?r (interval|time period)",
    "qrs_ms": r"qrs (duration|time period)",
    "qt_ms": r"qt (interval|duration|time period)",
    "qtc_ms": r"qtc( interval| duration)?",
}
_DOUBTS = "TEST DATA|DISCONNECTED|QUESTIONABLE|INVALID|UNCALIBRATED|UNZEROED"
_PADDED_S = 0.1  # a filtered lead rests on zero for up to 25 ms in the samples at hand
_META_START = 144  # the preamble, and the element that gives the length of the rest


def read(path: Path, options: Input) -> Recording:
    check_size(0, path.stat().st_size // 2)
    meta = read_file_meta_info(path)
    if meta.TransferSyntaxUID == DeflatedExplicitVRLittleEndian:
        body = _META_START + meta.FileMetaInformationGroupLength, path.stat().st_size
        check_deflated(path, [body], -zlib.MAX_WBITS)
    if not meta.TransferSyntaxUID.is_little_endian:
        raise RecordError("it is in DICOM's retired big-endian form. Export it as little-endian.")
    file = pydicom.dcmread(path)
    groups = list(file.get("WaveformSequence", []))
    strips = [group for group in groups if not _is_median(group)]
    if not strips:
        raise RecordError(NO_STRIP)
    group = max(strips, key=lambda g: g.NumberOfWaveformSamples * g.NumberOfWaveformChannels)
    if group.WaveformSampleInterpretation in ("MB", "AB"):
        raise RecordError("it holds sound, not a biosignal.")
    fs_hz = float(group.SamplingFrequency)
    late_s = [_lateness_s(channel, fs_hz) for channel in group.ChannelDefinitionSequence]
    if np.ptp(late_s) * fs_hz > 1:
        raise RecordError("its leads were not recorded at once. Export the whole strip of each.")
    is_ecg = meta.MediaStorageSOPClassUID.startswith(_ECG)
    leads, others = [], []
    for channel, row in zip(group.ChannelDefinitionSequence, _rows(file, group), strict=True):
        if is_ecg and standard(_units(channel))[0] == "mV":
            leads.append((_name(channel), row * millivolts(1, _units(channel))))
        else:
            others.append(in_memory(_name(channel), _units(channel), fs_hz, row))
    recording = strip("DICOM", leads, fs_hz, _figures(file), options, len(strips))
    recording.channels += others
    for channel in group.ChannelDefinitionSequence:
        if states := re.findall(_DOUBTS, str(channel.get("ChannelStatus", ""))):
            recording.warnings.append(
                f"The device gives {_name(channel)} the status {', '.join(states)}. input.channels "
                "can leave it out."
            )
    return recording


def _rows(file: Any, group: Any) -> np.ndarray:
    """(channels, samples) in the channels' units, with NaN where the device has padded them."""
    index = file.WaveformSequence.index(group)
    values = multiplex_array(file, index, as_raw=False)
    if padding := group.get("WaveformPaddingValue"):
        stored = multiplex_array(file, index, as_raw=True)
        pad = np.frombuffer(padding, stored.dtype, 1)[0]
        for row, own in zip(values.T, stored.T, strict=True):
            # A value that the signal passes through, such as zero, is padding only in long runs.
            others = own[own != pad].astype(float)
            passed = others.size and np.abs(others - pad).min() <= np.ptp(others) / 10
            for start, stop in runs(own == pad):
                if not passed or stop - start >= _PADDED_S * float(group.SamplingFrequency):
                    row[start:stop] = np.nan
    return values.T


def _lateness_s(channel: Any, fs_hz: float) -> float:
    skew_s = channel.get("ChannelTimeSkew") or (channel.get("ChannelSampleSkew") or 0) / fs_hz
    return float(skew_s) + float(channel.get("ChannelOffset") or 0)


def _is_median(group: Any) -> bool:
    label = str(group.get("MultiplexGroupLabel", ""))
    short = group.NumberOfWaveformSamples < 2 * float(group.SamplingFrequency)
    derived = group.get("WaveformOriginality") == "DERIVED"
    return bool(re.search(r"(?i)median|representative|average", label)) or (derived and short)


def _name(channel: Any) -> str:
    source = channel.ChannelSourceSequence[0]
    code = re.fullmatch(r"(?:5\.6\.3-9-|2:)(\d+)", str(source.get("CodeValue")))
    return _LEADS.get(int(code[1]) if code else 0) or str(source.get("CodeMeaning", ""))


def _units(channel: Any) -> str:
    units = channel.get("ChannelSensitivityUnitsSequence")
    return str(units[0].CodeValue) if units and "ChannelSensitivity" in channel else ""


def _figures(file: Any) -> dict[str, float]:
    """The first of each that is for all leads. Vendors' codes differ, so their meaning decides."""
    figures: dict[str, float] = {}
    for note in file.get("WaveformAnnotationSequence", []):
        concept = note.get("ConceptNameCodeSequence")
        units = note.get("MeasurementUnitsCodeSequence")
        if not concept or not units or note.get("ReferencedWaveformChannels", [1, 0])[1]:
            continue
        meaning = str(concept[0].get("CodeMeaning", "")).lower().removesuffix(" global").rstrip(",")
        for name, pattern in _FIGURES.items():
            if re.fullmatch(pattern, meaning):
                figures.setdefault(name, figure(note.get("NumericValue"), units[0].CodeValue))
    return figures
