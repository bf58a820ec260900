"""The one place where beatstack steps inside Snakemake's choice of jobs.

A stage's rule is promised to serve both as a target and as the rule of each batch, whose resources,
log and benchmark a user may set. Snakemake takes no rule with wildcards as a target, and lets a
Snakefile neither see nor change the targets. pyproject.toml caps its version for this reason.
"""

from collections.abc import Callable
from typing import Any


def translate_targets(workflow: Any, files_of: Callable[[str], list[str]]) -> None:
    """Ask for `files_of` each target in its place."""
    prepare = workflow._prepare_dag

    def prepare_translated(*args: Any, **kwargs: Any) -> None:
        options = workflow.dag_settings
        options.targets = {file for target in options.targets for file in files_of(target)}
        if not workflow.default_target:  # `include:` passes none on
            workflow.default_target = next(iter(workflow.rules)).name
        prepare(*args, **kwargs)

    workflow._prepare_dag = prepare_translated
