"""The workflow that takes records through the chain, as its rules see it: `BEATSTACK`."""

import shutil
from collections.abc import Callable
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from beatstack.chain.stages import WORKFLOW, stages_of
from beatstack.errors import BeatstackError, UsageError
from beatstack.pipeline.cache.fingerprint import digest
from beatstack.pipeline.cache.ledger import ALL, HELD, RUN, Ledger, describe
from beatstack.pipeline.cache.results import Results, row_of
from beatstack.pipeline.cache.tasks import Due, due_jobs
from beatstack.pipeline.plan import FILE, PIECE, Job, Plan, demands, guards, load_plan, running_plan
from beatstack.pipeline.plan.sources import find_sources
from beatstack.pipeline.runner import jobs
from beatstack.records.files import file_sha256, write_text
from beatstack.report import outcome
from beatstack.rules.caller import caller, plain_errors, tell
from beatstack.rules.session import Session
from beatstack.rules.targets import translate_targets

_OPEN: dict[tuple[int, Path], "Records"] = {}


def open_records(workflow: Any, config: dict[str, Any]) -> "Records":
    """Snakemake reads a module again for each `use rule`, but a folder has one run."""
    with plain_errors():
        new = Records(workflow, config)
        known = _OPEN.setdefault((id(workflow), new.folder), new)
        if known.settings != new.settings:
            raise UsageError(f"Two modules would write to {new.folder}. Give each an `output`.")
        if known is new and new.engine.is_main:
            guards.check(new.plan)
            translate_targets(workflow, new.files_of)
        return known


