"""ISHNE Holter files (Badilini, 1998), read a part at a time, since they run for days."""

import struct
from functools import partial
from pathlib import Path

import numpy as np

from beatstack.errors import RecordError
from beatstack.records.options import Input
from beatstack.records.readers.clinical.strip import STANDARD, complete_leads, with_gaps
from beatstack.records.readers.recording import Channel, Recording, settle_rate

_HEADER_BYTES = 522
_LEADS = dict(enumerate(("X", "Y", "Z", *STANDARD, "ES", "AS", "AI"), 2))


def read(path: Path, options: Input) -> Recording:
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
    claimed, _, offset = struct.unpack_from("<3i", header, 14)
    n_leads, *fields = struct.unpack_from("<37h", header, 156)
    codes, steps_nv = fields[:12], fields[24:]
    (stated_hz,) = struct.unpack_from("<h", header, 272)
    size = path.stat().st_size
    if not 0 < n_leads <= 12 or not _HEADER_BYTES <= offset <= size:
        raise RecordError("its ISHNE header is corrupt. Copy it again.")
    n_samples = (size - offset) // (2 * n_leads)
    recording = Recording("ISHNE")
    fs_hz = settle_rate(stated_hz, options, recording.warnings)
    # Writers count the samples of a lead or of all, and a file that is cut keeps the old count.
    if claimed not in (n_samples, n_samples * n_leads):
        recording.warnings.append(
            f"Its header claims {claimed:,} samples, and it holds {n_samples:,} of each lead, "
            "which are read. It may be truncated."
        )
    for at, (code, step_nv) in enumerate(zip(codes[:n_leads], steps_nv, strict=False)):
        units, step = ("mV", step_nv * 1e-6) if step_nv > 0 else ("", 1.0)
        samples = partial(_read, path, offset, n_leads, at, step)
        name = _LEADS.get(code, f"ECG {at + 1}")
        recording.channels.append(Channel(name, units, fs_hz, n_samples, samples, kind="ecg"))
    complete_leads(recording)
    return recording


def _read(
    path: Path, offset: int, n_leads: int, lead: int, step: float, start: int, stop: int
) -> np.ndarray:
    frames = np.fromfile(path, "<i2", (stop - start) * n_leads, offset=offset + 2 * n_leads * start)
    return with_gaps(frames[lead::n_leads]) * step
