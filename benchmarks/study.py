"""The cost of the steps that see every record, as a study grows.

Fourteen LUDB records are run. Copies of their frames then make the pieces of many records.
"""

import subprocess
import sys
import tempfile
import zlib
from dataclasses import replace
from pathlib import Path

from beatstack.pipeline.pieces import Frame, joined, piece_of
from beatstack.pipeline.plan import TABLES, load_plan
from benchmarks.measuring import at_most, cost

# The peak is the process's own: ru_maxrss would start from its parent's.
_STEP = """
import sys, time
from beatstack.pipeline.plan import load_plan
from beatstack.pipeline.runner.books import run_script
step = sys.argv[1]
assert run_script(step, step, load_plan(), *[[]] * (step == "report")).status == "ok"
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(time.process_time(), int(peak.split()[1]) / 1000)
"""


def renamed(frame: Frame, name: str) -> Frame:
    labels, old = frame.averages, frame.record
    size = 4 * len(labels["names"]) * (labels["lags"][1] - labels["lags"][0])
    lines = zlib.decompress(frame.body[size:]).splitlines(keepends=True)
    lines = [name.encode() + line.removeprefix(old.encode()) for line in lines]
    made = {
        stage: {path.replace(old, name): known for path, known in files.items()}
        for stage, files in frame.made.items()
    }
    read = {f"{path}.{name}": known for path, known in frame.read.items()}
    body = frame.body[:size] + zlib.compress(b"".join(lines), 1)
    return replace(frame, record=name, made=made, read=read, body=body)


def multiplied(few: Path, folder: Path, count: int) -> Path:
    plan = load_plan(few)
    models = list(joined(plan, bodies=True))
    sources = [
        replace(
            models[at % len(models)][0].source, name=f"r{at:06}", columns={"group": "abc"[at % 3]}
        )
        for at in range(count)
    ]
    many = replace(plan, folder=folder, sources=sources)
    many.save()
    (folder / piece_of("0")).parent.mkdir()
    for batch, own in many.batches.items():
        frames = (renamed(models[int(s.name[1:]) % len(models)][1], s.name) for s in own)
        (folder / piece_of(batch)).write_bytes(b"".join(map(bytes, frames)))
    return folder


def measured(step: str, folder: Path) -> tuple[float, float]:
    """CPU s and peak MB of one script."""
    said = subprocess.check_output([sys.executable, "-c", _STEP, step], cwd=folder, text=True)
    cpu_s, peak_mb = map(float, said.split())
    return cpu_s, peak_mb


def main(data: Path, records: int) -> bool:
    costs = {}
    with tempfile.TemporaryDirectory() as scratch:
        few = Path(scratch, "few")
        headers = sorted((data / "ludb").rglob("*.hea"))[:14]
        cost("run", *headers, "-o", few, "--cores", 1, "--set", "report.max_pages=0")
        for count in (1000, records):
            folder = multiplied(few, Path(tempfile.mkdtemp(dir=scratch)), count)
            for step in TABLES:
                cpu_s, peak_mb = costs[step, count] = measured(step, folder)
                print(f"{step}, {count:,} records: {cpu_s:.1f} CPU s, {peak_mb:.0f} MB", flush=True)
            for name in ("waveforms.nc", "measures.csv", "report/index.html"):
                print(f"{name}: {(folder / name).stat().st_size / 1e6:.1f} MB")
    times_s, peaks_mb = zip(*(costs[step, records] for step in TABLES), strict=True)
    more_mb = costs["gather", records][1] - costs["gather", 1000][1]
    share = max(records / 20_000, 1)
    return all(
        [
            at_most(f"all four steps for {records:,} records, CPU s", sum(times_s), 60 * share),
            at_most("their peak memory, GB", max(peaks_mb) / 1000, max(records / 200_000, 1)),
            # A record's average and measures are 25 kB; its name and its sheet's row are held.
            at_most(
                "gather's memory for each further record, kB",
                1000 * more_mb / max(records - 1000, 1),
                2.5,
            ),
        ]
    )
