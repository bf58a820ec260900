"""The datasets of the record that a worker has in hand, so that no stage need open a file."""

import hashlib
from pathlib import Path

import xarray as xr

from beatstack.chain.step import copied
from beatstack.pipeline.cache.recipes import Recipe
from beatstack.records import store

_LARGE = 32 << 20  # bytes; opening such a file costs little beside the work, and memory is dear


class Memory:
    """By their hashes, so that none can be stale."""

    def __init__(self) -> None:
        self._record = ""
        self._datasets: dict[str, xr.Dataset] = {}
        self._shelf: Path | None = None
        self._shelved: set[str] = set()

    def shelve(self, folder: Path, stages: set[str]) -> None:
        """Leave in `folder` what these stages do not store, for the batch's other jobs."""
        self._shelf, self._shelved = folder, stages

    def turn_to(self, record: str) -> None:
        if record != self._record:
            self._record, self._datasets = record, {}

    def hold(self, sha256: str, dataset: xr.Dataset, recipe: Recipe) -> None:
        on_disk = recipe.fate == "keep"
        if not on_disk or dataset.nbytes < _LARGE:
            self._datasets[sha256] = dataset
        if not on_disk and self._shelf and recipe.stage.name in self._shelved:
            store.write(dataset, self._shelf / sha256)

    def get(self, sha256: str) -> xr.Dataset | None:
        if sha256 in self._datasets:
            return copied(self._datasets[sha256])
        if self._shelf and (self._shelf / sha256).exists():
            return store.read(self._shelf / sha256)
        return None


def content_sha256(dataset: xr.Dataset) -> str:
    """Stands for the file's hash, where a result of `as_stored` is never written."""
    sha256 = hashlib.sha256(store.as_json(dataset.attrs).encode())
    for name, variable in dataset.variables.items():
        values = variable.values
        labels = [name, variable.dims, values.shape, values.dtype.str, variable.attrs]
        sha256.update(store.as_json(labels).encode())
        sha256.update(store.as_json(values).encode() if values.dtype == object else values.data)
    return sha256.hexdigest()
