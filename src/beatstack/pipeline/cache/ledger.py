"""What has been made: one ledger for each stage and batch, with a line for each record.

A line is appended as soon as its record is done, so a killed job loses no finished work.
"""

import json
import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from beatstack.records.files import file_sha256, write_text, writing

STATE = Path(".beatstack")
RUN = STATE / "run"  # what the run in progress keeps for its jobs
HELD = RUN / "held"  # results that a lean run passes from one job of a batch to the next
ALL = "all"  # the one batch of a step that looks at every record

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
    recording: str = ""  # its path, for the stage that reads it
    sources: Files = field(default_factory=dict)  # and its files
    figures: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def unchanged(self, folder: Path, *, hashing: bool = True) -> bool:
        """Whether its files hold what they held. If so, their times are noted anew."""
        now = describe(self.files, self.files, folder, hashing=hashing)
        if hashes(now) != hashes(self.files):
            return False
        self.files = now
        return True


def stat(path: str | Path) -> list[int] | None:
    """What changes when a file does. The ctime catches an edit that restores the mtime."""
    try:
        found = os.stat(path)  # noqa: PTH116 - a plan calls this for every result, and Path is slow
    except OSError:
        return None
    return [found.st_size, found.st_mtime_ns, found.st_ctime_ns]


def describe(
    paths: Iterable[str | Path],
    known: Mapping[str, list[Any]] = {},
    folder: Path = Path(),
    *,
    hashing: bool = True,
) -> Files:
    """Those of `paths` that can be read. One unlike its `known` is hashed, or else gets ""."""
    files = {}
    for path in map(str, paths):
        now = stat(os.path.join(folder, path))  # noqa: PTH118
        if path in known and known[path][1:] == now:
            files[path] = known[path]
        elif now:
            with suppress(PermissionError, IsADirectoryError):  # its reader says so, and fails
                files[path] = [file_sha256(folder / path) if hashing else "", *now]
    return files


def hashes(files: Files) -> dict[str, str]:
    return {path: known[0] for path, known in files.items()}


def results_among(files: Iterable[str]) -> list[str]:
    """Absolute paths lie in the download cache, which other runs share."""
    return [path for path in files if not path.startswith("/")]


def remove(folder: Path, files: Iterable[str]) -> None:
    for path in results_among(files):
        (folder / path).unlink(missing_ok=True)


class Ledger:
    def __init__(self, folder: Path, stage: str, batch: str) -> None:
        self.path = folder / STATE / stage / f"{batch}.jsonl"
        self.stamp = self.path.with_suffix(".done")  # the job's output, which Snakemake touches

    def read(self) -> dict[str, Entry]:
        if not self.path.exists():
            return {}
        entries: dict[str, Entry] = {}
        for line in self.path.read_bytes().splitlines():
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


def ledgers_of(folder: Path, stage: str) -> list[Ledger]:
    found = sorted((folder / STATE / stage).glob("*.jsonl"))
    return [Ledger(folder, stage, path.stem) for path in found]


def entries_of(folder: Path, stage: str) -> dict[str, Entry]:
    """A stage's entries from every batch."""
    entries: dict[str, Entry] = {}
    for ledger in ledgers_of(folder, stage):
        entries |= ledger.read()
    return entries
