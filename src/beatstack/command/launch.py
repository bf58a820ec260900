"""Run Snakemake for the `beatstack` command, with progress in place of its job chatter."""

import json
import os
import re
import shlex
import shutil
import sys
import tempfile
import threading
from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack, chdir, contextmanager, suppress
from itertools import pairwise
from pathlib import Path

from beatstack.chain.settings import Settings
from beatstack.chain.stages import WORKFLOW
from beatstack.command.display import showing_progress
from beatstack.errors import INTERRUPTED, BeatstackError, UsageError
from beatstack.pipeline.cache import aside
from beatstack.pipeline.plan.guards import results_folder
from beatstack.records.files import write_text
from beatstack.rules.caller import caller

# Snakemake's options that run no job, by the start of their names.
_INFORMATION = re.compile("dryrun|report$|list_|.*(dag|graph|summary)$|lint|unlock|print_compil")


def launch(
    settings: Settings, snakefile: str, arguments: list[str], *, subfolder: str, verbose: bool
) -> Path | None:
    """Return the folder of the results, or None if it has nothing to tell of this run."""
    from snakemake import cli

    folder = results_folder(settings, settings.output)
    asked = cli.get_argument_parser().parse_args(arguments)
    arguments = [*_completed(arguments, asked, folder), "-s", str(WORKFLOW / snakefile)]
    informing = any(value for name, value in vars(asked).items() if _INFORMATION.match(name))
    caller.command, caller.is_beatstack = shlex.join(["beatstack", *sys.argv[1:]]), True
    failed = False
    with ExitStack() as stack:
        if informing and not folder.exists():  # a dry run leaves nothing behind
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        elif not folder.exists():
            stack.callback(_remove_if_unused, folder)
        # Inside the results folder, since jobs on other machines read the settings from there.
        scratch = Path(stack.enter_context(_scratch(folder / ".snakemake")))
        values = settings.model_dump(mode="json") | {"output": "."}
        config = write_text(scratch / "settings.json", json.dumps(values, ensure_ascii=False))
        log = _Log(scratch / "snakemake.log")
        if not (verbose or informing):
            terminal = stack.enter_context(_stderr_to(log.path))
            stack.enter_context(showing_progress(terminal, on_start=log.keep))
        stack.enter_context(chdir(Path.cwd()))
        try:
            cli.main(["--configfile", str(config), "-d", str(folder), *arguments])
        except SystemExit as end:
            failed = bool(end.code)
        if session := caller.session:
            session.end()
        if failed:
            raise caller.errors[0] if caller.errors else log.failure()
    if informing:
        return None
    if session and session.is_outdated:  # pruning would delete what has yet to be brought back
        print(
            f"The targets are up to date, so no result in {folder} is made, moved or deleted. "
            "Any tables there are those of an earlier run."
        )
        return None
    if caller.prunes:
        aside.prune(folder)
    return folder / subfolder


def _completed(arguments: list[str], asked: Namespace, folder: Path) -> list[str]:
    """The arguments, for a Snakemake that works in the results folder with our profiles."""
    if asked.config or asked.configfile or asked.directory:
        raise UsageError("Give settings with --set or --config, and the folder with -o, before --.")
    if asked.delete_all_output:
        raise UsageError("Snakemake does not know each record's files. Delete the folder instead.")
    profiles, words = WORKFLOW / "profiles", []
    named = {*asked.targets, *asked.forcerun, *asked.until, *asked.omit_from}
    for before, word in pairwise(["", *arguments]):
        if (before, word) == ("--profile", "slurm") and not Path(word).is_dir():
            word = str(profiles / "slurm")
        elif word in named and folder in Path(word).resolve().parents and "/" in word:
            word = str(Path(word).resolve().relative_to(folder))
        words.append(word)
    if not (asked.cores or asked.jobs or asked.profile or asked.executor):
        words += ["--cores", "all"]
    if asked.report:
        words += ["--report", str(Path(asked.report).absolute())]
    return [*words, "--workflow-profile", str(profiles / "default")]


class _Log:
    """Snakemake's output. It is kept beside the run's record, if any job starts."""

    def __init__(self, path: Path) -> None:
        self.path, self.kept, self._keeping = path, False, threading.Lock()

    def keep(self) -> None:
        with self._keeping:
            session = caller.session
            if not self.kept and self.path.exists() and session and session.has_started:
                record = session.folder / session.run["file"]
                self.path, self.kept = self.path.rename(record.with_suffix(".log")), True

    def failure(self) -> BeatstackError:
        self.keep()
        lines = self.path.read_text(errors="replace").splitlines() if self.path.exists() else []
        if any(re.match("Terminating processes on user|Will exit after", line) for line in lines):
            return BeatstackError(INTERRUPTED)
        if said := [line for line in lines if line.startswith("beatstack: ")]:  # by a job
            return BeatstackError(said[-1].removeprefix("beatstack: "))
        where = [f"The whole log is {self.path}."] if self.kept else []
        return BeatstackError("\n".join(["The run failed.", *lines[-20:], *where]))


def _remove_if_unused(folder: Path) -> None:
    """A run that is refused for its inputs leaves no folder behind."""
    if caller.errors and [path.name for path in folder.iterdir()] == [".snakemake"]:
        shutil.rmtree(folder)


def _scratch(parent: Path) -> tempfile.TemporaryDirectory[str]:
    try:
        parent.mkdir(parents=True, exist_ok=True)
        return tempfile.TemporaryDirectory(dir=parent, prefix="beatstack-")
    except OSError as error:
        raise BeatstackError(
            f"Cannot write in {parent.parent}: {error.strerror}. Name another folder with -o."
        ) from None


@contextmanager
def _stderr_to(path: Path) -> Iterator[int]:
    """Send this process's and its workers' stderr to `path`, and give the terminal's descriptor."""
    terminal = os.dup(2)
    with path.open("ab") as file:
        os.dup2(file.fileno(), 2)
    try:
        yield terminal
    finally:
        with suppress(OSError):  # a full disk must not hide the message that says so
            sys.stderr.flush()
        os.dup2(terminal, 2)
        os.close(terminal)
