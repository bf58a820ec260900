"""What is checked before a library opens a file, and what is kept from it while it does."""

import errno
import logging
import struct
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from beatstack.errors import RecordError
from beatstack.records.options import MAX_CHANNELS, MAX_VALUES

MAX_EXPANSION = 100  # signals shrink less than twentyfold when packed
TOO_LARGE = "it does not fit in memory. Read a part of it with input.time_range_s."
_ANY_EXPANSION_BYTES = 1 << 27  # room for a flat channel or an array of zeros
_PIECE = 1 << 14
_COMPRESSED = 15  # the type of a packed variable in a MATLAB file


@contextmanager
def through_library(name: str) -> Iterator[None]:
    """Withhold a library's warnings, logs and error messages, which quote the patient's fields."""
    before = logging.root.manager.disable
    logging.disable()
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (RecordError, MemoryError, PermissionError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # noqa: BLE001 - calamine's panics are no Exception
        if isinstance(error, OSError) and error.errno == errno.ENOMEM:
            raise MemoryError from None
        raise RecordError(
            f"it is truncated, corrupt or no {name} recording ({type(error).__name__}). Copy or "
            "export it again."
        ) from None
    finally:
        logging.disable(before)


def check_size(n_channels: int, n_values: int) -> None:
    """For a format that is read whole."""
    if n_channels > MAX_CHANNELS or n_values > MAX_VALUES:
        raise RecordError(
            f"it claims {n_channels:,} channels and {n_values:,} values; the limits are "
            f"{MAX_CHANNELS:,} and {MAX_VALUES:,}. Export a part of it."
        )


def check_expansion(path: Path, unpacked_bytes: int, free_bytes: int | None = None) -> None:
    """Up to `free_bytes`, any expansion passes."""
    most = max(MAX_EXPANSION * path.stat().st_size, free_bytes or _ANY_EXPANSION_BYTES)
    if unpacked_bytes > most:
        raise RecordError(
            f"its packed data expands over {MAX_EXPANSION} times, which no signal does. If it is "
            "a recording, unpack it or save it without compression."
        )


def check_deflated(path: Path, blocks: list[tuple[int, int]], window_bits: int = 15) -> None:
    """Unpack each (offset, length) without keeping it, so that a bomb costs no memory."""
    total, size = 0, path.stat().st_size
    with path.open("rb") as file:
        for offset, length in blocks:
            file.seek(offset)
            unpacker = zlib.decompressobj(window_bits)
            for done in range(0, min(length, size - offset), _PIECE):
                piece = file.read(min(_PIECE, length - done))
                try:
                    total += len(unpacker.decompress(piece))
                except zlib.error:
                    raise RecordError("its packed data is corrupt. Copy it again.") from None
                check_expansion(path, total)


def check_matlab(path: Path) -> None:
    """Refuse a MATLAB file of version 5 to 7 that would unpack beyond all measure."""
    blocks = []
    with path.open("rb") as file:
        order = {b"IM": "<", b"MI": ">"}.get(file.read(128)[126:])
        while order and len(tag := file.read(8)) == 8:
            kind, length = struct.unpack(f"{order}II", tag)
            if kind == _COMPRESSED:
                blocks.append((file.tell(), length))
            file.seek(length, 1)
    check_deflated(path, blocks)
