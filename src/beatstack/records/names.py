"""Names that every result file can bear, and paths that mean what they do in a shell."""

import os
import zlib
from pathlib import Path

MAX_BYTES = 240  # of a filesystem's 255; the rest is for an extension and a temporary name


def portable(name: str) -> str:
    """A file's or folder's name as valid text, with no backslash, and not too long."""
    raw = os.fsencode(name)
    try:
        text = raw.decode()
    except UnicodeDecodeError:  # as from an archive that was made on Windows
        text = raw.decode("cp1252", errors="replace")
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
