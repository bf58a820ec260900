"""A NumPy array of samples, with time along its longer side. It states no rate and no unit."""

from pathlib import Path

import numpy as np

from beatstack.errors import RecordError
from beatstack.records.options import Input
from beatstack.records.readers.columns import Column, from_columns
from beatstack.records.readers.guards import check_size
from beatstack.records.readers.recording import Recording
from beatstack.records.readers.units import split_label


def read(path: Path, options: Input) -> Recording:
    try:
        array = np.lib.format.open_memmap(path, "r").squeeze()  # this never unpickles
    except ValueError:
        raise RecordError(
            "it is truncated, or holds pickled objects, which are never read. Save a plain array "
            "of numbers with numpy.save."
        ) from None
    if array.dtype.names and array.ndim == 1:
        rows = [(name, array[name]) for name in array.dtype.names]
    elif array.ndim in (1, 2):
        check_size(min(np.atleast_2d(array).shape), array.size)
        rows = [
            ("", row) for row in np.atleast_2d(array.T if len(array) >= array.shape[-1] else array)
        ]
    else:
        raise RecordError(f"its shape is {array.shape}. Save one record, as samples by channels.")
    check_size(len(rows), sum(row.size for _, row in rows))
    if any(row.dtype.kind not in "biuf" or row.ndim != 1 for _, row in rows):
        raise RecordError("it holds other things than real numbers.")
    recording = Recording("NumPy")
    columns = [Column(*split_label(name), np.array(row, float)) for name, row in rows]
    if array.size:
        from_columns(recording, columns, [], options)
    return recording
