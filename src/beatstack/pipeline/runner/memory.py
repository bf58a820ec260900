"""The datasets of the record that a worker has in hand, so that no stage need open a file."""

import hashlib

import xarray as xr

from beatstack.chain.step import copied
from beatstack.records.store import as_json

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
        held = self._datasets.get(sha256)
        return None if held is None else copied(held)


def content_sha256(dataset: xr.Dataset) -> str:
    """Stands for the file's hash, where a result of `as_stored` is never written."""
    sha256 = hashlib.sha256(as_json(dataset.attrs).encode())
    for name, variable in dataset.variables.items():
        values = variable.values
        labels = [name, variable.dims, values.shape, values.dtype.str, variable.attrs]
        sha256.update(as_json(labels).encode())
        sha256.update(as_json(values).encode() if values.dtype == object else values.data)
    return sha256.hexdigest()
