"""Workers that are forked from a job once it has loaded its libraries.

Each has a pipe of its own: a worker that dies is known by its item, and harms no other. The
standard library's pools would lose all the work in hand.
"""

import gc
import multiprocessing
import signal
import traceback
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait
from typing import Any, TypeVar

from beatstack.errors import INTERRUPTED, BeatstackError

T = TypeVar("T")
_FORK = multiprocessing.get_context("fork")


@dataclass
class Death:
    """The process ended in mid-task, as it does when the system is out of memory."""

    cause: str


def in_workers(
    work: Callable[[T], Iterator[Any]], items: deque[T], count: int
) -> Iterator[tuple[T, Any]]:
    """Each thing that `work(item)` yields, or a Death, with its item. Items may be added."""
    workers: dict[Connection, Any] = {}
    busy: dict[Connection, T] = {}
    gc.freeze()  # or every collection would walk the libraries, and copy their pages
    try:
        while items or busy:
            while items and len(busy) < count:
                line = next((line for line in workers if line not in busy), None)
                line = line or _fork(work, workers)
                busy[line] = items.popleft()
                with suppress(ConnectionError):  # its death shows below
                    line.send(busy[line])
            for line in [line for line in wait(busy) if isinstance(line, Connection)]:
                try:
                    message = line.recv()
                except (EOFError, ConnectionError):
                    yield busy.pop(line), _death_of(workers.pop(line))
                    continue
                if isinstance(message, BeatstackError):
                    raise message
                if message is None:
                    del busy[line]
                else:
                    yield busy[line], message
    finally:
        for line, worker in workers.items():
            line.close()  # a busy one ends when its file is whole, and it has something to say
            worker.join()


def _fork(work: Callable[[T], Iterator[Any]], workers: dict[Connection, Any]) -> Connection:
    ours, theirs = _FORK.Pipe()
    workers[ours] = _FORK.Process(target=_serve, args=(work, theirs, [*workers, ours]))
    workers[ours].start()
    theirs.close()
    return ours


def _serve(work: Callable[[T], Iterator[Any]], line: Connection, others: list[Connection]) -> None:
    for other in others:  # or no worker would notice the job's end
        other.close()
    with suppress(EOFError, ConnectionError):
        while True:
            for message in _guarded(work, line.recv()):
                line.send(message)
            line.send(None)


def _guarded(work: Callable[[T], Iterator[Any]], item: T) -> Iterator[Any]:
    try:
        yield from work(item)
    except BeatstackError as error:
        yield error
    except Exception as error:  # noqa: BLE001 - raised again in the job
        traceback.print_exc()
        yield BeatstackError(f"{type(error).__name__}: {error} (the job's log has the traceback)")


def _death_of(worker: Any) -> Death:
    worker.join()
    code = worker.exitcode
    if -code in (signal.SIGINT, signal.SIGTERM):
        raise BeatstackError(INTERRUPTED)
    return Death(signal.Signals(-code).name if code < 0 else f"status {code}")
