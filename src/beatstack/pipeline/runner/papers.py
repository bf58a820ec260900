"""The jobs of `beatstack reproduce`: one for each study, and one for their index page."""

import json
import os
from pathlib import Path

from beatstack.chain.settings import Settings
from beatstack.chain.settings.config import load_settings
from beatstack.chain.stages import loaded, script
from beatstack.pipeline.cache.fingerprint import code_of, digest
from beatstack.pipeline.cache.ledger import ALL, RUN, Ledger, describe, hashes
from beatstack.pipeline.cache.tasks import Task
from beatstack.pipeline.plan.sources import Source, cache_folder
from beatstack.pipeline.provenance.run_record import save_run
from beatstack.pipeline.runner.books import HERE, refresh
from beatstack.pipeline.runner.jobs import START
from beatstack.pipeline.runner.lock import join_run
from beatstack.records.files import write_text


def study_task(name: str, settings: Settings, traces: dict[str, Source]) -> Task:
    """`traces` are the user's own waveform and noise, where given."""
    studies = settings.studies
    if name == "index":
        each = [study_task(study, settings, traces).fingerprint for study in studies.names]
        return Task("", digest(each), ("studies", "index", studies.names))
    inputs: dict[str, str] = {}
    for source in traces.values():
        found = hashes(describe(source.files(settings)))
        inputs |= {Path(path).name: sha256 for path, sha256 in found.items()}
    used = {
        "studies": studies.model_dump(include={"seed", "size"}),
        "input": settings.input.model_dump(mode="json"),
    }
    code = code_of(script("studies"), Path(__file__).parents[2] / "studies" / f"{name}.py")
    provenance = {"inputs": inputs, "settings": used, **code}
    paths = {kind: source.path for kind, source in traces.items()}
    work = "studies", "study", name, settings, paths, provenance
    return Task("", digest([provenance, paths]), work)


def main(folder: str, name: str, batch: str, threads: str, log_file: str) -> None:
    log = Path(log_file).absolute()
    os.chdir(folder)
    join_run()
    plan = json.loads((RUN / f"{ALL}.json").read_text())
    settings = load_settings([], plan["settings"])
    traces = {kind: Source(**source) for kind, source in plan["traces"].items()}
    if name != START:
        refresh(Ledger(HERE, name, batch), [study_task(name, settings, traces)], log, 1, True)
        return
    for source in traces.values():
        if source.remote:
            record = source.origin, source.listed_as, settings.input.annotations
            loaded("download").download(settings.download, cache_folder(settings), *record)
    Path("index.html").unlink(missing_ok=True)
    save_run(HERE, plan["run"])
    write_text(log, "")
