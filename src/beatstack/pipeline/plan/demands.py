"""Threads, memory and run time for a job. The last two double at each retry."""

import math

from beatstack.pipeline.cache.ledger import ALL, stat
from beatstack.pipeline.plan import Plan
from beatstack.pipeline.plan.sources import Source

_MOST_THREADS = 64
_WORKER_MB = 700
_MB_PER_SOURCE_MB = 30  # two 12-bit leads of 93 MB, a day's Holter, stay under 3 GB
_ENTRIES_MB = 0.1  # for each record of a batch
_ROW_MB = 0.005  # for each record in the tables
_SECONDS_PER_RECORD = 0.5
_SECONDS_PER_ROW = 0.01  # several times what the slowest step takes, in one thread
_SECONDS_PER_SOURCE_MB = 5

_known_mb: dict[str, float] = {}


def threads(plan: Plan, batch: str) -> int:
    """One for each record; Snakemake lowers that to the cores that it has."""
    return min(len(_records(plan, batch)), _MOST_THREADS)


def mem_mb(plan: Plan, batch: str, threads: int, attempt: int) -> int:
    largest = _sizes_mb(plan, batch)[:threads]
    bookkeeping = 500 + (_ROW_MB if batch == ALL else _ENTRIES_MB) * len(_records(plan, batch))
    workers = _WORKER_MB * threads + _MB_PER_SOURCE_MB * sum(largest)
    return math.ceil(bookkeeping + workers) * 2 ** (attempt - 1)


def runtime_min(plan: Plan, batch: str, threads: int, attempt: int) -> int:
    sizes = _sizes_mb(plan, batch)
    each_s = _SECONDS_PER_RECORD
    if batch == ALL:  # only the records that get a page are read
        sizes = sizes[: 1 + plan.settings.report.max_pages + len(plan.settings.report.records)]
        each_s = _SECONDS_PER_ROW * threads
    work_s = each_s * len(_records(plan, batch))
    work_s += _SECONDS_PER_SOURCE_MB * max(sum(sizes), threads * sizes[0])
    return math.ceil(10 + work_s / threads / 60) * 2 ** (attempt - 1)


def _records(plan: Plan, batch: str) -> list[Source]:
    return list(plan.active.values()) if batch == ALL else plan.batches[batch]


def _sizes_mb(plan: Plan, batch: str) -> list[float]:
    """Those of the recordings, the largest first."""
    sources = _records(plan, batch)
    for source in sources:
        if not _known_mb.get(source.path):  # a download has none until it has been fetched
            found = filter(None, map(stat, source.files(plan.settings)))
            _known_mb[source.path] = sum(size for size, *_ in found) / 1e6
    return sorted((_known_mb[source.path] for source in sources), reverse=True)
