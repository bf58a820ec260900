"""Gather every record's figures into tables, beside the settings that gave them."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import yaml

from beatstack.chain.settings.config import resolved
from beatstack.chain.stages import stages_of
from beatstack.pipeline.cache.fingerprint import digest
from beatstack.pipeline.cache.ledger import entries_of, hashes
from beatstack.pipeline.cache.results import Results, Row
from beatstack.pipeline.plan import Plan, load_plan
from beatstack.records import store
from beatstack.records.files import write_csv, write_text
from beatstack.records.store import labelled

STAGES = stages_of().values()
BY_RECORD = [name for s in STAGES for name, label in s.figures.items() if label[0] != "text"]
BY_METHOD = {name: label[:2] for s in STAGES for name, label in s.by_method.items()}
TEXT = {
    "status": "ok, failed or excluded",
    "reason": "why the record failed or is excluded",
    "data_origin": "recorded or simulated",
    "species": "as the sample sheet has it, or else as set",
    "analysed_signal": "filtered or denoised: what detection and all after it read",
    "primary_method": "the alignment that the later stages used",
    "scored_lead": "the lead that the S index is of",
    "warnings": "what to check before relying on this record",
    "skipped": "stages that do not apply, with the reason",
}


def summary() -> list[Path]:
    plan = load_plan()
    rows = Results(plan).rows()
    found = dict.fromkeys(name for row in rows for name in row.figures if name not in TEXT)
    numbers = list(dict.fromkeys([*BY_RECORD, *found]))
    # A sheet's column never takes the place of a result.
    taken = {*TEXT, *numbers, *BY_METHOD, "method", "alignment"}
    own = dict.fromkeys(name for row in rows for name in row.source.columns if name != "record")
    own.pop("species", None)  # it keeps its name, and its cells as they were written
    sheet: dict[str, str] = {}
    for column in own:
        name = column
        while name in taken or name in sheet:
            name = f"sheet_{name}"
        sheet[name] = column
    cells = [_cells(row, sheet) for row in rows]
    first, last = list(TEXT)[:3], list(TEXT)[3:]
    by_method = [
        {"record": row.source.name, "method": method, **figures}
        for row in rows
        for method, figures in row.by_method.items()
    ]
    passed_over = [{"path": path, "reason": reason} for path, reason in plan.passed_over]

    texts = TEXT | {name: f"the sample sheet's column {sheet[name]}" for name in sheet}
    dataset = _dataset(rows, cells, texts, numbers, plan.settings.align.methods)
    settings = resolved(plan.settings)
    inputs = {f"{stage.folder}/": _hash_of(plan, name) for name, stage in plan.stages.items()}
    dataset.attrs = {"stage": "summary", "inputs": inputs, **plan.params("summary")}
    store.write(dataset, Path("summary.nc"))
    config = yaml.safe_dump(settings, sort_keys=False, allow_unicode=True)
    return [
        Path("summary.nc"),
        write_csv(Path("methods.csv"), ["record", "method", *BY_METHOD], by_method),
        write_csv(Path("passed_over.csv"), ["path", "reason"], passed_over),
        write_text(Path("config.resolved.yaml"), config),
        write_csv(Path("summary.csv"), ["record", *first, *sheet, *numbers, *last], cells),
    ]


def _hash_of(plan: Plan, stage: str) -> str:
    """One hash stands for a stage's files, which the RO-Crate lists one by one."""
    files: dict[str, str] = {}
    for entry in entries_of(plan.folder, stage).values():
        files |= hashes(entry.files)
    return digest(dict(sorted(files.items())))


def _cells(row: Row, sheet: dict[str, str]) -> dict[str, Any]:
    return {
        "record": row.source.name,
        "status": row.status,
        "reason": row.reason,
        "warnings": " | ".join(row.warnings),
        "skipped": " | ".join(f"{stage}: {why}" for stage, why in row.skipped.items()),
        **{name: row.source.columns.get(original, "") for name, original in sheet.items()},
        **row.figures,
        "species": row.source.columns.get("species") or row.figures.get("species", ""),
    }


def _dataset(
    rows: list[Row],
    cells: list[dict[str, Any]],
    texts: dict[str, str],
    numbers: list[str],
    methods: list[str],
) -> xr.Dataset:
    variables = {
        name: labelled("record", [cell.get(name, "") for cell in cells], "1", meaning)
        for name, meaning in texts.items()
    }
    for name in numbers:
        values = np.array([cell.get(name) for cell in cells], dtype=float)
        variables[name] = labelled(
            "record", values, *next(filter(None, (s.label(name) for s in STAGES)))
        )
    for name, labels in BY_METHOD.items():
        table = [[row.by_method.get(method, {}).get(name) for method in methods] for row in rows]
        variables[name] = labelled("record method", np.array(table, dtype=float), *labels)
    coords = {
        "record": labelled("record", [cell["record"] for cell in cells], "1", "record"),
        "method": labelled("method", methods, "1", "alignment method"),
    }
    return xr.Dataset({store.variable_name(k): v for k, v in variables.items()}, coords)
