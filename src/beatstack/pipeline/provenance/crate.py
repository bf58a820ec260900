"""Describe the results folder as a Workflow Run RO-Crate (profile 0.5, on RO-Crate 1.1)."""

import json
import os
import re
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from urllib.parse import quote

from beatstack.pipeline.cache.ledger import Files, describe, entries_of
from beatstack.pipeline.pieces import joined
from beatstack.pipeline.plan import TABLES, Plan

FILE = "ro-crate-metadata.json"
SNAKEFILE = "workflow/Snakefile"

_CRATE = "https://w3id.org/ro/crate/1.1"
_WORKFLOW_CRATE = "https://w3id.org/workflowhub/workflow-ro-crate/1.0"
_PROFILES = {
    "https://w3id.org/ro/wfrun/process/0.5": "Process Run Crate",
    "https://w3id.org/ro/wfrun/workflow/0.5": "Workflow Run Crate",
    _WORKFLOW_CRATE: "Workflow RO-Crate",
}
_LANGUAGE = "https://w3id.org/workflowhub/workflow-ro-crate#snakemake"
_MEDIA = {
    ".nc": "application/x-netcdf",
    ".csv": "text/csv",
    ".html": "text/html",
    ".json": "application/json",
    ".yaml": "application/yaml",
    ".js": "text/javascript",
    ".css": "text/css",
}
_MARKER = "beatstack-list-of-"

Entity = dict[str, Any]


def text(plan: Plan, workflow_files: list[Path]) -> Iterator[str]:
    """The crate's JSON, bit by bit: a large study's lists would not fit in memory as objects."""
    made: Files = {}
    read = dict(plan.sheet)
    for _, frame in joined(plan):
        read |= frame.read
        for stage, files in frame.made.items():
            made |= {} if plan.dropped(stage) else files
    for stage in TABLES.keys() - {"provenance"}:
        for entry in entries_of(plan.folder, stage).values():
            made |= entry.files
    lists = {"outputs": made, "inputs": read}
    # Each list takes the place of one marker, with the comma before it.
    pieces = re.split(rf', "{_MARKER}(\w+) (\w+)"', json.dumps(_outline(plan, workflow_files)))
    for before, kind, name in zip(pieces[::3], pieces[1::3], pieces[2::3], strict=False):
        yield before
        for entity in _files(lists[name]):
            yield f", {json.dumps(_link(entity['@id']) if kind == 'links' else entity)}"
    yield f"{pieces[-1]}\n"


def _outline(plan: Plan, workflow_files: list[Path]) -> Entity:
    run = plan.run
    outputs, inputs = f"{_MARKER}links outputs", f"{_MARKER}links inputs"
    parts = list(_files(describe([*workflow_files, run["file"]])))
    snakefile = next(part for part in parts if part["@id"] == SNAKEFILE)
    snakefile["@type"] = ["File", "SoftwareSourceCode", "ComputationalWorkflow"]
    snakefile["name"] = "beatstack"
    snakefile["version"] = run["beatstack"]
    snakefile["programmingLanguage"] = _link(_LANGUAGE)
    now = datetime.now(UTC).isoformat(timespec="seconds")
    graph = [
        {
            "@id": FILE,
            "@type": "CreativeWork",
            "about": _link("./"),
            "conformsTo": [_link(_CRATE), _link(_WORKFLOW_CRATE)],
        },
        {
            "@id": "./",
            "@type": "Dataset",
            "name": "beatstack results",
            "description": f"Aligned and averaged waveforms of {len(plan.sources)} records.",
            "datePublished": now,
            "license": "Not stated: the terms of the recordings apply.",
            "conformsTo": [_link(profile) for profile in _PROFILES],
            "mainEntity": _link(SNAKEFILE),
            "mentions": _link("#run"),
            "hasPart": [*(_link(part["@id"]) for part in parts), outputs, inputs],
        },
        *(
            {"@id": url, "@type": "CreativeWork", "name": name, "version": url.rpartition("/")[2]}
            for url, name in _PROFILES.items()
        ),
        {
            "@id": _LANGUAGE,
            "@type": "ComputerLanguage",
            "name": "Snakemake",
            "version": run["snakemake"],
            "url": _link("https://snakemake.readthedocs.io"),
        },
        {
            "@id": "#run",
            "@type": "CreateAction",
            "name": f"beatstack run on {run['host']}",
            "description": run["command"],
            "subjectOf": _link(quote(run["file"])),
            "instrument": _link(SNAKEFILE),
            "startTime": run["started"],
            "endTime": now,
            "actionStatus": _link("http://schema.org/CompletedActionStatus"),
            "object": [_link("config.resolved.yaml"), inputs],
            "result": [_link(quote(run["file"])), outputs],
        },
    ]
    terms = {"sha256": "https://w3id.org/ro/terms/workflow-run#sha256"}
    files = [f"{_MARKER}files outputs", f"{_MARKER}files inputs"]
    return {"@context": [f"{_CRATE}/context", terms], "@graph": [*graph, *parts, *files]}


def _files(files: Files) -> Iterator[Entity]:
    for path, (sha256, size, *_) in sorted(files.items()):
        scheme = "file://" if path.startswith("/") else ""
        entity = {
            "@id": scheme + quote(os.fsencode(path)),
            "@type": "File",
            "sha256": sha256,
            "contentSize": str(size),
        }
        if media := _MEDIA.get(Path(path).suffix):
            entity["encodingFormat"] = media
        yield entity


def _link(identifier: str) -> Entity:
    return {"@id": identifier}
