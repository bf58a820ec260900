"""Copy the workflow into the results folder, and describe the folder as an RO-Crate."""

import json
from pathlib import Path

from beatstack.chain.stages import WORKFLOW, workflow_files
from beatstack.pipeline.cache.results import Results
from beatstack.pipeline.plan import load_plan
from beatstack.pipeline.provenance import crate
from beatstack.records.files import write_text


def provenance() -> list[Path]:
    copies = [
        write_text("workflow" / path.relative_to(WORKFLOW), path.read_text(encoding="utf-8"))
        for path in workflow_files()
    ]
    description = crate.build(Results(load_plan()), copies)
    return [*copies, write_text(Path(crate.FILE), json.dumps(description) + "\n")]