class Records(Session):
    jobs_module = jobs.__name__

    def __init__(self, workflow: Any, config: dict[str, Any]) -> None:
        super().__init__(workflow, config)
        self.stages = stages_of(self.settings.analysis_signal)
        self.folders = {stage.folder: name for name, stage in self.stages.items()}
        self.resources = {
            "mem_mb": self._resource(demands.mem_mb),
            "runtime": self._resource(demands.runtime_min),
        }
        self._due: Due = {}
        self._served: dict[str, list[tuple[str, str]]] = {}  # by batch: each stage and record

    @cached_property
    def plan(self) -> Plan:
        if not self.engine.is_main and (self.folder / RUN / f"{ALL}.json").exists():
            return running_plan(self.folder)
        sheet = describe([self.settings.sample_sheet] if self.settings.sample_sheet else [])
        return Plan(self.folder, self.settings, *find_sources(self.settings), sheet)

    @property
    def records(self) -> list[str]:
        return list(self.plan.active)

    def downloaded(self, wildcards: Any) -> list[str]:
        is_needed = "download" in self._plan_of(wildcards).needs
        return [self.stamp("download", wildcards.batch)] * is_needed

    def ends(self, wildcards: Any) -> list[str]:
        """The stamps of the stages that no other needs."""
        return [
            self.stamp(stage, wildcards.batch) for stage in self._plan_of(wildcards).needs[PIECE]
        ]

    def every(self, stage: str) -> Callable[[Any], list[str]]:
        """An input function that gives a stage's stamp for every batch."""
        return lambda wildcards: [self.stamp(stage, batch) for batch in self.plan.batches]

    def _plan_of(self, wildcards: Any) -> Plan:
        if self.engine.is_main or "batch" not in wildcards.keys():  # noqa: SIM118 - it is a list
            return self.plan
        return _batch_plan(self.folder, wildcards.batch)

    def threads(self, wildcards: Any) -> int:
        return demands.threads(self._plan_of(wildcards), wildcards.get("batch", ALL))

    def _resource(self, estimate: Callable[[Plan, str, int, int], int]) -> Callable[..., int]:
        # Asking for `input` makes Snakemake wait until downloads have a size.
        return lambda wildcards, input, threads, attempt: estimate(
            self._plan_of(wildcards), wildcards.get("batch", ALL), threads, attempt
        )

    def if_result_due(self, wildcards: Any) -> list[str]:
        """Where its batch runs only for others, what is built on a record need not run again."""
        stage, record = self.folders[wildcards.folder], wildcards.record
        with plain_errors():
            if record not in self.plan.active:
                raise UsageError(f"{record} is no record of this run, so it has no {stage} result.")
            if self.plan.dropped(stage):
                mend = "detail=full" if self.plan.lean else "keep_signals=true"
                raise UsageError(f"{wildcards.folder}/ is not kept. Set {mend}.")
            job = stage, self.plan.batch_of(record)
            is_due = job in self.due and record in self._due[job]
        result, causes = self.stages[stage].result(record), []
        if is_due:
            causes = [self.stamp(*job)]
        elif not (self.folder / result).exists():  # or what was built on it would pass for current
            causes = self.new_plan()
        self._served.setdefault(job[1], []).append((stage, record))
        return self._token_of(result, causes)

    def files_of(self, target: str) -> list[str]:
        """A stage's name stands for all its batches, and a path may be spelt in any way."""
        stage = next((stage for stage, rule in self.rules.items() if rule.name == target), None)
        with plain_errors():
            self._refuse_a_folder(target)
            if stage in ("download", "drop") and stage not in self.plan.needs:
                raise UsageError(f"With these inputs and settings, {target} has nothing to do.")
        if stage in self.plan.needs:
            files = [self.stamp(stage, batch) for batch in self.plan.batches_of(stage)]
        elif not self.engine.workflow.is_rule(target) and (inside := self._inside(target)):
            files = [self.path(inside)]
        else:
            return [target]
        return list(map(self.engine.prefixed, files))

    def _refuse_a_folder(self, name: str) -> None:
        if name in self.folders and not self.engine.workflow.is_rule(name):
            raise UsageError(f"{name} is a folder. Its rule is called {self.folders[name]}.")

    def _inside(self, path: str) -> str | None:
        """`path` from the results folder; None if it lies elsewhere."""
        found = Path(path).resolve()
        return str(found.relative_to(self.folder)) if found.is_relative_to(self.folder) else None

    def _find_due(self) -> Due:
        plan, engine = self.plan, self.engine
        for name in {*engine.options.forcerun, *engine.options.until}:
            self._refuse_a_folder(str(name))
        if engine.mode != "touch":
            self._force(engine.forced())
        if engine.deploys:
            self._look_into_environment()
        plan.read_code()
        self._due = due_jobs(plan)
        plan.due, plan.run, plan.retries = list(self._due), self.run, engine.retries
        if engine.mode:  # and not --dag or the like, whose output is for programs
            if "signals" not in plan.forced:
                guards.refuse_to_replace_a_study(plan)
            for line in outcome.describe_aside(plan, engine.mode != "run", caller.prunes):
                print(line, flush=True)
        if not engine.leaves_out_jobs:
            self._merge()
        return self._due

    def _force(self, names: set[str]) -> None:
        files = set(filter(None, map(self._inside, names)))
        for stage in self.plan.needs.keys() & self.rules.keys():
            stamps = (
                str(Ledger(Path(), stage, batch).stamp) for batch in self.plan.batches_of(stage)
            )
            if self.rules[stage].name in names or not files.isdisjoint(stamps):
                self.plan.forced += [stage, *self.plan.after(stage)]
        self.plan.forced += files

    def _look_into_environment(self) -> None:
        """The versions there are as the last run found them. Unknown ones outdate every job."""
        plan, rule = self.plan, self.rules[jobs.START]
        pins = file_sha256(WORKFLOW / "envs/environment.yaml")
        plan.environment = digest(
            [self.engine.deploys, str(rule.conda_env), rule.container_img, pins]
        )
        last = load_plan(self.folder) if (self.folder / FILE).exists() else None
        plan.versions = last.versions if last and last.environment == plan.environment else {}

    def _merge(self) -> None:
        """Let a batch's first job do the work of those that follow, which then need not queue.

        Snakemake's groups would start a Snakemake, and load the libraries, for each stage.
        """
        plan, asked = self.plan, dict[str, dict[str, object]]()
        for stage, batch in plan.due:
            if stage in [*plan.stages, PIECE] and stage in self.rules:
                asked.setdefault(batch, {})[stage] = self.engine.demand(self.rules[stage], batch)
        plan.carriers = {batch: plan.carried(stages) for batch, stages in asked.items()}
        working = {s for batch in asked for s in asked[batch] if s not in plan.carriers[batch]}
        carried = {stage for own in plan.carriers.values() for stage in own}
        self.engine.keep_local([self.rules[stage] for stage in carried - working])

    def _publish(self) -> None:
        self.plan.save(RUN / f"{ALL}.json")

    def _want(self, job: Job) -> bool:
        (stage, batch), plan = job, self.plan
        if allowed := self.engine.options.allowed_rules:
            needed = {jobs.START, "due", *(name for name, _ in plan.due_before(*job))}
            if missing := sorted({self.rules[name].name for name in needed} - set(allowed)):
                raise UsageError(
                    f"{stage} needs {', '.join(missing)}, which this run leaves out, and would "
                    "otherwise put new settings on old numbers. Add them to --allowed-rules."
                )
        if self.run:
            write_text(self.folder / jobs.wanted(job), "")
        if stage != PIECE:
            self.sizes[job] = 1 if batch == ALL else len(plan.records(*job))
        batches = plan.batches if batch == ALL else [batch]
        follows = any(
            (need, own) in self._due for need in plan.needs[stage] for own in [*batches, ALL]
        )
        return self.engine.leaves_out_jobs or not follows

    def end(self) -> None:
        shutil.rmtree(self.folder / HELD, ignore_errors=True)
        for batch, served in self._served.items():
            results = Results(self.plan, batch)
            for stage, record in dict.fromkeys(served):
                self._account_for(results, stage, record)
        if not self.has_started:
            return
        for record, page in Ledger(self.folder, "report", ALL).read().items():
            if page.status == "failed":
                print(f"The report has no page for {record}: {page.reason}", flush=True)
        if not caller.is_beatstack and (self.folder / "summary.csv").exists():
            print(outcome.describe(self.folder).text, flush=True)

    def _account_for(self, results: Results, stage: str, record: str) -> None:
        """Note that Snakemake has touched a result that was asked for, or say why there is none."""
        source, entry = self.plan.active[record], results.entries(stage).get(record)
        if entry and entry.status != "ok":
            reason = row_of(source, results.of(source)).reason or entry.reason
            tell(BeatstackError(f"{self.stages[stage].result(record)} was not made: {reason}"))
        elif (
            entry
            and not entry.unchanged(self.folder, hashing=False)
            and entry.unchanged(self.folder)
        ):
            Ledger(self.folder, stage, results.batch).append(entry)


_batch_plan = cache(running_plan)
