"""Pages and figure files for the papers' experiments, with published values beside ours."""

import csv
from collections import Counter
from itertools import compress
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from beatstack.records.files import replacing
from beatstack.records.store import read_attributes
from beatstack.report.parts import Chart, Section, Table, Trace, colour, points, shown
from beatstack.report.render import write_assets, write_page
from beatstack.studies.result import Comparison, Plot, Study

_HOME = Path("index.html")
_VERDICTS = {True: "yes", False: "no", None: ""}


def write_study(name: str, study: Study) -> list[Path]:
    sections = [Section("Figures", [_chart(plot) for plot in study.plots])]
    for title in dict.fromkeys(row.table for row in study.comparisons):
        sections.append(
            Section(title, [_table([c for c in study.comparisons if c.table == title])])
        )
    verdicts = Counter(row.agrees for row in study.comparisons)
    figures = [_write_figure(Path(name, f"{plot.name}.svg"), plot) for plot in study.plots]
    page = write_page(
        Path(f"{name}.html"),
        _HOME,
        study.title,
        sections,
        lead=study.description,
        facts={"Figures that agree": verdicts[True], "That do not": verdicts[False]},
        files=[f"{name}.csv", f"{name}.nc"],
    )
    return [page, *figures]


def write_index(names: list[str]) -> list[Path]:
    rows = []
    for name in names:
        with Path(f"{name}.csv").open(encoding="utf-8", newline="") as file:
            verdicts = Counter(row["agrees"] for row in csv.DictReader(file))
        attrs = read_attributes(Path(f"{name}.nc"))
        rows.append([name, attrs["title"], attrs["runs"], verdicts["True"], verdicts["False"]])
    table = Table(
        ["Study", "Subject", "Runs", "Figures that agree", "That do not"],
        rows,
        "Each study's page gives its rule for agreement, and the reason wherever it is not met.",
        links={name: f"{name}.html" for name in names},
    )
    page = write_page(_HOME, _HOME, "The papers' experiments", [Section("Studies", [table])])
    return [page, *write_assets(Path())]


def _table(rows: list[Comparison]) -> Table:
    notes = list(dict.fromkeys(row.note for row in rows if row.note))
    cells = [
        [
            row.quantity + f", {row.units}" * (row.units not in ("", "1")),
            row.condition,
            row.published,
            row.theory,
            row.ours,
            f"{shown(row.low)} to {shown(row.high)}" if row.low < row.high else "",
            _VERDICTS[row.agrees],
            f"({notes.index(row.note) + 1})" if row.note else "",
        ]
        for row in rows
    ]
    columns = ["Quantity", "Condition", "Published", "Theory", "Ours", "95% interval", "Agrees"]
    caption = " ".join(f"({at}) {note}" for at, note in enumerate(notes, 1))
    used = [any(map(shown, column)) for column in zip(*cells, strict=True)]
    heads = list(compress([*columns, "Note"], used))
    return Table(heads, [list(compress(row, used)) for row in cells], caption)


def _inks(plot: Plot) -> list[str]:
    """Series whose names agree up to a comma, such as a measurement and its theory, share one."""
    families = list(dict.fromkeys(series.name.partition(",")[0] for series in plot.series))
    return [colour(s.name, families.index(s.name.partition(",")[0])) for s in plot.series]


def _chart(plot: Plot) -> Chart:
    traces: list[Trace] = []
    for series, ink in zip(plot.series, _inks(plot), strict=True):
        traces.append(points(series.name, series.x, series.y, ink, 7))
        if series.style != "points":
            dash = "dash" if series.style == "dashed" else "solid"
            traces[-1] |= {"mode": "lines", "line": {"color": ink, "dash": dash, "width": 1.8}}
    scales = {"xaxis": plot.log_x, "yaxis": plot.log_y}
    layout = {axis: {"type": "log"} for axis, log in scales.items() if log}
    return Chart(plot.title, "", plot.x_label, plot.y_label, {"": traces}, layout)


def _write_figure(path: Path, plot: Plot) -> Path:
    figure = Figure(figsize=(7.5, 4), layout="constrained")
    axes = figure.subplots()
    for series, ink in zip(plot.series, _inks(plot), strict=True):
        style = {"line": "-", "dashed": "--", "points": "o"}[series.style]
        x, y = np.asarray(series.x), np.asarray(series.y)
        axes.plot(x, y, style, color=ink, label=series.name, markersize=4)
    axes.set(title=plot.title, xlabel=plot.x_label, ylabel=plot.y_label)
    axes.set(xscale="log" if plot.log_x else "linear", yscale="log" if plot.log_y else "linear")
    figure.legend(loc="outside right center", frameon=False, fontsize="small")
    # A fixed salt and no date make the file's bytes repeat.
    with replacing(path) as partial, matplotlib.rc_context({"svg.hashsalt": "beatstack"}):
        figure.savefig(partial, format="svg", metadata={"Date": None})
    return path
