"""A batch's piece of the tables: one file, with a frame for each of its records in order of name.

A frame is a line of JSON and then any bytes. The steps that see every record join the pieces, and
open no record's own files.
"""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from beatstack.pipeline.cache.ledger import STATE, Files
from beatstack.pipeline.cache.results import Row, row_of
from beatstack.pipeline.plan import PIECE, Plan

_AT_ONCE = 1 << 17  # bytes of each piece that are in memory


@dataclass
class Frame:
    record: str = ""
    state: str = ""  # changes when anything below does
    findings: dict[str, Any] = field(default_factory=dict)
    made: dict[str, Files] = field(default_factory=dict)  # by stage; with no times
    read: Files = field(default_factory=dict)
    averages: dict[str, Any] = field(default_factory=dict)  # what `body` holds, if the record is ok
    body: bytes = b""

    def __bytes__(self) -> bytes:
        return json.dumps(vars(self) | {"body": len(self.body)}).encode() + b"\n" + self.body


def piece_of(batch: str) -> Path:
    return STATE / PIECE / f"{batch}.frames"


def frames(path: Path, *, bodies: bool = True) -> Iterator[Frame]:
    """The file is open only briefly, since a study may have more pieces than a process may open."""
    at, size = 0, path.stat().st_size
    while at < size:
        some = []
        with path.open("rb") as file:
            file.seek(at)
            while file.tell() < min(at + _AT_ONCE, size):
                head = json.loads(file.readline())
                body = file.read(head["body"])
                some.append(Frame(**head | {"body": body if bodies else b""}))
            at = file.tell()
        yield from some


def joined(plan: Plan, *, bodies: bool = False) -> Iterator[tuple[Row, Frame]]:
    """Every record in the plan's order. The frame of an excluded one is empty."""
    pieces = {batch: frames(plan.folder / piece_of(batch), bodies=bodies) for batch in plan.batches}
    for source in plan.sources:
        if source.excluded:
            yield row_of(source, {}), Frame()
        else:
            frame = next(pieces[plan.batch_of(source.name)])
            assert frame.record == source.name, f"the piece holds {frame.record} for {source.name}"
            yield Row(source, **frame.findings), frame
