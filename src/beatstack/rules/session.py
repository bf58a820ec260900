"""What both workflows need of Snakemake: settings, paths, and a say before and after its jobs.

This package alone reaches beyond what Snakemake documents, since it offers an imported workflow no
hook: `onstart` does not run in a module, and an including Snakefile's own replaces it.
"""

import shlex
import sys
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from beatstack.chain.settings import Settings
from beatstack.chain.settings.config import load_settings
from beatstack.chain.stages import WORKFLOW
from beatstack.errors import BeatstackError, UsageError
from beatstack.pipeline.cache.ledger import STATE, Ledger, stat
from beatstack.pipeline.plan import Job
from beatstack.pipeline.plan.guards import results_folder
from beatstack.pipeline.provenance.run_record import record_run
from beatstack.pipeline.runner.jobs import log_of
from beatstack.pipeline.runner.lock import hold_folder
from beatstack.records.physionet import keep_lists


@dataclass
class Caller:
    """What passes between the workflow and the `beatstack` command, which share a process."""

    command: str = shlex.join(["snakemake", *sys.argv[1:]])
    is_beatstack: bool = False  # and so shows the errors and the outcome itself
    prunes: bool = False
    outdated: bool = False  # the folder's tables are not this run's, and no job has started
    errors: list[BeatstackError] = field(default_factory=list)
    # Given the run's record, and each job's number of records.
    on_start: Callable[[Path, dict[Job, int]], None] = lambda run_record, jobs: None


caller = Caller()


def tell(error: BeatstackError) -> None:
    caller.errors.append(error)
    if not caller.is_beatstack:
        print(f"beatstack: {error}", file=sys.stderr, flush=True)


@contextmanager
def plain_errors(*, exits: bool = True) -> Iterator[None]:
    """Show the message, where Snakemake would show a traceback."""
    try:
        yield
    except BeatstackError as error:
        tell(error)
        if exits:
            sys.exit(error.exit_status)
        raise


def job_of(stamp: str) -> Job:
    return Path(stamp).parent.name, Path(stamp).stem


def keep_one_timer(scheduler: Any) -> None:
    """Let each timer that wakes Snakemake's scheduler take the place of the last.

    It sets a new one whenever it wakes, so each finished job would leave a thread that wakes it
    every second, and a run's cost would grow as the square of its length.
    """
    pending: list[threading.Timer] = []

    def wake_after(delay_s: float) -> None:
        if pending:
            pending.pop().cancel()
        timer = threading.Timer(delay_s, scheduler._open_jobs.release)
        timer.daemon = True
        timer.start()
        pending.append(timer)

    scheduler._schedule_reevalutation = wake_after  # as Snakemake spells it


