"""The `beatstack` command. Each subcommand imports what it needs, so that --help is quick."""

import argparse
import atexit
import gc
import io
import os
import re
import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from beatstack.errors import INTERRUPTED, BeatstackError, UsageError

if TYPE_CHECKING:
    from beatstack.chain.settings import Settings

_EXIT = "exit status: 0 done, 1 the run failed, 2 bad usage or settings, 3 some records failed"


def main() -> int:
    # Collecting among Snakemake's objects, as they load and at exit, takes a fifth of a short run.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # not every terminal has a µ
    words = sys.argv[1:]
    split = words.index("--") if "--" in words else len(words)
    parser = _parser()
    args, stray = parser.parse_known_args(_one_word_each(words[:split]))
    if hasattr(args, "inputs") and not any(word.startswith("-") for word in stray):
        args.inputs += stray  # inputs may follow options
    elif stray:
        parser.error(f"unrecognized arguments: {' '.join(stray)} (Snakemake's go after --)")
    args.snakemake = words[split + 1 :]
    try:
        return int(args.command(args))
    except BeatstackError as error:
        print(f"beatstack: {error}", file=sys.stderr)
        return error.exit_status
    except KeyboardInterrupt:
        print(f"beatstack: {INTERRUPTED}", file=sys.stderr)
        return 1


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "beatstack", description="Recover a repeating biosignal from noise.", epilog=_EXIT
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    configured = argparse.ArgumentParser(add_help=False)
    option = configured.add_argument
    option("--config", type=Path, metavar="FILE", help="settings, as `beatstack init` writes them")
    option(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="change one or more settings, such as denoise.mu=0.01",
    )
    running = argparse.ArgumentParser(add_help=False, parents=[configured])
    option = running.add_argument
    option("-o", "--output", metavar="DIR", help="the results folder (default: results)")
    option("--cores", metavar="N", help="cores to use (default: all)")
    option("--profile", metavar="DIR", help="`slurm`, or a folder with a Snakemake profile")
    option("--verbose", action="store_true", help="show Snakemake's output in place of progress")

    def command(function: Any, *parents: argparse.ArgumentParser) -> Any:
        passes_on = "Arguments after -- go to Snakemake: -n is a dry run. "
        added = commands.add_parser(
            function.__name__.removeprefix("_"),
            parents=parents,
            help=function.__doc__,
            description=function.__doc__,
            epilog=passes_on + _EXIT if running in parents else _EXIT,
        )
        added.set_defaults(command=function)
        return added.add_argument

    option = command(_run, running)
    option(
        "inputs",
        nargs="*",
        metavar="INPUT",
        help="a file, a folder or physionet:DB/VERSION[/RECORD] (default: the demo)",
    )
    option("--sheet", metavar="FILE", help="a sample sheet, CSV or TSV")
    option("--prune", action="store_true", help="delete the results of records that have left")
    command(_inspect, configured)("file", type=Path, metavar="FILE")
    command(_init)("folder", type=Path, nargs="?", default=Path(), metavar="DIR")
    option = command(_reproduce, running)
    option("studies", nargs="*", metavar="STUDY", help="laguna, garde, jane, celka (default: all)")
    option = command(_verify)
    option("folder", type=Path, metavar="DIR")
    option("--recompute", action="store_true", help="also make some records again, and compare")
    option("--sample", type=int, default=3, metavar="N", help="how many records (default: 3)")
    command(_lineage)("file", type=Path, metavar="FILE")
    option = command(_export)
    option("result", type=Path, metavar="RESULT", help="a file in signals/, filtered/ or denoised/")
    option("out", type=Path, metavar="OUT", help="ends in .hea (WFDB), .edf or .csv")
    option("--force", action="store_true", help="replace files that exist")
    return parser


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version

        _show(f"beatstack {version('beatstack')}")
        parser.exit()


