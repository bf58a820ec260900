"""Progress on the terminal: a bar a stage, in records, with the time left."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from rich.console import Console
from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    TaskID,
    TextColumn,
    TimeRemainingColumn,
)

from beatstack.pipeline import progress
from beatstack.pipeline.stages import record_stages

_BY_RECORD = ["download", *record_stages(), "drop"]
_ORDER = [*_BY_RECORD, "summary", "report", "provenance"]
_LINE_INTERVAL_S = 10  # where the output is a file, as under sbatch


@contextmanager
def showing_progress(folder: Path, descriptor: int) -> Iterator[None]:
    stop = threading.Event()
    with open(descriptor, "w", closefd=False) as terminal:
        thread = threading.Thread(target=_follow, args=(folder, Console(file=terminal), stop))
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()


def _follow(folder: Path, console: Console, stop: threading.Event) -> None:
    since = printed = time.time()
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
    tasks: dict[str, TaskID] = {}
    before: dict[str, tuple[int, int]] = {}
    with bars:
        while not stop.wait(2 if bars.disable else 0.3):
            counts = progress.read(folder, since)
            stages = sorted(counts, key=lambda name: [*_ORDER, name].index(name))
            if not stages:
                continue
            done, total = map(sum, zip(*counts.values(), strict=True))
            rows = [(name, *counts[name], "records" * (name in _BY_RECORD)) for name in stages]
            for name, part, whole, unit in [*rows, ("in all", done, total, "steps")]:
                if name not in tasks:
                    tasks[name] = bars.add_task(name, unit=unit)
                bars.update(tasks[name], completed=part, total=whole)
            bars.refresh()
            due = time.time() - printed > _LINE_INTERVAL_S and counts != before
            if bars.disable and due and 0 < done < total:
                printed = time.time()
                moved = [stage for stage in stages if counts[stage] != before.get(stage)]
                name = ([stage for stage in moved if counts[stage][0]] or moved)[-1]
                before = counts
                left = bars.tasks[tasks["in all"]].time_remaining
                estimate = f"; about {left:.0f} s left" if left else ""
                unit = " records" * (name in _BY_RECORD)
                line = f"{name}: {counts[name][0]} of {counts[name][1]}{unit}{estimate}"
                console.print(line, highlight=False)
