"""Bring a batch up to date: skip each task that stands, and give the rest to the workers."""

from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path

from beatstack.errors import BeatstackError
from beatstack.pipeline.cache.fingerprint import stage_code
from beatstack.pipeline.cache.ledger import Entry, Ledger, entries_of, remove, stat
from beatstack.pipeline.cache.results import Results
from beatstack.pipeline.cache.tasks import Task, tasks_of
from beatstack.pipeline.plan import Plan
from beatstack.pipeline.runner import workers
from beatstack.records.files import write_text, writing


def log_of(stage: str, batch: str) -> str:
    return f"logs/{stage}/{batch}.log"


def run_job(plan: Plan, stage: str, batch: str, threads: int, attempt: int) -> None:
    _check_code(plan, stage, batch)
    tasks = tasks_of(Results(plan, batch), stage)
    if stage in plan.stages:
        _remove_later_results(plan, stage, batch, tasks)
    refresh(plan.folder, stage, batch, tasks, threads, last_attempt=attempt > plan.retries)
    _check_code(plan, stage, batch)


def _check_code(plan: Plan, stage: str, batch: str) -> None:
    if stage_code(stage, stage in plan.stages) != plan.code[stage]:
        # Which code made this job's results cannot be told, so none of them may stand.
        ledger = Ledger(plan.folder, stage, batch)
        entries = ledger.read().values()
        for entry in entries:
            entry.fingerprint = ""
        ledger.write(entries)
        raise BeatstackError(
            f"The code or packages of the stage {stage} are not those that the run began with. "
            "Run the same command again, with one environment on every machine."
        )


def _remove_later_results(plan: Plan, stage: str, batch: str, tasks: list[Task]) -> None:
    """They are built on results that will change, and the run may stop before it reaches them."""
    later = [plan.stages[name] for name in plan.after(stage) if name in plan.stages]
    entries, pages = Ledger(plan.folder, stage, batch).read(), entries_of(plan.folder, "report")
    for task in tasks:
        if task.record in entries and entries[task.record].fingerprint != task.fingerprint:
            remove(plan.folder, [other.result(task.record) for other in later])
            if task.record in pages:
                remove(plan.folder, pages[task.record].files)


def refresh(
    folder: Path, stage: str, batch: str, tasks: list[Task], threads: int, *, last_attempt: bool
) -> None:
    ledger = Ledger(folder, stage, batch)
    old = ledger.read()
    kept = {t.record: old.pop(t.record) for t in tasks if t.stands(old.get(t.record), folder)}
    remove(folder, [path for entry in old.values() for path in entry.files])
    ledger.write(kept.values())
    due = [task for task in tasks if task.record not in kept]
    log = write_text(folder / log_of(stage, batch), f"{len(due)} to do, {len(kept)} up to date\n")
    pool = ThreadPoolExecutor(threads)
    try:
        for future in as_completed([pool.submit(_run, t, folder, log, last_attempt) for t in due]):
            entry = future.result()
            ledger.append(entry)
            with writing(log), log.open("a", errors="backslashreplace") as file:
                print(entry.record or stage, entry.status, entry.reason, sep="\t", file=file)
    finally:
        pool.shutdown(cancel_futures=True)


def _run(task: Task, folder: Path, log: Path, last_attempt: bool) -> Entry:
    entry = Entry(task.record, "blocked")
    try:
        if task.function:
            entry = workers.call(task.function, task.args, folder, log)
    except workers.WorkerDied as death:
        reason = f"its worker died ({death}), as happens when memory runs out; give it more"
        # Failing the job is what makes Snakemake try again with more memory.
        if not last_attempt or not task.record:
            raise BeatstackError(f"{task.record or 'A job'}: {reason}.") from None
        entry = Entry(task.record, "failed", reason=reason, retry=True)
    if entry.status == "failed" and not task.record:
        raise BeatstackError(entry.reason)
    changed = [path for path, known in task.sources.items() if stat(path) != known[1:]]
    if changed:
        remove(folder, entry.files)
        reason = f"{changed[0]} changed while it was read; run again once it is complete"
        entry = Entry(task.record, "failed", reason=reason, retry=True)
    entry.record, entry.fingerprint = task.record, task.fingerprint
    entry.recording, entry.sources = task.recording, task.sources
    return entry
