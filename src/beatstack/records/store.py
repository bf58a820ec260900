"""Labelled datasets to and from NetCDF-4.

This goes through netCDF4 itself: xarray's back end takes twice as long, which would add half to the
time of a 10 s record. The files open in `xarray.open_dataset` as they are.
"""

import json
import mmap
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from beatstack.errors import BeatstackError, UsageError
from beatstack.records.files import replacing

FORMAT_VERSION = 1
FORMAT = {"format_version": FORMAT_VERSION, "Conventions": "CF-1.11"}  # in every file


def labelled(dims: str, values: Any, units: str, long_name: str, **more: Any) -> xr.Variable:
    """A variable with the labels that the store asks for. `dims` is separated by spaces."""
    attrs = {"units": units, "long_name": long_name, **more}
    return xr.Variable(dims.split(), np.asarray(values), attrs, fastpath=True)


def coded(dims: str, codes: np.ndarray, meanings: tuple[str, ...], long_name: str) -> xr.Variable:
    """Small whole numbers that stand for names, as the CF conventions write them."""
    return labelled(
        dims,
        codes.astype(np.int8),
        "1",
        long_name,
        flag_values=np.arange(len(meanings), dtype=np.int8),
        flag_meanings=" ".join(meaning.replace(" ", "_") for meaning in meanings),
    )


def assembled(
    variables: Mapping[str, xr.Variable], coords: Mapping[str, xr.Variable], attrs: dict[str, Any]
) -> xr.Dataset:
    """A dataset of these very variables, with no indexes. Their sizes must agree.

    xarray's constructor copies and aligns each several times, for a tenth of a 10 s record's time.
    """
    return xr.Dataset._construct_direct({**variables, **coords}, set(coords), attrs=attrs)


def variable_name(text: str) -> str:
    """`text` with each character that NetCDF forbids in a name as its code, such as _2F."""
    return re.sub(r"^\W|[/\x00-\x1f]|\s$", lambda found: f"_{ord(found[0]):02X}", text)


def write(dataset: xr.Dataset, path: Path) -> None:
    """Write `dataset` whole or not at all. The same dataset always gives the same bytes."""
    variables, coords = dict(dataset.variables), list(dataset.coords)
    if "method" in coords and "alignment" not in coords:
        # xarray takes `.sel(method=...)` for a keyword of its own, and selects nothing.
        variables["alignment"] = variables["method"]
        coords.append("alignment")
    attrs = dataset.attrs | FORMAT
    in_json = [name for name, value in attrs.items() if not _is_plain(value)]
    attrs = {k: as_json(v) if k in in_json else attribute(v) for k, v in attrs.items()}
    extra = {str(name): set(variables[name].dims) for name in coords if name not in dataset.dims}
    with replacing(path) as partial, netCDF4.Dataset(partial, "w") as file:
        file.set_fill_off()
        file.setncatts({**attrs, "json_attributes": " ".join(in_json)})
        for dim, size in dataset.sizes.items():
            file.createDimension(str(dim), size)
        # Defining all before writing any spares HDF5 a flush for each variable.
        defined = []
        for name, variable in variables.items():
            if missing := {"units", "long_name"} - variable.attrs.keys():
                raise ValueError(f"{path}: variable {name} has no {' or '.join(sorted(missing))}")
            values = variable.values
            values = values.astype(np.int8) if values.dtype == bool else values
            text = values.dtype.kind in "OUT"
            dims = list(map(str, variable.dims))
            stored = file.createVariable(str(name), str if text else values.dtype, dims)
            labels = {key: attribute(value) for key, value in variable.attrs.items()}
            along = [coord for coord, its_dims in extra.items() if its_dims <= set(dims)]
            if along and name not in coords:
                labels["coordinates"] = " ".join(along)
            stored.setncatts(labels)
            defined.append((stored, values.astype(object) if text else values))
        for stored, values in defined:
            if values.size:
                stored.set_auto_maskandscale(False)
                stored[...] = values


def read(path: Path) -> xr.Dataset:
    """Load a file that `write` made, with its JSON attributes decoded and no indexes."""
    # Given a path, the library copies the file's first 4 MB just to tell its format.
    with (
        path.open("rb") as raw,
        mmap.mmap(raw.fileno(), 0, access=mmap.ACCESS_READ) as image,
        netCDF4.Dataset("mapped", memory=image) as file,
    ):
        file.set_auto_maskandscale(False)
        attrs = _attributes(file, path)
        variables = {
            name: xr.Variable(stored.dimensions, stored[...], stored.__dict__, fastpath=True)
            for name, stored in file.variables.items()
        }
    extra = {c for v in variables.values() for c in v.attrs.pop("coordinates", "").split()}
    extra |= {name for name, variable in variables.items() if variable.dims == (name,)}
    coords = {name: variables.pop(name) for name in list(variables) if name in extra}
    return assembled(variables, coords, attrs)


def read_attributes(path: Path) -> dict[str, Any]:
    with netCDF4.Dataset(path) as file:
        return _attributes(file, path)


def _attributes(file: netCDF4.Dataset, path: Path) -> dict[str, Any]:
    attrs = {k: v.item() if isinstance(v, np.generic) else v for k, v in file.__dict__.items()}
    if "json_attributes" not in attrs:
        raise UsageError(f"{path} was not written by beatstack. Name one of its results.")
    if attrs["format_version"] != FORMAT_VERSION:
        raise BeatstackError(
            f"{path} has format_version {attrs['format_version']}, and this release reads "
            f"{FORMAT_VERSION}. Open it with the release that wrote it, or a later one."
        )
    for name in attrs.pop("json_attributes").split():
        attrs[name] = json.loads(attrs[name])
    return attrs


def _is_plain(value: Any) -> bool:
    return isinstance(value, str | int | float | np.number) and not isinstance(value, bool)


def as_json(value: Any) -> str:
    return json.dumps(value, default=lambda array: array.tolist())


def attribute(value: Any) -> Any:
    """A whole number in 32 bits if it fits, since R warns of an attribute of 64."""
    fits = isinstance(value, int | np.int64) and abs(int(value)) < 2**31
    return np.int32(value) if fits else value


def units_in(coordinate: str) -> dict[str, str]:
    """The labels of a variable that has no one unit. CF allows no words under `units`."""
    return {"units": "1", "comment": f"The units vary, and are given by {coordinate}."}


def units_among(each: Iterable[str], coordinate: str) -> dict[str, str]:
    """The labels of a variable whose channels may or may not share one unit."""
    units = set(each)
    return {"units": units.pop()} if len(units) == 1 else units_in(coordinate)
