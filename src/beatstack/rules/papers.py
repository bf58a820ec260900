"""The workflow of `beatstack reproduce`: a job for each study, and one for their index page."""

import math
from pathlib import Path
from typing import Any

from beatstack.chain.settings import STUDIES
from beatstack.chain.stages import script
from beatstack.errors import UsageError
from beatstack.pipeline.cache.fingerprint import code_of, digest
from beatstack.pipeline.cache.ledger import WHOLE, Ledger, describe, hashes
from beatstack.pipeline.cache.tasks import SCRIPT, Task
from beatstack.pipeline.plan import Job, guards
from beatstack.pipeline.plan.sources import Source, cache_folder, expand
from beatstack.pipeline.runner.jobs import refresh
from beatstack.records.physionet import fetch_record
from beatstack.rules.session import Session, job_of, plain_errors


class Papers(Session):
    def __init__(self, workflow: Any, config: dict[str, Any]) -> None:
        with plain_errors():
            super().__init__(workflow, config, "studies")
            names = [f"{name}.{kind}" for name in STUDIES for kind in ("nc", "csv", "html")]
            guards.refuse_foreign(self.folder, ["index.html", "assets", *STUDIES, *names])
            self._traces: dict[str, Source] = {}  # the user's own waveform and noise, where given
            for kind in ("waveform", "noise"):
                if origin := getattr(self.settings.studies, kind):
                    self._traces[kind], *others = expand(origin, self.settings, [])
                    if others:
                        raise UsageError(f"studies.{kind}: {origin} is more than one recording.")
        runtime_min = math.ceil(10 + 10 * self.settings.studies.size)
        self.resources = {"mem_mb": 3000, "runtime": runtime_min}
        self.attach()

    def due(self) -> list[Job]:
        due = []
        for name in [*self.settings.studies.names, "index"]:
            ledger = Ledger(self.folder, name, WHOLE)
            stands = self._task(name).stands(ledger.read().get(""), self.folder)
            if not stands or not ledger.stamp.exists():
                due.append((name, WHOLE))
        return due

    def start(self, run: dict[str, Any], jobs: list[Job]) -> dict[Job, int]:
        download = self.settings.download
        for source in self._traces.values():
            if source.remote:
                fetch_record(
                    source.origin,
                    source.listed_as,
                    base_url=download.base_url,
                    cache=cache_folder(self.settings),
                    retries=download.retries,
                    annotations=self.settings.input.annotations,
                )
        if jobs:
            (self.folder / "index.html").unlink(missing_ok=True)
        return dict.fromkeys(jobs, 1)

    def run(self, output: Any, threads: int, resources: Any) -> None:
        name, batch = job_of(output[0])
        with plain_errors(exits=False):
            refresh(self.folder, name, batch, [self._task(name)], threads, last_attempt=True)

    def _task(self, name: str) -> Task:
        studies = self.settings.studies
        if name == "index":
            fingerprint = digest([self._task(study).fingerprint for study in studies.names])
            return Task("", fingerprint, SCRIPT, ("studies", "index", studies.names))
        inputs: dict[str, str] = {}
        for source in self._traces.values():
            found = hashes(describe(source.files(self.settings)))
            inputs |= {Path(path).name: sha256 for path, sha256 in found.items()}
        settings = {
            "studies": studies.model_dump(include={"seed", "size"}),
            "input": self.settings.input.model_dump(mode="json"),
        }
        code = code_of(script("studies"), Path(__file__).parents[1] / "studies" / f"{name}.py")
        provenance = {"inputs": inputs, "settings": settings, **code}
        paths = {kind: source.path for kind, source in self._traces.items()}
        args = "studies", "study", name, self.settings, paths, provenance
        return Task("", digest([provenance, paths]), SCRIPT, args)
