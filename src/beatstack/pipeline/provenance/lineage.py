"""One result's ancestry, from the attributes of the files themselves."""

import json
from collections.abc import Iterator
from contextlib import chdir
from pathlib import Path
from typing import Any

from beatstack.errors import UsageError
from beatstack.pipeline.cache.ledger import STATE, hashes
from beatstack.pipeline.cache.results import Results
from beatstack.pipeline.plan import load_plan
from beatstack.pipeline.provenance import crate
from beatstack.records.files import file_sha256
from beatstack.records.store import read_attributes


def lineage(file: Path) -> str:
    try:
        attrs = read_attributes(file)
        depth = len(Path(attrs["record"]).parts)
    except (OSError, KeyError):
        raise UsageError(
            f"{file} is no record's result. Name one such as results/averaged/100.nc."
        ) from None
    file = file.resolve()
    folder = file.parents[min(depth, len(file.parents) - 1)]
    with chdir(folder):
        path = file.relative_to(folder)
        return "\n".join(_trace(path, file_sha256(path), attrs["record"], "", set()))


def _trace(path: Path, sha256: str, record: str, indent: str, seen: set[Path]) -> Iterator[str]:
    if path in seen:
        yield f"{indent}{path}  (above)"
        return
    seen.add(path)
    attrs, state = _facts(path, sha256, record)
    yield f"{indent}{path}  sha256 {sha256}{state}"
    if not attrs:
        return
    indent += "  "
    packages = ", ".join(f"{name} {version}" for name, version in attrs["packages"].items())
    yield f"{indent}stage {attrs['stage']}, code {attrs['code_sha256'][:16]}; {packages}"
    yield f"{indent}settings {json.dumps(attrs['settings'], ensure_ascii=False)}"
    if "recording" in attrs:
        yield f"{indent}recording {attrs['recording']}"
        yield from (f"{indent}{name}  sha256 {sha}" for name, sha in attrs["inputs"].items())
    else:
        for name, sha in attrs["inputs"].items():
            yield from _trace(Path(name), sha, record, indent, seen)


def _facts(path: Path, sha256: str, record: str) -> tuple[dict[str, Any], str]:
    if path.exists():
        same = file_sha256(path) == sha256
        return (read_attributes(path), "") if same else ({}, "  CHANGED since it was used")
    if not STATE.exists():
        return {}, "  MISSING"
    plan = load_plan()
    results = Results(plan, plan.batch_of(record))
    for stage in filter(plan.dropped, plan.stages):
        entry = results.entries(stage).get(record)
        if entry and hashes(entry.files).get(str(path)) == sha256:
            facts = results.recipe(stage, plan.active[record]).provenance
            # The plan is the last run's, which may have stopped before it came to this record.
            if facts["fingerprint"] == entry.fingerprint or Path(crate.FILE).exists():
                return facts, "  (dropped)"
            return {}, "  (dropped, and outdated: its settings and code are no longer known)"
    return {}, "  MISSING"
