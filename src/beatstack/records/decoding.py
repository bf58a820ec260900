"""Text files to text: compression, encodings and line ends."""

import codecs
import gzip
import re
import zlib
from pathlib import Path

from beatstack.errors import RecordError

MAX_TEXT_BYTES = 4 << 30
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROLS = re.compile(r"[\x00-\x08\x0e-\x19]")


def read_text(path: Path, encoding: str | None = None, head: int = 0) -> tuple[str, bool]:
    """The text, with `\\n` for line ends, and whether its code page had to be assumed.

    With `head`, only that many bytes are read.
    """
    raw = _read_bytes(path, head)
    codec = _marked_encoding(raw) or encoding
    assumed = False
    try:
        text = codecs.getincrementaldecoder(codec or "utf-8")().decode(raw, final=not head)
    except UnicodeError as error:
        if codec:
            raise RecordError(f"it is truncated or not in {codec}: {error}.") from None
        text, assumed = raw.decode("cp1252", errors="replace"), True
    text = text.lstrip("\ufeff").rstrip("\x00\x1a")
    if _CONTROLS.search(text, 0, 1 << 16) or "\x00" in text:
        raise RecordError(
            "it holds binary data, not text. Export it as text, EDF or WFDB, or copy it again."
        )
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text, assumed


def _read_bytes(path: Path, head: int) -> bytes:
    too_large = RecordError(
        f"it is over the limit of {MAX_TEXT_BYTES >> 30} GiB of text. Save it as EDF or WFDB."
    )
    with path.open("rb") as file:
        if file.peek(2)[:2] != b"\x1f\x8b":
            if not head and path.stat().st_size > MAX_TEXT_BYTES:
                raise too_large
            return file.read(head or -1)
        try:
            with gzip.open(file) as unpacked:
                # Seeking unpacks without keeping, so too much text costs no memory.
                if not head and unpacked.seek(MAX_TEXT_BYTES + 1) > MAX_TEXT_BYTES:
                    raise too_large
                unpacked.seek(0)
                return unpacked.read(head or -1)
        except (EOFError, zlib.error, gzip.BadGzipFile):
            raise RecordError("its gzip data is truncated or corrupt. Copy it again.") from None


def _marked_encoding(raw: bytes) -> str | None:
    for mark, codec in _MARKS:
        if raw.startswith(mark):
            return codec
    # Unmarked UTF-16 gives itself away: every other byte of its ASCII is zero.
    even, odd = raw[0:400:2], raw[1:400:2]
    for zeros, letters, codec in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.8 * len(zeros) and 0 not in letters:
            return codec
    return None
