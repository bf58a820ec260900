"""Run the installed command as a user would, on small recordings made for the purpose."""

import csv
import hashlib
import subprocess
import sys
from pathlib import Path

import numpy as np
import wfdb

from beatstack.methods import simulate

CHECKOUT = Path(__file__).parents[1]
BIN = Path(sys.executable).parent
STAGE_FOLDERS = (
    "signals",
    "filtered",
    "beats",
    "aligned",
    "averaged",
    "measures",
    "adaptive",
    "scores",
)


def beatstack(*words, status=0, command=BIN / "beatstack", **options):
    options = {"capture_output": True, "text": True, "timeout": 280} | options
    done = subprocess.run([command, *map(str, words)], **options)
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    return done


def snakemake(folder, *words, **options):
    done = beatstack(*words, "--cores", 1, command=BIN / "snakemake", cwd=folder, **options)
    return done.stdout + done.stderr


def write_ecg(folder, name, seed, seconds=20):
    """Two leads at 500 Hz and 72 beats a minute, as WFDB. Returns the true beat times."""
    rng = np.random.default_rng(seed)
    times = simulate.beat_times(np.full(seconds, 72.0), rng)
    leads = np.outer(simulate.mcsharry(times, seconds)[::2], [1, -0.6])
    leads += 0.02 * rng.standard_normal(leads.shape)
    folder.mkdir(parents=True, exist_ok=True)
    wfdb.wrsamp(name, 500, ["mV"] * 2, ["II", "V1"], leads, fmt=["16"] * 2, write_dir=str(folder))
    return times


def summary(folder, name="summary.csv"):
    with (folder / name).open(encoding="utf-8", newline="") as file:
        return {row["record"]: row for row in csv.DictReader(file)}


def _results(folder):
    """Every file but for the state, and the logs and the crate, which hold the run's time."""
    for path in folder.rglob("*"):
        name = path.relative_to(folder).as_posix()
        if path.is_file() and not name.startswith((".", "logs/", "ro-crate")):
            yield name, path


def contents(folder):
    return {name: hashlib.sha256(path.read_bytes()).hexdigest() for name, path in _results(folder)}


def times(folder):
    return {name: path.stat().st_mtime_ns for name, path in _results(folder)}


def remade(folder, before):
    """The records' NetCDF files that were written since `before = times(folder)`."""
    now = times(folder)
    return {
        name for name in now if now[name] != before.get(name) and "/" in name and ".nc" in name[-3:]
    }


def files(records, folders=STAGE_FOLDERS):
    return {f"{folder}/{record}.nc" for folder in folders for record in records}
