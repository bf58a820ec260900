"""What a results folder holds, as its ledgers tell it. No result is opened."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from beatstack.pipeline.cache.fingerprint import digest, with_libraries
from beatstack.pipeline.cache.ledger import WHOLE, Entry, Files, Ledger, entries_of, hashes
from beatstack.pipeline.cache.recipes import Ingredient, Recipe
from beatstack.pipeline.plan import Plan
from beatstack.pipeline.plan.sources import Source
from beatstack.records.readers import libraries_of


@dataclass
class Row:
    """A record's row in the summary."""

    source: Source
    status: str = "ok"
    reason: str = ""
    figures: dict[str, Any] = field(default_factory=dict)
    by_method: dict[str, dict[str, Any]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    skipped: dict[str, str] = field(default_factory=dict)  # stage -> why


def row_of(source: Source, entries: dict[str, Entry]) -> Row:
    row = Row(source, "excluded", source.excluded) if source.excluded else Row(source)
    if source.warning:
        row.warnings.append(source.warning)
    for stage, entry in entries.items():
        if entry.status == "failed" and row.status == "ok":
            row.status, row.reason = "failed", f"{stage}: {entry.reason}"
            row.reason = row.reason.encode(errors="replace").decode()  # a path may not be UTF-8
        elif entry.status == "skipped":
            row.skipped[stage] = entry.reason
        row.warnings += entry.warnings
        row.figures |= entry.figures
        for method, figures in row.figures.pop("by_method", {}).items():
            row.by_method.setdefault(method, {}).update(figures)
    return row


def attention(row: Row) -> int:
    """A sort key: failed records first, then flagged ones, then the rest."""
    return {"failed": 0, "ok": 1 if row.warnings else 2, "excluded": 3}[row.status]


def state_of(entries: dict[str, Entry]) -> str:
    """A hash that changes when any of a record's results does."""
    return digest(sorted((key, entry.fingerprint, entry.reason) for key, entry in entries.items()))


class Brief(NamedTuple):
    """The little that the plan needs of every record at once."""

    state: str
    attention: int
    readable: bool


class Results:
    """The entries of one batch, or of all, read when first needed."""

    def __init__(self, plan: Plan, batch: str = WHOLE) -> None:
        self.plan, self.batch = plan, batch
        self.read: dict[str, dict[str, Entry]] = {}  # by stage
        self._recipes: dict[str, dict[str, Recipe]] = {}  # by record and stage, as last made

    def entries(self, stage: str) -> dict[str, Entry]:
        if stage not in self.read:
            if self.batch == WHOLE:
                self.read[stage] = entries_of(self.plan.folder, stage)
            else:
                self.read[stage] = Ledger(self.plan.folder, stage, self.batch).read()
        return self.read[stage]

    def of(self, source: Source) -> dict[str, Entry]:
        """A record's entry in each stage that it has been through."""
        stages = ["download", *self.plan.stages] if source.remote else self.plan.stages
        found = {stage: self.entries(stage).get(source.name) for stage in stages}
        return {stage: entry for stage, entry in found.items() if entry}

    def _each(self) -> Iterator[tuple[Source, dict[str, Entry]]]:
        """Every record with its entries. Those of one batch are in memory at a time."""
        for batch, sources in self.plan.batches.items():
            results = Results(self.plan, batch)
            yield from ((source, results.of(source)) for source in sources)
        yield from ((source, {}) for source in self.plan.sources if source.excluded)

    def rows(self) -> list[Row]:
        rows = {source.name: row_of(source, entries) for source, entries in self._each()}
        return [rows[source.name] for source in self.plan.sources]

    @cached_property
    def briefs(self) -> dict[str, Brief]:
        briefs = {}
        for source, entries in self._each():
            row = row_of(source, entries)
            briefs[source.name] = Brief(state_of(entries), attention(row), "fs_hz" in row.figures)
        return briefs

    def with_pages(self) -> list[Source]:
        """The records asked for by name, and a bounded number of others, the flagged first."""
        asked, briefs = self.plan.settings.report, self.briefs
        # One that could not be read has nothing to show but its reason, which the index gives.
        readable = [source for source in self.plan.sources if briefs[source.name].readable]
        readable.sort(key=lambda source: briefs[source.name].attention)
        others = [source for source in readable[asked.max_pages :] if source.name in asked.records]
        return readable[: asked.max_pages] + others

    def blocked(self, stage: str, source: Source) -> bool:
        earlier = (self.entries(need).get(source.name) for need in self.plan.needs[stage])
        return any(entry.status in ("failed", "blocked") for entry in earlier if entry)

    def recipe(self, name: str, source: Source, files: Files | None = None) -> Recipe:
        """`files` are the recording's as they are now; by default, as they were last read."""
        stage, settings = self.plan.stages[name], self.plan.settings
        section = source.section(settings, stage.section)
        recipe = Recipe(stage, source.name, section, self.plan.code[name], lean=self.plan.lean)
        recipe.ingredients = [self.ingredient(need, source) for need in stage.needs]
        if not stage.needs:
            files = self.entries(name)[source.name].sources if files is None else files
            recipe.recording, recipe.source_sha256 = source.path, hashes(files)
            recipe.code = with_libraries(recipe.code, libraries_of(source.path))
            recipe.waveform, recipe.species = settings.waveform, source.species or settings.species
        self._recipes.setdefault(source.name, {})[name] = recipe
        return recipe

    def forget(self, source: Source) -> None:
        """Free the recipes of a record that is done with."""
        self._recipes.pop(source.name, None)

    def ingredient(self, stage: str, source: Source) -> Ingredient | None:
        """None if the stage gave this record no file."""
        files = self.entries(stage)[source.name].files
        if not files:
            return None
        [(path, sha256)] = hashes(files).items()
        if self.plan.stored_whole(stage):
            return Ingredient(path, sha256)
        known = self._recipes.get(source.name, {})
        return Ingredient(path, sha256, known.get(stage) or self.recipe(stage, source))
