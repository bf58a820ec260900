"""Check a results folder against its RO-Crate, and against a fresh computation."""

import json
import os
import random
import tempfile
from collections.abc import Iterator
from contextlib import chdir, suppress
from pathlib import Path
from urllib.parse import unquote

from beatstack.errors import BeatstackError, UsageError
from beatstack.pipeline.cache.fingerprint import stage_code
from beatstack.pipeline.cache.ledger import hashes
from beatstack.pipeline.cache.results import Results
from beatstack.pipeline.cache.tasks import MAKE
from beatstack.pipeline.plan import load_plan
from beatstack.pipeline.plan.sources import Source
from beatstack.pipeline.provenance import crate
from beatstack.pipeline.runner.workers import Worker
from beatstack.records.discover import RESULTS
from beatstack.records.files import file_sha256


def verify(folder: Path, sample: int) -> tuple[list[str], str]:
    """The faults found, and a closing line. `sample` records are computed again."""
    if not folder.is_dir():
        raise UsageError(f"{folder} is no folder. Name the one that `beatstack run` wrote.")
    listed = _listed(folder)
    with chdir(folder):
        faults = [fault for path, sha256 in listed.items() if (fault := _check(path, sha256))]
        for name in sorted(RESULTS - {"studies"}):
            found = map(str, sorted(Path(name).rglob("*.nc")))
            faults += [f"not from this run: {path}" for path in found if path not in listed]
        done = f"{len(listed)} files checked"
        if sample and not faults:
            results = Results(load_plan())
            ran = list(results.plan.active.values())
            chosen = random.sample(ran, min(sample, len(ran)))
            faults += [fault for source in chosen for fault in _recompute(results, source, listed)]
            done += f"; recomputed {', '.join(sorted(source.name for source in chosen))}"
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


def _recompute(results: Results, source: Source, listed: dict[str, str]) -> Iterator[str]:
    """Run each stage on its stored inputs. If all agree, so does the chain from the recording."""
    for name, stage in results.plan.stages.items():
        stored = results.entries(name)[source.name]
        if stored.status == "blocked":
            continue
        with tempfile.TemporaryDirectory() as scratch, Worker() as worker:
            args = results.recipe(name, source), f"{scratch}/again.nc"
            again = worker.call(MAKE, args, Path.cwd(), Path(os.devnull))
        expected = [listed.get(path, sha256) for path, sha256 in hashes(stored.files).items()]
        if list(hashes(again.files).values()) != expected:
            moved = stage_code(name, True) != results.plan.code[name]
            why = " (this stage's code or packages have changed since)" if moved else ""
            yield f"differs when recomputed: {stage.result(source.name)}{why}"
