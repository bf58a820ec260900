"""Text files to text: compression, encodings and line ends."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from beatstack.errors import RecordError
from beatstack.records.readers.guards import MAX_EXPANSION, check_expansion

MAX_TEXT_BYTES = 8 << 30
PIECE = 1 << 20
_ANY_EXPANSION_BYTES = 1 << 25
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROLS = re.compile(r"[\x00-\x08\x0e-\x19]")
_BINARY = "it holds binary data, not text. Export it as text, EDF or WFDB, or copy it again."


def read_start(path: Path, n_bytes: int, encoding: str | None = None) -> tuple[str, str | None]:
    """The text of the first bytes, and its encoding: None where Windows-1252 is assumed."""
    with _opened(path) as file:
        raw = file.read(n_bytes)
    stated = marked_encoding(raw) or encoding
    codec: str | None = stated or "utf-8"
    try:
        text = codecs.getincrementaldecoder(stated or "utf-8")().decode(raw, len(raw) < n_bytes)
    except UnicodeError:
        if stated:
            raise RecordError(f"it is truncated or not in {stated}.") from None
        text, codec = raw.decode("cp1252", errors="replace"), None
    text = _tidy(text).replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if _CONTROLS.search(text, 0, 1 << 12):
        raise RecordError(_BINARY)
    return text, codec


def pieces(path: Path, codec: str | None) -> Generator[str, None, None]:
    """The whole text, in pieces that end where a line does, with `\\n` for line ends."""
    size = path.stat().st_size
    with _opened(path) as file:
        if isinstance(file, gzip.GzipFile):
            # Seeking unpacks without keeping, so too much text costs no memory.
            most = min(max(MAX_EXPANSION * size, _ANY_EXPANSION_BYTES), MAX_TEXT_BYTES)
            size = file.seek(most + 1)
            file.seek(0)
            check_expansion(path, size, _ANY_EXPANSION_BYTES)
        if size > MAX_TEXT_BYTES:
            raise RecordError(
                f"it is over the limit of {MAX_TEXT_BYTES >> 30} GiB of text. Save it as EDF."
            )
        # A wrong byte in a number is found when the number is read.
        with io.TextIOWrapper(file, codec or "cp1252", errors="replace") as stream:
            while text := stream.read(PIECE):
                rest = stream.readline(PIECE)
                if len(rest) == PIECE:
                    raise RecordError("a line is over 1 MB long. Save it with one sample a row.")
                yield _tidy(text + rest)


def _tidy(text: str) -> str:
    text = text.replace("\ufeff", "").rstrip("\x00\x1a")
    if "\x00" in text:
        raise RecordError(_BINARY)
    return text


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    with path.open("rb") as file:
        if file.peek(2)[:2] != b"\x1f\x8b":
            yield file
            return
        try:
            with gzip.open(file) as unpacked:
                yield unpacked
        except (EOFError, zlib.error, gzip.BadGzipFile):
            raise RecordError("its gzip data is truncated or corrupt. Copy it again.") from None


def marked_encoding(raw: bytes) -> str | None:
    for mark, codec in _MARKS:
        if raw.startswith(mark):
            return codec
    # Unmarked UTF-16 gives itself away: every other byte of its ASCII is zero.
    even, odd = raw[0:400:2], raw[1:400:2]
    for zeros, letters, codec in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.8 * len(zeros) and 0 not in letters:
            return codec
    return None
