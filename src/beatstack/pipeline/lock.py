"""One run at a time in a results folder."""

import atexit
import errno
import fcntl
import os
from pathlib import Path

from beatstack.errors import BeatstackError
from beatstack.pipeline import workers
from beatstack.pipeline.ledger import STATE

_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)


def hold_folder() -> None:
    """Claim the current folder until this process and its workers have ended.

    The kernel lets go of the lock however they end, so a killed run needs no unlocking.
    """
    STATE.mkdir(exist_ok=True)
    busy = f"Another run is writing to {Path.cwd()}. Wait for it, or name another folder with -o."
    own, shared = (os.open(STATE / n, os.O_RDWR | os.O_CREAT, 0o666) for n in ("lock", "workers"))
    try:
        fcntl.flock(own, fcntl.LOCK_EX | fcntl.LOCK_NB)
        fcntl.flock(shared, fcntl.LOCK_EX)  # a killed run's workers may be ending their last record
        workers.inherited.append(shared)
    except BlockingIOError:
        raise BeatstackError(busy) from None
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
        marker = (STATE / "busy").absolute()
        try:
            marker.touch(exist_ok=False)
        except FileExistsError:
            raise BeatstackError(f"{busy} If that run was killed, delete {marker}.") from None
        atexit.register(marker.unlink)
