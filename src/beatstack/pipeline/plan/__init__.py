"""The plan of a run: its settings, records and batches, and the graph of its jobs.

Making a plan changes nothing, so that a dry run can make one.
"""

import json
import math
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from beatstack.chain.settings import Settings
from beatstack.chain.settings.config import load_settings, resolved
from beatstack.chain.stages import Stage, stages_of
from beatstack.errors import BeatstackError
from beatstack.pipeline.cache.fingerprint import Code, Versions, files_state, stage_code
from beatstack.pipeline.cache.ledger import ALL, RUN, STATE, Files
from beatstack.pipeline.plan.sources import Source
from beatstack.records.files import write_text

FILE = STATE / "plan.json"  # that of the last run that started
PIECE = "piece"  # the step that leaves a batch's part of the tables
# The steps that see every record, and what they write.
TABLES = {
    "summary": [
        *("summary.csv", "methods.csv", "passed_over.csv", "summary.nc", "config.resolved.yaml")
    ],
    "gather": ["waveforms.nc", "measures.csv"],
    "report": ["report/index.html"],
    "provenance": ["ro-crate-metadata.json"],
}
_RECORDS_A_BATCH = 1000

Job = tuple[str, str]  # stage and batch


@dataclass
class Plan:
    folder: Path  # of the results
    settings: Settings
    sources: list[Source]
    passed_over: list[tuple[str, str]]
    sheet: Files = field(default_factory=dict)  # the sample sheet, as it was when it was read
    stages: dict[str, Stage] = field(default_factory=dict)  # those that give a file a record
    needs: dict[str, list[str]] = field(default_factory=dict)  # each step, after those it needs
    code: dict[str, Code] = field(default_factory=dict)
    code_files: str = ""  # the state of the files that `code` was read from
    environment: str = ""  # names the conda environment or container that the jobs enter
    versions: Versions = None  # of the packages there
    forced: list[str] = field(default_factory=list)  # stages and results under -F, -R or -f
    due: list[Job] = field(default_factory=list)
    # By batch: the stages whose work is done in the job of an earlier one, and which that is.
    carriers: dict[str, dict[str, str]] = field(default_factory=dict)
    retries: int = 0
    run: dict[str, Any] = field(default_factory=dict)  # when, where and by which command

    def __post_init__(self) -> None:
        if self.stages:  # a stored plan keeps the graph of its release
            return
        self.stages = stages_of(self.settings.analysis_signal)
        needs = {name: stage.needs for name, stage in self.stages.items()}
        if any(source.remote for source in self.active.values()):
            needs = {"download": []} | needs | {"signals": ["download"]}
        needed = {need for own in needs.values() for need in own}
        needs[PIECE] = [name for name in needs if name not in needed]
        if not self.settings.keep_signals:
            needs["drop"] = [PIECE]
        last = list(needs)[-1]
        needs |= {"summary": [last], "gather": [last]}
        self.needs = needs | {"report": ["summary", "gather"], "provenance": ["report"]}

    def read_code(self) -> None:
        self.code_files = files_state()
        for name in self.needs:
            self.code[name] = stage_code(name, name in self.stages, self.versions)

    @cached_property
    def active(self) -> dict[str, Source]:
        """The records that are not excluded, by name."""
        return {source.name: source for source in self.sources if not source.excluded}

    @cached_property
    def n_batches(self) -> int:
        # A power of two, so that the number seldom changes as a study grows.
        doublings = max(0, math.ceil(math.log2(len(self.active) / _RECORDS_A_BATCH)))
        return self.settings.batches or 2**doublings

    @cached_property
    def batches(self) -> dict[str, list[Source]]:
        batches: dict[str, list[Source]] = {}
        for name, source in self.active.items():
            batches.setdefault(self.batch_of(name), []).append(source)
        return batches

    def batch_of(self, record: str) -> str:
        return str(zlib.crc32(record.encode(errors="surrogateescape")) % self.n_batches)

    def batches_of(self, stage: str) -> list[str]:
        """A stage has one job for each of these."""
        if stage not in self.needs:
            return []
        return [ALL] if stage in TABLES else list(self.batches)

    def records(self, stage: str, batch: str) -> list[Source]:
        return [s for s in self.batches[batch] if s.remote or stage != "download"]

    def after(self, stage: str) -> list[str]:
        """The stages that are built on this one's results."""
        found = [stage]
        for later, needs in self.needs.items():
            if any(need in found for need in needs):
                found.append(later)
        return found[1:]

    def due_before(self, stage: str, batch: str) -> list[Job]:
        """The jobs that are due, and that this one is built on."""
        earlier = {name for name in self.needs if stage in self.after(name)}
        return [(name, own) for name, own in self.due if name in earlier and batch in (own, ALL)]

    def params(self, stage: str) -> dict[str, Any]:
        """The settings and the code that decide what a step of the whole run gives."""
        settings = resolved(self.settings)
        del settings["studies"]
        if stage == "gather":  # a setting acts on it only through the records' results
            settings = {}
        return {"settings": settings, **self.code[stage]}

    @property
    def lean(self) -> bool:
        return self.settings.detail == "lean"

    def dropped(self, stage: str) -> bool:
        """Whether a finished run has no files of this stage."""
        if stage not in self.stages:
            return False
        if self.lean:
            return self.stages[stage].lean in ("drop", "skip")
        return self.stages[stage].bulky and not self.settings.keep_signals

    def stored_whole(self, stage: str) -> bool:
        return self.stages[stage].lean == "keep" if self.lean else not self.dropped(stage)

    def carried(self, asked: Mapping[str, object]) -> dict[str, str]:
        """Which of a batch's stages the job of an earlier one does, and which that is.

        `asked` gives the resources of each stage that is to run. A job carries a stage that asks
        for the same, if whatever else that stage needs is finished before the job starts.
        """
        job_of: dict[str, str] = {}
        for stage in (name for name in [*self.stages, PIECE] if name in asked):
            earlier = {job_of[need] for need in self.needs[stage] if need in job_of}
            job_of[stage] = stage
            for job in earlier:
                is_last = all(job in self.after(other) for other in earlier - {job})
                if is_last and asked[job] == asked[stage]:
                    job_of[stage] = job
        return {stage: job for stage, job in job_of.items() if job != stage}

    def of_batch(self, batch: str) -> "Plan":
        """All that one batch's jobs need, which stays small however large the study."""
        return replace(
            self,
            settings=self.settings.model_copy(update={"batches": self.n_batches}),
            sources=self.batches[batch],
            passed_over=[],
            due=[job for job in self.due if job[1] == batch],
            carriers={batch: self.carriers.get(batch, {})},
        )

    def save(self, file: Path = FILE) -> None:
        saved = {item.name: getattr(self, item.name) for item in fields(self)}
        del saved["folder"]  # it may be moved
        saved["settings"] = self.settings.model_dump(mode="json")
        write_text(self.folder / file, json.dumps(saved, default=vars))


def load_plan(folder: Path = Path(), file: Path = FILE) -> Plan:
    if not (folder / file).exists():
        raise BeatstackError(
            f"{folder.absolute()} lacks its hidden folder {STATE}. Copy that too, or repeat the "
            "run with --config config.resolved.yaml and another -o, and compare the two folders."
        )
    saved = json.loads((folder / file).read_text())
    if "stages" not in saved:  # the first release did not store them
        released = json.loads(Path(__file__).with_name("stages-0.1.0.json").read_text())
        saved["stages"] = released[saved["settings"]["analysis_signal"]]
    saved["settings"] = load_settings([], saved["settings"])
    saved["sources"] = [Source(**source) for source in saved["sources"]]
    saved["stages"] = {name: Stage(**stage) for name, stage in saved["stages"].items()}
    return Plan(
        folder, **{item.name: saved[item.name] for item in fields(Plan) if item.name in saved}
    )


def running_plan(folder: Path, batch: str = ALL) -> Plan:
    """That of the run in progress, as a job of `batch` needs it."""
    own = RUN / f"{batch}.json"
    return load_plan(folder, own if (folder / own).exists() else RUN / f"{ALL}.json")
