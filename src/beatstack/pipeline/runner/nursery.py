"""A process that imports the heavy libraries once, and forks workers that need not.

Its standard input is a socket. Given file descriptors (the worker's socket, and any to hold open),
it answers with a new worker's id; given an id, with that worker's exit status. It loads none of
beatstack's science, since the run has not yet taken the hash of that code.

multiprocessing's fork server would import the main module, Snakemake, in each worker (0.6 s), and
takes its environment from the whole process, which an importing workflow shares.
"""

import gc
import os
import signal
import socket
import sys
import traceback
from contextlib import suppress
from importlib import import_module
from importlib.machinery import FileFinder, SourceFileLoader
from multiprocessing.connection import Connection
from pathlib import Path
from types import CodeType
from typing import Any, NoReturn

from beatstack.errors import BeatstackError

_LIBRARIES = ("xarray", "netCDF4", "scipy.signal", "pydantic.main")


class _FromText(SourceFileLoader):
    """Cached bytecode outlives an edit that keeps the file's size and time."""

    def get_code(self, fullname: str) -> CodeType:
        return compile(self.get_data(self.path), self.path, "exec", dont_inherit=True)


def main() -> NoReturn:
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    for package in Path(__file__).parents[2].rglob("__init__.py"):
        folder = str(package.parent)
        sys.path_importer_cache[folder] = FileFinder(folder, (_FromText, [".py"]))
    gc.disable()
    for name in _LIBRARIES:
        import_module(name)
    import_module("numba").njit(lambda: 0)()  # Numba loads its compiler on first use
    gc.freeze()  # or every collection would walk the libraries, and copy their pages
    gc.enable()
    control = socket.socket(fileno=0)
    with suppress(ConnectionError):  # the run was killed
        while True:
            request, descriptors, *_ = socket.recv_fds(control, 32, 8)
            if not request:
                break
            if descriptors:
                answer = _fork(control, descriptors)
            else:
                answer = os.waitstatus_to_exitcode(os.waitpid(int(request), 0)[1])
            control.send(str(answer).encode())
    with suppress(ChildProcessError):
        while True:
            os.wait()
    os._exit(0)  # every file is closed, and unloading the libraries takes a third of a second


def _fork(control: socket.socket, descriptors: list[int]) -> int:
    pid = os.fork()
    if pid == 0:
        os.dup2(os.open(os.devnull, os.O_RDONLY), control.detach())
        _serve(Connection(descriptors[0]))
    for descriptor in descriptors:
        os.close(descriptor)
    return pid


def _serve(line: Connection) -> NoReturn:
    try:
        with suppress(EOFError, ConnectionError):
            while True:
                line.send(_run(*line.recv()))
        os._exit(0)
    finally:
        traceback.print_exc()
        os._exit(1)


def _run(function: str, args: tuple[Any, ...], folder: Path, log: Path) -> tuple[Any, str | None]:
    module, _, name = function.partition(":")
    try:
        os.chdir(folder)
        with log.open("ab") as file:
            os.dup2(file.fileno(), 1)
            os.dup2(file.fileno(), 2)
        return getattr(import_module(module), name)(*args), None
    except BeatstackError as error:
        return None, str(error)
    except Exception as error:  # noqa: BLE001 - raised again in the caller
        traceback.print_exc()
        return None, f"{type(error).__name__}: {error} ({log} has the traceback)"


if __name__ == "__main__":
    main()
