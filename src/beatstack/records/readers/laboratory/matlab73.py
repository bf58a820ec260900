"""MATLAB's version 7.3, which is HDF5, through pymatreader. `matlab` finds the signals in it."""

from pathlib import Path

import h5py
from pymatreader import read_mat

from beatstack.errors import RecordError
from beatstack.records.options import Input
from beatstack.records.readers.guards import check_expansion, check_size
from beatstack.records.readers.matlab import from_variables
from beatstack.records.readers.recording import Recording


def read(path: Path, options: Input) -> Recording:
    check_hdf5(path)
    variables = read_mat(path, ignore_fields=["#refs#", "#subsystem#"])
    return from_variables(variables, options)


def check_hdf5(path: Path) -> None:
    """Refuse a file that claims far more than it holds, or that draws on other files."""
    if not h5py.is_hdf5(path):
        return
    with h5py.File(path) as file:
        links: dict[str, object] = {}
        file.visititems_links(links.__setitem__)
        items = [file[name] for name, link in links.items() if isinstance(link, h5py.HardLink)]
        arrays = [item for item in items if isinstance(item, h5py.Dataset)]
        if len(items) < len(links) or any(array.external or array.is_virtual for array in arrays):
            raise RecordError("it refers to other files, as MATLAB never does. It is not read.")
        check_size(0, sum(array.size for array in arrays))
        check_expansion(path, sum(array.nbytes for array in arrays))
        known: dict[object, int] = {}
        check_expansion(path, sum(_bytes(file[name], known) for name in file if name != "#refs#"))


def _bytes(item: h5py.Group | h5py.Dataset, known: dict[object, int]) -> int:
    """As it will be loaded: the cells of an array may all refer to the same large one."""
    if item.id not in known:
        known[item.id] = 0  # it may refer to itself
        if isinstance(item, h5py.Group):
            known[item.id] = sum(_bytes(part, known) for part in item.values())
        elif isinstance(item, h5py.Dataset):
            cells = item[()].ravel() if item.dtype == h5py.ref_dtype else []
            inner = sum(_bytes(item.file[cell], known) for cell in cells if cell)
            known[item.id] = item.nbytes + inner
    return known[item.id]
