"""The index page: whether to trust the run, record by record."""

import math
from collections import Counter
from pathlib import Path
from typing import Any
from urllib.parse import quote

from beatstack.pipeline.cache.results import Row, attention
from beatstack.pipeline.plan import Plan
from beatstack.report import comparison, prose, waveforms
from beatstack.report.parts import Graph, Section, Table, shown
from beatstack.report.render import write_page

HOME = Path("report/index.html")
_FILES = ("summary.csv", "methods.csv", "config.resolved.yaml", "ro-crate-metadata.json")
_COLUMNS = {
    "group": "Group",
    "data_origin": "Data",
    "n_beats": "Beats",
    "kept": "Kept, %",
    "sensitivity": "Sensitivity, %",
    "precision": "Precision, %",
    "jitter_ms": "Jitter, ms",
    "residual_noise_uv": "Noise left, µV",
    "s_before": "S before",
    "s_after": "S after",
    "filtered_qrs_ms": "Filtered QRS, ms",
}


def page_of(record: str) -> Path:
    return HOME.parent / "records" / f"{record}.html"


def write_index(plan: Plan, rows: list[Row], with_pages: list[str]) -> Path:
    counts = Counter(map(_status, rows))
    done = [row for row in rows if row.status == "ok"]
    simulated = [row.source.name for row in rows if row.figures.get("data_origin") == "simulated"]
    notices = []
    if failed := counts["failed"]:
        notices.append(("failed", f"{failed} of {len(rows)} records. They head the table."))
    if simulated:
        names = ", ".join(simulated[:5]) + ", ..." * (len(simulated) > 5)
        notices.append(("note", f"These records are simulated, not recorded: {names}."))
    sections = [
        Section("Records", [_records(rows, with_pages), *_passed_over(plan)]),
        waveforms.recovered(done, plan.stages["average"]),
        comparison.alignment(done, plan.settings.align.methods),
        comparison.denoising(done),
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
        lead=comparison.verdict(done, plan.settings.align),
        facts=facts | {"Excluded": counts["excluded"] or None},
        notices=notices,
        files=[f"../{name}" for name in _FILES],
    )


def _status(row: Row) -> str:
    return "flagged" if row.status == "ok" and row.warnings else row.status


def _records(rows: list[Row], with_pages: list[str]) -> Table:
    rows = sorted(rows, key=attention)
    values = [_values(row) for row in rows]
    columns = [name for name in _COLUMNS if any(own[name] is not None for own in values)]
    cells = [
        [row.source.name, _status(row), *(own[name] for name in columns), _remarks(row)]
        for row, own in zip(rows, values, strict=True)
    ]
    caption = "Jitter and noise are those of the primary method. Click a heading to sort."
    if len(with_pages) < sum(row.status == "ok" for row in rows):
        caption += (
            f" {len(with_pages)} records have a page. For another, run the same command with "
            "--set report.records=NAME; only the report is made again."
        )
    return Table(
        ["Record", "Status", *(_COLUMNS[name] for name in columns), "Reason or warnings"],
        cells,
        caption,
        searchable=True,
        links={name: f"records/{quote(name, errors='replace')}.html" for name in with_pages},
    )


def _remarks(row: Row) -> str:
    return " · ".join(filter(None, [row.reason, *row.warnings]))


def _values(row: Row) -> dict[str, Any]:
    found = row.figures | row.by_method.get(row.figures.get("primary_method", ""), {})
    found["group"] = row.source.columns.get("group") or None
    if "n_kept" in found:
        found["kept"] = 100 * found["n_kept"] / found["n_beats"]
    if found.get("data_origin") == "recorded":
        del found["data_origin"]
    return {name: _rounded(found.get(name)) for name in _COLUMNS}


def _rounded(value: Any) -> Any:
    if not isinstance(value, float):
        return value
    return float(shown(value)) if math.isfinite(value) else None


def _passed_over(plan: Plan) -> list[str]:
    names = [Path(path).name for path, _ in plan.passed_over]
    listed = ", ".join(names[:10]) + ", ..." * (len(names) > 10)
    return [f"Passed over as no recordings (passed_over.csv says why): {listed}"] * bool(names)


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
