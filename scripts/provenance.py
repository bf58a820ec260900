"""Copy the workflow into the results folder, and describe the folder as an RO-Crate."""

from pathlib import Path

from beatstack.chain.stages import WORKFLOW, workflow_files
from beatstack.pipeline.plan import Plan
from beatstack.pipeline.provenance import crate
from beatstack.pipeline.provenance.run_record import save_run
from beatstack.records.files import replacing, write_text


def provenance(plan: Plan) -> list[Path]:
    save_run(Path(), plan.run)  # the job `start` has, unless Snakemake alone asked for this one
    copies = [
        write_text("workflow" / path.relative_to(WORKFLOW), path.read_text(encoding="utf-8"))
        for path in workflow_files()
    ]
    with replacing(Path(crate.FILE)) as partial, partial.open("w") as file:
        file.writelines(crate.text(plan, copies))
    return [*copies, Path(crate.FILE)]
