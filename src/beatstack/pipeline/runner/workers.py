"""Worker processes that outlive a job, so that a run pays once for its imports.

Each has a socket of its own: a worker that dies is known by its record, and harms no other.
"""

import atexit
import os
import signal
import socket
import subprocess
import sys
import threading
from dataclasses import dataclass
from functools import cache
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, Self

from beatstack.errors import INTERRUPTED, BeatstackError

_ENVIRONMENT = {
    # Threaded sums would make the last digits depend on the number of cores.
    **dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"),
    "VECLIB_MAXIMUM_THREADS": "1",
    "HDF5_USE_FILE_LOCKING": "FALSE",  # each file has one writer, and many clusters have no locks
    "PYTHONHASHSEED": "0",
    # Keep freed arrays of up to 32 MB, or the kernel has to clear fresh pages for each record.
    "MALLOC_MMAP_THRESHOLD_": str(32 << 20),
    "MALLOC_TRIM_THRESHOLD_": str(256 << 20),
}


class WorkerDied(Exception):
    """The process ended in mid-task, as it does when the system is out of memory."""


@dataclass
class _Process:
    pid: int
    line: Connection


_idle: list[_Process] = []
_asking = threading.Lock()
inherited: list[int] = []  # file descriptors that workers hold open: the results folder's lock


class _Nursery:
    """The process that workers are forked from. See nursery.py."""

    def __init__(self) -> None:
        self.control, theirs = socket.socketpair()
        with theirs:
            command = [sys.executable, "-P", "-u", "-m", f"{__package__}.nursery"]
            self.process = subprocess.Popen(
                command, stdin=theirs.fileno(), env=os.environ | _ENVIRONMENT
            )
        self.used = False
        atexit.register(self.close)

    def ask(self, number: int, descriptors: list[int]) -> int:
        self.used = True
        try:
            socket.send_fds(self.control, [str(number).encode()], descriptors)
            return int(self.control.recv(32))
        except (OSError, ValueError):
            killed = self.process.wait() < 0
            raise BeatstackError(INTERRUPTED if killed else "No worker could start.") from None

    def close(self) -> None:
        while _idle:
            _idle.pop().line.close()
        self.control.close()
        if not self.used:
            self.process.kill()
        self.process.wait()


_nursery = cache(_Nursery)


def warm_up() -> None:
    """Start on the imports now, on another core, while Snakemake reads the workflow."""
    _nursery()


class Worker:
    """One process, held for a record's calls. It is taken when first needed, or after a death."""

    def __init__(self) -> None:
        self._process: _Process | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._process:
            _idle.append(self._process)

    def call(self, function: str, args: tuple[Any, ...], folder: Path, log: Path) -> Any:
        """Run `module:function` in `folder`. What it prints is added to `log`."""
        process, self._process = self._process or _take(), None
        try:
            process.line.send((function, args, folder, log))
            result, error = process.line.recv()
        except (EOFError, OSError):
            with _asking:
                code = _nursery().ask(process.pid, [])
            if -code in (signal.SIGINT, signal.SIGTERM):
                raise BeatstackError(INTERRUPTED) from None
            raise WorkerDied(signal.Signals(-code).name if code < 0 else f"status {code}") from None
        self._process = process
        if error:
            raise BeatstackError(error)
        return result


def _take() -> _Process:
    with _asking:
        while _idle:
            worker = _idle.pop()
            if not worker.line.poll():  # only a dead one has anything to read
                return worker
        ours, theirs = socket.socketpair()
        with theirs:
            pid = _nursery().ask(0, [theirs.fileno(), *inherited])
        return _Process(pid, Connection(ours.detach()))
