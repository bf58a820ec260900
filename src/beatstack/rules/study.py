"""The workflow of a study, as its rules see it: the `BEATSTACK` of the Snakefile."""

from collections.abc import Callable
from inspect import unwrap
from pathlib import Path
from typing import Any

from snakemake.io import ancient

from beatstack.chain.stages import stages_of
from beatstack.errors import BeatstackError, UsageError
from beatstack.pipeline.cache import aside
from beatstack.pipeline.cache.fingerprint import stage_code
from beatstack.pipeline.cache.ledger import WHOLE, Ledger, describe, remove
from beatstack.pipeline.cache.results import Results, row_of
from beatstack.pipeline.cache.tasks import Due, due_jobs
from beatstack.pipeline.plan import FILE, Job, Plan, demands, guards, load_plan
from beatstack.pipeline.plan.sources import find_sources
from beatstack.pipeline.runner.jobs import run_job
from beatstack.report import outcome
from beatstack.rules.session import Session, caller, job_of, plain_errors, tell


def open_study(workflow: Any, config: dict[str, Any]) -> "Study":
    """Snakemake reads a module again for each `use rule`, but a folder has one study."""
    with plain_errors():
        study = Study(workflow, config)
        studies = vars(workflow).setdefault("beatstack_studies", {})
        if study.folder not in studies:
            studies[study.folder] = study
            study.open()
        elif studies[study.folder].settings != study.settings:
            raise UsageError(f"Two modules would write to {study.folder}. Give each an `output`.")
        return studies[study.folder]


def _resources_of(rule: Any) -> dict[str, Any]:
    """As they were written, before they are worked out for a job."""
    return {name: unwrap(resource._value) for name, resource in rule.resources.items()}


