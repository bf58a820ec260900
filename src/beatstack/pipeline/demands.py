"""Threads, memory and run time for a job. The last two double at each retry."""

import math

from beatstack.pipeline.ledger import stat
from beatstack.pipeline.plan import WHOLE, Plan
from beatstack.pipeline.sources import Source

_CONNECTIONS = 4
_WORKER_MB = 700
_MB_PER_SOURCE_MB = 30  # two 12-bit leads of 93 MB, a day's Holter, stay under 3 GB
_SECONDS_PER_RECORD = 0.5
_SECONDS_PER_SOURCE_MB = 5

_known_mb: dict[str, float] = {}


def threads(plan: Plan, stage: str, batch: str) -> int:
    """One for each record; Snakemake lowers that to the cores that it has."""
    return min(len(plan.records(stage, batch)), _CONNECTIONS if stage == "download" else 64)


def mem_mb(plan: Plan, stage: str, batch: str, threads: int, attempt: int) -> int:
    largest = sorted(_sizes_mb(plan, stage, batch))[-threads:]
    bookkeeping = 500 + 0.1 * len(plan.sources)
    workers = _WORKER_MB * threads + _MB_PER_SOURCE_MB * sum(largest)
    return math.ceil(bookkeeping + workers) * 2 ** (attempt - 1)


def runtime_min(plan: Plan, stage: str, batch: str, threads: int, attempt: int) -> int:
    work_s = _SECONDS_PER_RECORD * len(plan.records(stage, batch))
    sizes = _sizes_mb(plan, stage, batch)
    work_s += _SECONDS_PER_SOURCE_MB * max(sum(sizes), threads * max(sizes, default=0))
    return math.ceil(10 + work_s / threads / 60) * 2 ** (attempt - 1)


def _sizes_mb(plan: Plan, stage: str, batch: str) -> list[float]:
    if batch == WHOLE and stage != "report":
        return []
    return [_size_mb(plan, source) for source in plan.records(stage, batch) if not source.excluded]


def _size_mb(plan: Plan, source: Source) -> float:
    if not _known_mb.get(source.name):  # a download has none until it has been fetched
        sizes = ((stat(file) or [0])[0] for file in source.files(plan.settings))
        _known_mb[source.name] = sum(sizes) / 1e6
    return _known_mb[source.name]
