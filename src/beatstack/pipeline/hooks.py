"""What the Snakefile asks for: a plan while it is read, and a tidy folder when jobs start."""

import os
import shlex
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from beatstack.errors import BeatstackError, UsageError
from beatstack.pipeline import guards, progress, stamps
from beatstack.pipeline.ledger import STATE, Ledger, entries_of, ledgers_of, remove
from beatstack.pipeline.lock import hold_folder
from beatstack.pipeline.plan import WHOLE, Plan, load_plan, make_plan
from beatstack.pipeline.run_record import record_run
from beatstack.pipeline.settings import Settings
from beatstack.pipeline.settings.config import load_settings
from beatstack.pipeline.stages import WORKFLOW


@dataclass
class Caller:
    """What passes between the workflow and the `beatstack` command, which share a process."""

    command: str = shlex.join(["snakemake", *sys.argv[1:]])
    shows_errors: bool = False
    errors: list[BeatstackError] = field(default_factory=list)
    on_start: Callable[[Path], None] = lambda run_record: None


caller = Caller()


@contextmanager
def plain_errors() -> Iterator[None]:
    """End with the message and its exit status, where Snakemake would show a traceback."""
    try:
        yield
    except BeatstackError as error:
        announce(error)
        sys.exit(error.exit_status)


def announce(error: BeatstackError) -> None:
    caller.errors.append(error)
    if not caller.shows_errors:
        print(f"beatstack: {error}", file=sys.stderr, flush=True)


def results_folder(settings: Settings) -> Path:
    folder = Path(settings.output).expanduser().resolve()
    if folder in [Path(origin).resolve() for origin in settings.inputs]:
        raise UsageError(f"{folder} is an input, and those are never written to. Name another -o.")
    return folder


def enter(workflow: Any, subfolder: str = "") -> Settings:
    """Read Snakemake's config files as text, and move into the results folder."""
    given = workflow.config_settings
    settings = load_settings([WORKFLOW / "config.yaml", *given.configfiles], given.config)
    folder = results_folder(settings)
    try:
        (folder / subfolder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise UsageError(f"Cannot make {folder}: {error.strerror}. Name another -o.") from None
    # Not `workdir:`, which Snakemake ignores under --directory.
    os.chdir(folder / subfolder)
    return settings


def plan_for(workflow: Any) -> Plan:
    """The run's plan. A job on a cluster node takes the one that the submitting process made."""
    with plain_errors():
        settings = enter(workflow)
        if not workflow.is_main_process:
            return load_plan()
        guards.check(plan := make_plan(settings))
        return plan


def begin(workflow: Any) -> dict[str, Any]:
    """Claim the folder, and give the run's record."""
    if workflow.touch:
        raise UsageError("--touch would pass old results for new. Run without it.")
    hold_folder()
    run = record_run(caller.command)
    caller.on_start(Path(run["file"]).absolute())
    return run


def start(plan: Plan, workflow: Any) -> None:
    with plain_errors():
        plan.run = begin(workflow)
        due = workflow.dag.needrun_jobs()
        jobs = [(job.rule.name, job.wildcards.get("batch", WHOLE)) for job in due]
        plan.forced = _forced(workflow, plan)
        plan.retries = workflow.execution_settings.retries or 0
        guards.mind_removed(plan)
        _tidy(plan)
        plan.save()
        ours = [job for job in jobs if job[0] in plan.needs]
        progress.announce({job: 1 if WHOLE in job else len(plan.records(*job)) for job in ours})


def _forced(workflow: Any, plan: Plan) -> list[str]:
    """The stages that -F, -R or -f name, and those after them: these may skip no record."""
    asked = workflow.dag_settings
    named = {*asked.forcerun, *(asked.targets if asked.forcetargets else ())}
    first = plan.needs.keys() if asked.forceall else plan.needs.keys() & named
    return sorted({stage for name in first for stage in (name, *plan.after(name))})


def _tidy(plan: Plan) -> None:
    """Remove all that this plan outdates, so that a run that stops leaves nothing stale on top."""
    for stage in {path.name for path in STATE.iterdir() if path.is_dir()} | set(plan.needs):
        current = plan.stamps.get(stage, {})
        stamps.remove_others(stage, current.values())
        if WHOLE not in current:
            _regroup(plan, stage)
        elif not Path(current[WHOLE]).exists() and (entry := entries_of(stage).get("")):
            remove(entry.files)


def _regroup(plan: Plan, stage: str) -> None:
    """Move each entry to its record's batch, and remove the results of records that have gone."""
    before = {ledger.path.stem: ledger.read() for ledger in ledgers_of(stage)}
    entries = {name: entry for batch in before.values() for name, entry in batch.items()}
    after = {
        batch: {s.name: entries.pop(s.name) for s in plan.batches[batch] if s.name in entries}
        for batch in plan.stamps.get(stage, ())
    }
    remove(path for entry in entries.values() for path in entry.files)
    for batch, kept in after.items():
        if kept != before.get(batch, {}):
            Ledger(stage, batch).write(kept.values())
    for batch in before.keys() - after.keys():
        Ledger(stage, batch).path.unlink()
