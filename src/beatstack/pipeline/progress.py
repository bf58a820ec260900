"""Counts of finished records, kept in files since the jobs may run on other machines."""

import shutil
import time
from pathlib import Path

from beatstack.pipeline.ledger import STATE
from beatstack.records.files import write_text

_FOLDER = STATE / "progress"
_INTERVAL_S = 0.25


def announce(jobs: dict[tuple[str, str], int]) -> None:
    """Start a run's counts from its jobs, given as (stage, batch) with their number of records."""
    if _FOLDER.exists():
        shutil.rmtree(_FOLDER)
    for (stage, batch), total in jobs.items():
        Counter(stage, batch, total).show(0)


class Counter:
    def __init__(self, stage: str, batch: str, total: int) -> None:
        self._path, self._total, self._shown = _FOLDER / f"{stage}.{batch}", total, -_INTERVAL_S

    def show(self, done: int) -> None:
        if done == self._total or time.monotonic() - self._shown >= _INTERVAL_S:
            self._shown = time.monotonic()
            write_text(self._path, f"{done} {self._total}")


def read(folder: Path, since: float) -> dict[str, tuple[int, int]]:
    """Records done and due in each stage, for the run that began after the time `since`."""
    counts: dict[str, tuple[int, int]] = {}
    for path in (folder / _FOLDER).glob("[!.]*"):
        try:
            if path.stat().st_mtime >= since:
                done, total = map(int, path.read_text().split())
                before = counts.get(path.stem, (0, 0))
                counts[path.stem] = before[0] + done, before[1] + total
        except FileNotFoundError:  # the last run's counts are being cleared
            return {}
    return counts
