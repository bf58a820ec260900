"""MATLAB files up to version 7: a matrix or vectors of samples, and the variables about them."""

import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat, whosmat

from beatstack.errors import RecordError
from beatstack.records.companions import evidence
from beatstack.records.kinds import kind_of_name
from beatstack.records.options import Input
from beatstack.records.readers.columns import columns_of, from_columns
from beatstack.records.readers.guards import check_matlab, check_size, through_library
from beatstack.records.readers.recording import Recording
from beatstack.records.readers.units import seconds, split_label

_RATE = r"f_?s(_?hz)?|s_?rate|sfreq|fsample|sampl(e|ing)?_?(rate|freq(uency)?)(_?hz)?"
_NAMES = r"labels?|leads?|channels?|(ch|chan|channel|lead|sig|signal)_?(name|label)s?"
_HEADER = r"(?:header|hdr|heasig)\.freq"
_FEWEST = 32  # samples: anything shorter describes the signals


def read(path: Path, options: Input) -> Recording:
    check_matlab(path)
    with path.open("rb") as file, through_library("MATLAB"):
        check_size(0, sum(math.prod(shape) for _, shape, _ in whosmat(file)))
        top = loadmat(file, simplify_cells=True)
    return from_variables(top, options)


def from_variables(top: dict[str, Any], options: Input) -> Recording:
    variables = dict(_flat("", top))
    if np.size(variables.get("datastart", 0)) > 1:
        raise RecordError("LabChart has strung its channels into one vector. Export it as text.")
    arrays = {name: value for name, value in variables.items() if _holds_samples(value)}
    # A struct with `freq` is a header in WFDB's manner, as ecg-kit writes it.
    headers = [re.escape(name[:-4]) for name in variables if re.fullmatch(_HEADER, name)]
    arrays = {n: a for n, a in arrays.items() if not any(re.match(h, n) for h in headers)}
    chosen = _choose(arrays, options.variable)
    parent = chosen[0][: chosen[0].rfind(".") + 1]
    nearest_first = (re.escape(parent), "", *headers)

    def about(pattern: str, prefixes: Sequence[str] = nearest_first) -> list[Any]:
        """Variables in the signals' own struct, or else at the top, or else in a header."""
        for prefix in prefixes:
            names = [n for n in variables if re.fullmatch(f"{prefix}({pattern})", n, re.I)]
            if found := [variables[name] for name in names if name not in arrays]:
                return found
        return []

    columns = [column for name in chosen for column in columns_of(_own_name(name), arrays[name])]
    if len(chosen) == 1:
        for names in map(_texts, about(_NAMES) + about("desc", headers)):
            if len(names) == len(columns):
                for column, label in zip(columns, names, strict=True):
                    column.name, column.units = split_label(label)
    for units in map(_texts, about("units?")):
        if len(units) == 1 or (len(units) == len(columns) and len(chosen) == 1):
            for column, unit in zip(columns, units * len(columns), strict=False):
                column.units = column.units or unit
    # A header's units are those of the scaled values.
    for pattern, undo in (("adczero", np.subtract), ("gain", np.divide)):
        for each in about(pattern, headers):
            for column, value in zip(columns, _for_each(each, len(columns)), strict=True):
                if value:
                    undo(column.values, value, out=column.values)
    for name, array in arrays.items():
        beside = name not in chosen and name.removeprefix(parent).isidentifier()
        wanted = _kind(name) in ("time", "marker") or name.removeprefix(parent) == options.marker
        if beside and wanted and array.size == columns[0].values.size:
            columns += columns_of(_own_name(name), array)
    rates = [rate for value in about(_RATE) or about("freq", headers) for rate in _numbers(value)]
    # BIOPAC gives the interval between samples.
    for interval, texts in zip(about("isi"), map(_texts, about("isi_units")), strict=False):
        if unit_s := seconds("".join(texts)):
            rates += [1 / (step * unit_s) for step in _numbers(interval)]
    recording = Recording("MATLAB", notes=[f"Read from {', '.join(chosen)}."])
    from_columns(recording, columns, rates, options)
    return recording


def _flat(prefix: str, struct: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    for name, value in struct.items():
        if isinstance(value, dict):
            yield from _flat(f"{prefix}{name}.", value)
        elif not name.startswith("__"):
            yield prefix + name, value


def _holds_samples(value: Any) -> bool:
    real = isinstance(value, np.ndarray) and value.dtype.kind in "biuf"
    return real and value.ndim in (1, 2) and max(value.shape) >= _FEWEST and value.size > 0


def _own_name(variable: str) -> str:
    return variable.rpartition(".")[2]


def _kind(variable: str) -> str:
    name, units = split_label(_own_name(variable))
    return kind_of_name(name) or evidence(name, units)[0]


def _choose(arrays: dict[str, np.ndarray], wanted: str | None) -> list[str]:
    signals = [name for name in arrays if _kind(name) not in ("time", "marker")]
    if wanted in arrays:
        return [str(wanted)]
    if wanted:
        signals = [name for name in signals if name.startswith(f"{wanted}.")]
    # Vectors of one length, named for what they hold, are the channels of one recording.
    alike = len({(arrays[name].shape, name.rpartition(".")[0]) for name in signals}) == 1
    if len(signals) == 1 or (alike and arrays[signals[0]].ndim == 1 and all(map(_kind, signals))):
        return signals
    if not arrays:
        raise RecordError(
            "it holds no real vector or matrix of samples, at the top or in a struct."
        )
    cause = f"has no samples in {wanted}" if wanted and not signals else "holds several variables"
    offered = [f"{name} ({'×'.join(map(str, array.shape))})" for name, array in arrays.items()]
    raise RecordError(f"it {cause}. Set input.variable to one of: {', '.join(offered[:20])}.")


def _texts(value: Any) -> list[str]:
    items = list(value) if isinstance(value, list | np.ndarray) and np.ndim(value) else [value]
    return [item.strip() for item in items] if all(isinstance(i, str) for i in items) else []


def _for_each(value: Any, count: int) -> np.ndarray:
    try:
        return np.broadcast_to(np.asarray(value, float), count)
    except (ValueError, TypeError):
        raise RecordError(f"its header's gain or adczero does not fit {count} signals.") from None


def _numbers(value: Any) -> list[float]:
    array = np.ravel(value) if isinstance(value, int | float | np.ndarray) else np.empty(0)
    return [float(x) for x in array if 0 < x < math.inf] if array.dtype.kind in "iuf" else []
