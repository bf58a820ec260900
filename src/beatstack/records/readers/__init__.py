"""The formats that are read. To add one, write a module here and give it a row in FORMATS.

The module's `read(path, options)` returns a `recording.Recording`.
"""

from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

FORMATS = {
    ".hea": "wfdb.reader",
    ".edf": "edf",
    ".bdf": "edf",
    ".mat": "matlab",
    ".nc": "netcdf",
}
# Any other file is read as text. In a folder, only these are, and only if they look like a table.
TEXT = {".txt", ".csv", ".tsv", ".tab", ".asc", ".ascii", ".lvm", ".prn"}
MAYBE_TEXT = {".dat", ".ecg"}


def reader_of(path: Path) -> Callable[..., Any]:
    """Imported late, so that a run loads only the libraries of the formats that it meets."""
    module = FORMATS.get(path.suffix.lower(), "text.reader")
    return import_module(f"{__name__}.{module}").read
