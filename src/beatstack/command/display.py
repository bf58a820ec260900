"""Progress on the terminal: a bar a stage, in records, with the time left.

The counts come from the ledgers, since the jobs may run on other machines.
"""

import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

from beatstack.pipeline.cache.ledger import ALL, Ledger, stat
from beatstack.rules.caller import caller

_LINE_INTERVAL_S = 10  # where the output is a file, as under sbatch
_TOTAL = "in all"


class _Job:
    def __init__(self, folder: Path, stage: str, batch: str, size: int) -> None:
        self.stage, self.size, self.unit = stage, size, "" if batch == ALL else "records"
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
def showing_progress(descriptor: int, on_start: Callable[[], None]) -> Iterator[None]:
    """From when the folder has been made ready for the jobs, if it ever is."""
    stop = threading.Event()

    def watch(console: Console) -> None:
        while not (caller.session and caller.session.has_started) and not stop.wait(0.05):
            pass
        on_start()
        if not stop.is_set():
            folder, sizes = caller.session.folder, list(caller.session.sizes.items())
            sizes.sort(key=lambda item: list(caller.session.rules).index(item[0][0]))
            _follow(
                [_Job(folder, stage, batch, size) for (stage, batch), size in sizes if size],
                console,
                stop,
            )

    with open(descriptor, "w", closefd=False) as terminal:
        thread = threading.Thread(target=watch, args=(Console(file=terminal),))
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
    units = {job.stage: job.unit for job in jobs} | {_TOTAL: "steps"}
    totals = {name: sum(job.size for job in jobs if name in (job.stage, _TOTAL)) for name in units}
    tasks = {name: bars.add_task(name, total=totals[name], unit=units[name]) for name in units}
    printed_at, printed = time.time(), Counter[str]()
    with bars:
        while not stop.wait(2 if bars.disable else 0.3):
            done = Counter[str]()
            for job in jobs:
                done[job.stage] += job.done()
            moved = list(done - printed)
            done[_TOTAL] = done.total()
            for name, task in tasks.items():
                bars.update(task, completed=done[name])
            bars.refresh()
            if bars.disable and moved and time.time() - printed_at > _LINE_INTERVAL_S:
                printed_at, printed, name = time.time(), done, moved[-1]
                line = f"{name}: {done[name]} of {totals[name]} {units[name]}".rstrip()
                if left := bars.tasks[-1].time_remaining:
                    line += f"; about {left:.0f} s left"
                console.print(line, highlight=False)
