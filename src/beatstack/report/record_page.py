"""One record's page."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import xarray as xr

from beatstack.pipeline.cache.ledger import Entry
from beatstack.pipeline.cache.results import Row, row_of
from beatstack.pipeline.plan.sources import Source
from beatstack.report import beat_charts, cleaning_charts
from beatstack.report.comparison import FIGURES
from beatstack.report.overview import HOME, page_of
from beatstack.report.parts import Section, Table
from beatstack.report.render import write_page
from beatstack.report.view import View


def write_record(
    source: Source, entries: dict[str, Entry], load: Callable[[str], xr.Dataset]
) -> Path:
    row = row_of(source, entries)
    view = View(load, {stage for stage, entry in entries.items() if entry.status == "ok"})
    parts: list[tuple[str, str, Callable[[View], list[Any]]]] = [
        (
            "Recovered waveform",
            "average",
            lambda view: [*beat_charts.averages(view), _methods(row, view)],
        ),
        ("Beats", "beats", beat_charts.strip),
        ("Alignment", "align", lambda view: beat_charts.stacks(view) + beat_charts.delays(view)),
        ("LMS estimate", "adaptive", cleaning_charts.adaptive),
        ("Denoising", "denoise", cleaning_charts.denoised),
        ("S index", "scores", cleaning_charts.scores),
        ("Late potentials", "late_potentials", cleaning_charts.late_potentials),
    ]
    sections = [
        Section(title, draw(view) if stage in view.made else [_why_not(entries[stage])])
        for title, stage, draw in parts
    ]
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
        facts=_facts(row),
        notices=notices,
    )


def _why_not(entry: Entry) -> str:
    if entry.status == "blocked":
        return "Not run, since an earlier stage failed."
    return f"{entry.status.capitalize()}: {entry.reason}"


def _facts(row: Row) -> dict[str, Any]:
    found = row.figures
    primary = row.by_method.get(found.get("primary_method", ""), {})
    return {
        "Group": row.source.columns.get("group"),
        "Length, s": found["duration_s"],
        "Rate, Hz": found["fs_hz"],
        "Leads": found["n_leads"],
        "Beats": found.get("n_beats"),
        "Beats a minute": found.get("rate_per_min"),
        "Kept": found.get("n_kept"),
        "Sensitivity, %": found.get("sensitivity"),
        "Precision, %": found.get("precision"),
        "Primary method": found.get("primary_method"),
        "Its jitter, ms": primary.get("jitter_ms"),
        "S before": found.get("s_before"),
        "S after": found.get("s_after"),
    }


def _methods(row: Row, view: View) -> Table:
    rows = [[method, *map(own.get, FIGURES)] for method, own in row.by_method.items()]
    usual = (
        "Jitter is estimated from frequency bands that the method did not see. Bandwidth is what "
        "that jitter would allow, however narrow the recording's own band."
    )
    return Table(["Method", *FIGURES.values()], rows, view.load("align").attrs["note"] or usual)
