"""WFDB headers, as header(5) of the WFDB Software Package defines them.

The wfdb package fills in a rate and a gain where the header states none, and refuses the date in
that page's own example, `0/0/0`.
"""

import math
import re
from dataclasses import dataclass
from pathlib import Path

from beatstack.errors import RecordError
from beatstack.records.files import decoded

NO_FILE = "~"
_MAX_BYTES = 1 << 24
_FORMAT = re.compile(r"(\d+)(?:x(\d+))?(?::(\d+))?(?:\+(\d+))?")
_GAIN = re.compile(r"([-+.\deE]+)(?:\((-?\d+)\))?(?:/(\S*))?")


@dataclass(frozen=True)
class Signal:
    file: str
    format: int
    per_frame: int
    skew: int
    offset: int
    gain: float  # 0 when uncalibrated
    baseline: int
    units: str
    checksum: int  # 0 when not stated
    name: str


@dataclass(frozen=True)
class Header:
    path: Path
    frame_hz: float | None
    n_frames: int | None
    signals: list[Signal]
    segments: list[tuple[str, int]]


def header_lines(path: Path | str) -> list[str]:
    """The lines without the comments, which is where patients' details stand."""
    with open(path, "rb") as file:  # noqa: PTH123 - a Path for each file would slow listing
        raw = file.read(1 << 16)
        if len(raw) == 1 << 16:
            raw += file.read(_MAX_BYTES)
    lines = (line.strip() for line in raw.removeprefix(b"\xef\xbb\xbf").splitlines())
    return [decoded(line) for line in lines if line and not line.startswith(b"#")]


def named_files(lines: list[str]) -> list[str]:
    """The signal files or segment headers that a header names, however corrupt it is."""
    words = [word for line in lines for word in line.split(None, 1)[:1]]
    suffix = ".hea" if words and "/" in words[0] else ""
    return [name + suffix for name in dict.fromkeys(words[1:]) if name != NO_FILE]


def records_in(text: str) -> list[str]:
    """The entries of a database's RECORDS file."""
    lines = (line.strip().removeprefix("./") for line in text.lstrip("\ufeff").splitlines())
    return [line for line in lines if line and not line.startswith("#")]


def stays_inside(name: str) -> bool:
    """Whether a relative name keeps to its folder."""
    return not re.search(r"^/|^\w:|\\|[\x00-\x1f]|(^|/)\.\.(/|$)", name)


def read_header(path: Path) -> Header:
    lines = header_lines(path)
    if not all(map(stays_inside, named_files(lines))):
        raise RecordError(f"{path.name} is corrupt, or names a file outside its folder.")
    where = "record line"
    try:
        name, count, *rest = lines[0].split()
        rate = float(rest[0].split("/")[0]) if rest else 0.0
        n_frames = int(rest[1]) if len(rest) > 1 else 0
        expected = int(name.partition("/")[2] or count)
        if not 0 <= rate < math.inf or n_frames < 0:
            raise ValueError
        signals, segments = [], []
        for number, line in enumerate(lines[1 : expected + 1], 1):
            where = f"line for {'segment' if '/' in name else 'signal'} {number}"
            if "/" in name:
                segment, length = line.split()[:2]
                segments.append((segment, int(length)))
            else:
                signals.append(_signal(line, number))
    except (ValueError, IndexError):
        raise RecordError(f"{path.name} is no valid WFDB header: see its {where}.") from None
    if len(lines) - 1 < expected:
        raise RecordError(
            f"{path.name} is truncated: it announces {expected} lines and holds {len(lines) - 1}."
        )
    return Header(path, rate or None, n_frames or None, signals, segments)


def _signal(line: str, number: int) -> Signal:
    file, storage, scale, _, zero, _, checksum, _, name = (line.split(None, 8) + [""] * 8)[:9]
    stored, scaled = _FORMAT.fullmatch(storage), _GAIN.fullmatch(scale or "0")
    if not stored or not scaled or not math.isfinite(float(scaled[1])):
        raise ValueError
    gain = float(scaled[1])
    return Signal(
        file=file,
        format=int(stored[1]),
        per_frame=int(stored[2] or 1) or 1,
        skew=int(stored[3] or 0),
        offset=int(stored[4] or 0),
        gain=gain,
        baseline=int(scaled[2] or zero or 0),
        units=(scaled[3] or "mV") if gain else "",
        checksum=int(checksum or 0),
        name=name or f"signal {number}",
    )
