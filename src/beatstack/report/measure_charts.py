"""A record's measures: tables of each average's figures, and their trends over time."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from beatstack.chain import measure_table
from beatstack.methods.arrays import scattered
from beatstack.methods.stretches import runs, touches
from beatstack.report import naming
from beatstack.report.parts import (
    INK,
    MUTED,
    Chart,
    Panels,
    Table,
    Trace,
    colour,
    packed,
    points,
    span,
)
from beatstack.report.view import View

_MOST_PARTS = 16
_MOST_POINTS = 1500
_DEVICE = ("pr_ms", "qrs_ms", "qt_ms", "qtc_ms")
_TRENDS = (*_DEVICE, "inspiration_ms", "expiration_ms", "pep_ms", "lvet_ms", "arrival_ms")


def tables(view: View, summary: Mapping[str, Any]) -> list[Table]:
    """The figures of all leads for each part, and then those of each lead."""
    data = view.load("measures")
    waveform = data.attrs["waveform"]
    rows = _rows(data.drop_dims("companion_figure", errors="ignore"))
    order = list(naming.HEADLINE)
    whole = [row for row in rows if row["figure"] in order and not row["channel"]]
    whole.sort(key=lambda row: order.index(row["figure"]))
    # An ECG has sixty amplitudes a part. An evoked response has no other figures.
    by_lead = [row for row in rows if row["channel"] and (row["part"] == "all" or not whole)]
    found = [_table(own, waveform) for own in (whole, by_lead) if own]

    device = {f"{naming.HEADLINE[name]}, ms": summary.get(f"device_{name}") for name in _DEVICE}
    if whole and any(value is not None for value in device.values()):
        own = ["The electrocardiograph's own", *map(device.get, found[0].columns[1:])]
        found[0].rows = [*found[0].rows, own]
    return found


def companion_tables(view: View) -> list[Table]:
    rows, about = _rows(view.load("measures")), view.load("average")
    found = []
    for name, kind in zip(about["companion"].values, about["companion_kind"].values, strict=True):
        if own := [row for row in rows if row["channel"] == name]:
            found.append(_table(own, "ecg", "evoked" if kind == "eeg" else "ecg", "Companion"))
    return found


def _rows(data: xr.Dataset) -> list[dict[str, Any]]:
    parts = [row for row, part in enumerate(data["part"].values) if naming.kind_of(part) != "time"]
    return list(measure_table.rows(data.isel(part=parts[:_MOST_PARTS])))


def _table(rows: list[dict[str, Any]], waveform: str, scale: str = "", of: str = "Lead") -> Table:
    """Amplitudes are scaled as for the waveform `scale`, if that is another."""
    repetitions, waveform = naming.REPETITIONS[waveform], scale or waveform
    cells: dict[tuple[str, ...], dict[str, Any]] = {}
    reasons: dict[str, dict[str, None]] = {}
    timed: dict[str, bool] = {}  # by column
    for row in rows:
        factor, units = naming.scaled(row["units"], waveform)
        column = naming.figure_name(row["figure"], units)
        timed[column] = units == "ms"
        key = tuple(filter(None, [naming.part_name(row["part"]), row["channel"]]))
        own = cells.setdefault(key, {repetitions: row["n_beats"]})
        if row["reason"]:
            reasons.setdefault(row["reason"], {})[column.rpartition(",")[0]] = None
        else:
            own[column] = naming.with_margin(
                factor * row["value"], factor * (row["high"] - row["value"])
            )
    # An interval keeps its column even if it is empty, where a reader would look for it.
    filled = {name for own in cells.values() for name in own}
    columns = [repetitions, *(name for name in timed if timed[name] or name in filled)]
    heads = ["Average", of] if rows[0]["channel"] else ["Average"]
    caption = "± is the 95% interval from resampling: it covers noise, not a method's own error."
    if any(naming.kind_of(row["part"]) == "phase" for row in rows):
        caption += naming.MIXED
    caption += "".join(f" Missing {', '.join(own)}: {why}." for why, own in reasons.items())
    body = [[*key, *(own.get(name, "–") for name in columns)] for key, own in cells.items()]
    return Table([*heads, *columns], body, caption)


def trends(view: View) -> list[Chart | str]:
    data, traces = view.load("measures"), []
    unit, unit_s = ("h", 3600) if view.time[-1] - view.time[0] > 2 * 3600 else ("s", 1)
    times_s = view.load("align")["time"].values
    times = times_s / unit_s
    if data.attrs["waveform"] != "evoked":
        traces += _by_beat("Rate, 1/min", times[1:], rates(times_s, _blind_s(view)))
    for name in map(str, data.data_vars):
        if name.endswith("_series"):
            figure = f"{name.removesuffix('_series')}_ms"
            panel, series = naming.figure_name(figure, "ms"), data[name]
            if "companion" in series.dims:
                for channel, values in zip(data["companion"].values, series.values.T, strict=True):
                    traces += _by_beat(f"{channel}: {panel}", times, values)
                continue
            for index, (label, own) in enumerate(_members(view).items()):
                traces += _by_beat(panel, times[own], series.values[own], label, index)
    traces += _by_stretch(data, unit_s)
    if not traces:
        return ["Nothing was timed beat by beat."]
    phases = view.load("scores").attrs["phases"] if "scores" in view.made else {}
    for index, row in enumerate(_parts(data, "phase")):
        part, ink = data["part"].values[row], MUTED if index % 2 else "#dde2e8"
        edges = phases.get(part.removeprefix("phase="), _bounds(data)[row])
        for start, stop in np.clip(edges, *view.time[[0, -1]]).reshape(-1, 2) / unit_s:
            traces.append(span(naming.part_name(part), start, stop, ink))
    caption = f"Each dot is one repetition, and up to {_MOST_POINTS:,} are shown."
    if _parts(data, "time"):
        caption += " The line joins the averages of stretches of time, with their 95% intervals."
    elif data.sizes["figure"]:
        caption += " --set average.by=phase,label,60s adds the figures of each minute's average."
    panels = Panels(columns=1, same_y=False)
    return [Chart("Over time", caption, f"Time, {unit}", "", {"": traces}, {}, True, panels)]


def rates(times_s: np.ndarray, blind_s: np.ndarray) -> np.ndarray:
    """A minute, from each interval. NaN across a `blind_s` (start, stop), which may hide beats."""
    hidden = touches(blind_s, times_s[:-1], times_s[1:])
    return np.where(hidden, np.nan, 60 / np.diff(times_s))


def _blind_s(view: View) -> np.ndarray:
    gaps = view.time[runs(np.isnan(view.signal.values)) - [0, 1]]
    return np.concatenate([gaps, view.load("beats")["unusable"].values, view.bad_s])


def _members(view: View) -> dict[str, Any]:
    """An evoked trial is timed among those of its label, so each label gets its own colour."""
    data = view.load("average")
    labels = _parts(data, "label") if data.attrs["waveform"] == "evoked" else []
    beats, parts = data["member_beat"].values, data["member_part"].values
    by_label = {naming.part_name(data["part"].values[row]): beats[parts == row] for row in labels}
    return by_label or {"": slice(None)}


def _by_beat(
    panel: str, times: np.ndarray, values: np.ndarray, name: str = "", index: int = 0
) -> list[Trace]:
    known = np.flatnonzero(np.isfinite(values))
    few = known[scattered(len(known), _MOST_POINTS)]
    size = 3 if len(times) > 200 else 6
    trace = points(name, times[few], values[few], colour("", index), size, panel=panel)
    trace["showlegend"] = bool(name)
    return [trace] if len(few) else []


def _by_stretch(data: xr.Dataset, unit_s: float) -> list[Trace]:
    rows, traces = _parts(data, "time"), []
    middles = _bounds(data)[rows].mean(axis=1) / unit_s
    figures = [("", column, "", name) for column, name in enumerate(data["figure"].values)]
    if "companion_figure" in data.dims:
        pairs = zip(data["companion_channel"].values, data["companion_figure"].values, strict=True)
        figures += [("companion_", at, f"{own}: ", name) for at, (own, name) in enumerate(pairs)]
    for prefix, column, channel, figure in figures:
        values, highs = (data[prefix + key].values[rows, column] for key in ("value", "high"))
        if figure in _TRENDS and np.isfinite(values).any():
            bars = {"array": packed(highs - values), "width": 0, "thickness": 1}
            more: Trace = {"mode": "lines+markers", "line": {"width": 1}, "error_y": bars}
            more["showlegend"] = False
            panel = channel + naming.figure_name(figure, "ms")
            traces.append(points("average", middles, values, INK, 5, panel=panel, **more))
    return traces


def _parts(data: xr.Dataset, kind: str) -> list[int]:
    return [row for row, part in enumerate(data["part"].values) if naming.kind_of(part) == kind]


def _bounds(data: xr.Dataset) -> np.ndarray:
    return np.column_stack([data["part_start"].values, data["part_stop"].values])
