"""How a job's process starts: `python job.py MODULE ARGUMENT...` calls that module's `main`.

It is run by its path, and loads the package that it lies in. So a conda environment or a container
need hold only the libraries.
"""

import gc
import os
import signal
import sys
from contextlib import suppress
from importlib import import_module, util
from importlib.machinery import FileFinder, SourceFileLoader
from pathlib import Path
from types import CodeType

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


def command(module: str, python: str = sys.executable) -> list[str]:
    variables = [f"{name}={value}" for name, value in _ENVIRONMENT.items()]
    return ["env", *variables, python, "-P", "-u", __file__, module]


class _Careful(SourceFileLoader):
    """Python trusts cached bytecode after an edit that keeps the file's size and time."""

    def get_code(self, fullname: str) -> CodeType | None:
        cached = Path(util.cache_from_source(self.path))
        if cached.exists() and cached.stat().st_mtime_ns > Path(self.path).stat().st_ctime_ns:
            return super().get_code(fullname)
        with suppress(OSError):
            cached.unlink(missing_ok=True)
            return super().get_code(fullname)
        return compile(self.get_data(self.path), self.path, "exec", dont_inherit=True)


def _main(module: str, *args: str) -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    gc.set_threshold(100_000)  # collecting while the libraries load would add a fifth to that
    package = Path(__file__).parents[2]
    for folder in (str(file.parent) for file in package.rglob("__init__.py")):
        sys.path_importer_cache[folder] = FileFinder(folder, (_Careful, [".py"]))
    spec = util.spec_from_file_location("beatstack", package / "__init__.py")
    assert spec
    sys.modules["beatstack"] = util.module_from_spec(spec)
    from beatstack.errors import BeatstackError

    try:
        import_module(module).main(*args)
    except BeatstackError as error:
        sys.exit(f"beatstack: {error}")
    os._exit(0)  # every file is closed, and unloading the libraries takes a third of a second


if __name__ == "__main__":
    _main(*sys.argv[1:])
