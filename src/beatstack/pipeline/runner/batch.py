"""Take a batch through a job's own stage and those that it carries, and leave its piece."""

import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from beatstack.chain.stages import loaded
from beatstack.pipeline.cache.ledger import HELD, Entry, Ledger, describe, entries_of, remove
from beatstack.pipeline.cache.results import Results, row_of
from beatstack.pipeline.cache.tasks import Task, piece_task, task_of
from beatstack.pipeline.pieces import Frame, frames, piece_of
from beatstack.pipeline.plan import PIECE
from beatstack.pipeline.runner import compute
from beatstack.pipeline.runner.books import HERE, Book, settle_all
from beatstack.pipeline.runner.lock import check_run
from beatstack.records.files import replacing, write_text, writing


def take_through(results: Results, logs: dict[str, Path], threads: int, last_attempt: bool) -> None:
    """`logs` has the stages to do, in order."""
    plan, batch = results.plan, results.batch
    sources = {source.name: source for source in plan.batches[batch]}
    pages = entries_of(HERE, "report")
    books = {
        stage: Book(Ledger(HERE, stage, batch), results.entries(stage), sources, log)
        for stage, log in logs.items()
        if stage != PIECE
    }
    for stage in logs:  # once, and not in each worker
        loaded(stage)
    cleared: set[str] = set()

    def task(stage: str, record: str) -> Task:
        found, old = task_of(results, stage, sources[record]), results.entries(stage).get(record)
        if not old or old.fingerprint != found.fingerprint:
            # These are built on what will change, and the run may stop before it reaches them.
            later = {plan.stages[s].result(record) for s in plan.after(stage) if s in plan.stages}
            later.update(pages[record].files if record in pages else [])
            remove(HERE, later - cleared)
            cleared.update(later)
        return found

    with writing(piece_of(batch)), tempfile.TemporaryFile(dir=HERE) as spool:
        places: dict[str, tuple[int, int]] = {}

        def hold(frame: Frame) -> None:
            places[frame.record] = spool.tell(), spool.write(bytes(frame))

        states = {}
        for frame in _last_frames(results) if PIECE in logs else ():
            states[frame.record] = frame.state
            hold(frame)

        def frame_of(record: str) -> Frame | None:
            is_due = PIECE in logs and results.state(sources[record]) != states.get(record)
            return _frame(results, record) if is_due else None

        for new in settle_all(books, sources, task, threads, last_attempt, frame_of):
            check_run(plan.run)
            if new:
                hold(new)
        if PIECE not in logs:
            return
        with replacing(piece_of(batch)) as partial, partial.open("wb") as file:
            for start, size in map(places.__getitem__, sources):
                spool.seek(start)
                file.write(spool.read(size))
    entry = Entry("", "ok", piece_task(results).fingerprint, files=describe([piece_of(batch)]))
    Ledger(HERE, PIECE, batch).write([entry])
    write_text(logs[PIECE], f"{len(sources)} records\n")
    shutil.rmtree(HELD / batch, ignore_errors=True)


def _last_frames(results: Results) -> Iterator[Frame]:
    entry = results.entries(PIECE).get("")
    if entry and PIECE not in results.plan.forced and entry.unchanged(HERE):
        yield from frames(piece_of(results.batch))


def _frame(results: Results, record: str) -> Frame:
    source = results.plan.active[record]
    entries = results.of(source)
    row = row_of(source, entries)
    frame = Frame(
        record, results.state(source), {k: v for k, v in vars(row).items() if k != "source"}
    )
    for stage in results.plan.stages:
        frame.made[stage] = {path: known[:2] for path, known in entries[stage].files.items()}
        frame.read |= {path: known[:2] for path, known in entries[stage].sources.items()}
    if row.status == "ok":
        averaged, measures = (compute.stored(entries[name]) for name in ("average", "measures"))
        frame.averages, frame.body = loaded(PIECE).piece(row, averaged, measures)
    return frame
