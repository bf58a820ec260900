"""An analysis as a notebook shows it: a small table, and the averages with their marks."""

import base64
import io
from html import escape

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from beatstack.chain.companions import as_leads
from beatstack.chain.leads import SHARED_PARTS
from beatstack.report import naming
from beatstack.report.parts import INK, MOST_LINES, MOST_PANELS, colour

_ACROSS = 4  # panels
_MOST_ROWS = 12


class _Shown(Figure):
    """Shows in a notebook with no pyplot, which would keep every figure open."""

    def _repr_png_(self) -> bytes:
        self.savefig(image := io.BytesIO(), format="png")
        return image.getvalue()


def plot(averaged: xr.Dataset, measures: xr.Dataset) -> _Shown:
    waveform, names = averaged.attrs["waveform"], averaged["channel"].values[:MOST_PANELS]
    parts = [part for part in averaged["part"].values if part.startswith(SHARED_PARTS)]
    parts = ["all", *parts[: MOST_LINES - 1]] if len(parts) > 1 else ["all"]
    companions = list(averaged["companion"].values[:MOST_PANELS]) if "companion" in averaged else []
    across = min(len(names), _ACROSS)
    first = -(-len(names) // across) * across  # the companions start a row
    down = -(-(first + len(companions)) // across)
    figure = _Shown(figsize=(3 + 2 * across, 1.2 + 1.7 * down), layout="constrained")
    panels = figure.subplots(down, across, sharex=True, squeeze=False).ravel()
    lag_ms, marks = 1000 * averaged["part_lag"].values, _marks(measures)
    edges = [*1000 * averaged["lag"].values[[0, -1]], *np.ravel(list(marks.values()))]
    shown = (np.nanmin(edges) <= lag_ms) & (lag_ms <= np.nanmax(edges))
    for panel, name in zip(panels, names, strict=False):
        lead = averaged.sel(channel=name)
        factor, units = naming.scaled(lead["channel_units"].item(), waveform)
        for index, (wave, span) in enumerate(marks.items()):
            shade = {"color": colour("", index), "alpha": 0.15, "label": wave}
            panel.axvspan(np.nanmin(span), np.nanmax(span), **shade)
        for index, part in enumerate(parts):
            ink = colour("", index - 1) if index else INK
            average = factor * lead["part_average"].sel(part=part).values[shown]
            panel.plot(lag_ms[shown], average, color=ink, lw=1.2, label=naming.part_name(part))
        panel.set_title(f"{name}, {units}", fontsize="medium", loc="left")
    for panel, name in zip(panels[first:], companions, strict=False):
        _companion(panel, averaged.sel(companion=[name]), measures, parts)
    for panel in panels:
        panel.set_visible(panel.has_data())
    figure.supxlabel(naming.lag_name(waveform), fontsize="medium")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right upper", frameon=False)
    return figure


def _companion(panel: Axes, averaged: xr.Dataset, measures: xr.Dataset, parts: list[str]) -> None:
    own = as_leads(averaged)
    name, lag_ms = own["channel"].item(), 1000 * own["part_lag"].values
    for index, part in enumerate(parts):
        row, ink = list(own["part"].values).index(part), colour("", index - 1) if index else INK
        average, marks = own["part_average"].values[row, 0], naming.marks(measures, row, name)
        panel.plot(lag_ms, average, color=ink, lw=1.2)
        for label, time in marks.items():
            point = time, float(np.interp(time, lag_ms, average))
            panel.plot(*point, "o", color=ink, ms=3)
            panel.annotate("" if index else label, point, (4, 0), textcoords="offset points")
    panel.set_title(f"{name}, {own['channel_units'].item()}", fontsize="medium", loc="left")


def _marks(measures: xr.Dataset) -> dict[str, list[float]]:
    """The onset and end of each wave of the whole record that has either."""
    found = dict(zip(measures["figure"].values, measures["value"].values[0], strict=True))
    marks = {
        name: [found.get(f"{wave}_{edge}_ms", np.nan) for edge in ("onset", "end")]
        for wave, name in naming.WAVES.items()
    }
    marks |= measures.attrs.get("windows_ms", {})
    return {name: span for name, span in marks.items() if np.isfinite(span).any()}


def html(table: pd.DataFrame, warnings: list[str], figure: _Shown) -> str:
    """The headline figures of each part; or, where there are none, those of each lead."""
    headline = table[table["figure"].isin(list(naming.HEADLINE))]
    rows = headline if len(headline) else table
    waveform = "ecg" if len(headline) else "evoked"
    cells: dict[str, dict[str, str]] = {}
    for row in rows.itertuples():
        factor, units = naming.scaled(row.units, waveform)
        cell = naming.with_margin(factor * row.value, factor * (row.high - row.value))
        own = cells.setdefault(f"{naming.part_name(row.part)} {row.channel}".strip(), {})
        if row.units == "ms" or not row.reason:  # an interval keeps its column, with the reason
            own[naming.figure_name(row.figure, units)] = row.reason or cell
    small = pd.DataFrame.from_dict(cells, orient="index").to_html(max_rows=_MOST_ROWS, na_rep="")
    notes = "".join(f"<p>Warning: {escape(text)}</p>" for text in warnings)
    image = base64.b64encode(figure._repr_png_()).decode()
    return f'{notes}{small}<img alt="The averages" src="data:image/png;base64,{image}">'
