"""The plan of a run: its records, their batches, and the stamp that each job must leave.

Making a plan changes nothing, so that a dry run can make one. Paths are relative to the results
folder, which is the current one.
"""

import json
import math
import zlib
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from beatstack.errors import BeatstackError
from beatstack.pipeline.fingerprint import Code, code_of, file_sha256
from beatstack.pipeline.ledger import STATE, Ledger, holds_its_content, stat
from beatstack.pipeline.settings import Settings
from beatstack.pipeline.settings.config import resolved
from beatstack.pipeline.sources import Source, find_sources
from beatstack.pipeline.stages import Stage, record_stages, script, workflow_files
from beatstack.pipeline.stamps import stamp_for
from beatstack.records.files import write_text

WHOLE = "all"  # the one batch of a stage that looks at every record
_WHOLE_RUN = ("summary", "report", "provenance")
_RECORDS_A_BATCH = 1000
_FILE = STATE / "plan.json"


@dataclass
class Plan:
    settings: Settings
    sources: list[Source]
    passed_over: list[tuple[str, str]]
    code: dict[str, Code] = field(default_factory=dict)
    stamps: dict[str, dict[str, str]] = field(default_factory=dict)  # by stage, then batch
    forced: list[str] = field(default_factory=list)  # stages under -F or -R
    retries: int = 0
    run: dict[str, Any] = field(default_factory=dict)  # when, where and by which command

    @cached_property
    def stages(self) -> dict[str, Stage]:
        return record_stages(self.settings.analysis_signal)

    @cached_property
    def needs(self) -> dict[str, tuple[str, ...]]:
        """The graph of every stage in this run, each after those that it needs."""
        remote = any(source.remote for batch in self.batches.values() for source in batch)
        graph: dict[str, tuple[str, ...]] = {"download": ()} if remote else {}
        graph |= {name: stage.needs or tuple(graph) for name, stage in self.stages.items()}
        last = () if self.settings.keep_signals else ("drop",)
        graph |= dict.fromkeys(last, tuple(self.stages))
        graph["summary"] = (*self.stages, *last)
        return graph | {"report": ("summary",), "provenance": ("report",)}

    @cached_property
    def batches(self) -> dict[str, list[Source]]:
        active = [source for source in self.sources if not source.excluded]
        # A power of two, so that the number seldom changes as a study grows.
        count = self.settings.batches or 2 ** max(
            0, math.ceil(math.log2(len(active) / _RECORDS_A_BATCH))
        )
        batches: dict[str, list[Source]] = {}
        for source in active:
            number = zlib.crc32(source.name.encode(errors="surrogateescape")) % count
            batches.setdefault(str(number), []).append(source)
        return batches

    def records(self, stage: str, batch: str) -> list[Source]:
        if batch == WHOLE:
            return self.sources
        return [s for s in self.batches[batch] if s.remote or stage != "download"]

    def inputs(self, stage: str, batch: str) -> list[str]:
        """The stamps that a job waits for."""
        return [
            stamp
            for need in self.needs[stage]
            for other, stamp in self.stamps[need].items()
            if batch in (other, WHOLE)
        ]

    def after(self, stage: str) -> list[str]:
        """The stages that are built on this one's results."""
        found = [stage]
        for later, before in self.needs.items():
            found += [later] * bool(set(before) & set(found))
        return found[1:]

    def params(self, stage: str) -> dict[str, Any]:
        """The settings and the code that decide what a stage gives."""
        settings = resolved(self.settings)
        del settings["studies"]
        if stage not in _WHOLE_RUN:
            section = self.stages[stage].section if stage in self.stages else stage
            more = {"signals": ["waveform", "species"], "download": ["input"]}
            used = [section, *more.get(stage, [])]
            settings = {name: settings[name] for name in used if name in settings}
        return {"settings": settings, **self.code[stage]}

    def dropped(self, stage: str) -> bool:
        return not self.settings.keep_signals and stage in self.stages and self.stages[stage].bulky

    def save(self) -> None:
        fields = {name: getattr(self, name) for name in self.__dataclass_fields__}
        fields["settings"] = self.settings.model_dump(mode="json")
        write_text(_FILE, json.dumps(fields, default=vars))


def load_plan() -> Plan:
    """The plan of the last run that started."""
    if not _FILE.exists():
        raise BeatstackError(
            f"{Path.cwd()} lacks its hidden folder {STATE}. Copy that too, or repeat the run with "
            "--config config.resolved.yaml and another -o, and compare the two folders."
        )
    fields = json.loads(_FILE.read_text())
    fields["settings"] = Settings.model_validate(fields["settings"])
    fields["sources"] = [Source(**source) for source in fields["sources"]]
    return Plan(**fields)


def stage_code(stage: str) -> Code:
    if stage in record_stages():
        return code_of(script(stage), Path(__file__).with_name("compute.py"))
    # An edit to a script reruns its stage, and so this one too.
    copied = [path for path in workflow_files() if path.suffix != ".py"]
    return code_of(script(stage), *copied * (stage == "provenance"))


def make_plan(settings: Settings) -> Plan:
    plan = Plan(settings, *find_sources(settings))
    sheet = settings.sample_sheet and file_sha256(Path(settings.sample_sheet))
    for stage in plan.needs:
        plan.code[stage] = stage_code(stage)
        plan.stamps[stage] = {}
        params = plan.params(stage)
        for batch in [WHOLE] if stage in _WHOLE_RUN else plan.batches:
            if records := plan.records(stage, batch):
                own = [_own_part(plan, stage, source) for source in records]
                listed = (plan.passed_over, sheet) if batch == WHOLE else None
                plan.stamps[stage][batch] = stamp_for(
                    stage,
                    batch,
                    [params, own, listed, plan.inputs(stage, batch)],
                    partial(_intact, plan, stage, batch),
                )
    return plan


def _own_part(plan: Plan, stage: str, source: Source) -> Any:
    """What a stage takes from a record itself, rather than from the settings or earlier stages."""
    if stage in plan.stages and stage != "signals":
        return source.overrides.get(plan.stages[stage].section)
    if stage == "signals" and not source.remote:
        return vars(source), [(str(file), stat(file)) for file in source.files(plan.settings)]
    return vars(source)


def _intact(plan: Plan, stage: str, batch: str) -> bool:
    if batch == WHOLE:
        return holds_its_content(stage, batch)
    entries = Ledger(stage, batch).read().values()
    if len(entries) != len(plan.records(stage, batch)) or any(entry.retry for entry in entries):
        return False
    return plan.dropped(stage) or all(
        stat(path) == known[1:] for entry in entries for path, known in entry.files.items()
    )