class Study(Session):
    def open(self) -> None:
        if self.workflow.is_main_process or not (self.folder / FILE).exists():
            sheet = describe([self.settings.sample_sheet] if self.settings.sample_sheet else [])
            self.plan = Plan(self.folder, self.settings, *find_sources(self.settings), sheet)
            guards.check(self.plan)
        else:  # a job in a process of its own follows the plan that its run made
            self.plan = load_plan(self.folder)
        self.records = list(self.plan.active)
        self.batches = list(self.plan.batches)
        self.downloads = any(source.remote for source in self.plan.active.values())
        self.resources = {
            "mem_mb": self._resource(demands.mem_mb),
            "runtime": self._resource(demands.runtime_min),
            "attempt": lambda wildcards, attempt: attempt,
        }
        self._due: Due = {}
        self.attach()

    def threads(self, wildcards: Any) -> int:
        return demands.threads(self.plan, wildcards.get("batch", WHOLE))

    def _resource(self, estimate: Callable[[Plan, str, int, int], int]) -> Callable[..., int]:
        # Asking for `input` makes Snakemake wait until downloads have a size.
        return lambda wildcards, input, threads, attempt: estimate(
            self.plan, wildcards.get("batch", WHOLE), threads, attempt
        )

    def read_graph(self, rules: Any) -> None:
        """Follow the rules' inputs back from the last rule."""
        needs: dict[str, list[str]] = {}

        def visit(name: str) -> None:
            stamps = filter(self._is_stamp, getattr(rules, name).rule.input)
            earlier = list(dict.fromkeys(job_of(stamp)[0] for stamp in stamps))
            for need in earlier:
                if need not in needs:
                    visit(need)
            needs[name] = earlier

        visit("provenance")
        found = {name: proxy.rule for name, proxy in rules._rules.items() if name in needs}
        stages = stages_of(self.settings.analysis_signal)
        for position, rule in enumerate(found.values()):
            rule.priority = position
            rule.dependencies.clear()
        self._outputs = {name: rule.output for name, rule in found.items()}
        self.folders = {stage.folder: name for name, stage in stages.items()}
        if self.workflow.is_main_process:
            self.plan.needs, self.plan.stages = {name: needs[name] for name in found}, stages
            self.plan.whole = [name for name, rule in found.items() if not rule.has_wildcards()]
            self.plan.code = {name: stage_code(name, name in stages) for name in found}

    def run(self, output: Any, threads: int, resources: Any) -> None:
        """The body of every rule."""
        with plain_errors(exits=False):
            run_job(self.plan, *job_of(output[0]), threads, resources.get("attempt", 1))

    def stamp_of_result(self, wildcards: Any) -> str:
        stage, record = self.folders[wildcards.folder], wildcards.record
        with plain_errors():
            if record not in self.plan.active:
                raise UsageError(f"{record} is no record of this run, so it has no {stage} result.")
            if self.plan.dropped(stage):
                mend = "detail=full" if self.plan.lean else "keep_signals=true"
                raise UsageError(f"{wildcards.folder}/ is not kept. Set {mend}.")
        result = self.plan.stages[stage].result(record)
        if not (self.folder / result).exists():  # or what was built on it would pass for current
            self.workflow.dag.forcefiles.add(self._prefixed(self.path(result)))
        job = stage, self.plan.batch_of(record)
        # Where the batch runs for other records, what is built on this one need not run again.
        return self.stamp(*job) if record in self._due.get(job, ()) else ancient(self.stamp(*job))

    def targets_for(self, target: str) -> list[str]:
        """A stage's name stands for all its batches, though its rule has wildcards."""
        if not self.workflow.is_rule(target):
            inside = self.inside(target)
            return [self._prefixed(self.path(inside)) if inside else target]
        stage = self._stage_of(target)
        if not stage:
            return [target]
        if stage not in self.plan.needs:
            raise UsageError(f"With these inputs and settings, {target} has nothing to do.")
        return [self._prefixed(self.stamp(stage, batch)) for batch in self.plan.batches_of(stage)]

    def due(self) -> Due:
        plan, asked = self.plan, self.workflow.dag_settings
        for name in self.folders.keys() & {*asked.forcerun, *asked.until, *asked.targets}:
            if not self.workflow.is_rule(name):
                raise UsageError(f"{name} is a folder. Its rule is called {self.folders[name]}.")
        for name in self.forced():
            if stage := self._stage_of(name):
                plan.forced += [stage, *plan.after(stage)]
            elif inside := self.inside(name):
                plan.forced.append(inside)
        self._due = due_jobs(plan)
        caller.outdated = ("summary", WHOLE) in self._due
        if self.workflow.executor_plugin:  # and not --dag or the like, whose output is for programs
            if "signals" not in plan.forced:
                guards.refuse_to_replace_a_study(plan)
            for line in outcome.describe_aside(plan, self.workflow.dryrun, caller.prunes):
                print(line, flush=True)
        return self._due

    def start(self, run: dict[str, Any], jobs: list[Job]) -> dict[Job, int]:
        plan = self.plan
        guards.refuse_gaps(plan, self._due, set(jobs))
        plan.run, plan.retries = run, self.workflow.execution_settings.retries or 0
        self._remove_outdated_tables()
        caller.outdated = False
        aside.sort_out(plan)
        self._merge(jobs)
        plan.save()
        jobs.sort(key=lambda job: list(plan.needs).index(job[0]))
        return {job: 1 if job[1] == WHOLE else len(plan.records(*job)) for job in jobs}

    def _remove_outdated_tables(self) -> None:
        """They go first, so that a run that stops leaves nothing old on top."""
        for stage in reversed(self.plan.whole):
            if (stage, WHOLE) not in self._due:
                continue
            for path in self._outputs[stage]:  # a folder copied without its state lists none
                Path(path).unlink(missing_ok=True)
            for record, entry in Ledger(self.folder, stage, WHOLE).read().items():
                if record not in self.plan.active:  # the stage's own files, or a page of one gone
                    remove(self.folder, entry.files)

    def _merge(self, jobs: list[Job]) -> None:
        """Let a batch's first job do the work of those that follow, which then need not queue.

        Snakemake's groups would start a Snakemake, and read the plan, for each stage of each batch.
        """
        plan = self.plan
        rules = {self._stage_of(job.rule.name): job.rule for job in self.workflow.dag.jobs}
        asked: dict[str, dict[str, object]] = {}
        for stage, batch in jobs:
            asked.setdefault(batch, {})[stage] = _resources_of(rules[stage])
        plan.carriers = {batch: plan.carried(stages) for batch, stages in asked.items()}
        working = {stage for stage, batch in jobs if stage not in plan.carriers[batch]}
        self.workflow.localrules(*{rules[stage].name for stage, _ in jobs if stage not in working})

    def end(self, succeeded: bool) -> None:
        results = Results(self.plan)
        for job in self.workflow.dag.needrun_jobs(exclude_finished=False):
            folder, record = job.wildcards.get("folder"), job.wildcards.get("record")
            if folder in self.folders and self.inside(job.output[0]) == f"{folder}/{record}.nc":
                self._served(results, self.folders[folder], record)
        for record, page in results.entries("report").items():
            if page.status == "failed":
                print(f"The report has no page for {record}: {page.reason}", flush=True)
        if succeeded and not caller.is_beatstack:
            print(outcome.describe(self.folder).text, flush=True)

    def _served(self, results: Results, stage: str, record: str) -> None:
        """Note that Snakemake has touched a result that was asked for, or say why there is none."""
        source, entry = self.plan.active[record], results.entries(stage).get(record)
        if entry and entry.status != "ok":
            reason = row_of(source, results.of(source)).reason or entry.reason
            tell(BeatstackError(f"{self.plan.stages[stage].result(record)} was not made: {reason}"))
        elif entry and entry.unchanged(self.folder):
            Ledger(self.folder, stage, self.plan.batch_of(record)).append(entry)