class Session(ABC):
    def __init__(self, workflow: Any, config: dict[str, Any], subfolder: str = "") -> None:
        self.workflow, self._config = workflow, config
        self._imported = len(workflow.included_stack) > 1
        self._prefixed = workflow.modifier.path_modifier.replace_prefix  # by a module's `prefix:`
        self.settings = self._read_settings()
        self._output = Path(self.settings.output, subfolder).expanduser()
        self.folder = results_folder(self.settings, self._prefixed(str(self._output)))

    def _read_settings(self) -> Settings:
        if self._imported:
            outermost = self.workflow.modifier_stack[0].globals["config"]
            return load_settings([], _ours(self._config, outermost))
        # Read again as text, with paths that count from each file's folder.
        given = self.workflow.config_settings
        return load_settings([WORKFLOW / "config.yaml", *given.configfiles], given.config)

    def path(self, name: str) -> str:
        """A file in the results folder."""
        return str(self._output / name)

    def stamp(self, stage: str, batch: str = "{batch}") -> str:
        """The empty file that stands for a job's results."""
        return str(Ledger(self._output, stage, batch).stamp)

    def log(self, stage: str, batch: str = "{batch}") -> str:
        return self.path(log_of(stage, batch))

    def has_rule(self, name: str) -> bool:
        return bool(self.workflow.is_rule(self.workflow.modifier.modify_rulename(name)))

    @abstractmethod
    def due(self) -> Collection[Job]:
        """The jobs whose results are outdated, whatever their stamps say."""

    @abstractmethod
    def start(self, run: dict[str, Any], jobs: list[Job]) -> dict[Job, int]:
        """Make the folder ready for `jobs`, and give the number of records in each."""

    def targets_for(self, target: str) -> list[str]:
        """What Snakemake must be asked for, so that the user gets `target`."""
        return [target]

    def end(self, succeeded: bool) -> None:  # noqa: B027 - there need be nothing to do
        """Called when Snakemake's last job has ended."""

    def attach(self) -> None:
        """Step in when every Snakefile has been read, and the jobs are about to be chosen."""
        prepare = self.workflow._prepare_dag

        def prepare_with_ours(*args: Any, **kwargs: Any) -> None:
            with plain_errors():
                self._check_options()
                asked = self.workflow.dag_settings
                asked.targets = {t for target in asked.targets for t in self.targets_for(target)}
                self._ledgers = self._state()
                prepare(*args, **kwargs)
                # Snakemake sees neither settings nor imports, so the cache says what is outdated.
                stamps = [self._prefixed(self.stamp(*job)) for job in self.due()]
                self.workflow.dag.forcefiles.update(stamps)
                self._see_past_ancient_stamps()
                self._add_hooks()

        if self.workflow.is_main_process:
            self.workflow._prepare_dag = prepare_with_ours

    def _check_options(self) -> None:
        workflow = self.workflow
        if self._imported and self._read_settings() != self.settings:
            raise UsageError("`config` changed after beatstack read it. Put `configfile:` above.")
        if workflow.touch:
            raise UsageError("--touch would pass old results for new. Run without it.")
        if workflow.executor_plugin and workflow.execution_settings.no_hooks:
            raise UsageError("--no-hooks would leave the results folder unguarded. Run without it.")
        # As threads, jobs share the warm workers. Another's Python rule may need its own process.
        others = [rule for rule in workflow.rules if not self._stage_of(rule.name)]
        if workflow.executor_plugin and not any(r.is_run or r.shadow_depth for r in others):
            workflow.execution_settings.use_threads = True
        if not workflow.default_target:  # `include:` passes none on
            workflow.default_target = next(iter(workflow.rules)).name

    def _is_stamp(self, path: str) -> bool:
        return Path(path).parent.parent == Path(self._prefixed(self.path(str(STATE))))

    def _stage_of(self, name: str) -> str | None:
        """The stage of a stamp, or of a rule, which an importing workflow may have renamed."""
        paths = self.workflow.get_rule(name).output if self.workflow.is_rule(name) else [name]
        return next((job_of(path)[0] for path in paths if self._is_stamp(path)), None)

    def _see_past_ancient_stamps(self) -> None:
        """Hide the links through `ancient` stamps while Snakemake decides which jobs must run.

        It examines no job below one that must run, and then takes those behind such a link for
        up to date. A lab's rule would stay stale whenever its batch ran for another record.
        """
        dag = self.workflow.dag
        decide = dag.update_needrun

        async def decide_without_them(*args: Any, **kwargs: Any) -> None:
            hidden = []
            for below in dag.depending.values():
                for job, files in list(below.items()):
                    if all(file.is_ancient and self._is_stamp(file) for file in files):
                        hidden.append((below, job, below.pop(job)))
            await decide(*args, **kwargs)
            for below, job, files in hidden:
                below[job] = files

        dag.update_needrun = decide_without_them

    def _add_hooks(self) -> None:
        self._precede("_onstart", self._begin)
        self._precede("_onsuccess", lambda: self.end(True))
        self._precede("_onerror", lambda: self.end(False))

    def _precede(self, hook: str, ours: Callable[[], None]) -> None:
        theirs = getattr(self.workflow, hook)

        def both(log: Any) -> None:
            # A checkpoint may yet ask for our jobs. With neither, only another's rules are wanted.
            if self._our(self.workflow.dag.jobs) or self.workflow.dag.checkpoint_jobs:
                with plain_errors():
                    ours()
            theirs(log)

        setattr(self.workflow, hook, both)

    def _our(self, jobs: Iterator[Any]) -> list[Job]:
        return [job_of(path) for job in jobs for path in job.output if self._is_stamp(path)]

    def _state(self) -> dict[Path, list[int] | None]:
        return {path: stat(path) for path in (self.folder / STATE).glob("*/*.jsonl")}

    def _begin(self) -> None:
        hold_folder(self.folder)
        if self._state() != self._ledgers:
            raise BeatstackError(
                f"Another run is writing to {self.folder}, or just was. Try again."
            )
        keep_lists()  # those that the plan fetched, which a dry run must not store
        keep_one_timer(self.workflow.scheduler)
        run = record_run(self.folder, caller.command)
        sizes = self.start(run, self._our(self.workflow.dag.needrun_jobs()))
        caller.on_start(self.folder / run["file"], sizes)

    def forced(self) -> set[str]:
        """The rules and files that -F, -R or -f name."""
        asked = self.workflow.dag_settings
        if asked.forceall:
            return {rule.name for rule in self.workflow.rules}
        return {*map(str, asked.forcerun), *(asked.targets if asked.forcetargets else ())}

    def inside(self, path: str) -> str | None:
        """`path` from the results folder, however it is spelt; None if it lies elsewhere."""
        found = Path(path).resolve()
        return str(found.relative_to(self.folder)) if found.is_relative_to(self.folder) else None


def _ours(config: dict[str, Any], theirs: dict[str, Any]) -> dict[str, Any]:
    """The section `beatstack`, or else all but the importing workflow's own keys."""
    if "beatstack" in config:
        return dict(_as_text(config["beatstack"] or {}))
    ours = {}
    for key, value in config.items():
        # One that is nearly ours stays in, to be refused as misspelt.
        if key not in theirs or get_close_matches(str(key), Settings.model_fields, cutoff=0.85):
            ours[key] = _as_text(value)
    return ours


def _as_text(value: Any) -> Any:
    """Undo what YAML has made of `off`, and what Python has of a path."""
    if isinstance(value, dict):
        return {key: _as_text(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_as_text, value))
    if isinstance(value, Path):
        return str(value)
    return "off" if value is False else value
