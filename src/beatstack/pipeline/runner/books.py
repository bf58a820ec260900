"""Settle tasks in workers, and keep each stage's ledger and log."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from beatstack.chain.stages import loaded
from beatstack.errors import BeatstackError, RecordError, TransientError
from beatstack.pipeline.cache.ledger import Entry, Ledger, describe, remove, stat
from beatstack.pipeline.cache.recipes import Recipe
from beatstack.pipeline.cache.tasks import Task
from beatstack.pipeline.runner.workers import Death, in_workers
from beatstack.records.files import write_text, writing

HERE = Path()  # a job's current folder is that of the results


class Book:
    """A stage's entries for these records alone. An old line stays until a new one follows it."""

    def __init__(
        self, ledger: Ledger, entries: dict[str, Entry], records: Iterable[str], log: Path
    ) -> None:
        self.ledger, self.entries, self.log, self._done = ledger, entries, write_text(log, ""), 0
        for name in entries.keys() - set(records):
            remove(HERE, entries.pop(name).files)
        ledger.write(entries.values())  # without a line that a kill has cut short

    def note(self, entry: Entry, is_new: bool) -> None:
        self.entries[entry.record] = entry
        self.ledger.append(entry)
        if is_new:
            self._done += 1
            self._say(entry.record or self.ledger.path.parent.name, entry.status, entry.reason)

    def close(self) -> None:
        self.ledger.write(self.entries.values())
        self._say(f"{self._done} done, {len(self.entries) - self._done} up to date")

    def _say(self, *cells: str) -> None:
        with writing(self.log), self.log.open("a", errors="backslashreplace") as file:
            print(*cells, sep="\t", file=file)

    def settle(self, task: Task) -> tuple[Entry, bool]:
        """In a worker: the task's entry, and whether it had to be made."""
        old = self.entries.get(task.record)
        if old and task.stands(old, HERE):
            return old, False
        remove(HERE, old.files if old else [])
        with writing(self.log), self.log.open("ab") as file:
            os.dup2(file.fileno(), 1)
            os.dup2(file.fileno(), 2)
        self.entries[task.record] = entry = _done(task)
        return entry, True


def _done(task: Task) -> Entry:
    entry = Entry("", "blocked")
    if isinstance(task.work, Recipe):
        from beatstack.pipeline.runner.compute import make

        entry = make(task.work)
    elif task.work:
        entry = run_script(*task.work)
    if entry.status == "failed" and not task.record:
        raise BeatstackError(entry.reason)
    changed = [path for path, known in task.sources.items() if stat(path) != known[1:]]
    if changed:
        remove(HERE, entry.files)
        reason = f"{changed[0]} changed while it was read; run again once it is complete"
        entry = Entry("", "failed", reason=reason, retry=True)
    entry.record, entry.fingerprint = task.record, task.fingerprint
    entry.recording, entry.sources = task.recording, task.sources
    return entry


def run_script(script: str, function: str, *args: Any) -> Entry:
    """One that writes its own files, and returns their paths."""
    try:
        return Entry("", "ok", files=describe(getattr(loaded(script), function)(*args)))
    except RecordError as error:
        return Entry("", "failed", reason=str(error), retry=isinstance(error, TransientError))


def settle_all(
    books: dict[str, Book],
    records: Iterable[str],
    task_of: Callable[[str, str], Task],
    threads: int,
    last_attempt: bool,
    then: Callable[[str], Any] = lambda record: None,
) -> Iterator[Any]:
    """Take each record through the books' stages in one worker, so that it stays in memory.

    Yields what `then` gives in that worker, once a record is through; and None at every step.
    """
    settled: dict[str, dict[str, Entry]] = {record: {} for record in records}

    def advance(item: tuple[str, dict[str, Entry]]) -> Iterator[tuple[Any, ...]]:
        record, known = item
        for stage, book in books.items():
            if stage in known:  # by a worker that has died since
                book.entries[record] = known[stage]
            else:
                yield stage, *book.settle(task_of(stage, record))
        yield "", then(record)

    waiting = deque(settled.items())
    for (record, known), message in in_workers(advance, waiting, threads):
        if isinstance(message, Death):
            reason = f"its worker died ({message.cause}), as happens when memory runs out"
            stage = next((stage for stage in books if stage not in known), "")
            # Failing the job is what makes Snakemake try again with more memory.
            if not (last_attempt and record and stage):
                raise BeatstackError(f"{record or 'A job'}: {reason}; give it more.")
            message = stage, Entry(record, "failed", "", f"{reason}; give it more", True), True
            waiting.append((record, known))
        stage, *said = message
        if stage:
            known[stage] = said[0]
            books[stage].note(*said)
        yield None if stage else said[0]
    for book in books.values():
        book.close()


def refresh(ledger: Ledger, tasks: list[Task], log: Path, threads: int, last_attempt: bool) -> None:
    """Do the tasks of one stage, which are known beforehand."""
    by_record = {task.record: task for task in tasks}
    books = {"only": Book(ledger, ledger.read(), by_record, log)}
    list(settle_all(books, by_record, lambda _, name: by_record[name], threads, last_attempt))
