"""One record's page."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from beatstack.chain.row import columns
from beatstack.chain.stages import TEXT
from beatstack.pipeline.cache.ledger import Entry
from beatstack.pipeline.cache.results import Row, row_of
from beatstack.pipeline.plan.sources import Source
from beatstack.report import (
    beat_charts,
    cleaning_charts,
    companion_charts,
    measure_charts,
    naming,
    part_charts,
)
from beatstack.report.comparison import FIGURES, method_table
from beatstack.report.overview import HOME, INTERVALS, page_of, whole_ms
from beatstack.report.parts import Chart, Section, Table
from beatstack.report.render import write_page
from beatstack.report.view import View


def write_record(
    source: Source, entries: dict[str, Entry], load: Callable[[str], xr.Dataset]
) -> Path:
    row = row_of(source, entries)
    view = View(load, {stage for stage, entry in entries.items() if entry.status == "ok"})
    parts: list[tuple[str, str, Callable[[View], Sequence[Any]]]] = [
        ("Recovered waveform", "average", part_charts.every_lead),
        ("Measures", "measures", lambda view: measure_charts.tables(view, row.figures)),
        ("Companions", "average", companion_charts.section),
        ("Averages compared", "average", part_charts.overlaid),
        ("Trends", "measures", measure_charts.trends),
        (naming.REPETITIONS[view.waveform], "beats", beat_charts.strip),
        ("Alignment", "align", lambda view: _alignment(row, view)),
        ("LMS estimate", "adaptive", cleaning_charts.adaptive),
        ("Denoising", "denoise", cleaning_charts.denoised),
        ("S index", "scores", cleaning_charts.scores),
    ]
    if view.waveform == "ecg":
        parts.append(("Late potentials", "late_potentials", cleaning_charts.late_potentials))
    sections, explained = [], set()
    for title, stage, draw in parts:
        if stage in view.made:
            if items := draw(view):
                sections.append(Section(title, items))
        elif stage in entries and stage not in explained:
            explained.add(stage)
            sections.append(Section(title, [_why_not(entries[stage])]))
    sections.append(Section("Every figure", [_figures(row)]))
    if "beats" not in view.made:  # show what the detector saw
        sections.insert(0, Section("Signal", beat_charts.strip(view)))
    notices = [("failed", row.reason)] * (row.status == "failed")
    notices += [("warning", text) for text in row.warnings]
    if "filter" in view.made and (note := view.load("filter").attrs["note"]):
        notices.append(("note", note))
    if row.figures["data_origin"] == "simulated":
        notices.append(("note", "This record is simulated, not recorded."))
    return write_page(
        page_of(source.name),
        HOME,
        source.name,
        sections,
        facts=_facts(row, view.waveform),
        notices=notices,
    )


def _alignment(row: Row, view: View) -> list[Chart | Table]:
    charts = [*beat_charts.stacks(view), *beat_charts.delays(view)]
    if "average" not in view.made:
        return list(charts)
    return [*beat_charts.averages(view), _methods(row, view), *charts]


def _figures(row: Row) -> Table:
    rows = [
        [name, row.figures[name], "" if units in (TEXT, "1") else units, meaning]
        for name, (units, meaning) in columns(row.figures).items()
        if name in row.figures
    ]
    return Table(["Column", "Value", "Units", "Meaning"], rows, "This record's row of summary.csv.")


def _why_not(entry: Entry) -> str:
    if entry.status == "blocked":
        return "Not run, since an earlier stage failed."
    return f"{entry.status.capitalize()}: {entry.reason}"


def _facts(row: Row, waveform: str) -> dict[str, Any]:
    found, repetitions = row.figures, naming.REPETITIONS[waveform]
    return {
        "Group": row.source.columns.get("group"),
        "Length, s": found["duration_s"],
        "Sampled at, Hz": found["fs_hz"],
        "Leads": found["n_leads"],
        repetitions: found.get("n_beats"),
        f"{repetitions} a minute": round(found.get("rate_per_min", math.nan), 1),
        "Kept": found.get("n_kept"),
        **{heading: whole_ms(found.get(name)) for name, heading in INTERVALS.items()},
        "Sensitivity, %": found.get("sensitivity"),
        "Precision, %": found.get("precision"),
    }


def _methods(row: Row, view: View) -> Table:
    figures = {
        method: {head: own.get(name, math.nan) for name, head in FIGURES.items()}
        for method, own in row.by_method.items()
    }
    usual = (
        "Jitter is estimated from frequency bands that the method did not see. Bandwidth is what "
        "that jitter would allow, however narrow the recording's own band."
    )
    return method_table(figures, view.load("align").attrs["note"] or usual)
