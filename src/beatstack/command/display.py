"""Progress on the terminal: a bar a stage, in records, with the time left.

The counts come from the ledgers, since the jobs may run on other machines.
"""

import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

from beatstack.pipeline.cache.ledger import WHOLE, Ledger, stat

_LINE_INTERVAL_S = 10  # where the output is a file, as under sbatch
_ALL = "in all"


class _Job:
    def __init__(self, folder: Path, stage: str, batch: str, size: int) -> None:
        self.stage, self.size, self.unit = stage, size, "" if batch == WHOLE else "records"
        self._ledger = Ledger(folder, stage, batch)
        self._at_start = self._seen = stat(self._ledger.path)
        self._lines, self._old = 0, self._count() if self._at_start else 0

    def _count(self) -> int:
        """A job adds a line for each record, and drops the old lines when it ends."""
        return self._ledger.path.read_bytes().count(b"\n")

    def done(self) -> int:
        now = stat(self._ledger.path)
        if now != self._seen:
            self._seen, self._lines = now, max(self._lines, self._count() - self._old)
        if now != self._at_start and self._ledger.stamp.exists():
            return self.size
        return min(self._lines, self.size - 1)


@contextmanager
def showing_progress(
    folder: Path, sizes: dict[tuple[str, str], int], descriptor: int
) -> Iterator[None]:
    """`sizes` holds the number of records in each job, by stage and batch."""
    jobs = [_Job(folder, *job, size) for job, size in sizes.items() if size]
    stop = threading.Event()
    with open(descriptor, "w", closefd=False) as terminal:
        thread = threading.Thread(target=_follow, args=(jobs, Console(file=terminal), stop))
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()


def _follow(jobs: list[_Job], console: Console, stop: threading.Event) -> None:
    bars = Progress(
        TextColumn("{task.description}"),
        BarColumn(),
        MofNCompleteColumn(),
        TextColumn("{task.fields[unit]}"),
        TimeRemainingColumn(),
        console=console,
        auto_refresh=False,
        transient=True,
        disable=not console.is_terminal,
        redirect_stdout=False,
        redirect_stderr=False,
        speed_estimate_period=300,
    )
    units = {job.stage: job.unit for job in jobs} | {_ALL: "steps"}
    totals = {name: sum(job.size for job in jobs if name in (job.stage, _ALL)) for name in units}
    tasks = {name: bars.add_task(name, total=totals[name], unit=units[name]) for name in units}
    printed_at, printed = time.time(), Counter[str]()
    with bars:
        while not stop.wait(2 if bars.disable else 0.3):
            done = Counter[str]()
            for job in jobs:
                done[job.stage] += job.done()
            moved = list(done - printed)
            done[_ALL] = done.total()
            for name, task in tasks.items():
                bars.update(task, completed=done[name])
            bars.refresh()
            if bars.disable and moved and time.time() - printed_at > _LINE_INTERVAL_S:
                printed_at, printed, name = time.time(), done, moved[-1]
                line = f"{name}: {done[name]} of {totals[name]} {units[name]}".rstrip()
                if left := bars.tasks[-1].time_remaining:
                    line += f"; about {left:.0f} s left"
                console.print(line, highlight=False)
