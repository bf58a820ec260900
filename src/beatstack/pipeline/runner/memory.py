"""The datasets of the record that a worker has in hand, so that no stage need open a file."""

import hashlib
import json
from typing import Any

import numpy as np
import xarray as xr

from beatstack.records.store import FORMAT_VERSION

_LARGE = 32 << 20  # bytes; opening such a file costs little beside the work, and memory is dear


class Memory:
    """By their hashes, so that none can be stale."""

    def __init__(self) -> None:
        self._record = ""
        self._datasets: dict[str, xr.Dataset] = {}

    def turn_to(self, record: str) -> None:
        if record != self._record:
            self._record, self._datasets = record, {}

    def hold(self, sha256: str, dataset: xr.Dataset, *, on_disk: bool) -> None:
        if not on_disk or dataset.nbytes < _LARGE:
            self._datasets[sha256] = dataset

    def get(self, sha256: str) -> xr.Dataset | None:
        """A copy, since a stage may write to what it is given."""
        held = self._datasets.get(sha256)
        if held is None:
            return None
        data = {name: held.variables[name].values.copy() for name in held.data_vars}
        return held.copy(deep=False, data=data)


def as_stored(dataset: xr.Dataset) -> xr.Dataset:
    """What `store.read` gives after `store.write`, so that a stage cannot tell the two apart."""
    variables = {}
    for name, variable in dataset.variables.items():
        values = np.asarray(variable.values, order="C")
        if values.dtype == bool:
            values = values.astype(np.int8)
        elif values.dtype.kind in "UT":
            values = values.astype(object)
        labels = {key: _as_attribute(value) for key, value in variable.attrs.items()}
        variables[name] = xr.Variable(variable.dims, values, labels, fastpath=True)
    coords = {name: variables.pop(name) for name in dataset.coords}
    attrs = json.loads(_json(dataset.attrs | {"format_version": FORMAT_VERSION}))
    return xr.Dataset(variables, xr.Coordinates(coords, indexes={}), attrs)


def _as_attribute(value: Any) -> Any:
    """A number comes back as NumPy's, and that changes the precision of what is done with it."""
    return value if isinstance(value, str) else np.squeeze(value)[()]


def content_sha256(dataset: xr.Dataset) -> str:
    """Stands for the file's hash, where a result of `as_stored` is never written."""
    sha256 = hashlib.sha256(_json(dataset.attrs).encode())
    for name, variable in dataset.variables.items():
        values = variable.values
        labels = [name, variable.dims, values.shape, values.dtype.str, variable.attrs]
        sha256.update(_json(labels).encode())
        sha256.update(_json(values).encode() if values.dtype == object else values.data)
    return sha256.hexdigest()


def _json(value: Any) -> str:
    return json.dumps(value, default=lambda array: array.tolist())
