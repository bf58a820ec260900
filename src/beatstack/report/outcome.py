"""The few lines that end a run."""

import csv
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from beatstack.pipeline.cache import aside
from beatstack.pipeline.plan import Plan

_SHOWN = 8
_COLUMNS = {
    "data_origin": ("data", ""),
    "n_beats": ("beats", ""),
    "n_kept": ("kept", ""),
    "rate_per_min": ("a minute", ".0f"),
    "pr_ms": ("PR, ms", ".0f"),
    "qrs_ms": ("QRS, ms", ".0f"),
    "qtc_ms": ("QTc, ms", ".0f"),
    "s_before": ("S index", ".3f"),
    "s_after": ("S, denoised", ".3f"),
}


@dataclass
class Outcome:
    text: str
    failed: int = 0


def describe(folder: Path) -> Outcome:
    if not (folder / "summary.csv").exists():
        return Outcome(f"The run stopped before the summary, as asked. Results so far: {folder}")
    done, failed, counts, flagged = list[dict[str, str]](), [], Counter[str](), 0
    for row in _read(folder / "summary.csv"):
        counts[row["status"]] += 1
        flagged += row["status"] == "ok" and bool(row["warnings"])
        if counts[row["status"]] <= _SHOWN and row["status"] == "ok":
            done.append(row)
        elif counts[row["status"]] <= _SHOWN and row["status"] == "failed":
            failed.append(f"failed  {row['record']}: {row['reason']}")
    total, counts["with warnings"] = counts.total(), flagged
    others = "".join(f", {n} {kind}" for kind, n in counts.items() if n and kind != "ok")
    lines = [*_table(done), *_more(counts["ok"]), *failed, *_more(counts["failed"])]
    if passed := [Path(row["path"]).name for row in _read(folder / "passed_over.csv")]:
        lines.append(f"Not taken as recordings: {_some(passed)} (passed_over.csv says why)")
    lines += [f"{counts['ok']} of {total} records ok{others}.", f"Results: {folder}"]
    report = folder / "report" / "index.html"
    if report.exists():
        lines.append(f"Report:  {report}")
    return Outcome("\n".join(lines), counts["failed"])


def describe_aside(plan: Plan, dry_run: bool, prunes: bool) -> Iterator[str]:
    """What becomes of the records that have left the inputs. This opens a run."""
    leaving, returning, staying = aside.changes(plan)
    will = "would be" if dry_run else "are"
    if returning:
        yield f"The results of {_counted(returning)} {will} brought back."
    gone = f"The results of {_counted(leaving | staying)}, no longer among the inputs,"
    if prunes and leaving | staying:
        yield f"{gone} {will} deleted when the run has succeeded."
    elif leaving | staying:
        yield f"{gone} {will} set aside. They come back with their inputs, or go with --prune."


def _counted(records: set[str]) -> str:
    noun = "record" if len(records) == 1 else "records"
    return f"{len(records)} {noun} ({_some(sorted(records))})"


def _some(names: list[str]) -> str:
    return ", ".join(names if len(names) <= 3 else [*names[:3], "..."])


def describe_studies(folder: Path, names: Sequence[str], size: float) -> str:
    lines = []
    if size < 0.5:
        lines.append("With so few runs the intervals are wide, and agreement says little.")
    for name in names:
        if (table := folder / f"{name}.csv").exists():
            verdicts = Counter(row["agrees"] for row in _read(table))
            lines.append(f"{name}: {verdicts['True']} figures agree, {verdicts['False']} do not")
    lines.append("Each study's page gives the known reasons for its disagreements.")
    return "\n".join([*lines, f"Results: {folder}", f"Report:  {folder / 'index.html'}"])


def _read(path: Path) -> Iterator[dict[str, str]]:
    with path.open(encoding="utf-8", newline="") as file:
        yield from csv.DictReader(file)


def _table(rows: list[dict[str, str]]) -> list[str]:
    columns = [["record", *(row["record"] for row in rows)]]
    for name, (heading, style) in _COLUMNS.items():
        cells = [
            f"{float(row[name]):{style}}" if row[name] and style else row[name] for row in rows
        ]
        if any(cells):
            columns.append([heading, *cells])
    padded = [[cell.ljust(max(map(len, column))) for cell in column] for column in columns]
    return ["  ".join(line).rstrip() for line in zip(*padded, strict=True)] if rows else []


def _more(count: int) -> list[str]:
    return [f"... and {count - _SHOWN} more in summary.csv"] if count > _SHOWN else []
