"""Describe the results folder as a Workflow Run RO-Crate (profile 0.5, on RO-Crate 1.1)."""

import os
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from urllib.parse import quote

from beatstack.pipeline.cache.ledger import Files, describe
from beatstack.pipeline.cache.results import Results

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

Entity = dict[str, Any]


def build(results: Results, workflow_files: list[Path]) -> Entity:
    plan, run = results.plan, results.plan.run
    made: Files = {}
    read = dict(plan.sheet)
    for stage in plan.needs.keys() - {"download", "provenance"}:
        for entry in results.entries(stage).values():
            read |= entry.sources
            if not plan.dropped(stage):
                made |= entry.files
    outputs, inputs = list(_files(made)), list(_files(read))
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
            "hasPart": _links(parts + outputs + inputs),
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
            "object": [*_links(inputs), _link("config.resolved.yaml")],
            "result": _links(outputs),
        },
    ]
    terms = {"sha256": "https://w3id.org/ro/terms/workflow-run#sha256"}
    return {"@context": [f"{_CRATE}/context", terms], "@graph": graph + parts + outputs + inputs}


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


def _links(entities: list[Entity]) -> list[Entity]:
    return [_link(entity["@id"]) for entity in entities]
