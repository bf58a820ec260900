"""Refusals that keep a run from writing over what the user wants to keep."""

import os
from collections.abc import Iterable
from pathlib import Path

from beatstack.chain.settings import Settings
from beatstack.errors import UsageError
from beatstack.pipeline.cache.ledger import STATE, entries_of
from beatstack.pipeline.plan import Plan
from beatstack.pipeline.plan.sources import result_names

_A_STUDY = 100  # records


def results_folder(settings: Settings, folder: str) -> Path:
    found = Path(folder).expanduser().resolve()
    if found in [Path(origin).resolve() for origin in settings.inputs]:
        raise UsageError(f"{found} is an input, and those are never written to. Name another -o.")
    return found


def check(plan: Plan) -> None:
    names = sorted(result_names() - {"logs", "studies"})  # a run only adds to those two
    ours = tuple(f"{plan.folder / name}/" for name in names)
    read = {path for source in plan.sources for path in (source.origin, source.path)}
    for path in read | {plan.settings.sample_sheet or ""}:
        if path.startswith("/") and f"{os.path.realpath(path)}/".startswith(ours):
            raise UsageError(f"{path} would be overwritten. Name another results folder with -o.")
    marks = ("summary.nc", "config.resolved.yaml")  # of results, copied without their state
    if not all((plan.folder / name).exists() for name in marks):
        refuse_foreign(plan.folder, names)

    records = {source.name for source in plan.sources}
    if unknown := set(plan.settings.report.records) - records:
        raise UsageError(f"report.records names {min(unknown)}, which is no record of this run.")
    for name in records:
        for suffix in (".nc/", ".html/"):
            other = name.partition(suffix)[0]
            if other != name and other in records:
                raise UsageError(f"The results of {other} and {name} would collide. Rename one.")


def refuse_foreign(folder: Path, names: Iterable[str]) -> None:
    """In a folder that no run has used, whatever bears one of our names is the user's own."""
    if (folder / STATE).exists():
        return
    for path in (folder / name for name in names):
        if path.is_file() or any(path.glob("*")):
            raise UsageError(
                f"{path} is not beatstack's, and would be written over. "
                "Name another results folder with -o."
            )


def refuse_to_replace_a_study(plan: Plan) -> None:
    """A forgotten input must not put the demo in the place of a study's tables and report."""
    known = entries_of(plan.folder, "signals")
    if len(known) > _A_STUDY and known.keys().isdisjoint(plan.active):
        raise UsageError(
            f"{plan.folder} holds the results of {len(known)} other records, which this run "
            "would all set aside. Name another folder with -o, or add `-- -F` to go on."
        )
