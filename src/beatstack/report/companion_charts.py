"""A record's companions, under its ECG on one time axis, with their marks and figures."""

import numpy as np
import xarray as xr

from beatstack.chain.companions import as_leads
from beatstack.report import measure_charts, naming, part_charts
from beatstack.report.parts import (
    INK,
    MOST_LINES,
    Chart,
    Panels,
    Table,
    Trace,
    banded,
    colour,
    points,
)
from beatstack.report.view import View


def section(view: View) -> list[Chart | Table]:
    data = view.load("average")
    if "companion" not in data.dims:
        return []
    rows = part_charts.rows_by_kind(data)
    alone = [0, *(row for kind, own in rows.items() if kind != "time" for row in own)]
    views = {
        naming.KINDS[kind]: [t for i, row in enumerate(own) for t in _lines(view, row, i)]
        for kind, own in rows.items()
        if len(own) > 1
    }
    for row in alone[:MOST_LINES]:
        waves = part_charts.spans_of(view, data["part"].values[row])
        views[naming.part_name(data["part"].values[row])] = waves + _lines(view, row, None)
    if (by_time := naming.KINDS["time"]) in views:  # the first is the one shown
        views[by_time] = views.pop(by_time)
    caption = (
        "Averaged on the ECG's beats, each in a 95% band. Heart sounds are shown as their envelope."
    )
    panels = Panels(columns=1, same_y=False)
    chart = Chart("Average", caption, naming.lag_name("ecg"), "", views, {}, True, panels)
    return [chart, *(measure_charts.companion_tables(view) if "measures" in view.made else [])]


def _lines(view: View, row: int, index: int | None) -> list[Trace]:
    """One part in every panel. `index` is its place among several that are overlaid."""
    data, ink = view.load("average"), INK if index is None else colour("", index)
    ecg, companions = data.isel(channel=[view.lead]), as_leads(data)
    name, traces = part_charts.name_of(data, row), []
    for own in (ecg, *(companions.isel(channel=[at]) for at in range(data.sizes["companion"]))):
        channel, lag_ms = own["channel"].item(), 1000 * own["part_lag"].values
        factor, units = _scaled(own, own is not ecg)
        average, error = (
            factor * own[key].values[row, 0] for key in ("part_average", "part_noise")
        )
        panel = f"{channel}, {units}"
        traces += banded(name, lag_ms, average, 2 * error, ink, panel, index is not None)
        if "measures" in view.made and (marks := naming.marks(view.load("measures"), row, channel)):
            times = list(marks.values())
            more: Trace = {"panel": panel, "legendgroup": name, "showlegend": False}
            if not index:
                more |= {"mode": "markers+text", "text": list(marks), "textposition": "top left"}
            heights = np.interp(times, lag_ms, average)
            traces.append(points(name, times, heights, ink, 7, cliponaxis=False, **more))
    return traces


def _scaled(own: xr.Dataset, is_companion: bool) -> tuple[float, str]:
    is_eeg = is_companion and own["companion_kind"].item() == "eeg"
    return naming.scaled(own["channel_units"].item(), "evoked" if is_eeg else "ecg")
