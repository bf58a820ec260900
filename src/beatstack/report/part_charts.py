"""Charts of a record's averages in every lead: each with its boundaries, and several overlaid."""

import numpy as np
import xarray as xr

from beatstack.report import naming
from beatstack.report.parts import (
    INK,
    MOST_LINES,
    MOST_PANELS,
    MUTED,
    Chart,
    Panels,
    Trace,
    banded,
    colour,
    span,
)
from beatstack.report.view import View

_MARGIN = 0.06  # of the window, beyond the outermost boundary


def every_lead(view: View) -> list[Chart]:
    data = view.load("average")
    rows = [0, *(row for kind, own in rows_by_kind(data).items() if kind != "time" for row in own)]
    views = {}
    for row in rows[:MOST_LINES]:
        spans = spans_of(view, data["part"].values[row])
        views[name_of(data, row)] = spans + _leads(data, row, _window(data, spans), INK, False)
    shaded = "the measured windows" if _evoked(data) else "the waves that could be measured"
    repetitions = naming.REPETITIONS[data.attrs["waveform"]].lower()
    caption = (
        f"The kept {repetitions}, aligned by {data.attrs['primary_method']}, in a 95% band. Any "
        f"that lie too near a gap or an end of the record are left out. Shading marks {shaded}."
    )
    return [_chart(data, "Average", caption, views)]


def overlaid(view: View) -> list[Chart]:
    data = view.load("average")
    parts, views = data["part"].values, {}
    for kind, rows in rows_by_kind(data).items():
        if len(rows) < 2:
            continue
        window = _window(data, [own for row in rows for own in spans_of(view, parts[row])])
        traces = spans_of(view, "all") if _evoked(data) else []
        for index, row in enumerate(rows):
            traces += _leads(data, row, window, colour("", index), True)
        views[naming.KINDS[kind]] = traces
    caption = (
        f"Up to {MOST_LINES} averages, each with its 95% band. Click a name to hide it in every "
        "lead. measures.csv has the figures of all."
    )
    return [_chart(data, " and ".join(views).capitalize(), caption, views)] if views else []


def _chart(data: xr.Dataset, title: str, caption: str, views: dict[str, list[Trace]]) -> Chart:
    units = set(_units(data))
    if data.sizes["channel"] > MOST_PANELS:
        caption += f" These are the first {MOST_PANELS} of {data.sizes['channel']} leads."
    x_label, one = naming.lag_name(data.attrs["waveform"]), len(units) == 1
    y_label = units.pop() if one else ""
    return Chart(title, caption, x_label, y_label, views, wide=True, panels=Panels(same_y=one))


def rows_by_kind(data: xr.Dataset) -> dict[str, list[int]]:
    """The parts to show of each kind: stretches from first to last, and else the largest."""
    counts = data["n_in_part"].values.max(axis=1)
    kinds = np.array([naming.kind_of(part) for part in data["part"].values])
    found = {}
    for kind in naming.KINDS:
        rows = np.flatnonzero((kinds == kind) & (counts > 0))
        if kind == "time" and len(rows) > MOST_LINES:
            rows = rows[np.linspace(0, len(rows) - 1, MOST_LINES).round().astype(int)]
        largest = rows[np.argsort(-counts[rows], kind="stable")[:MOST_LINES]]
        found[kind] = sorted(largest.tolist())
    return found


def name_of(data: xr.Dataset, row: int) -> str:
    beats = data["n_in_part"].values[row].max()
    return f"{naming.part_name(data['part'].values[row])} (n = {beats})"


def _evoked(data: xr.Dataset) -> bool:
    return data.attrs["waveform"] == "evoked"


def _units(data: xr.Dataset) -> list[str]:
    return [naming.scaled(own, data.attrs["waveform"])[1] for own in data["channel_units"].values]


def spans_of(view: View, part: str) -> list[Trace]:
    """Each wave from its onset to its end. Where only one is known, it stands as a line."""
    if "measures" not in view.made:
        return []
    data = view.load("measures")
    if _evoked(data):
        windows = data.attrs["windows_ms"]
        return [span(name, start, stop, MUTED) for name, (start, stop) in windows.items()]
    values = data["value"].values[list(data["part"].values).index(part)]
    figures = dict(zip(data["figure"].values, values, strict=True))
    spans = []
    for index, (wave, name) in enumerate(naming.WAVES.items()):
        edges = np.array([figures.get(f"{wave}_{edge}_ms", np.nan) for edge in ("onset", "end")])
        if np.isfinite(edges).any():
            spans.append(span(name, np.nanmin(edges), np.nanmax(edges), colour("", index)))
    return spans


def _window(data: xr.Dataset, spans: list[Trace]) -> np.ndarray:
    """The lags of `beats.window_ms`, and any more that the waves take."""
    lag_ms, (start, stop) = 1000 * data["part_lag"].values, 1000 * data["lag"].values[[0, -1]]
    margin = _MARGIN * (stop - start)
    start = min([start, *(own["start"] - margin for own in spans)])
    stop = max([stop, *(own["stop"] + margin for own in spans)])
    return (start <= lag_ms) & (lag_ms <= stop)


def _leads(data: xr.Dataset, row: int, window: np.ndarray, ink: str, named: bool) -> list[Trace]:
    lag_ms, mixed = 1000 * data["part_lag"].values[window], len(set(_units(data))) > 1
    traces = []
    for lead, name in enumerate(data["channel"].values[:MOST_PANELS]):
        factor, units = naming.scaled(data["channel_units"].values[lead], data.attrs["waveform"])
        average = factor * data["part_average"].values[row, lead, window]
        error = factor * data["part_noise"].values[row, lead, window]
        panel = f"{name}, {units}" if mixed else str(name)
        traces += banded(name_of(data, row), lag_ms, average, 2 * error, ink, panel, named)
    return traces
