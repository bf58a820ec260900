"""Charts of a record's beats: where they are, how they line up, and their average."""

import numpy as np

from beatstack.chain.leads import aligned_positions, positions, samples, within
from beatstack.methods.arrays import scattered
from beatstack.methods.interpolation import cut
from beatstack.report import naming
from beatstack.report.parts import (
    INK,
    LAG,
    Chart,
    Table,
    Trace,
    colour,
    line,
    packed,
    points,
    tint,
)
from beatstack.report.view import View

_BLUE_TO_RED = [[0, "#2166ac"], [0.5, "#f7f7f7"], [1, "#b2182b"]]
_BAD = "#b2182b"
_MOST_LEADS = 16
_STRIP_BEATS = 12
_STRIP_S = 10.0


def averages(view: View) -> list[Chart]:
    data = view.load("average")
    lag_ms, primary = 1000 * data["lag"].values, data.attrs["primary_method"]
    methods = [str(name) for name in data["method"].values]
    factor, units = naming.scaled(data["average"].attrs["units"], view.waveform)
    average, noise = factor * data["average"].values, factor * data["noise"].values
    overlaid, differences = {}, {}
    for lead in dict.fromkeys([view.lead, *range(len(view.names))[:_MOST_LEADS]]):
        lines, bands, apart = [], [], []
        for method, own, error in zip(methods, average[:, lead], noise[:, lead], strict=True):
            ink, tied = colour(method), {"legendgroup": method}
            edge = tied | {"showlegend": False, "hoverinfo": "skip"}
            filled = {"fill": "tonexty", "fillcolor": tint(ink, 0.15)}
            bands.append(line(method, lag_ms, own - 2 * error, ink, 0, **edge))
            bands.append(line(method, lag_ms, own + 2 * error, ink, 0, **edge, **filled))
            lines.append(line(method, lag_ms, own, ink, 2 if method == primary else 1.2, **tied))
            if method != primary:
                apart.append(line(method, lag_ms, own - average[methods.index(primary), lead], ink))
        overlaid[view.names[lead]], differences[view.names[lead]] = bands + lines, apart
    caption = "Bands cover 95% at each lag. Click a name to hide it, or twice to see it alone."
    charts = [Chart("Average by method", caption, LAG, units, overlaid)]
    if len(methods) > 1:
        caption = "Jitter flattens the steep parts, so methods differ most where the slope is high."
        charts.append(Chart(f"Difference from {primary}", caption, LAG, units, differences))
    return charts


