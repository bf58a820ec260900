"""Run one stage on one record. The workflow and `analyse` both go through here."""

import json
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from beatstack.chain.stages import Stage, loaded
from beatstack.errors import RecordError
from beatstack.records import store

_INHERITED = ("fs_hz", "waveform", "species", "data_origin")


def first(stage: Stage, settings: Any, recording: Any, waveform: str, species: str) -> xr.Dataset:
    """The stage that reads a recording."""
    dataset = getattr(loaded(stage.name), stage.name)(settings, recording, waveform)
    return _completed(stage, dataset, {"waveform": waveform, "species": species})


def later(stage: Stage, settings: Any, inputs: Sequence[xr.Dataset | None]) -> xr.Dataset:
    """An input is None where its stage does not apply."""
    dataset = getattr(loaded(stage.name), stage.name)(settings, *inputs)
    before = {} if inputs[0] is None else inputs[0].attrs
    return _completed(stage, dataset, {name: before[name] for name in _INHERITED if name in before})


def _completed(stage: Stage, dataset: xr.Dataset, inherited: dict[str, Any]) -> xr.Dataset:
    dataset.attrs = {"figures": {}, "warnings": []} | inherited | dataset.attrs
    script, figures = f"scripts/{stage.name}.py", dict(dataset.attrs["figures"])
    by_method = {name for own in figures.pop("by_method", {}).values() for name in own}
    undeclared = [name for name in figures if not stage.label(name)]
    undeclared += by_method - stage.by_method.keys()
    if undeclared:
        raise RecordError(f"{script} gives the figure {undeclared[0]}: declare it in its STAGE")
    for name, variable in dataset.variables.items():
        if not variable.attrs.keys() >= {"units", "long_name"}:
            raise RecordError(
                f"{script} gives the variable {name} no units or long_name: make it with `labelled`"
            )
    return dataset


def as_stored(dataset: xr.Dataset) -> xr.Dataset:
    """What `store.read` gives after `store.write`, so that a stage cannot tell the two apart."""
    stored = _remade(dataset, _as_values, json.loads(store.as_json(dataset.attrs | store.FORMAT)))
    for variable in stored.variables.values():
        variable.attrs = {key: _as_attribute(value) for key, value in variable.attrs.items()}
    return stored


def copied(dataset: xr.Dataset) -> xr.Dataset:
    """For a stage, which may write to what it is given."""
    return _remade(dataset, np.copy, dict(dataset.attrs))


def _remade(
    dataset: xr.Dataset, convert: Callable[[np.ndarray], np.ndarray], attrs: dict[str, Any]
) -> xr.Dataset:
    variables = {
        str(name): xr.Variable(old.dims, convert(old.values), old.attrs, fastpath=True)
        for name, old in dataset.variables.items()
    }
    coords = {str(name): variables.pop(str(name)) for name in dataset.coords}
    return store.assembled(variables, coords, attrs)


def _as_values(values: np.ndarray) -> np.ndarray:
    stored = {"b": np.int8, "U": object, "T": object}.get(values.dtype.kind)
    return np.asarray(values, stored, order="C")


def _as_attribute(value: Any) -> Any:
    """A number comes back as NumPy's, and that changes the precision of what is done with it."""
    return value if isinstance(value, str) else np.squeeze(store.attribute(value))[()]
