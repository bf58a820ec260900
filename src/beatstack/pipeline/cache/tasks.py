"""A job's tasks, each with the fingerprint that its entry must have, and which of them are due.

The plan asks this to tell Snakemake which jobs to run, and a job asks again to skip its records.
"""

from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path
from typing import Any

from beatstack.pipeline.cache.fingerprint import digest
from beatstack.pipeline.cache.ledger import WHOLE, Entry, Files, Ledger, describe, hashes, stat
from beatstack.pipeline.cache.results import Results, state_of
from beatstack.pipeline.plan import Job, Plan
from beatstack.pipeline.plan.sources import Source, cache_folder

# For each job that must run, the records whose results may change.
Due = dict[Job, set[str]]

SCRIPT = "beatstack.pipeline.runner.compute:run_script"
MAKE = "beatstack.pipeline.runner.compute:make"


@dataclass
class Task:
    record: str  # "" for work on the whole run
    fingerprint: str
    function: str = ""  # `module:function`, which returns an Entry; "" if an earlier stage failed
    args: tuple[Any, ...] = ()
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
            stamped = Ledger(plan.folder, stage, batch).stamp.exists()
            listed = len(results.entries(stage)) == len(plan.records(stage, batch))
            if records or not listed or not stamped:
                due[stage, batch] = records
    results = Results(plan)
    for stage in plan.whole:
        stamped = Ledger(plan.folder, stage, WHOLE).stamp.exists()
        follows = any(stage in plan.after(name) for name in {name for name, _ in due})
        if follows or not stamped or not _all_stand(results, stage):
            due[stage, WHOLE] = {""}
    return due


def _outdated(results: Results) -> dict[str, set[str]]:
    """By stage, the records of a batch whose results may change."""
    plan = results.plan
    found: dict[str, set[str]] = {stage: set() for stage in plan.needs if stage not in plan.whole}
    for source in plan.batches[results.batch]:
        for stage, records in found.items():
            if stage == "download" and not source.remote:
                continue
            if any(source.name in found[need] for need in plan.needs[stage]):
                records.add(source.name)
                continue
            task = task_of(results, stage, source, hashing=False)
            if not task.stands(results.entries(stage).get(source.name), plan.folder, hashing=False):
                records.add(source.name)
        results.forget(source)
    return found


def _all_stand(results: Results, stage: str) -> bool:
    entries, folder = results.entries(stage), results.plan.folder
    return all(task.stands(entries.get(task.record), folder) for task in tasks_of(results, stage))


def tasks_of(results: Results, stage: str) -> list[Task]:
    if results.batch != WHOLE:
        sources = results.plan.records(stage, results.batch)
        return [task_of(results, stage, source) for source in sources]
    plan, tasks = results.plan, [_whole_task(results, stage)]
    if stage == "report":
        shown = sorted((source.name for source in results.with_pages()), key=plan.batch_of)
        for batch, names in groupby(shown, plan.batch_of):
            own = Results(plan, batch)
            tasks += [_page_task(own, plan.active[name]) for name in names]
    return tasks


def task_of(results: Results, stage: str, source: Source, *, hashing: bool = True) -> Task:
    plan = results.plan
    if stage == "download":
        return _download_task(plan, source)
    if stage == "drop":
        paths = [own.result(source.name) for own in plan.stages.values() if plan.dropped(own.name)]
        left = any((plan.folder / path).exists() for path in paths)
        return Task(source.name, "drop", SCRIPT, (stage, stage, paths), forced=left)
    if results.blocked(stage, source):
        return Task(source.name, "blocked")
    files = {}
    if stage == "signals":
        before = results.entries(stage).get(source.name)
        known = before.sources if before else {}
        files = describe(source.files(plan.settings), known, hashing=hashing)
    recipe = results.recipe(stage, source, files)
    target = recipe.stage.result(source.name)
    task = Task(source.name, recipe.provenance["fingerprint"], MAKE, (recipe, target))
    task.recording, task.sources, task.dropped = recipe.recording, files, plan.dropped(stage)
    task.forced = stage in plan.forced or target in plan.forced
    return task


def _download_task(plan: Plan, source: Source) -> Task:
    settings = plan.settings.download
    annotations = source.section(plan.settings, "input").annotations
    args = settings, cache_folder(plan.settings), source.origin, source.listed_as, annotations
    facts = [settings.base_url, plan.code["download"], source.origin, source.path, annotations]
    forced = "download" in plan.forced
    return Task(source.name, digest(facts), SCRIPT, ("download", "download", *args), forced=forced)


def _whole_task(results: Results, stage: str) -> Task:
    plan = results.plan
    earlier = [name for name in plan.whole if stage in plan.after(name)]
    states = [state_of(results.entries(name)) for name in earlier]
    states += [results.briefs[source.name].state for source in plan.sources]
    records = [vars(source) for source in plan.sources]
    facts = [plan.params(stage), records, plan.passed_over, hashes(plan.sheet), states]
    if stage == "report":  # its index lists the code of every stage
        facts.append(plan.code)
    return Task("", digest(facts), SCRIPT, (stage, stage), forced=stage in plan.forced)


def _page_task(results: Results, source: Source) -> Task:
    plan, entries = results.plan, results.of(source)
    ingredients = {stage: results.ingredient(stage, source) for stage in plan.stages}
    fingerprint = digest([plan.code["report"], state_of(entries), source.columns])
    args = "report", "page", source, entries, ingredients
    return Task(source.name, fingerprint, SCRIPT, args, forced="report" in plan.forced)
