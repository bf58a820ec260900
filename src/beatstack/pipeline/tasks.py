"""Bring a batch up to date: skip each task whose fingerprint stands, and run the rest."""

from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass, field
from typing import Any

from beatstack.errors import BeatstackError
from beatstack.pipeline import workers
from beatstack.pipeline.ledger import Entry, Files, Ledger, describe, remove, same_content, stat
from beatstack.pipeline.progress import Counter


@dataclass
class Task:
    record: str  # "" for work on the whole run
    fingerprint: str  # "" for work that is always done
    function: str = ""  # `module:function`, which returns an Entry; "" if an earlier stage failed
    args: tuple[Any, ...] = ()
    sources: Files = field(default_factory=dict)
    later: list[str] = field(default_factory=list)  # files that are built on this task's result


def refresh(
    stage: str,
    batch: str,
    tasks: list[Task],
    *,
    threads: int = 1,
    force: bool = False,
    dropped: bool = False,
    last_attempt: bool = True,
) -> None:
    ledger = Ledger(stage, batch)
    old = ledger.read()
    done = {}
    for task in tasks:
        entry = old.get(task.record)
        if entry and not force and _stands(entry, task, dropped):
            done[task.record] = old.pop(task.record)
        elif entry and entry.fingerprint != task.fingerprint:
            remove(task.later)  # the run may stop before it reaches them
    remove(path for entry in old.values() for path in entry.files)
    ledger.write(done.values())
    counter = Counter(stage, batch, len(tasks))
    counter.show(len(done))
    pool = ThreadPoolExecutor(threads)
    try:
        due = [pool.submit(_run, task, last_attempt) for task in tasks if task.record not in done]
        for future in as_completed(due):
            entry = future.result()
            ledger.append(entry)
            done[entry.record] = entry
            counter.show(len(done))
    finally:
        pool.shutdown(cancel_futures=True)


def _stands(entry: Entry, task: Task, dropped: bool) -> bool:
    if entry.retry or not task.fingerprint or entry.fingerprint != task.fingerprint:
        return False
    now = describe(entry.files, entry.files)
    if same_content(now, entry.files):
        entry.files = now
    elif now or not dropped:
        return False
    entry.sources = task.sources
    return True


def _run(task: Task, last_attempt: bool) -> Entry:
    try:
        entry = workers.call(task.function, *task.args) if task.function else None
    except workers.WorkerDied as death:
        reason = f"its worker died ({death}), as happens when memory runs out; give it more"
        # Failing the job is what makes Snakemake try again with more memory.
        if not last_attempt or not task.record:
            raise BeatstackError(f"{task.record or 'A job'}: {reason}.") from None
        entry = Entry(task.record, "failed", reason=reason, retry=True)
    entry = entry or Entry(task.record, "blocked")
    if entry.status == "failed" and not task.record:
        raise BeatstackError(entry.reason)
    if changed := [path for path, known in task.sources.items() if stat(path) != known[1:]]:
        remove(entry.files)
        reason = f"{changed[0]} changed while it was read; run again once it is complete"
        entry = Entry(task.record, "failed", reason=reason, retry=True)
    entry.record, entry.fingerprint, entry.sources = task.record, task.fingerprint, task.sources
    return entry
