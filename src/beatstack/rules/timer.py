"""Keep a run's cost from growing as the square of its length.

Snakemake's scheduler sets a new timer whenever it wakes, so each finished job would leave a thread
that wakes it every second. A test fails once it no longer does, and then this file can go.
"""

import threading
from typing import Any

from snakemake.scheduling.job_scheduler import JobScheduler

_pending: list[threading.Timer] = []


def _wake_after(scheduler: Any, delay_s: float) -> None:
    if _pending:
        _pending.pop().cancel()
    timer = threading.Timer(delay_s, scheduler._open_jobs.release)
    timer.daemon = True
    timer.start()
    _pending.append(timer)


def keep_one_timer() -> None:
    JobScheduler._schedule_reevalutation = _wake_after
