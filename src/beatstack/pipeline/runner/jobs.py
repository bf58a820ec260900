"""One of Snakemake's jobs, in its own process."""

import os
from pathlib import Path

from beatstack.chain.stages import loaded
from beatstack.errors import BeatstackError
from beatstack.pipeline.cache import aside
from beatstack.pipeline.cache.fingerprint import files_state, installed, is_installed, stage_code
from beatstack.pipeline.cache.ledger import ALL, HELD, RUN, STATE, Ledger, remove
from beatstack.pipeline.cache.results import Results
from beatstack.pipeline.cache.tasks import table_tasks, task_of
from beatstack.pipeline.plan import PIECE, TABLES, Job, Plan, running_plan
from beatstack.pipeline.provenance.run_record import save_run
from beatstack.pipeline.runner.books import HERE, refresh
from beatstack.pipeline.runner.lock import check_run, join_run
from beatstack.records.files import write_text, writing

START = "start"  # the job that makes the folder ready for those that are due


def wanted(job: Job) -> Path:
    """Exists if the job is due, and the run's targets need it."""
    return RUN / "wanted" / ".".join(job)


def early_log(job: Job) -> Path:
    """That of a carried stage. Its own job then has only to move this into place."""
    return RUN / "logs" / ".".join(job)


def main(folder: str, stage: str, batch: str, threads: str, log_file: str) -> None:
    log = Path(log_file).absolute()
    os.chdir(folder)
    join_run()
    plan = running_plan(HERE, batch)
    if stage == START:
        _start(plan)
        write_text(log, f"{len(plan.due)} jobs are outdated\n")
        return
    for earlier in plan.due_before(stage, batch):
        if not wanted(earlier).exists():  # or old numbers would bear the new settings
            raise BeatstackError(
                f"{stage} needs {earlier[0]}, which is outdated and which this run leaves out, as "
                "--batch may. Let it run too."
            )
    carried = [name for name, own in plan.carriers.get(batch, {}).items() if own == stage]
    carried = [name for name in carried if wanted((name, batch)).exists()]
    partial = {name: early_log((name, batch)).with_name(f".{name}.{batch}") for name in carried}
    _check_code(plan, [stage, *carried], batch)
    _work(plan, batch, {stage: log} | partial, int(threads), _attempt(stage, batch) > plan.retries)
    _check_code(plan, [stage, *carried], batch)
    check_run(plan.run)
    for name, path in partial.items():
        path.replace(early_log((name, batch)))


def _work(plan: Plan, batch: str, logs: dict[str, Path], threads: int, last_attempt: bool) -> None:
    results, stage = Results(plan, batch), next(iter(logs))
    if stage in plan.stages or stage == PIECE:
        from beatstack.pipeline.runner import compute
        from beatstack.pipeline.runner.batch import take_through

        others = [s for s in plan.stages if s not in logs and wanted((s, batch)).exists()]
        compute.memory.shelve(HELD / batch, {need for s in others for need in plan.needs[s]})
        take_through(results, logs, threads, last_attempt)
        return
    if stage in TABLES:
        tasks = table_tasks(plan, stage)
    else:
        tasks = [task_of(results, stage, source) for source in plan.records(stage, batch)]
    loaded(stage)  # once, and not in each worker
    refresh(Ledger(HERE, stage, batch), tasks, logs[stage], threads, last_attempt)


def _attempt(stage: str, batch: str) -> int:
    tally = RUN / f"{stage}.{batch}.attempts"
    with writing(tally), tally.open("a") as file:
        file.write("|")
        return file.tell()


def _start(plan: Plan) -> None:
    if plan.environment:  # only a job can see what it holds
        plan.versions = installed()
        plan.read_code()
        plan.save(RUN / f"{ALL}.json")
    # The tables go first, so that a run that stops leaves nothing old on top.
    for stage in reversed([stage for stage, batch in plan.due if batch == ALL]):
        remove(HERE, TABLES[stage])  # a folder copied without its state lists none
        for record, entry in Ledger(HERE, stage, ALL).read().items():
            if record not in plan.active:  # the step's own files, or a page of one gone
                remove(HERE, entry.files)
    aside.sort_out(plan)
    for path in (STATE / PIECE).glob("*"):
        if path.stem not in plan.batches:
            path.unlink()
    plan.save()
    for batch in {batch for _, batch in plan.due} - {ALL}:
        plan.of_batch(batch).save(RUN / f"{batch}.json")
    save_run(HERE, plan.run)


def _check_code(plan: Plan, stages: list[str], batch: str) -> None:
    if files_state() == plan.code_files:
        changed = [name for name in stages if not is_installed(plan.code[name])]
    else:
        changed = [s for s in stages if stage_code(s, s in plan.stages) != plan.code[s]]
    for stage in changed:
        # Which code made this job's results cannot be told, so none of them may stand.
        ledger = Ledger(HERE, stage, batch)
        entries = ledger.read().values()
        for entry in entries:
            entry.fingerprint = ""
        ledger.write(entries)
    if changed:
        raise BeatstackError(
            f"The code or packages of the stage {changed[0]} are not those that the run began "
            "with. Run the same command again, with one environment on every machine."
        )
