"""Recordings that are already in memory: arrays, DataFrames, and those of wfdb and MNE."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from beatstack.errors import RecordError
from beatstack.records.companions import companion_kind
from beatstack.records.kinds import kind_of_name, kinds_of
from beatstack.records.options import Input
from beatstack.records.readers.columns import Column, columns_of, from_columns
from beatstack.records.readers.guards import check_size
from beatstack.records.readers.recording import Recording, in_memory, settle_rate
from beatstack.records.readers.units import split_label


def has_names(source: Any) -> bool:
    return isinstance(source, pd.DataFrame) or bool(_libraries(source) & {"mne", "wfdb"})


def from_object(source: Any, options: Input) -> Recording:
    """One that `has_names` for its channels."""
    if isinstance(source, pd.DataFrame):
        return _from_columns(_columns_of_frame(source), options)
    if "wfdb" in _libraries(source):
        return _from_wfdb(source, options)
    if not hasattr(source, "first_samp"):
        raise RecordError(f"it is MNE's {type(source).__name__}. Pass the continuous `Raw`.")
    from beatstack.records.readers.laboratory.eeg import from_raw

    return from_raw(source, options)


def from_array(source: Any, names: Sequence[str] | None, options: Input) -> Recording:
    """Where no name says what a channel is, each is a lead. A labelled time axis is kept."""
    if (frame := _as_frame(source)) is None:
        columns = signals = columns_of("", as_samples(source))
    else:
        columns = _columns_of_frame(frame)
        signals = columns[-frame.shape[1] :]
    if names is not None and len(names) != len(signals):
        raise RecordError(
            f"it has {len(signals)} channels, and `channels` has {len(names)} names. Name each."
        )
    for column, name in zip(signals, names or (), strict=False):
        column.name, units = split_label(str(name))
        column.units = units or column.units
        # X, Y and Z are leads only in volts, and then beside others only if those are too.
        if kind_of_name(column.name) == "ecg" or column.name.lower() in ("x", "y", "z"):
            column.units = column.units or options.units or ""
    recording = _from_columns(columns, options)
    kinds = kinds_of(recording.channels, "ecg")
    unknown = [channel for channel, kind in kinds.items() if kind in ("", "unknown", "constant")]
    if not {"ecg", "eeg", "flow", "respiration"} & set(kinds.values()):
        for channel in unknown:
            channel.role = "lead"
    elif not options.channels and not options.companions and not options.reference:
        recording.warnings += [
            f"{channel.name} is no known name, so it is not used. input.channels chooses the leads."
            for channel in unknown
            if not companion_kind(channel)
        ]
    return recording


def _as_frame(source: Any) -> pd.DataFrame | None:
    """A Series, or a DataArray along `time`."""
    if isinstance(source, pd.Series):
        return source.to_frame(source.name or "")
    if not isinstance(source, xr.DataArray) or "time" not in source.dims or source.ndim > 2:
        return None
    rows = source.transpose("time", ...)
    names = rows[rows.dims[1]].values if rows.ndim > 1 else [""]
    units = f" ({source.attrs['units']})" if "units" in source.attrs else ""
    return pd.DataFrame(rows.values, rows["time"].values, [f"{name}{units}" for name in names])


def as_samples(source: Any) -> np.ndarray:
    """Real numbers in one or two dimensions, with NaN where `source` is masked."""
    try:
        array = np.ma.asarray(source)
    except ValueError:  # rows of different lengths
        array = np.ma.asarray(None)
    if array.dtype.kind not in "biuf":
        raise RecordError(
            f"this {type(source).__name__} is no array of real numbers. Pass one, or else a path, "
            "a DataFrame, a `signals` dataset, a wfdb.Record or an MNE Raw."
        )
    if array.ndim not in (1, 2) or not array.size:
        raise RecordError(f"its shape is {array.shape}. Pass one record, as channels by samples.")
    return np.asarray(np.ma.filled(array.astype(float), np.nan))


def _libraries(source: Any) -> set[str]:
    """By name, so that neither need be installed or loaded."""
    return {kind.__module__.partition(".")[0] for kind in type(source).__mro__}


def _from_columns(columns: list[Column], options: Input) -> Recording:
    recording = Recording("array")
    if columns and columns[0].values.size:
        from_columns(recording, columns, [], options)
    return recording


def _columns_of_frame(frame: pd.DataFrame) -> list[Column]:
    index = frame.index
    if index.dtype.kind in "fmM" or (index.name and index.dtype.kind in "iu"):
        frame = frame.reset_index(names=str(index.name or "time"), allow_duplicates=True)
    elif index.dtype.kind in "iu" and len(steps := np.diff(index)) and steps.min() == 1:
        # Rows that were dropped, as by dropna, are lost samples.
        check_size(frame.shape[1], frame.shape[1] * int(steps.sum()))
        frame = frame.reindex(range(index[0], index[-1] + 1))
    columns = []
    for label, cells in frame.items():
        name, units = split_label(" ".join(map(str, np.atleast_1d(label))))
        if cells.dtype.kind in "mM":
            seconds = (cells - cells.min()).dt.total_seconds().to_numpy(float, copy=True)
            columns.append(Column(name or "time", "s", seconds, kind="time"))
        elif (numbers := cells.infer_objects()).dtype.kind in "biuf":
            values = numbers.to_numpy(float, copy=True, na_value=np.nan)
            columns.append(Column(name, units, values))
        else:
            codes, words = pd.factorize(cells.mask(cells == ""))
            columns.append(Column(name, "", codes + 1.0, codes=list(map(str, words))))
    return columns


def _from_wfdb(record: Any, options: Input) -> Recording:
    held = [getattr(record, f"{kind}_signal", None) for kind in ("e_p", "p", "e_d", "d")]
    if all(signals is None for signals in held):
        raise RecordError("it holds no samples. Pass what wfdb.rdrecord gives, or the file's path.")
    expanded = held[0] is not None or held[2] is not None
    signals = held[0] if expanded else held[1]
    signals = record.dac(expanded=expanded) if signals is None else signals
    recording = Recording("WFDB")
    frame_hz = settle_rate(record.fs, options, recording.warnings)
    rows = signals if expanded else signals.T
    names, units = (own or [""] * len(rows) for own in (record.sig_name, record.units))
    for at, values in enumerate(rows):
        fs_hz = frame_hz * (record.samps_per_frame[at] if expanded else 1)
        recording.channels.append(in_memory(names[at] or "", units[at] or "", fs_hz, values))
    return recording
