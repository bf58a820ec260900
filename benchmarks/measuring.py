"""The cost of one whole command, and a figure beside its target."""

import os
import shutil
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from subprocess import DEVNULL

import psutil


@dataclass(frozen=True)
class Cost:
    cpu_s: float  # of the command and all its workers
    wall_s: float
    peak_gb: float  # of its largest process
    main_gb: float  # the peak of the command's own, looked at 50 times a second


def cost(*words: object, env: dict[str, str] | None = None) -> Cost:
    command = [Path(sys.executable).with_name("beatstack"), *map(str, words)]
    started = time.perf_counter()
    process = subprocess.Popen(command, cwd="/", stdout=DEVNULL, env=os.environ | (env or {}))
    watched, main = psutil.Process(process.pid), 0
    while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
        main = max(main, watched.memory_info().rss)
        time.sleep(0.02)
    _, status, used = ended
    if code := os.waitstatus_to_exitcode(status):
        raise subprocess.CalledProcessError(code, command)
    cpu_s, wall_s = used.ru_utime + used.ru_stime, time.perf_counter() - started
    return Cost(cpu_s, wall_s, used.ru_maxrss / 1e6, main / 1e9)


def copies_of_ludb(data: Path, folder: Path, count: int) -> Path:
    """Its ten-second, twelve-lead records again and again, under names of their own."""
    headers = sorted((data / "ludb").rglob("*.hea"))
    folder.mkdir()
    for header in headers[:count]:
        shutil.copy(header.with_suffix(".dat"), folder)
    for number in range(count):
        _, rest = headers[number % len(headers)].read_text().split(" ", 1)
        (folder / f"r{number}.hea").write_text(f"r{number} {rest}")
    return folder


def at_most(what: str, value: float, limit: float) -> bool:
    return _show(what, value, f"at most {limit:.4g}", value <= limit)


def at_least(what: str, value: float, limit: float) -> bool:
    return _show(what, value, f"at least {limit:.4g}", value >= limit)


def disk_mb(folder: Path, *, leave_out: tuple[str, ...] = ()) -> float:
    """The size of the records' NetCDF files."""
    sizes = (
        path.stat().st_size for path in folder.glob("*/*.nc") if path.parent.name not in leave_out
    )
    return sum(sizes) / 1e6


def folder_kb(folder: Path) -> float:
    """The size of every file, the tables, logs and hidden state among them."""
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file()) / 1000


def _show(what: str, value: float, target: str, met: bool) -> bool:
    print(f"{what:58}{value:9.3f}  {target:16}{'met' if met else 'MISSED'}", flush=True)
    return met
