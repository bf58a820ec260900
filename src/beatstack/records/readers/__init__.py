"""The formats that are read. Each has a file or a folder here, and its extensions below.

A reader takes a path and the `input` settings, and returns a `recording.Recording`.
"""

from pathlib import Path
from typing import TYPE_CHECKING

from beatstack.records.options import Input

if TYPE_CHECKING:
    from beatstack.records.readers.recording import Recording

FORMATS = {".hea": "wfdb", ".edf": "edf", ".bdf": "edf", ".mat": "matlab", ".nc": "netcdf"}
# A file with one of these is a recording only if it looks like a table.
TEXT = {".txt", ".csv", ".tsv", ".tab", ".asc", ".ascii", ".lvm", ".prn"}
MAYBE_TEXT = {".dat", ".ecg"}


def read(path: Path, options: Input) -> "Recording":
    # Imported late, so that a run loads only the libraries of the formats that it meets, and by
    # statement, so that the fingerprint of the code follows them.
    match FORMATS.get(path.suffix.lower()):
        case "wfdb":
            from beatstack.records.readers.wfdb.reader import read_wfdb as reader
        case "edf":
            from beatstack.records.readers.edf import read_edf as reader
        case "matlab":
            from beatstack.records.readers.matlab import read_matlab as reader
        case "netcdf":
            from beatstack.records.readers.netcdf import read_netcdf as reader
        case _:
            from beatstack.records.readers.text.reader import read_text as reader
    return reader(path, options)