def _run(args: argparse.Namespace) -> int:
    """run the workflow on recordings"""
    from beatstack.report import outcome
    from beatstack.rules.caller import caller

    caller.prunes = args.prune
    settings = _settings(args, inputs=args.inputs, sample_sheet=args.sheet, output=args.output)
    folder = _launch(args, settings, "Snakefile")
    if folder is None:
        return 0
    ending = outcome.describe(folder)
    _show(ending.text)
    return 3 if ending.failed else 0


def _inspect(args: argparse.Namespace) -> int:
    """show a recording's channels, rates, units and length, as they will be read"""
    from beatstack.records.inspect import describe

    settings = _settings(args)
    _show(describe(args.file, settings.input, settings.waveform))
    return 0


def _init(args: argparse.Namespace) -> int:
    """write a commented config.yaml"""
    from beatstack.chain.stages import WORKFLOW
    from beatstack.records.files import write_text

    target = args.folder / "config.yaml"
    if target.exists():
        raise UsageError(f"{target} exists already. Move it away, or name another folder.")
    write_text(target, (WORKFLOW / "config.yaml").read_text(encoding="utf-8"))
    _show(f"Wrote {target}. Edit it, then: beatstack run --config {target}")
    return 0


def _reproduce(args: argparse.Namespace) -> int:
    """run the five papers' experiments again"""
    from beatstack.report import outcome

    settings = _settings(args, output=args.output, **{"studies.names": args.studies})
    if folder := _launch(args, settings, "rules/studies.smk", subfolder="studies"):
        _show(outcome.describe_studies(folder, settings.studies.names, settings.studies.size))
    return 0


def _verify(args: argparse.Namespace) -> int:
    """name each changed or missing result or input"""
    from beatstack.pipeline.provenance.verify import verify

    if args.sample < 1:
        raise UsageError("--sample must be at least 1.")
    faults, summary = verify(args.folder, args.sample if args.recompute else 0)
    _show("\n".join([*faults, summary]))
    return 1 if faults else 0


def _lineage(args: argparse.Namespace) -> int:
    """show what one result was made from, back to its recording"""
    from beatstack.pipeline.provenance.lineage import lineage

    _show(lineage(args.file))
    return 0


def _export(args: argparse.Namespace) -> int:
    """write a signal and its beats as WFDB, EDF+ or CSV"""
    from beatstack.records.export import export

    _show(export(args.result, args.out, overwrite=args.force))
    return 0


def _show(text: str) -> None:
    """Print, and let a reader such as `head` leave early. The exit status stays the command's."""
    try:
        print(text, flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # for the flush at exit


def _one_word_each(words: list[str]) -> list[str]:
    """Repeat --set for each KEY=VALUE after it. Left to argparse, it would swallow an INPUT too."""
    result: list[str] = []
    for word in words:
        if result[-2:-1] == ["--set"] and re.match(r"[\w.]+=", word) and not os.path.lexists(word):
            result.append("--set")
        result.append(word)
    return result


def _settings(args: argparse.Namespace, **given: Any) -> "Settings":
    from beatstack.chain.settings.config import load_settings, parse_override

    if not args.config and Path("config.yaml").is_file():
        with suppress(UsageError):  # some other program's config.yaml
            if load_settings([Path("config.yaml")]) != load_settings():
                print("Note: ./config.yaml is read only if --config names it.", file=sys.stderr)
    overrides = dict(map(parse_override, args.set))
    overrides |= {key: value for key, value in given.items() if value}
    return load_settings([args.config] if args.config else [], overrides)


def _launch(
    args: argparse.Namespace, settings: "Settings", snakefile: str, subfolder: str = ""
) -> Path | None:
    from beatstack.command.launch import launch

    if args.cores and args.cores != "all" and not (args.cores.isdigit() and int(args.cores)):
        raise UsageError(f"--cores {args.cores}: give a whole number from 1, or `all`.")
    words = list(args.snakemake)
    if args.cores:
        words += ["--cores", args.cores]
    if args.profile:
        words += ["--profile", args.profile]
    return launch(settings, snakefile, words, subfolder=subfolder, verbose=args.verbose)
