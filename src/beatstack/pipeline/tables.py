"""Each record's row in the summary, gathered from the ledgers without opening any result."""

from dataclasses import dataclass, field
from typing import Any

from beatstack.pipeline.ledger import Entry
from beatstack.pipeline.results import Results
from beatstack.pipeline.sources import Source


@dataclass
class Row:
    source: Source
    status: str = "ok"
    reason: str = ""
    figures: dict[str, Any] = field(default_factory=dict)
    by_method: dict[str, dict[str, Any]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    skipped: dict[str, str] = field(default_factory=dict)  # stage -> why


def row_of(source: Source, entries: dict[str, Entry]) -> Row:
    row = Row(source, "excluded", source.excluded) if source.excluded else Row(source)
    for stage, entry in entries.items():
        if entry.status == "failed" and row.status == "ok":
            row.status, row.reason = "failed", f"{stage}: {entry.reason}"
            row.reason = row.reason.encode(errors="replace").decode()  # a path may not be UTF-8
        elif entry.status == "skipped":
            row.skipped[stage] = entry.reason
        row.warnings += entry.warnings
        row.figures |= entry.figures
        for method, figures in row.figures.pop("by_method", {}).items():
            row.by_method.setdefault(method, {}).update(figures)
    return row


def rows_of(results: Results) -> list[Row]:
    return [row_of(source, results.of(source)) for source in results.plan.sources]


def attention(row: Row) -> int:
    """A sort key: failed records first, then flagged ones, then the rest."""
    return {"failed": 0, "ok": 1 if row.warnings else 2, "excluded": 3}[row.status]


def records_with_pages(results: Results, rows: list[Row]) -> list[Source]:
    """Those asked for by name, and a bounded number of others, the flagged first."""
    asked = results.plan.settings.report
    # A record that could not be read has nothing to show but its reason, which the index gives.
    readable = [row.source for row in sorted(rows, key=attention) if "fs_hz" in row.figures]
    return [s for at, s in enumerate(readable) if at < asked.max_pages or s.name in asked.records]
