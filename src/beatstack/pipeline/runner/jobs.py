"""Bring a batch up to date: skip each task that stands, and give the rest to the workers.

A job takes each record through its own stage and those that it carries, in one worker, so that the
record's datasets stay in memory. The jobs of the carried stages then have nothing left to do.
"""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import ExitStack
from pathlib import Path
from typing import TypeVar

from beatstack.errors import BeatstackError
from beatstack.pipeline.cache.fingerprint import stage_code
from beatstack.pipeline.cache.ledger import Ledger, entries_of, remove
from beatstack.pipeline.cache.results import Results
from beatstack.pipeline.cache.tasks import Task, task_of, tasks_of
from beatstack.pipeline.plan import Plan
from beatstack.pipeline.plan.sources import Source
from beatstack.pipeline.runner.books import Book
from beatstack.pipeline.runner.workers import Worker
from beatstack.records.files import writing

T = TypeVar("T")


def log_of(stage: str, batch: str) -> str:
    return f"logs/{stage}/{batch}.log"


def _early_log(stage: str, batch: str) -> str:
    """A carried stage's log, until its own job starts: Snakemake deletes a job's log then."""
    return f"logs/{stage}/{batch}.early.log"


def run_job(plan: Plan, stage: str, batch: str, threads: int, attempt: int) -> None:
    carriers, last_attempt = plan.carriers.get(batch, {}), attempt > plan.retries
    if stage in carriers:
        _claim_log(plan.folder, stage, batch)
        return
    stages = [stage, *(later for later, carrier in carriers.items() if carrier == stage)]
    _check_code(plan, stages, batch)
    if stage in plan.stages:
        _take_through(plan, stages, batch, threads, last_attempt)
    else:
        tasks = tasks_of(Results(plan, batch), stage)
        refresh(plan.folder, stage, batch, tasks, threads, last_attempt=last_attempt)
    _check_code(plan, stages, batch)


def _claim_log(folder: Path, stage: str, batch: str) -> None:
    early, log = folder / _early_log(stage, batch), folder / log_of(stage, batch)
    with writing(log):
        if early.exists():
            early.replace(log)
        else:  # a network filesystem may be slow to show another machine's file
            log.write_text(f"See {early.name}\n")


def _check_code(plan: Plan, stages: list[str], batch: str) -> None:
    changed = [name for name in stages if stage_code(name, name in plan.stages) != plan.code[name]]
    for stage in changed:
        # Which code made this job's results cannot be told, so none of them may stand.
        ledger = Ledger(plan.folder, stage, batch)
        entries = ledger.read().values()
        for entry in entries:
            entry.fingerprint = ""
        ledger.write(entries)
    if changed:
        raise BeatstackError(
            f"The code or packages of the stage {changed[0]} are not those that the run began "
            "with. Run the same command again, with one environment on every machine."
        )


def _take_through(
    plan: Plan, stages: list[str], batch: str, threads: int, last_attempt: bool
) -> None:
    results, sources = Results(plan, batch), plan.batches[batch]
    pages = entries_of(plan.folder, "report")
    books: dict[str, Book] = {}

    def advance(source: Source, worker: Worker) -> None:
        cleared: set[str] = set()
        for stage, book in books.items():
            task = task_of(results, stage, source)
            if book.is_outdated(task) and stage not in cleared:
                # These are built on what will change, and the run may stop before it reaches them.
                later = [name for name in plan.after(stage) if name in plan.stages]
                remove(plan.folder, [plan.stages[name].result(source.name) for name in later])
                remove(plan.folder, pages[source.name].files if source.name in pages else [])
                cleared.update(later)
            book.settle(task, worker)
        results.forget(source)

    with ExitStack() as stack:
        for stage in stages:
            log = log_of(stage, batch) if stage == stages[0] else _early_log(stage, batch)
            book = Book(plan.folder, stage, batch, log, last_attempt)
            books[stage] = stack.enter_context(book.holding(source.name for source in sources))
            results.read[stage] = book.entries
        for need in {need for stage in stages for need in plan.needs[stage]}:
            results.entries(need)  # once, and not in each thread
        _in_workers(advance, sources, threads)


def refresh(
    folder: Path, stage: str, batch: str, tasks: list[Task], threads: int, *, last_attempt: bool
) -> None:
    """Do the tasks of one stage, which are known beforehand."""
    book = Book(folder, stage, batch, log_of(stage, batch), last_attempt)
    with book.holding(task.record for task in tasks):
        _in_workers(book.settle, tasks, threads)


def _in_workers(work: Callable[[T, Worker], None], items: Iterable[T], threads: int) -> None:
    def with_a_worker(item: T) -> None:
        with Worker() as worker:
            work(item, worker)

    pool = ThreadPoolExecutor(threads)
    try:
        for future in as_completed([pool.submit(with_a_worker, item) for item in items]):
            future.result()
    finally:
        pool.shutdown(cancel_futures=True)
