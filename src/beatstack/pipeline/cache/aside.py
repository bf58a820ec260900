"""The results of records that have left the inputs. They wait in a results folder of their own."""

import shutil
from pathlib import Path

from beatstack.pipeline.cache.ledger import (
    ALL,
    STATE,
    Entry,
    Ledger,
    entries_of,
    ledgers_of,
    results_among,
)
from beatstack.pipeline.plan import PIECE, TABLES, Plan
from beatstack.records.files import writing

ASIDE = STATE / "aside"


def changes(plan: Plan) -> tuple[set[str], set[str], set[str]]:
    """The records that this plan sets aside, those that it brings back, and those that stay."""
    present = entries_of(plan.folder, "signals").keys()
    waiting = entries_of(plan.folder / ASIDE, "signals").keys()
    return present - plan.active.keys(), waiting & plan.active.keys(), waiting - plan.active.keys()


def sort_out(plan: Plan) -> None:
    """Put each entry in its record's batch, or aside with its files."""
    ledgers = [*plan.folder.glob(f"{STATE}/*/*.jsonl"), *plan.folder.glob(f"{ASIDE}/*/*/*.jsonl")]
    for stage in sorted({path.parent.name for path in ledgers} - {*TABLES, PIECE}):
        _sort_out(plan, stage)


def _sort_out(plan: Plan, stage: str) -> None:
    here, aside = plan.folder, plan.folder / ASIDE
    waiting = Ledger(aside, stage, ALL)
    before = {ledger.path.stem: ledger.read() for ledger in ledgers_of(here, stage)}
    entries = waiting.read()
    returning = set(entries)
    for listed in before.values():
        entries |= listed
    after = {
        batch: {s.name: entries[s.name] for s in plan.records(stage, batch) if s.name in entries}
        for batch in plan.batches_of(stage)
    }
    wanted = {name for listed in after.values() for name in listed}
    changed = [b for b in before.keys() | after.keys() if before.get(b, {}) != after.get(b, {})]
    if changed:  # while the entries move they are all listed aside too, so a kill loses none
        waiting.write(entries.values())
    for name, entry in entries.items():
        if name not in wanted:
            _move(entry, here, aside)
        elif name in returning:
            _move(entry, aside, here)
    for batch in changed:
        Ledger(here, stage, batch).write(after.get(batch, {}).values())
    if changed or returning & wanted:
        waiting.write(entry for name, entry in entries.items() if name not in wanted)


def _move(entry: Entry, origin: Path, destination: Path) -> None:
    for path in results_among(entry.files):
        if (origin / path).exists():
            with writing(destination / path):
                (destination / path).parent.mkdir(parents=True, exist_ok=True)
                shutil.move(origin / path, destination / path)


def prune(folder: Path) -> None:
    if (folder / ASIDE).exists():
        shutil.rmtree(folder / ASIDE)
