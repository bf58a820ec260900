"""The index page: what was recovered, whether to trust each record, and the methods compared."""

import math
from collections import Counter
from pathlib import Path
from typing import Any
from urllib.parse import quote

from beatstack.chain.stages import headings
from beatstack.pipeline.cache.results import Row
from beatstack.pipeline.plan import Plan
from beatstack.report import comparison, group_measures, prose, waveforms
from beatstack.report.parts import Graph, Section, Table, shown
from beatstack.report.render import write_page

HOME = Path("report/index.html")
_FILES = (
    *("summary.csv", "measures.csv", "waveforms.nc", "methods.csv"),
    *("config.resolved.yaml", "ro-crate-metadata.json"),
)
INTERVALS = {"pr_ms": "PR, ms", "qrs_ms": "QRS, ms", "qt_ms": "QT, ms", "qtc_ms": "QTc, ms"}
_FEW = 12  # records, whose pages are linked at the top
_COLUMNS = {
    "remarks": "Reason or warnings",  # first, since a wide table's end is out of sight
    "group": "Group",
    "data_origin": "Data",
    "n_beats": "Beats",
    "kept": "Kept, %",
    **INTERVALS,
    **headings(),
}


def page_of(record: str) -> Path:
    return HOME.parent / "records" / f"{record}.html"


def write_index(plan: Plan, rows: list[Row], detailed: list[Row], with_pages: list[str]) -> Path:
    """Of a very large study only the `detailed` rows hold all their figures."""
    counts = Counter(map(_status, rows))
    done = [row for row in rows if row.status == "ok"]
    simulated = [row.source.name for row in rows if row.figures.get("data_origin") == "simulated"]
    compared = [row for row in detailed if row.status == "ok"]
    notices = []
    if len(detailed) < len(rows):
        about = "Records, Alignment and Denoising show an even sample of"
        notices.append(("note", f"{about} {len(detailed):,} records. summary.csv has them all."))
    if failed := counts["failed"]:
        where = "They head the table under Records, and are in no average."
        notices.append(("failed", f"{failed} of {len(rows)} records. {where}"))
    if simulated:
        names = ", ".join(simulated[:5]) + ", ..." * (len(simulated) > 5)
        notices.append(("note", f"These records are simulated, not recorded: {names}."))
    pages = {name: f"records/{quote(name, errors='replace')}.html" for name in with_pages}
    sections = [
        waveforms.recovered(done, plan.settings.waveform),
        group_measures.by_group(done, plan.settings.waveform),
        Section("Records", [_records(detailed, pages), *_passed_over(plan)]),
        comparison.alignment(compared, plan.settings.align),
        comparison.denoising(compared),
        Section("Methods", prose.methods(plan, done)),
        Section("Provenance", [Graph(plan.needs), _stages(plan)]),
    ]
    facts = {"Records": len(rows)}
    facts |= {"OK": counts["ok"], "Flagged": counts["flagged"], "Failed": counts["failed"]}
    return write_page(
        HOME,
        HOME,
        "Results",
        sections,
        facts=facts | {"Excluded": counts["excluded"] or None},
        notices=notices,
        pages=pages if len(rows) <= _FEW else {},
        files=[f"../{name}" for name in _FILES],
    )


def _status(row: Row) -> str:
    return "flagged" if row.status == "ok" and row.warnings else row.status


def _records(rows: list[Row], pages: dict[str, str]) -> Table:
    rows = sorted(rows, key=lambda row: row.attention)
    values = [_values(row) for row in rows]
    columns = [name for name in _COLUMNS if any(own[name] is not None for own in values)]
    cells = [
        [row.source.name, _status(row), *(own[name] for name in columns)]
        for row, own in zip(rows, values, strict=True)
    ]
    caption = (
        "A flagged record has a warning, and still counts in the averages above. Jitter and noise "
        "are those of the primary alignment method. The S index is 1 where every repetition has "
        "the template's shape. Click a heading to sort."
    )
    if len(pages) < sum(row.status == "ok" for row in rows):
        caption += (
            f" {len(pages)} records have a page. For another, run the same command with "
            "--set report.records=NAME; only the report is made again."
        )
    return Table(
        ["Record", "Status", *(_COLUMNS[name] for name in columns)],
        cells,
        caption,
        searchable=True,
        links=pages,
    )


def _values(row: Row) -> dict[str, Any]:
    found = row.figures | row.by_method.get(row.figures.get("primary_method", ""), {})
    found["remarks"] = " · ".join(filter(None, [row.reason, *row.warnings])) or None
    found["group"] = row.source.columns.get("group") or None
    if "n_kept" in found:
        found["kept"] = round(100 * found["n_kept"] / found["n_beats"], 1)
    if found.get("data_origin") == "recorded":
        del found["data_origin"]
    found |= {name: whole_ms(found.get(name)) for name in INTERVALS}
    return {name: _rounded(found.get(name)) for name in _COLUMNS}


def whole_ms(value: float | None) -> float | None:
    """An interval as clinicians quote it. A mouse's keeps a decimal."""
    if value is None or math.isnan(value):
        return None
    return round(value) if value >= 50 else round(value, 1)


def _rounded(value: Any) -> Any:
    if not isinstance(value, float):
        return value
    return float(shown(value)) if math.isfinite(value) else None


def _passed_over(plan: Plan) -> list[str]:
    names = [Path(path).name for path, _ in plan.passed_over]
    if not names:
        return []
    listed = ", ".join(names[:10]) + (", ..." if len(names) > 10 else "")
    return [f"These files were not taken as recordings (see passed_over.csv): {listed}"]


def _stages(plan: Plan) -> Table:
    rows = [
        [stage, code["code_sha256"][:16], ", ".join(map(" ".join, code["packages"].items()))]
        for stage, code in plan.code.items()
    ]
    caption = (
        "Each NetCDF file names its inputs, settings and code: “beatstack lineage FILE” prints "
        "them, and “beatstack verify DIR” checks the folder. Each run's time, host, command and "
        "commit are in logs/."
    )
    return Table(["Stage", "Code, SHA-256", "Packages"], rows, caption)