def strip(view: View) -> list[Chart | Table]:
    if "beats" not in view.made:
        views = {"": _strip(view, view.time[0], _STRIP_S)}
        return [Chart("The start of the record", "", "Time, s", view.label, views, wide=True)]
    beats = view.load("beats")
    times, reason = beats["time"].values, beats["reason"].values
    meanings = beats["reason"].attrs["flag_meanings"].replace(" ", "|").replace("_", " ").split("|")
    length_s = max(_STRIP_S, _STRIP_BEATS * min(float(np.median(np.diff(times))), _STRIP_S))
    left_out = np.convolve(reason != 0, np.ones(min(_STRIP_BEATS, len(times))), "valid")
    starts = {"Start": view.time[0], "Middle": times[len(times) // 2]}
    if view.time[-1] - view.time[0] <= length_s:
        del starts["Middle"]
    elif left_out.any():
        starts["Most left out"] = times[left_out.argmax()] - length_s / _STRIP_BEATS / 2
    doubted = beats["doubt"].values > 0.5 if "doubt" in beats else np.zeros(len(times), bool)
    if doubted.any() and "Middle" in starts:
        starts["Most in doubt"] = times[np.nanargmax(beats["doubt"].values)] - length_s / 2
    views = {}
    for name, start_s in starts.items():
        part = view.stretch(start_s, length_s)
        views[name] = _strip(view, start_s, length_s)
        inside = (times >= view.time[part][0]) & (times <= view.time[part][-1])
        top = np.nanmax(view.signal.values[part], initial=0.0)
        for code in np.unique(reason[inside]):
            at = times[inside & (reason == code)]
            marker = {"symbol": "x" if code else "triangle-down"}
            height = np.full(len(at), 1.12 * top)
            ink = _BAD if meanings[code] == "marked bad" else colour("", code)
            views[name].append(points(meanings[code], at, height, ink, 9, marker=marker))
        if len(at := times[inside & doubted]):
            height, ring = np.full(len(at), 1.12 * top), {"symbol": "circle-open"}
            views[name].append(points("in doubt", at, height, INK, 18, marker=ring))
    codes, counts = np.unique(reason, return_counts=True)
    rows = [["Number", *counts.tolist()], ["%", *(100 * counts / len(times)).round(1).tolist()]]
    caption = "A triangle marks a repetition that is kept, and a cross one that is left out."
    if doubted.any():
        caption += f" A ring marks one that the signal hardly shows: {doubted.sum()} in all."
    return [
        Chart("Detections", caption, "Time, s", view.label, views, wide=True),
        Table(["Kept, or why not", *(meanings[code] for code in codes)], rows),
    ]


def stacks(view: View) -> list[Chart]:
    aligned = view.load("align")
    fs_hz, primary = aligned.attrs["fs_hz"], aligned.attrs["primary_method"]
    after = aligned_positions(aligned, view.signal)[primary]
    kept = np.flatnonzero(np.isfinite(after))
    kept = kept[scattered(len(kept), 300)]
    before = positions(aligned["time"].values, view.signal, fs_hz)
    start, stop = samples(aligned.attrs["core_ms"], fs_hz)
    order = kept[np.argsort((after - before)[kept], kind="stable")]
    images = {}
    for title, places in (("Before alignment", before), (f"After {primary}", after)):
        beats = np.nan_to_num(cut(view.signal.values, places[order], start, stop)[:, 0])
        beats -= beats.mean(axis=1, keepdims=True)
        images[title] = {"Beats less their mean": beats - beats.mean(axis=0), "Beats": beats}
    # One colour scale for both, or the better alignment would look no better.
    limits = {
        name: float(np.percentile(np.abs(image), 99.5)) or 1.0
        for name, image in images["Before alignment"].items()
    }
    axis = {"x0": 1000 * start / fs_hz, "dx": 1000 / fs_hz, "y0": 1, "dy": 1}
    bar = {"title": {"text": view.units}, "thickness": 12}
    heat = {"type": "heatmap", "colorscale": _BLUE_TO_RED, "colorbar": bar, **axis}
    return [
        Chart(
            title,
            f"{len(order)} beats in lead {view.names[view.lead]}, sorted by their delay. "
            "With the mean taken away, jitter shows as opposite colours at top and bottom.",
            LAG,
            "Beat",
            {
                name: [heat | {"z": packed(image), "zmin": -limits[name], "zmax": limits[name]}]
                for name, image in own.items()
            },
        )
        for title, own in images.items()
    ]


def delays(view: View) -> list[Chart]:
    aligned = view.load("align")
    times, primary = aligned["time"].values, aligned.attrs["primary_method"]
    timed = np.flatnonzero(np.isfinite(aligned["delay"].values).any(axis=0))
    few = timed[scattered(len(timed), 1500)]
    traces = [
        points(method, times[few], 1000 * own[few], colour(method), visible=visible)
        for method, own in zip(aligned["method"].values, aligned["delay"].values, strict=True)
        for visible in [True if method == primary else "legendonly"]
    ]
    caption = f"{len(few)} of the {len(times)} detections are shown. Click a method to add it."
    layout = {"showlegend": True}
    return [Chart("Delays", caption, "Time, s", "Delay, ms", {"": traces}, layout, wide=True)]


def _strip(view: View, start_s: float, length_s: float) -> list[Trace]:
    part = view.stretch(start_s, length_s)
    times, values = view.time[part], view.signal.values[part]
    traces = [line("", times, values, INK, 1, showlegend=False)]
    if (bad := within(times, view.bad_s)).any():
        traces.append(line("bad stretch", times, np.where(bad, values, np.nan), _BAD, 2))
    return traces
