"""One stage's ledger and log, as a job keeps them."""

import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Self

from beatstack.errors import BeatstackError
from beatstack.pipeline.cache.ledger import Entry, Ledger, remove, stat
from beatstack.pipeline.cache.tasks import Task
from beatstack.pipeline.runner.workers import Worker, WorkerDied
from beatstack.records.files import write_text, writing


class Book:
    def __init__(self, folder: Path, stage: str, batch: str, log: str, last_attempt: bool) -> None:
        self.folder, self.stage, self.last_attempt = folder, stage, last_attempt
        self.ledger, self.log = Ledger(folder, stage, batch), write_text(folder / log, "")
        self.entries = self.ledger.read()
        self._done, self._writing = 0, threading.Lock()

    @contextmanager
    def holding(self, records: Iterable[str]) -> Iterator[Self]:
        """Open the book for these records alone. An old line stays until a new one follows it."""
        for name in self.entries.keys() - set(records):
            remove(self.folder, self.entries.pop(name).files)
        self.ledger.write(self.entries.values())  # without a line that a kill has cut short
        yield self
        self.ledger.write(self.entries.values())
        self._say(f"{self._done} done, {len(self.entries) - self._done} up to date")

    def is_outdated(self, task: Task) -> bool:
        """Whether the record has no entry that these inputs, settings and code gave."""
        old = self.entries.get(task.record)
        return old is None or old.fingerprint != task.fingerprint

    def settle(self, task: Task, worker: Worker) -> None:
        """Do the task, unless its entry stands."""
        old = self.entries.get(task.record)
        if old and task.stands(old, self.folder):
            entry = old
        else:
            remove(self.folder, old.files if old else [])
            entry = self._run(task, worker)
        with self._writing:
            self.entries[task.record] = entry
            self.ledger.append(entry)
            if entry is not old:
                self._done += 1
                self._say(entry.record or self.stage, entry.status, entry.reason)

    def _say(self, *cells: str) -> None:
        with writing(self.log), self.log.open("a", errors="backslashreplace") as file:
            print(*cells, sep="\t", file=file)

    def _run(self, task: Task, worker: Worker) -> Entry:
        entry = Entry(task.record, "blocked")
        try:
            if task.function:
                entry = worker.call(task.function, task.args, self.folder, self.log)
        except WorkerDied as death:
            reason = f"its worker died ({death}), as happens when memory runs out; give it more"
            # Failing the job is what makes Snakemake try again with more memory.
            if not self.last_attempt or not task.record:
                raise BeatstackError(f"{task.record or 'A job'}: {reason}.") from None
            entry = Entry(task.record, "failed", reason=reason, retry=True)
        if entry.status == "failed" and not task.record:
            raise BeatstackError(entry.reason)
        changed = [path for path, known in task.sources.items() if stat(path) != known[1:]]
        if changed:
            remove(self.folder, entry.files)
            reason = f"{changed[0]} changed while it was read; run again once it is complete"
            entry = Entry(task.record, "failed", reason=reason, retry=True)
        entry.record, entry.fingerprint = task.record, task.fingerprint
        entry.recording, entry.sources = task.recording, task.sources
        return entry
