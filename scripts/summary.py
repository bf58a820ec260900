"""Join every record's figures into tables, beside the settings that gave them."""

import hashlib
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import yaml

from beatstack.chain.row import Labels, columns, method_columns
from beatstack.chain.settings.config import resolved
from beatstack.chain.stages import TEXT
from beatstack.pipeline.pieces import joined
from beatstack.pipeline.plan import Plan
from beatstack.records import store
from beatstack.records.files import write_csv, write_text
from beatstack.records.store import labelled


def summary(plan: Plan) -> list[Path]:
    # One hash stands for a stage's files, which the RO-Crate lists one by one.
    found, hashes = dict[str, None](), {name: hashlib.sha256() for name in plan.stages}
    for row, frame in joined(plan):
        found |= dict.fromkeys(row.figures)
        for stage, files in frame.made.items():
            hashes[stage].update(store.as_json(files).encode() if files else b"")
    sheet = _sheet_columns(plan, {*columns(found), *method_columns(), "method", "alignment"})
    labels = columns(found, {k: (TEXT, f"the sample sheet's column {sheet[k]}") for k in sheet})
    dataset = _empty(plan, labels)
    stored = {name: dataset[store.variable_name(name)].values for name in labels | method_columns()}
    methods = plan.settings.align.methods

    def by_record() -> Iterator[dict[str, Any]]:
        for at, (row, _) in enumerate(joined(plan)):
            cells = {name: row.source.columns.get(column, "") for name, column in sheet.items()}
            cells |= row.cells() | {"species": row.species}
            for name, value in cells.items():
                stored[name][at] = sys.intern(value) if isinstance(value, str) else value
            yield cells | {"record": row.source.name}

    def by_method() -> Iterator[dict[str, Any]]:
        for at, (row, _) in enumerate(joined(plan)):
            for method, figures in row.by_method.items():
                for name, value in figures.items():
                    stored[name][at, methods.index(method)] = value
                yield {"record": row.source.name, "method": method, **figures}

    passed_over = [{"path": path, "reason": reason} for path, reason in plan.passed_over]
    config = yaml.safe_dump(resolved(plan.settings), sort_keys=False, allow_unicode=True)
    written = [
        write_csv(Path("methods.csv"), ["record", "method", *method_columns()], by_method()),
        write_csv(Path("passed_over.csv"), ["path", "reason"], passed_over),
        write_text(Path("config.resolved.yaml"), config),
        write_csv(Path("summary.csv"), ["record", *labels], by_record()),
    ]
    inputs = {f"{plan.stages[name].folder}/": own.hexdigest() for name, own in hashes.items()}
    dataset.attrs = {"stage": "summary", "inputs": inputs, **plan.params("summary")}
    store.write(dataset, Path("summary.nc"))
    return [*written, Path("summary.nc")]


def _sheet_columns(plan: Plan, taken: set[str]) -> dict[str, str]:
    """By their names in the tables. One never takes the place of a result."""
    sheet: dict[str, str] = {}
    for column in dict.fromkeys(name for source in plan.sources for name in source.columns):
        if column in ("record", "species"):  # these keep their names, and their cells as written
            continue
        name = column
        while name in taken or name in sheet:
            name = f"sheet_{name}"
        sheet[name] = column
    return sheet


def _empty(plan: Plan, labels: Labels) -> xr.Dataset:
    """summary.nc, with no cell filled."""
    records, methods = [source.name for source in plan.sources], plan.settings.align.methods
    variables = {}
    for name, (units, meaning) in labels.items():
        cells = (
            np.full(len(records), "", object) if units == TEXT else np.full(len(records), np.nan)
        )
        variables[name] = labelled("record", cells, "1" if units == TEXT else units, meaning)
    for name, label in method_columns().items():
        table = np.full((len(records), len(methods)), np.nan)
        variables[name] = labelled("record method", table, *label)
    coords = {
        "record": labelled("record", np.array(records, object), "1", "record"),
        "method": labelled("method", methods, "1", "alignment method"),
    }
    return store.assembled({store.variable_name(k): v for k, v in variables.items()}, coords, {})
