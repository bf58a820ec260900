"""The datasets of the record that a worker has in hand, so that no stage need open a file."""

import hashlib
import json
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from beatstack.records.store import FORMAT_VERSION, assembled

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
        return None if held is None else _remade(held, np.copy, dict(held.attrs))


def as_stored(dataset: xr.Dataset) -> xr.Dataset:
    """What `store.read` gives after `store.write`, so that a stage cannot tell the two apart."""
    attrs = json.loads(_json(dataset.attrs | {"format_version": FORMAT_VERSION}))
    return _remade(dataset, _as_values, attrs)


def _remade(
    dataset: xr.Dataset, convert: Callable[[np.ndarray], np.ndarray], attrs: dict[str, Any]
) -> xr.Dataset:
    variables = {}
    for name, old in dataset.variables.items():
        labels = {key: _as_attribute(value) for key, value in old.attrs.items()}
        variables[str(name)] = xr.Variable(old.dims, convert(old.values), labels, fastpath=True)
    coords = {str(name): variables.pop(str(name)) for name in dataset.coords}
    return assembled(variables, coords, attrs)


def _as_values(values: np.ndarray) -> np.ndarray:
    stored = {"b": np.int8, "U": object, "T": object}.get(values.dtype.kind)
    return np.asarray(values, stored, order="C")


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
