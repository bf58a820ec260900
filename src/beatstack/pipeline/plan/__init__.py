"""The plan of a run: its settings, records and batches, and the graph that the rules give.

Making a plan changes nothing, so that a dry run can make one.
"""

import json
import math
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from pathlib import Path
from typing import Any

from beatstack.chain.settings import Settings
from beatstack.chain.settings.config import load_settings, resolved
from beatstack.chain.stages import Stage
from beatstack.errors import BeatstackError
from beatstack.pipeline.cache.fingerprint import Code
from beatstack.pipeline.cache.ledger import STATE, WHOLE, Files
from beatstack.pipeline.plan.sources import Source
from beatstack.records.files import write_text

FILE = STATE / "plan.json"
_RECORDS_A_BATCH = 1000

Job = tuple[str, str]  # stage and batch


@dataclass
class Plan:
    folder: Path  # of the results
    settings: Settings
    sources: list[Source]
    passed_over: list[tuple[str, str]]
    sheet: Files = field(default_factory=dict)  # the sample sheet, as it was when it was read
    needs: dict[str, list[str]] = field(default_factory=dict)  # each rule, after those it needs
    stages: dict[str, Stage] = field(default_factory=dict)  # those that give a file a record
    whole: list[str] = field(default_factory=list)  # those that look at every record at once
    code: dict[str, Code] = field(default_factory=dict)
    forced: list[str] = field(default_factory=list)  # stages and results under -F, -R or -f
    # By batch: the stages whose work is done in the job of an earlier one, and which that is.
    carriers: dict[str, dict[str, str]] = field(default_factory=dict)
    retries: int = 0
    run: dict[str, Any] = field(default_factory=dict)  # when, where and by which command

    @cached_property
    def active(self) -> dict[str, Source]:
        """The records that are not excluded, by name."""
        return {source.name: source for source in self.sources if not source.excluded}

    @cached_property
    def batches(self) -> dict[str, list[Source]]:
        batches: dict[str, list[Source]] = {}
        for name, source in self.active.items():
            batches.setdefault(self.batch_of(name), []).append(source)
        return batches

    def batch_of(self, record: str) -> str:
        # A power of two, so that the number seldom changes as a study grows.
        doublings = max(0, math.ceil(math.log2(len(self.active) / _RECORDS_A_BATCH)))
        count = self.settings.batches or 2**doublings
        return str(zlib.crc32(record.encode(errors="surrogateescape")) % count)

    def batches_of(self, stage: str) -> list[str]:
        """A stage has one job for each of these."""
        if stage not in self.needs:
            return []
        return [WHOLE] if stage in self.whole else list(self.batches)

    def records(self, stage: str, batch: str) -> list[Source]:
        if batch == WHOLE:
            return self.sources
        return [s for s in self.batches[batch] if s.remote or stage != "download"]

    def after(self, stage: str) -> list[str]:
        """The stages that are built on this one's results."""
        found = [stage]
        for later, needs in self.needs.items():
            if any(need in found for need in needs):
                found.append(later)
        return found[1:]

    def params(self, stage: str) -> dict[str, Any]:
        """The settings and the code that decide what a stage of the whole run gives."""
        settings = resolved(self.settings)
        del settings["studies"]
        if stage == "gather":  # it opens every record's results, and a setting acts through those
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
        for stage in (name for name in self.stages if name in asked):
            earlier = {job_of[need] for need in self.needs[stage] if need in job_of}
            job_of[stage] = stage
            for job in earlier:
                is_last = all(job in self.after(other) for other in earlier - {job})
                if is_last and asked[job] == asked[stage]:
                    job_of[stage] = job
        return {stage: job for stage, job in job_of.items() if job != stage}

    def save(self) -> None:
        saved = {item.name: getattr(self, item.name) for item in fields(self)}
        del saved["folder"]  # it may be moved
        saved["settings"] = self.settings.model_dump(mode="json")
        write_text(self.folder / FILE, json.dumps(saved, default=vars))


def load_plan(folder: Path = Path()) -> Plan:
    """The plan of the last run that started in `folder`. A worker's current folder is that one."""
    if not (folder / FILE).exists():
        raise BeatstackError(
            f"{folder.absolute()} lacks its hidden folder {STATE}. Copy that too, or repeat the "
            "run with --config config.resolved.yaml and another -o, and compare the two folders."
        )
    saved = json.loads((folder / FILE).read_text())
    if "stamps" in saved:  # release 0.1.0 did not store its stages
        del saved["stamps"]
        released = json.loads(Path(__file__).with_name("stages-0.1.0.json").read_text())
        saved["stages"] = released[saved["settings"]["analysis_signal"]]
    saved["settings"] = load_settings([], saved["settings"])
    saved["sources"] = [Source(**source) for source in saved["sources"]]
    saved["stages"] = {name: Stage(**stage) for name, stage in saved["stages"].items()}
    return Plan(folder, **saved)
