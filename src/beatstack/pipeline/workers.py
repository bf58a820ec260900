"""Worker processes that outlive a job, so that a run pays once for its imports.

Each has a pipe of its own: a worker that dies is known by its record, and harms no other.
"""

import atexit
import os
import pickle
import signal
import subprocess
import sys
import traceback
from contextlib import suppress
from importlib import import_module
from typing import Any

from beatstack.errors import BeatstackError

_ENVIRONMENT = {
    # Threaded sums would make the last digits depend on the number of cores.
    **dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"),
    "VECLIB_MAXIMUM_THREADS": "1",
    "HDF5_USE_FILE_LOCKING": "FALSE",  # each file has one writer, and many clusters have no locks
    "PYTHONHASHSEED": "0",
    # Keep freed arrays of up to 64 MB, or the kernel has to clear fresh pages for each record.
    "MALLOC_MMAP_THRESHOLD_": str(64 << 20),
    "MALLOC_TRIM_THRESHOLD_": str(256 << 20),
}

_idle: list[subprocess.Popen[bytes]] = []
inherited: list[int] = []  # file descriptors that workers hold open: the results folder's lock


class WorkerDied(Exception):
    """The process ended in mid-task, as it does when the system is out of memory."""


def call(function: str, *args: Any) -> Any:
    """Run `module:function` in a worker. The caller need not import it."""
    worker = _take()
    assert worker.stdin and worker.stdout
    try:
        pickle.dump((function, args), worker.stdin)
        worker.stdin.flush()
        result, error = pickle.load(worker.stdout)
    except (EOFError, BrokenPipeError, pickle.UnpicklingError):
        code = _stop(worker)
        if -code in (signal.SIGINT, signal.SIGTERM):
            raise BeatstackError("Interrupted. The same command goes on from here.") from None
        raise WorkerDied(signal.Signals(-code).name if code < 0 else f"status {code}") from None
    _idle.append(worker)
    if error:
        raise BeatstackError(error)
    return result


def _take() -> subprocess.Popen[bytes]:
    with suppress(IndexError):
        while (worker := _idle.pop()).poll() is not None:
            _stop(worker)
        return worker
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | _ENVIRONMENT,
        pass_fds=inherited,
    )


def _stop(worker: subprocess.Popen[bytes]) -> int:
    worker.communicate()
    return worker.returncode


@atexit.register
def _stop_all() -> None:
    while _idle:
        _stop(_idle.pop())


def _serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # a library that prints must not garble the replies
    requests = os.fdopen(0, "rb")
    while requests.peek(1):
        function, args = pickle.load(requests)
        module, _, name = function.partition(":")
        reply: tuple[Any, str | None]
        try:
            reply = getattr(import_module(module), name)(*args), None
        except BeatstackError as error:
            reply = None, str(error)
        except Exception as error:  # noqa: BLE001 - raised again in the caller
            traceback.print_exc()
            reply = None, f"{type(error).__name__}: {error}"
        pickle.dump(reply, replies)
        replies.flush()
    os._exit(0)  # every file is closed, and unloading the libraries takes a third of a second


if __name__ == "__main__":
    _serve()
