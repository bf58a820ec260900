"""The cost of one whole command, and a figure beside its target."""

import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from subprocess import DEVNULL


@dataclass(frozen=True)
class Cost:
    cpu_s: float  # of the command and all its workers
    wall_s: float
    peak_gb: float  # of its largest process


def cost(*words: object, env: dict[str, str] | None = None) -> Cost:
    command = [Path(sys.executable).with_name("beatstack"), *map(str, words)]
    started = time.perf_counter()
    process = subprocess.Popen(command, cwd="/", stdout=DEVNULL, env=os.environ | (env or {}))
    _, status, used = os.wait4(process.pid, 0)
    if code := os.waitstatus_to_exitcode(status):
        raise subprocess.CalledProcessError(code, command)
    return Cost(used.ru_utime + used.ru_stime, time.perf_counter() - started, used.ru_maxrss / 1e6)


def at_most(what: str, value: float, limit: float) -> bool:
    return _show(what, value, f"at most {limit:.3g}", value <= limit)


def at_least(what: str, value: float, limit: float) -> bool:
    return _show(what, value, f"at least {limit:.3g}", value >= limit)


def disk_mb(folder: Path, *, leave_out: tuple[str, ...] = ()) -> float:
    """The size of the records' NetCDF files."""
    sizes = (
        path.stat().st_size for path in folder.glob("*/*.nc") if path.parent.name not in leave_out
    )
    return sum(sizes) / 1e6


def _show(what: str, value: float, target: str, met: bool) -> bool:
    print(f"{what:58}{value:9.3f}  {target:16}{'met' if met else 'MISSED'}", flush=True)
    return met
