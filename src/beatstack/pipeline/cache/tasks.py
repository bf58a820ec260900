"""A job's tasks, each with the fingerprint that its entry must have, and which of them are due.

The run asks this to tell Snakemake which jobs to start, and a job asks again to skip its records.
"""

import heapq
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path
from typing import Any

from beatstack.pipeline.cache.fingerprint import digest
from beatstack.pipeline.cache.ledger import ALL, Entry, Files, Ledger, describe, hashes, stat
from beatstack.pipeline.cache.recipes import Recipe
from beatstack.pipeline.cache.results import Results
from beatstack.pipeline.pieces import joined
from beatstack.pipeline.plan import PIECE, TABLES, Job, Plan
from beatstack.pipeline.plan.sources import Source, cache_folder

# For each job that must run, the records whose results may change.
Due = dict[Job, set[str]]


@dataclass
class Task:
    record: str  # "" for work on a whole batch or run
    fingerprint: str
    # A stage's recipe; or a script, its function and the arguments; or None behind a failed stage.
    work: Recipe | tuple[Any, ...] | None = None
    recording: str = ""
    sources: Files = field(default_factory=dict)
    forced: bool = False
    dropped: bool = False  # its file may be missing

    def stands(self, entry: Entry | None, folder: Path, *, hashing: bool = True) -> bool:
        """Whether `entry` is what this task would give. The recording may have been moved."""
        if not entry or entry.retry or self.forced or entry.fingerprint != self.fingerprint:
            return False
        if entry.status == "failed" and entry.recording != self.recording:
            return False  # the reason names the old path
        entry.sources = self.sources
        if self.dropped and not any(stat(f"{folder}/{path}") for path in entry.files):
            return True
        return entry.unchanged(folder, hashing=hashing)


def due_jobs(plan: Plan) -> Due:
    """Hashing is left to the jobs, so a record whose file was only touched or moved counts too."""
    due: Due = {}
    for batch in plan.batches:
        results = Results(plan, batch)
        for stage, records in _outdated(results).items():
            follows = any((need, batch) in due for need in plan.needs[stage])
            if records or follows or not _is_whole(results, stage):
                due[stage, batch] = records
    for stage in TABLES:
        follows = any(name in plan.needs[stage] for name, _ in due)
        if follows or not _is_whole(Results(plan, ALL), stage):
            due[stage, ALL] = set()
    return due


def _outdated(results: Results) -> dict[str, set[str]]:
    """By stage, the records of a batch whose results may change."""
    plan = results.plan
    found: dict[str, set[str]] = {stage: set() for stage in plan.needs if stage not in TABLES}
    for source in plan.batches[results.batch]:
        for stage, records in found.items():
            if stage == PIECE or (stage == "download" and not source.remote):
                continue
            if any(source.name in found[need] for need in plan.needs[stage]):
                records.add(source.name)
                continue
            task = task_of(results, stage, source, hashing=False)
            if not task.stands(results.entries(stage).get(source.name), plan.folder, hashing=False):
                records.add(source.name)
    return found


def _is_whole(results: Results, stage: str) -> bool:
    """Whether a job has ended, and left all that it should and no more."""
    plan, batch, entries = results.plan, results.batch, results.entries(stage)
    if not Ledger(plan.folder, stage, batch).stamp.exists():
        return False
    if stage == PIECE:
        return piece_task(results).stands(entries.get(""), plan.folder, hashing=False)
    if stage in TABLES:
        intact = all(not e.retry and e.unchanged(plan.folder) for e in entries.values())
        return intact and _table_task(plan, stage).stands(entries.get(""), plan.folder)
    return len(entries) == len(plan.records(stage, batch))


def task_of(results: Results, stage: str, source: Source, *, hashing: bool = True) -> Task:
    plan = results.plan
    if stage == "download":
        return _download_task(plan, source)
    if stage == "drop":
        paths = [own.result(source.name) for own in plan.stages.values() if plan.dropped(own.name)]
        left = any((plan.folder / path).exists() for path in paths)
        return Task(source.name, "drop", (stage, stage, paths), forced=left)
    if results.blocked(stage, source):
        return Task(source.name, "blocked")
    files = {}
    if stage == "signals":
        before = results.entries(stage).get(source.name)
        known = before.sources if before else {}
        files = describe(source.files(plan.settings), known, hashing=hashing)
    recipe = results.recipe(stage, source, files)
    task = Task(source.name, recipe.provenance["fingerprint"], recipe)
    task.recording, task.sources, task.dropped = recipe.recording, files, plan.dropped(stage)
    task.forced = stage in plan.forced or recipe.stage.result(source.name) in plan.forced
    return task


def _download_task(plan: Plan, source: Source) -> Task:
    settings = plan.settings.download
    annotations = source.section(plan.settings, "input").annotations
    args = settings, cache_folder(plan.settings), source.origin, source.listed_as, annotations
    facts = [settings.base_url, plan.code["download"], source.origin, source.path, annotations]
    forced = "download" in plan.forced
    return Task(source.name, digest(facts), ("download", "download", *args), forced=forced)


def piece_task(results: Results) -> Task:
    states = [results.state(source) for source in results.plan.batches[results.batch]]
    return Task("", digest(states), forced=PIECE in results.plan.forced)


def table_tasks(plan: Plan, stage: str) -> list[Task]:
    """Those of a step that sees every record."""
    if stage != "report":
        return [_table_task(plan, stage)]
    shown = _with_pages(plan)
    tasks = [_table_task(plan, stage, shown)]
    for batch, names in groupby(sorted(shown, key=plan.batch_of), plan.batch_of):
        results = Results(plan, batch)
        tasks += [_page_task(results, plan.active[name]) for name in names]
    return tasks


def _table_task(plan: Plan, stage: str, *args: Any) -> Task:
    earlier = [(name, ALL) for name in TABLES if stage in plan.after(name)]
    ledgers = [Ledger(plan.folder, *job) for job in earlier + [(PIECE, b) for b in plan.batches]]
    states = [sorted(entry.fingerprint for entry in own.read().values()) for own in ledgers]
    excluded = [vars(source) for source in plan.sources if source.excluded]
    facts = [plan.params(stage), excluded, plan.passed_over, hashes(plan.sheet), states]
    if stage == "report":  # its index lists the code of every stage
        facts.append(plan.code)
    return Task("", digest(facts), (stage, stage, plan, *args), forced=stage in plan.forced)


def _with_pages(plan: Plan) -> list[str]:
    """The records asked for by name, and a bounded number of others, the flagged first."""
    asked = plan.settings.report
    # One that could not be read has nothing to show but its reason, which the index gives.
    readable = [(row.attention, row.source.name) for row, _ in joined(plan) if row.figures]
    first = [name for _, name in heapq.nsmallest(asked.max_pages, readable)]
    return list(dict.fromkeys(first + [name for _, name in readable if name in asked.records]))


def _page_task(results: Results, source: Source) -> Task:
    plan = results.plan
    ingredients = {stage: results.ingredient(stage, source) for stage in plan.stages}
    fingerprint = digest([plan.code["report"], results.state(source)])
    work = "report", "page", source, results.of(source), ingredients
    return Task(source.name, fingerprint, work, forced="report" in plan.forced)
