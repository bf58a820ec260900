"""How the cache's verdict reaches Snakemake, which sees neither settings nor imports.

A job that is due gets one more input, its token. The rule that makes a token needs the job `start`,
which needs this run's plan, a new file. So Snakemake runs all three, and whatever follows. Any
other token has an input that nothing can make, and Snakemake then takes it for a source file.
"""

import atexit
import os
import shlex
import sys
import tempfile
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from functools import cached_property
from pathlib import Path
from typing import Any

from beatstack.errors import UsageError
from beatstack.pipeline.cache.ledger import ALL, RUN, STATE, Ledger
from beatstack.pipeline.plan import Job
from beatstack.pipeline.plan.guards import results_folder
from beatstack.pipeline.provenance.run_record import describe_run
from beatstack.pipeline.runner import job as job_process
from beatstack.pipeline.runner.jobs import START, early_log
from beatstack.pipeline.runner.lock import hold_folder, run_mark
from beatstack.records.files import write_text
from beatstack.records.physionet import keep_lists
from beatstack.rules.caller import caller, plain_errors
from beatstack.rules.config import read_settings
from beatstack.rules.engine import Engine
from beatstack.rules.timer import keep_one_timer

_TOKENS = STATE / "due"


class Session(ABC):
    """What the rules of both workflows call."""

    jobs_module: str  # whose `main` does a job

    def __init__(self, workflow: Any, config: dict[str, Any], subfolder: str = "") -> None:
        self.engine, self._config = Engine(workflow), config
        self.settings = read_settings(self.engine, config)
        self._output = Path(self.settings.output, subfolder).expanduser()
        self.folder = results_folder(self.settings, self.engine.prefixed(str(self._output)))
        self.run: dict[str, Any] = {}  # its record, once it holds the folder
        self.sizes: dict[Job, int] = {}  # the records of each job that is due, and wanted
        self._causes: dict[str, list[str]] = {}  # what each token of this run is made from

    def path(self, name: str | Path) -> str:
        """A file in the results folder."""
        return str(self._output / name)

    def stamp(self, stage: str, batch: str = "{batch}") -> str:
        """The empty file that stands for a job's results."""
        return str(Ledger(self._output, stage, batch).stamp)

    def log(self, stage: str, batch: str = "{batch}") -> str:
        return self.path(f"logs/{stage}/{batch}.log")

    def token(self, name: str = "{name}") -> str:
        return self.path(_TOKENS / f"{name}.token")

    def command(self, stage: str, batch: str = "{wildcards.batch}") -> str:
        """A job's shell command. Where another job has carried its stage, it only takes its log."""
        folder = Path(self.engine.prefixed(str(self._output)))
        python = "python" if self.engine.deploys else sys.executable
        words = [*job_process.command(self.jobs_module, python), str(folder), stage]
        carried = shlex.join([str(folder / early_log((stage, "")))])
        carried, work = (
            text.replace("{", "{{").replace("}", "}}") for text in (carried, shlex.join(words))
        )
        take_log = f"mv {carried}{batch} {{log[0]:q}} 2>/dev/null"
        return f"{take_log} || {work} {batch} {{threads}} {{log[0]:q}}"

    def if_due(self, stage: str) -> Callable[[Any], list[str]]:
        """An input function that makes a job run if the cache finds it outdated."""

        def inputs(wildcards: Any) -> list[str]:
            if not self.engine.is_main:
                return []
            job = stage, wildcards.get("batch", ALL)
            with plain_errors():
                waits_for_start = job in self.due and self._want(job)
            return self._token_of("/".join(job), [self.stamp(START, ALL)] * waits_for_start)

        return inputs

    def _token_of(self, name: str, causes: list[str]) -> list[str]:
        if causes and self.engine.mode == "touch":
            with plain_errors():
                raise UsageError("--touch would pass outdated results for new. Run without it.")
        if causes:
            self._causes[name] = causes
        # It stays an input, or Snakemake would run the job once more for the change of inputs.
        exists = (self.folder / _TOKENS / f"{name}.token").exists()
        return [self.token(name)] if causes or exists else []

    def causes(self, wildcards: Any) -> list[str]:
        return self._causes.get(wildcards.name, [self.path(STATE / "nothing")])

    def new_plan(self, wildcards: Any = None) -> list[str]:
        if self.run or not self.engine.is_main:
            return [self.path(RUN / f"{ALL}.json")]
        return [self._stand_in.name]

    @cached_property
    def _stand_in(self) -> Any:
        """As new a file as the plan would be, for a run that writes nothing."""
        return tempfile.NamedTemporaryFile(prefix="beatstack-plan-")

    @cached_property
    def rules(self) -> dict[str, Any]:
        """Ours, by stage."""
        return self.engine.rules_under(self.path(STATE))

    @cached_property
    def due(self) -> Collection[Job]:
        """Settled when Snakemake first asks for one of our jobs, and its options are known."""
        engine = self.engine
        if engine.imported and read_settings(engine, self._config) != self.settings:
            raise UsageError("`config` changed after beatstack read it. Put `configfile:` above.")
        if not self.rules.keys() >= {START, _TOKENS.name}:
            raise UsageError("beatstack needs all its rules. Import them with `use rule * from`.")
        if "apptainer" in engine.deploys and not self.rules[START].container_img:
            raise UsageError(
                "--sdm apptainer would leave beatstack's jobs outside any container, since its "
                "rules name no image. Give them one with `container:`, or run without the option."
            )
        if engine.mode in ("run", "touch"):
            hold_folder(self.folder)
            self.run, caller.session = describe_run(caller.command), self
        due = self._find_due()
        if self.run:
            self._publish()
            write_text(self.folder / run_mark(self.run), "")
            # Older than the plan, whatever the clocks of the machines that have written here.
            os.utime(write_text(Ledger(self.folder, START, ALL).stamp, ""), (1, 1))
            keep_lists()  # those that the plan fetched, which a dry run must not store
            keep_one_timer()
            if not caller.is_beatstack:
                atexit.register(self.end)
        return due

    @property
    def has_started(self) -> bool:
        return bool(self.run) and (self.folder / self.run["file"]).exists()

    @property
    def is_outdated(self) -> bool:
        """Whether the folder's tables are not this run's, and no job has started."""
        return ("summary", ALL) in self.due and not self.has_started

    @abstractmethod
    def _find_due(self) -> Collection[Job]:
        """The jobs whose results are outdated, whatever their stamps say."""

    @abstractmethod
    def _publish(self) -> None:
        """Write the plan, for the jobs to read."""

    @abstractmethod
    def _want(self, job: Job) -> bool:
        """Note that the targets need a job that is due. False if it follows another such job."""

    def end(self) -> None:  # noqa: B027 - there need be nothing to do
        """Called when Snakemake has ended."""
