"""The body of every rule: list a job's tasks, run them, and leave its stamp."""

from pathlib import Path

from beatstack.errors import BeatstackError
from beatstack.pipeline.fingerprint import digest
from beatstack.pipeline.hooks import announce
from beatstack.pipeline.ledger import Ledger, describe, entries_of
from beatstack.pipeline.plan import WHOLE, Plan, stage_code
from beatstack.pipeline.results import Results
from beatstack.pipeline.sources import Source, cache_folder
from beatstack.pipeline.tables import records_with_pages, rows_of
from beatstack.pipeline.tasks import Task, refresh
from beatstack.records.files import write_text

_SCRIPT = "beatstack.pipeline.compute:run_script"


def run_job(plan: Plan, stage: str, batch: str, threads: int, attempt: int = 1) -> None:
    try:
        _check_code(plan, stage, batch)
        refresh(
            stage,
            batch,
            _tasks(Results(plan, batch), stage, batch),
            threads=threads,
            force=stage in plan.forced,
            dropped=plan.dropped(stage),
            last_attempt=attempt > plan.retries,
        )
        _check_code(plan, stage, batch)
        write_text(Path(plan.stamps[stage][batch]), "")
    except BeatstackError as error:
        announce(error)
        raise


def _check_code(plan: Plan, stage: str, batch: str) -> None:
    if stage_code(stage) != plan.code[stage]:
        # Which code made this job's results cannot be told, so none of them may stand.
        ledger = Ledger(stage, batch)
        entries = ledger.read().values()
        for entry in entries:
            entry.fingerprint = ""
        ledger.write(entries)
        raise BeatstackError(
            f"The code or packages of the stage {stage} are not those that the run began with. "
            "Run the same command again, with one environment on every machine."
        )


def _tasks(results: Results, stage: str, batch: str) -> list[Task]:
    plan = results.plan
    records = plan.records(stage, batch)
    if stage in plan.stages:
        tasks = [_record_task(results, stage, source) for source in records]
        later = [plan.stages[name] for name in plan.after(stage) if name in plan.stages]
        pages = entries_of("report")
        for task in tasks:
            task.later = [other.result(task.record) for other in later]
            task.later += pages[task.record].files if task.record in pages else []
        return tasks
    if stage == "download":
        return [_download_task(plan, source) for source in records]
    if stage == "drop":
        bulky = [plan.stages[name] for name in plan.stages if plan.dropped(name)]
        paths = {source.name: [s.result(source.name) for s in bulky] for source in records}
        return [Task(name, "", _SCRIPT, (stage, stage, paths[name])) for name in paths]
    assert batch == WHOLE
    shown = records_with_pages(results, rows_of(results)) if stage == "report" else []
    return [Task("", "", _SCRIPT, (stage, stage)), *(_page_task(results, s) for s in shown)]


def _record_task(results: Results, stage: str, source: Source) -> Task:
    if results.blocked(stage, source):
        return Task(source.name, "")
    files = {}
    if stage == "signals":
        before = results.entries(stage).get(source.name)
        files = describe(source.files(results.plan.settings), before.sources if before else None)
    recipe = results.recipe(stage, source, files)
    # A reason for failing names the recording's path, so a move must renew it.
    failed = (old := results.entries(stage).get(source.name)) and old.status == "failed"
    fingerprint = "" if failed and stage == "signals" else recipe.provenance["fingerprint"]
    args = recipe, recipe.stage.result(source.name)
    return Task(source.name, fingerprint, "beatstack.pipeline.compute:make", args, files)


def _download_task(plan: Plan, source: Source) -> Task:
    annotations = source.section(plan.settings, "input").annotations
    cache = cache_folder(plan.settings)
    args = plan.settings.download, cache, source.origin, source.listed_as, annotations
    fingerprint = digest([plan.params("download"), source.origin, source.path, annotations])
    return Task(source.name, fingerprint, _SCRIPT, ("download", "download", *args))


def _page_task(results: Results, source: Source) -> Task:
    entries = results.of(source)
    ingredients = {stage: results.ingredient(stage, source) for stage in results.plan.stages}
    state = [(entry.fingerprint, entry.reason) for entry in entries.values()]
    fingerprint = digest([results.plan.code["report"], state, source.columns])
    return Task(source.name, fingerprint, _SCRIPT, ("report", "page", source, entries, ingredients))
