"""A NumPy array of samples, with time along its longer side. It states no rate and no unit."""

import math
from pathlib import Path

import numpy as np
from numpy.lib import format as npy

from beatstack.errors import RecordError
from beatstack.records.options import Input
from beatstack.records.readers.columns import columns_of, from_columns
from beatstack.records.readers.guards import TOO_LARGE, check_size
from beatstack.records.readers.recording import Recording

_HEAD_ROWS = 100_000  # enough to show whether a column holds the time


def read(path: Path, options: Input) -> Recording:
    """With `input.time_range_s` only those rows are loaded, unless the rows' times are stated."""
    with path.open("rb") as file:
        try:
            old = npy.read_magic(file) == (1, 0)
            read_header = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
            shape, fortran, dtype = read_header(file)
        except ValueError:
            shape, fortran, dtype = (), False, np.dtype(object)
        offset = file.tell()
    if dtype.hasobject or offset + math.prod(shape) * dtype.itemsize > path.stat().st_size:
        raise RecordError(
            "it is truncated, or holds pickled objects, which are never read. Save a plain array "
            "of numbers with numpy.save."
        )
    sides = [side for side in shape if side != 1]
    if len(sides) not in (1, 2):
        raise RecordError(f"its shape is {shape}. Save one record, as samples by channels.")
    types = [dtype[name] for name in dtype.names or ()] or [dtype]
    if any(own.kind not in "biuf" for own in types):
        raise RecordError("it holds other things than real numbers.")
    n_rows, width = max(sides), min(sides) if len(sides) == 2 else 1
    check_size(len(types) * width, len(types) * width * n_rows)
    if not n_rows * width:
        return Recording("NumPy")
    row_by_row = (sides[0] == n_rows) != fortran

    def load(first: int, last: int) -> tuple[Recording, bool]:
        """Those rows, and whether they say when they were taken."""
        count, size = min(last, n_rows) - first, dtype.itemsize
        if row_by_row:
            flat = np.fromfile(path, dtype, count * width, offset=offset + first * width * size)
            array = flat.reshape(count, width).T
        else:
            starts = offset + (first + n_rows * np.arange(width)) * size
            array = np.stack([np.fromfile(path, dtype, count, offset=at) for at in starts])
        fields = {name: array[name] for name in dtype.names or ()} or {"": array}
        columns = [
            column
            for name, part in fields.items()
            for number, row in enumerate(part, 1)
            for column in columns_of(f"{name} {number}" if name and width > 1 else name, row)
        ]
        recording = Recording("NumPy")
        from_columns(recording, columns, [], options)
        return recording, any(column.kind in ("time", "counter") for column in columns)

    fs_hz, span = options.sampling_rate, options.time_range_s
    in_parts = bool(fs_hz) and n_rows > _HEAD_ROWS and not load(0, _HEAD_ROWS)[1]
    first, last = 0, n_rows
    if in_parts and fs_hz and span:
        first = min(math.floor(span[0] * fs_hz), n_rows - _HEAD_ROWS)
        last = max(math.ceil(min(span[1] * fs_hz, n_rows)) + 1, first + _HEAD_ROWS)
    try:
        recording = load(first, last)[0]
    except MemoryError:
        if in_parts:
            raise RecordError(TOO_LARGE) from None
        raise
    recording.start_s = first / (fs_hz or 1)
    return recording
