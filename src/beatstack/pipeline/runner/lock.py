"""One run at a time in a results folder."""

import atexit
import errno
import fcntl
import os
from functools import cache
from pathlib import Path

from beatstack.errors import BeatstackError, UsageError
from beatstack.pipeline.cache.ledger import STATE
from beatstack.pipeline.runner import workers

_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)


@cache
def hold_folder(folder: Path) -> None:
    """Claim `folder` until this process and its workers have ended.

    The kernel lets go of the lock however they end, so a killed run needs no unlocking.
    """
    state = folder / STATE
    try:
        state.mkdir(parents=True, exist_ok=True)
        own = os.open(state / "lock", os.O_RDWR | os.O_CREAT, 0o666)
        shared = os.open(state / "workers", os.O_RDWR | os.O_CREAT, 0o666)
    except OSError as error:
        raise UsageError(f"Cannot write in {folder}: {error.strerror}. Name another -o.") from None
    busy = f"Another run is writing to {folder}. Wait for it, or name another folder with -o."
    try:
        fcntl.flock(own, fcntl.LOCK_EX | fcntl.LOCK_NB)
        fcntl.flock(shared, fcntl.LOCK_EX)  # a killed run's workers may be ending their last record
        workers.inherited.append(shared)
    except BlockingIOError:
        raise BeatstackError(busy) from None
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
        marker = state / "busy"
        try:
            marker.touch(exist_ok=False)
        except FileExistsError:
            raise BeatstackError(f"{busy} If that run was killed, delete {marker}.") from None
        atexit.register(marker.unlink)
