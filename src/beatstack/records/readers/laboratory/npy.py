"""A NumPy array of samples, with time along its longer side. It states no rate and no unit."""

from pathlib import Path

import numpy as np

from beatstack.errors import RecordError
from beatstack.records.options import Input
from beatstack.records.readers.columns import columns_of, from_columns
from beatstack.records.readers.guards import check_size
from beatstack.records.readers.recording import Recording


def read(path: Path, options: Input) -> Recording:
    try:
        array = np.lib.format.open_memmap(path, "r").squeeze()  # this never unpickles
    except ValueError:
        raise RecordError(
            "it is truncated, or holds pickled objects, which are never read. Save a plain array "
            "of numbers with numpy.save."
        ) from None
    if array.ndim not in (1, 2):
        raise RecordError(f"its shape is {array.shape}. Save one record, as samples by channels.")
    fields = {name: array[name] for name in array.dtype.names or ()} or {"": array}
    if any(part.dtype.kind not in "biuf" or part.shape != array.shape for part in fields.values()):
        raise RecordError("it holds other things than real numbers.")
    check_size(len(fields), len(fields) * array.size)
    recording = Recording("NumPy")
    if array.size:
        columns = [column for name, part in fields.items() for column in columns_of(name, part)]
        from_columns(recording, columns, [], options)
    return recording
