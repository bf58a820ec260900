"""What has been made: one ledger for each stage and batch, with a line for each record.

A line is appended as soon as its record is done, so a killed job loses no finished work.
"""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from beatstack.pipeline.fingerprint import file_sha256
from beatstack.records.files import write_text, writing

STATE = Path(".beatstack")

# Path -> [SHA-256, size, mtime, ctime]. Results are relative to the results folder.
Files = dict[str, list[Any]]


@dataclass
class Entry:
    record: str
    status: Literal["ok", "skipped", "failed", "blocked"]  # blocked: an earlier stage failed
    fingerprint: str = ""
    reason: str = ""
    retry: bool = False  # the fault may pass, so the next run tries again
    files: Files = field(default_factory=dict)
    sources: Files = field(default_factory=dict)
    figures: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def stat(path: str | Path) -> list[int] | None:
    """What changes when a file does. The ctime catches an edit that restores the mtime."""
    try:
        found = Path(path).stat()
    except (FileNotFoundError, NotADirectoryError):
        return None
    return [found.st_size, found.st_mtime_ns, found.st_ctime_ns]


def describe(paths: Iterable[str | Path], known: Files | None = None) -> Files:
    """Hash those of `paths` that exist, but for the untouched ones in `known`."""
    files = {}
    for path in map(str, paths):
        if now := stat(path):
            before = (known or {}).get(path, [None])
            files[path] = [before[0] if before[1:] == now else file_sha256(Path(path)), *now]
    return files


def same_content(one: Files, other: Files) -> bool:
    return {k: v[0] for k, v in one.items()} == {k: v[0] for k, v in other.items()}


def remove(files: Iterable[str]) -> None:
    """Delete results. Absolute paths lie in the download cache, which other runs share."""
    for path in map(Path, files):
        if not path.is_absolute():
            path.unlink(missing_ok=True)


class Ledger:
    def __init__(self, stage: str, batch: str) -> None:
        self.path = STATE / stage / f"{batch}.jsonl"

    def read(self) -> dict[str, Entry]:
        entries: dict[str, Entry] = {}
        for line in self.path.read_bytes().splitlines() if self.path.exists() else ():
            try:
                entry = Entry(**json.loads(line))
            except ValueError:  # cut short by a kill or a full disk: the record is done again
                continue
            entries[entry.record] = entry
        return entries

    def append(self, entry: Entry) -> None:
        with writing(self.path), self.path.open("a") as file:
            file.write(f"{json.dumps(vars(entry))}\n")

    def write(self, entries: Iterable[Entry]) -> None:
        write_text(self.path, "".join(f"{json.dumps(vars(entry))}\n" for entry in entries))


def ledgers_of(stage: str) -> list[Ledger]:
    found = sorted((STATE / stage).glob("*.jsonl"))
    return [Ledger(stage, path.stem) for path in found]


def entries_of(stage: str) -> dict[str, Entry]:
    """A stage's entries from every batch."""
    return {k: v for ledger in ledgers_of(stage) for k, v in ledger.read().items()}


def holds_its_content(stage: str, batch: str) -> bool:
    """Whether a job's files are as it left them, though Snakemake has touched its outputs."""
    entries = Ledger(stage, batch).read().values()
    return bool(entries) and all(same_content(describe(e.files, e.files), e.files) for e in entries)
