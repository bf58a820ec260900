"""Files that appear whole or not at all, and the names that they can bear."""

import csv
import hashlib
import io
import math
import os
import re
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from beatstack.errors import BeatstackError

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"[+-]\d+([.,]\d+)?")
MAX_BYTES = 240  # of a filesystem's 255; the rest is for an extension and a temporary name


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failed write to `path` into an error that stops the run."""
    try:
        yield
    except (OSError, RuntimeError) as error:  # netCDF4 raises the second for a full disk
        raise BeatstackError(
            f"Could not write {path}: {getattr(error, 'strerror', None) or error}. Check that "
            "the disk has room and may be written to, then run the same command again."
        ) from error


@contextmanager
def replacing(path: Path, shared: bool = False) -> Iterator[Path]:
    """Give a temporary name to write to, which becomes `path` once the block has ended well.

    With `shared`, other runs may be writing the same file.
    """
    partial = path.with_name(f".{os.urandom(16).hex() if shared else path.name}.partial")
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield partial
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> Path:
    with replacing(path) as partial:
        partial.write_text(text, encoding="utf-8", errors="backslashreplace", newline="")
    return path


def file_sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def write_csv(path: Path, columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> Path:
    """Write a table that is safe to open in a spreadsheet, a row at a time."""
    with replacing(path) as partial, partial.open("wb") as file:
        file.write(csv_lines(columns, [{name: name for name in columns}]))
        file.writelines(csv_lines(columns, [row]) for row in rows)
    return path


def csv_lines(columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> bytes:
    """These rows as CSV in UTF-8, with no header."""
    text = io.StringIO(newline="")
    csv.writer(text).writerows([cell(row.get(column)) for column in columns] for row in rows)
    return text.getvalue().encode(errors="backslashreplace")


def cell(value: Any) -> Any:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.7g}"
    if isinstance(value, str) and _FORMULA.match(value) and not _NUMBER.fullmatch(value):
        return f"'{value}"  # or a spreadsheet would run it
    return value


def decoded(raw: bytes, otherwise: str = "latin-1") -> str:
    """Text that is UTF-8 if it can be."""
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode(otherwise, errors="replace")


def portable(name: str) -> str:
    """A file's or folder's name as valid text, with no backslash, and not too long."""
    raw = os.fsencode(name)
    text = decoded(raw, "cp1252")  # as from an archive that was made on Windows
    text = text.replace("\\", "_")  # the NetCDF library takes it for a slash
    if len(text.encode()) <= MAX_BYTES:
        return text
    return f"{text.encode()[: MAX_BYTES - 9].decode(errors='ignore')}~{zlib.crc32(raw):08x}"


def located(path: str, folder: Path) -> str:
    """`path` as seen from the absolute `folder`. Links stay, but for those that `..` leaves."""
    whole = folder / os.path.expanduser(path)  # noqa: PTH111 - pathlib raises for an unknown ~user
    for above in (whole, *whole.parents):
        if above.name == "..":
            return str(Path(os.path.realpath(above), whole.relative_to(above)))
    return str(whole)
