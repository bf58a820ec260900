"""One run at a time in a results folder."""

import atexit
import errno
import fcntl
import os
import shutil
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from beatstack.errors import BeatstackError, UsageError
from beatstack.pipeline.cache.ledger import RUN, STATE

_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)


def hold_folder(folder: Path) -> None:
    """Claim `folder` until this process ends, and clear what the last run kept for its jobs."""
    _claim(folder)
    # The jobs of a killed run notice that this is gone, and stop after the record in hand.
    shutil.rmtree(folder / RUN, ignore_errors=True)
    if (jobs := _lock(folder / STATE / "workers", fcntl.LOCK_EX)) is not None:
        os.close(jobs)
    shutil.rmtree(folder / RUN, ignore_errors=True)


@cache
def _claim(folder: Path) -> None:
    """The kernel lets go however the process ends, so a killed run needs no unlocking."""
    state = folder / STATE
    busy = f"Another run is writing to {folder}. Wait for it, or name another folder with -o."
    try:
        state.mkdir(parents=True, exist_ok=True)
        has_locks = _lock(state / "lock", fcntl.LOCK_EX | fcntl.LOCK_NB) is not None
        if not has_locks:
            (state / "busy").touch(exist_ok=False)
            atexit.register((state / "busy").unlink)
    except BlockingIOError:
        raise BeatstackError(busy) from None
    except FileExistsError:
        raise BeatstackError(f"{busy} If that run was killed, delete {state / 'busy'}.") from None
    except OSError as error:
        raise UsageError(f"Cannot write in {folder}: {error.strerror}. Name another -o.") from None


def join_run() -> None:
    """In a job: make any later run wait until this process and its workers have ended."""
    _lock(STATE / "workers", fcntl.LOCK_SH)


def run_mark(run: Mapping[str, Any]) -> Path:
    return RUN / Path(run["file"]).stem


def check_run(run: Mapping[str, Any]) -> None:
    if not run_mark(run).exists():
        raise BeatstackError("This job's run has ended, and another has taken over the folder.")


def _lock(path: Path, kind: int) -> int | None:
    """The descriptor that holds the lock; None on a filesystem that has none."""
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        fcntl.flock(descriptor, kind)
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
        return None
    return descriptor
