"""Copy the workflow into the results folder, and describe the folder as an RO-Crate."""

import json
from pathlib import Path

from beatstack.pipeline import crate
from beatstack.pipeline.plan import load_plan
from beatstack.pipeline.results import Results
from beatstack.pipeline.stages import WORKFLOW
from beatstack.records.atomic import write_text


def provenance() -> list[Path]:
    copies = [
        write_text("workflow" / path.relative_to(WORKFLOW), path.read_text(encoding="utf-8"))
        for pattern in ("Snakefile", "rules/*.smk", "scripts/*.py", "envs/*.*")
        for path in sorted(WORKFLOW.glob(pattern))
    ]
    description = crate.build(Results(load_plan()), copies)
    return [*copies, write_text(Path(crate.FILE), json.dumps(description) + "\n")]
