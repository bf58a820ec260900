"""Refusals that keep a run from overwriting or deleting what the user wants to keep."""

from collections.abc import Iterable
from pathlib import Path

from beatstack.errors import UsageError
from beatstack.pipeline.ledger import STATE, entries_of
from beatstack.pipeline.plan import Plan

_TABLES = ("summary.nc", "config.resolved.yaml", "summary.csv", "methods.csv", "passed_over.csv")
_OTHERS = ("report", "workflow", "ro-crate-metadata.json")
_A_STUDY = 100  # records


def check(plan: Plan) -> None:
    names = [*_TABLES, *_OTHERS, *(stage.folder for stage in plan.stages.values())]
    ours = tuple(f"{Path.cwd() / name}/" for name in names)
    read = {path for source in plan.sources for path in (source.origin, source.path)}
    for path in read | {plan.settings.sample_sheet or ""}:
        if path.startswith("/") and f"{Path(path).resolve()}/".startswith(ours):
            raise UsageError(f"{path} would be overwritten. Name another results folder with -o.")
    if not all(Path(name).exists() for name in _TABLES[:2]):  # results, copied without their state
        refuse_foreign(names)
    records = {source.name for source in plan.sources}
    if unknown := set(plan.settings.report.records) - records:
        raise UsageError(f"report.records names {min(unknown)}, which is no record of this run.")
    for name in records:
        for suffix in (".nc/", ".html/"):
            if suffix in name and (other := name.partition(suffix)[0]) in records:
                raise UsageError(f"The results of {other} and {name} would collide. Rename one.")


def refuse_foreign(names: Iterable[str]) -> None:
    """In a folder that no run has used, whatever bears one of our names is the user's own."""
    for path in () if STATE.exists() else map(Path, names):
        if path.is_file() or any(path.glob("*")):
            raise UsageError(
                f"{path.absolute()} is not beatstack's, and would be written over. "
                "Name another results folder with -o."
            )


def mind_removed(plan: Plan) -> None:
    """Say that results will be deleted, and stop a mistyped command from deleting a whole study."""
    known = entries_of("signals").keys()
    gone = known - {source.name for batch in plan.batches.values() for source in batch}
    if len(gone) == len(known) > _A_STUDY and "signals" not in plan.forced:
        raise UsageError(
            f"{Path.cwd()} holds the results of {len(gone)} other records, which this run would "
            "delete. Name another folder with -o, or add `-- -F` to go on."
        )
    if gone:
        print(f"Deleting the results of records that have left the inputs: {len(gone)}", flush=True)
