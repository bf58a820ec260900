"""A process that imports the heavy libraries once, and forks workers that need not.

Its standard input is a socket. Given file descriptors (the worker's socket, its stderr, any to hold
open), it answers with a new worker's id; given an id, with that worker's exit status. It loads none
of beatstack's science, since the run has not yet taken the hash of that code.
"""

import gc
import os
import signal
import socket
import traceback
from contextlib import suppress
from importlib import import_module
from multiprocessing.connection import Connection
from typing import Any, NoReturn

from beatstack.errors import BeatstackError

_LIBRARIES = ("xarray", "netCDF4", "scipy.fft", "scipy.linalg", "scipy.ndimage", "pydantic.main")


def main() -> NoReturn:
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    gc.disable()
    for name in _LIBRARIES:
        import_module(name)
    import_module("numba").njit(lambda: 0)()  # Numba loads its compiler on first use
    gc.freeze()  # or every collection would walk the libraries, and copy their pages
    gc.enable()
    control = socket.socket(fileno=0)
    with suppress(ConnectionError):  # the run was killed
        while (request := socket.recv_fds(control, 32, 8))[0]:
            if descriptors := request[1]:
                if not (answer := os.fork()):
                    os.dup2(os.open(os.devnull, os.O_RDONLY), control.detach())
                    _serve(*descriptors[:2])
                for descriptor in descriptors:
                    os.close(descriptor)
            else:
                answer = os.waitstatus_to_exitcode(os.waitpid(int(request[0]), 0)[1])
            control.send(str(answer).encode())
    with suppress(ChildProcessError):
        while True:
            os.wait()
    os._exit(0)  # every file is closed, and unloading the libraries takes a third of a second


def _serve(descriptor: int, stderr: int) -> NoReturn:
    os.dup2(stderr, 1)
    os.dup2(stderr, 2)
    line = Connection(descriptor)
    try:
        with suppress(EOFError, ConnectionError):
            while True:
                line.send(_run(*line.recv()))
        os._exit(0)
    finally:
        traceback.print_exc()
        os._exit(1)


def _run(folder: str, function: str, args: tuple[Any, ...]) -> tuple[Any, str | None]:
    module, _, name = function.partition(":")
    try:
        os.chdir(folder)
        return getattr(import_module(module), name)(*args), None
    except BeatstackError as error:
        return None, str(error)
    except Exception as error:  # noqa: BLE001 - raised again in the caller
        traceback.print_exc()
        return None, f"{type(error).__name__}: {error}"


if __name__ == "__main__":
    main()
