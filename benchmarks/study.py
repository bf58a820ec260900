"""The cost of waveforms.nc, measures.csv and the index, as a study grows.

Fourteen LUDB records are run. Their results then stand in for many records, by links.
"""

import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

from beatstack.pipeline.cache.ledger import Ledger, entries_of
from beatstack.pipeline.plan import load_plan
from benchmarks.measuring import at_most, cost

# The peak is the process's own: ru_maxrss would start from its parent's.
_STAGE = """
import sys, time
from beatstack.pipeline.runner.compute import run_script
assert run_script(sys.argv[1], sys.argv[1]).status == "ok"
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(time.process_time(), int(peak.split()[1]) / 1000)
"""


def multiplied(few: Path, folder: Path, count: int) -> Path:
    plan = load_plan(few)
    models = {f"r{number:06}": plan.sources[number % len(plan.sources)] for number in range(count)}
    sources = [
        replace(model, name=name, columns={"group": "abc"[number % 3]})
        for number, (name, model) in enumerate(models.items())
    ]
    many = replace(plan, folder=folder, sources=sources)
    many.save()
    for name, stage in plan.stages.items():
        entries = entries_of(few, name)
        for batch, own in many.batches.items():
            copies = (replace(entries[models[s.name].name], record=s.name) for s in own)
            Ledger(folder, name, batch).write(copies)
        if name in ("average", "measures"):
            (folder / stage.folder).mkdir()
            for record, model in models.items():
                (folder / stage.result(record)).symlink_to(few / stage.result(model.name))
    return folder


def measured(stage: str, folder: Path) -> tuple[float, float]:
    """CPU s and peak MB of one script."""
    said = subprocess.check_output([sys.executable, "-c", _STAGE, stage], cwd=folder, text=True)
    cpu_s, peak_mb = map(float, said.split())
    return cpu_s, peak_mb


def main(data: Path, records: int) -> bool:
    peaks = []
    with tempfile.TemporaryDirectory() as scratch:
        few = Path(scratch, "few")
        headers = sorted((data / "ludb").rglob("*.hea"))[:14]
        cost("run", *headers, "-o", few, "--cores", 1, "--set", "report.max_pages=0")
        for count in (1000, records):
            folder = multiplied(few, Path(tempfile.mkdtemp(dir=scratch)), count)
            for stage in ("gather", "report"):
                cpu_s, peak_mb = measured(stage, folder)
                print(
                    f"{stage}, {count:,} records: {cpu_s:.1f} CPU s, {peak_mb:.0f} MB", flush=True
                )
                if stage == "gather":
                    peaks.append(peak_mb)
            for name in ("waveforms.nc", "measures.csv", "report/index.html"):
                print(f"{name}: {(folder / name).stat().st_size / 1e6:.1f} MB")
    each_kb = 1000 * (peaks[1] - peaks[0]) / max(records - 1000, 1)
    # One record's average and measures are 25 kB; its name and its row of the sheet must be held.
    return at_most("gather's memory for each further record, kB", each_kb, 2.5)
