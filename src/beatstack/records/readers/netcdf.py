"""NetCDF with `signal(channel, time)`, as beatstack's own stages write it."""

import json
from functools import partial
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from beatstack.errors import RecordError
from beatstack.records.options import Input
from beatstack.records.readers.guards import through_library
from beatstack.records.readers.recording import Channel, Event, Recording, settle_rate
from beatstack.records.readers.timing import rate_from_time
from beatstack.records.readers.units import seconds
from beatstack.records.store import FORMAT_VERSION


def read(path: Path, options: Input) -> Recording:
    with through_library("NetCDF"), netCDF4.Dataset(path) as file:
        return _describe(file, path, options)


def _describe(file: netCDF4.Dataset, path: Path, options: Input) -> Recording:
    attrs, signal = file.__dict__, file.variables.get("signal")
    if signal is None or signal.dimensions != ("channel", "time") or not signal.size:
        raise RecordError(
            "it has no variable signal(channel, time). Of beatstack's results, those in signals/, "
            "filtered/ and denoised/ can be read."
        )
    if attrs.get("format_version", FORMAT_VERSION) != FORMAT_VERSION:
        raise RecordError(f"its format_version is not {FORMAT_VERSION}, which this release reads.")
    # NetCDF-3 reads zeros beyond the end of a file, and NetCDF-4 fills what was never written.
    claimed = sum(v.size * getattr(v.dtype, "itemsize", 0) for v in file.variables.values())
    if claimed > path.stat().st_size * (1000 if file.disk_format == "HDF5" else 1):
        raise RecordError("it is truncated: it claims more values than it holds. Copy it again.")
    count, n_samples = signal.shape

    def texts(name: str, default: Any) -> list[str]:
        return [str(text) for text in file[name][:]] if name in file.variables else default

    recording = Recording("NetCDF")
    fs_hz = _time_axis(file, recording, options)
    names = texts("channel", [""] * count)
    units = texts("channel_units", [str(getattr(signal, "units", ""))] * count)
    roles = texts("role", [""] * count)
    recording.channels = [
        Channel(names[at], units[at], fs_hz, n_samples, partial(_read, path, at), role=roles[at])
        for at in range(count)
    ]
    if "band_hz" not in attrs:  # once filtered, a companion may be an envelope
        about = (texts(f"companion{suffix}", []) for suffix in ("", "_units", "_kind"))
        for at, (name, unit, kind) in enumerate(zip(*about, strict=True)):
            reader = partial(_read, path, at, name="companion_signal")
            recording.channels.append(Channel(name, unit, fs_hz, n_samples, reader, role=kind))
    if "event_time" in file.variables:
        times = _floats(file["event_time"][:]).tolist()
        labels = texts("event_label", ["1"] * len(times))
        codes, kinds = texts("event_code", labels), texts("event_type", [""] * len(times))
        durations = map(float, texts("event_duration", [0] * len(times)))
        source = str(attrs.get("event_source", "netcdf"))
        origins, recording.events[source] = texts("event_origin", [source] * len(times)), []
        for origin, *event in zip(origins, times, codes, durations, kinds, labels, strict=True):
            recording.events.setdefault(origin, []).append(Event._make([*event, False]))
    if "bad_stretch" in file.variables:
        recording.bad = list(map(tuple, _floats(file["bad_stretch"][:]).tolist()))
    if "data_origin" in attrs:
        recording.attrs["data_origin"] = str(attrs["data_origin"])
    for name in ("phases", "stated_ecg"):
        if name in attrs.get("json_attributes", "").split():
            recording.attrs[name] = json.loads(attrs[name])
    return recording


def _time_axis(file: netCDF4.Dataset, recording: Recording, options: Input) -> float:
    stated_hz = float(getattr(file, "fs_hz", 0)) or None
    if "time" in file.variables:
        time = file["time"]
        units = str(getattr(time, "units", "")).partition(" since ")[0]
        if "format_version" in file.ncattrs():
            recording.start_s = float(time[0]) * (seconds(units) or 1)
        ends = _floats(time[[0, -1]]) * (seconds(units) or np.nan)
        # The ends show whether the samples were thinned or cut out after the rate was noted.
        if not abs((ends[1] - ends[0]) * (stated_hz or 0) - (time.size - 1)) < 0.5:
            column = ("time", units, _floats(time[:]))
            _, stated_hz, steps = rate_from_time(
                [column], [], stated_hz, options, recording.warnings
            )
            if steps.rows.size > 1:
                raise RecordError(
                    "its time axis has gaps. Keep it even, with NaN for lost samples."
                )
    return settle_rate(stated_hz, options, recording.warnings)


def _floats(values: Any) -> np.ndarray:
    return np.ma.filled(values.astype(float), np.nan)


def _read(path: Path, channel: int, start: int, stop: int, name: str = "signal") -> np.ndarray:
    with through_library("NetCDF"), netCDF4.Dataset(path) as file:
        return _floats(file[name][channel, start:stop])
