"""The formats that are read. To add one, write a module here and give it a row in FORMATS.

The module's `read(path, options)` returns a `recording.Recording`.
"""

import os
import re
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from beatstack.errors import RecordError
from beatstack.records.options import Input
from beatstack.records.readers.guards import through_library


@dataclass(frozen=True)
class Format:
    name: str
    module: str  # empty for a format that is recognised only to be refused by name
    suffixes: str = ""
    start: bytes = b""  # a pattern for its first bytes, which counts for more than the suffix
    libraries: str = ""  # those of the extra `formats` that it needs, as they are imported
    basic: bool = False  # a format that other programs export to


_XML = rb"(?:\xef\xbb\xbf)?\s*(?:<[?!][^>]*>[\]>\s]*)*<(?:\w+:)?"  # up to the root's name
_DICOM = rb".{128}DICM"
FORMATS = (
    Format("WFDB", "wfdb.reader", ".hea", basic=True),
    Format("EDF", "edf", ".edf", rb"0 {7}[^\n]{160}(\d\d\D\d\d\D\d\d){2}\d", basic=True),
    Format("BDF", "edf", ".bdf", rb"\xffBIOSEMI", basic=True),
    Format("EEGLAB", "laboratory.eeg", ".set", b"", "mne pymatreader h5py"),
    Format("MATLAB 7.3", "laboratory.matlab73", "", rb"MATLAB 7\.3", "pymatreader h5py"),
    Format("MATLAB", "matlab", ".mat", basic=True),
    Format("NetCDF", "netcdf", ".nc", basic=True),
    Format("DICOM", "clinical.dicom", "", _DICOM + rb".*10008\.5\.1\.4\.1\.1\.9\.\d", "pydicom"),
    Format("GE MUSE XML", "clinical.muse", "", _XML + rb"RestingECG\b", "defusedxml"),
    Format("Philips XML", "clinical.sierra", "", _XML + b"restingecgdata", "sierraecg defusedxml"),
    Format("HL7 aECG", "clinical.aecg", "", _XML + b"AnnotatedECG", "defusedxml"),
    Format("ISHNE", "clinical.ishne", "", rb"ISHNE1\.0"),
    Format("Biopac", "laboratory.biopac", ".acq", b"", "bioread"),
    Format("BrainVision", "laboratory.eeg", ".vhdr .ahdr", b"", "mne"),
    Format("FIF", "laboratory.eeg", ".fif", b"", "mne"),
    Format("XDF", "laboratory.xdf", ".xdf", b"XDF:", "pyxdf"),
    Format("Excel", "laboratory.excel", ".xlsx .xlsm", b"", "python_calamine"),
    Format("NumPy", "laboratory.npy", ".npy", rb"\x93NUMPY"),
    Format("DICOM with no waveform", "", ".dcm", _DICOM),
    Format("XML other than GE MUSE, Philips Sierra or HL7 aECG", "", ".xml", rb"\s*<\?xml"),
    Format("SCP-ECG", "", ".scp"),
    Format("an old Office file, such as .xls", "", "", rb"\xd0\xcf\x11\xe0"),
    Format("a zip archive", "", "", rb"PK\x03\x04"),
    Format("a Python pickle", "", ".pkl .pickle", rb"\x80[\x04\x05]\x95"),
)
# Any other file is read as text. In a folder, only these are, and only if they look like a table.
DELIMITED = Format("text", "text.reader", basic=True)
TEXT = {".txt", ".csv", ".tsv", ".tab", ".asc", ".ascii", ".lvm", ".prn"}
MAYBE_TEXT = {".dat", ".ecg"}
SUFFIXES = {suffix: kind for kind in FORMATS for suffix in kind.suffixes.split()}
_START_BYTES = 1 << 13


def format_of(path: Path | str) -> Format:
    name = os.fspath(path).lower().removesuffix(".gz")
    named = SUFFIXES.get(name[name.rfind(".") :], DELIMITED)
    if named.name in ("WFDB", "EEGLAB"):  # the first has no mark, and the second bears MATLAB's
        return named
    try:
        with open(path, "rb") as file:  # noqa: PTH123 - a Path for each file would slow listing
            start = file.read(_START_BYTES)
    except OSError:  # reading the record reports it
        return named
    if start[:2] in (b"\xff\xfe", b"\xfe\xff", b"<\x00"):
        start = start.decode("utf-16", "ignore").encode()
    start = re.sub(rb"(?s)<!--.*?-->", b"", start)
    for kind in FORMATS:
        if kind.start and re.match(kind.start, start, re.S):
            # A workbook is a zip archive too, so a mark refuses no suffix that has a reader.
            has_reader = named.module and named is not DELIMITED
            return named if has_reader and not kind.module else kind
    return named


def libraries_of(path: str) -> list[str]:
    """The libraries of the extra on which the reading of this file depends."""
    return format_of(path).libraries.split()


def read(path: Path, options: Input) -> Any:
    """The reader is imported late, so that a run loads only the libraries that its files need."""
    kind = format_of(path)
    if not kind.module:
        raise RecordError(f"it is {kind.name}, which is not read. Save its signals as EDF or text.")
    if lacking := [library for library in kind.libraries.split() if not find_spec(library)]:
        raise RecordError(
            f"reading {kind.name} needs {lacking[0]}. Install it with: pip install "
            "'beatstack[formats]'"
        )
    module = import_module(f"{__package__}.{kind.module}")
    if kind.basic:
        return module.read(path, options)
    with through_library(kind.name):
        return module.read(path, options)
