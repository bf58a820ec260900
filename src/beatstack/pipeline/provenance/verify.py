"""Check a results folder against its RO-Crate, and against a fresh computation."""

import json
import random
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import chdir, suppress
from pathlib import Path
from urllib.parse import unquote

from beatstack.errors import BeatstackError, UsageError
from beatstack.pipeline.cache.fingerprint import stage_code
from beatstack.pipeline.cache.ledger import hashes
from beatstack.pipeline.cache.results import Results
from beatstack.pipeline.plan import Plan, load_plan
from beatstack.pipeline.plan.sources import result_names
from beatstack.pipeline.provenance import crate
from beatstack.pipeline.runner.job import command
from beatstack.records.files import file_sha256


def verify(folder: Path, sample: int) -> tuple[list[str], str]:
    """The faults found, and a closing line. `sample` records are computed again."""
    if not folder.is_dir():
        raise UsageError(f"{folder} is no folder. Name the one that `beatstack run` wrote.")
    listed = _listed(folder)
    with chdir(folder):
        faults = [fault for path, sha256 in listed.items() if (fault := _check(path, sha256))]
        for name in sorted(result_names() - {"studies"}):
            found = map(str, sorted(Path(name).rglob("*.nc")))
            faults += [f"not from this run: {path}" for path in found if path not in listed]
        done = f"{len(listed)} files checked"
        if sample and not faults:
            ran = list(load_plan().active)
            chosen = sorted(random.sample(ran, min(sample, len(ran))))
            faults += _in_a_job(chosen)
            done += f"; recomputed {', '.join(chosen)}"
    verdict = f"{len(faults)} at fault" if faults else "all as recorded"
    return faults, f"{done}: {verdict}."


def _listed(folder: Path) -> dict[str, str]:
    path = folder / crate.FILE
    with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
        listed = {
            unquote(item["@id"].removeprefix("file://"), errors="surrogateescape"): item["sha256"]
            for item in json.loads(path.read_bytes())["@graph"]
            if "sha256" in item
        }
        if "summary.csv" in listed:
            return listed
    raise BeatstackError(
        f"{path} is missing or damaged, so there is nothing to check against. "
        "Name a folder in which `beatstack run` has finished."
    )


def _check(path: str, sha256: str) -> str | None:
    kind = " input" if Path(path).is_absolute() else ""
    if not Path(path).is_file():
        return f"missing{kind}: {path}"
    return None if file_sha256(Path(path)) == sha256 else f"changed{kind}: {path}"


def _in_a_job(records: list[str]) -> list[str]:
    """Since the last digits depend on how a process is set up."""
    done = subprocess.run(
        command(__name__), input=json.dumps(records), capture_output=True, text=True
    )
    if done.returncode:
        raise BeatstackError(f"The records could not be computed again: {done.stderr[-500:]}")
    return list(json.loads(done.stdout.splitlines()[-1]))


def main() -> None:
    plan, listed = load_plan(), _listed(Path())
    records = json.load(sys.stdin)
    print(json.dumps([fault for record in records for fault in _recompute(plan, record, listed)]))


def _recompute(plan: Plan, record: str, listed: dict[str, str]) -> Iterator[str]:
    """Run each stage on its stored inputs. If all agree, so does the chain from the recording."""
    from beatstack.pipeline.runner.compute import make

    results = Results(plan, plan.batch_of(record))
    for name, stage in plan.stages.items():
        stored = results.entries(name)[record]
        if stored.status == "blocked":
            continue
        with tempfile.TemporaryDirectory() as scratch:
            again = make(results.recipe(name, plan.active[record]), f"{scratch}/again.nc")
        expected = [listed.get(path, sha256) for path, sha256 in hashes(stored.files).items()]
        if list(hashes(again.files).values()) != expected:
            moved = stage_code(name, True) != plan.code[name]
            why = " (this stage's code or packages have changed since)" if moved else ""
            yield f"differs when recomputed: {stage.result(record)}{why}"
