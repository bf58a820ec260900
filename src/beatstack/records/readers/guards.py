"""What is checked before a library opens a file, and what is kept from it while it does."""

import logging
import struct
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from beatstack.errors import RecordError
from beatstack.records.options import MAX_CHANNELS, MAX_VALUES

MAX_EXPANSION = 100  # signals shrink less than twentyfold when packed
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


def check_expansion(path: Path, unpacked_bytes: int) -> None:
    if unpacked_bytes > max(MAX_EXPANSION * path.stat().st_size, _ANY_EXPANSION_BYTES):
        raise RecordError(
            f"its packed data expands over {MAX_EXPANSION} times, which no signal does. If it is "
            "a recording, save it without compression."
        )


def check_deflated(path: Path, blocks: list[tuple[int, int]], window_bits: int = 15) -> None:
    """Unpack each (offset, length) without keeping it, so that a bomb costs no memory."""
    total = 0
    with path.open("rb") as file:
        for offset, length in blocks:
            file.seek(offset)
            unpacker = zlib.decompressobj(window_bits)
            while piece := file.read(min(_PIECE, max(offset + length - file.tell(), 0))):
                try:
                    total += len(unpacker.decompress(piece))
                except zlib.error:
                    raise RecordError("its packed data is corrupt. Copy it again.") from None
                check_expansion(path, total)


def check_matlab(path: Path) -> None:
    """Refuse a MATLAB file of version 5 to 7 that would unpack beyond all measure."""
    with path.open("rb") as file:
        order = {b"IM": "<", b"MI": ">"}.get(file.read(128)[126:])
        blocks = list(_packed_variables(file, order)) if order else []
    check_deflated(path, blocks)


def _packed_variables(file: BinaryIO, order: str) -> Iterator[tuple[int, int]]:
    while len(tag := file.read(8)) == 8:
        kind, length = struct.unpack(f"{order}II", tag)
        if kind == _COMPRESSED:
            yield file.tell(), length
        file.seek(length, 1)
