"""The jobs of `beatstack reproduce`: one for each study, and one for their index page."""

import json
import math
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from beatstack.errors import BeatstackError, UsageError
from beatstack.pipeline import guards, progress, stamps
from beatstack.pipeline.fingerprint import code_of
from beatstack.pipeline.hooks import announce, begin, plain_errors
from beatstack.pipeline.ledger import STATE, describe, holds_its_content
from beatstack.pipeline.settings import STUDIES, Settings
from beatstack.pipeline.sources import Source, cache_folder, expand
from beatstack.pipeline.stages import script
from beatstack.pipeline.tasks import Task, refresh
from beatstack.records.files import write_text
from beatstack.records.physionet import fetch_record

_STAGE = "studies"
_PLAN = STATE / "plan.json"


class Reproduction:
    def __init__(self, settings: Settings, submitting: bool) -> None:
        self.settings = settings
        self.runtime_min = math.ceil(10 + 10 * settings.studies.size)
        self._submitting = submitting

    @cached_property
    def traces(self) -> dict[str, Source]:
        """The user's own waveform and noise, where given."""
        traces = {}
        for kind in ("waveform", "noise"):
            if origin := getattr(self.settings.studies, kind):
                traces[kind], *others = expand(origin, self.settings, [])
                if others:
                    raise UsageError(f"studies.{kind}: {origin} is more than one recording.")
        return traces

    def params(self, study: str) -> dict[str, Any]:
        module = Path(__file__).parents[1] / "studies" / f"{study}.py"
        chosen = self.settings.studies.model_dump(include={"seed", "size"})
        return {
            "settings": {"studies": chosen, "input": self.settings.input.model_dump(mode="json")},
            **code_of(script(_STAGE), *[module] * (study != "index")),
        }

    @cached_property
    def stamps(self) -> dict[str, str]:
        if not self._submitting:  # a job on a cluster node
            return dict(json.loads(_PLAN.read_text()))
        names = [f"{name}.{kind}" for name in STUDIES for kind in ("nc", "csv", "html")]
        guards.refuse_foreign(["index.html", "assets", *STUDIES, *names])
        # A download's content is fixed by its name, and it may not have been fetched yet.
        traces = {
            kind: source.path if source.remote else self._hashes(source)
            for kind, source in self.traces.items()
        }
        found: dict[str, str] = {}
        for job in [*self.settings.studies.names, "index"]:
            depends_on = [self.params(job), found if job == "index" else traces]
            found[job] = stamps.stamp_for(
                _STAGE, job, depends_on, partial(holds_its_content, _STAGE, job)
            )
        return found

    def start(self, workflow: Any) -> None:
        with plain_errors():
            begin(workflow)
            write_text(_PLAN, json.dumps(self.stamps))
            download = self.settings.download
            for source in self.traces.values():
                if source.remote:
                    fetch_record(
                        source.origin,
                        source.listed_as,
                        base_url=download.base_url,
                        cache=cache_folder(self.settings),
                        retries=download.retries,
                        annotations=self.settings.input.annotations,
                    )
            for job, stamp in self.stamps.items():
                stamps.remove_others(_STAGE, [stamp], job)
            due = {job.rule.name for job in workflow.dag.needrun_jobs()} & self.stamps.keys()
            if "index" in due:
                Path("index.html").unlink(missing_ok=True)
            progress.announce({(_STAGE, job): 1 for job in due - {"index"}})

    def run(self, job: str) -> None:
        args: tuple[Any, ...] = ("index", self.settings.studies.names)
        if job != "index":
            paths = {kind: Path(source.path) for kind, source in self.traces.items()}
            inputs = {k: v for s in self.traces.values() for k, v in self._hashes(s).items()}
            args = ("study", job, self.settings, paths, {"inputs": inputs, **self.params(job)})
        try:
            task = Task("", "", "beatstack.pipeline.compute:run_script", (_STAGE, *args))
            refresh(_STAGE, job, [task])
            write_text(Path(self.stamps[job]), "")
        except BeatstackError as error:
            announce(error)
            raise

    def _hashes(self, source: Source) -> dict[str, str]:
        return {
            Path(p).name: known[0] for p, known in describe(source.files(self.settings)).items()
        }
