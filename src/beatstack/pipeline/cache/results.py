"""What a batch's results are, as its ledgers tell it. No result is opened."""

from dataclasses import dataclass

from beatstack.chain.row import Findings
from beatstack.pipeline.cache.fingerprint import digest, with_libraries
from beatstack.pipeline.cache.ledger import Entry, Files, Ledger, hashes
from beatstack.pipeline.cache.recipes import Ingredient, Recipe
from beatstack.pipeline.plan import PIECE, Plan
from beatstack.pipeline.plan.sources import Source
from beatstack.records.readers.formats import libraries_of


@dataclass
class Row(Findings):
    """A record's row in the summary."""

    source: Source

    @property
    def attention(self) -> int:
        """A sort key: failed records first, then flagged ones, then the rest."""
        return {"failed": 0, "ok": 1 if self.warnings else 2, "excluded": 3}[self.status]

    @property
    def species(self) -> str:
        return self.source.columns.get("species") or self.figures.get("species", "")


def row_of(source: Source, entries: dict[str, Entry]) -> Row:
    row = Row(source, status="excluded" if source.excluded else "ok", reason=source.excluded)
    if source.warning:
        row.warnings.append(source.warning)
    for stage, entry in entries.items():
        if entry.status == "failed" and row.status == "ok":
            row.status, row.reason = "failed", f"{stage}: {entry.reason}"
            row.reason = row.reason.encode(errors="replace").decode()  # a path may not be UTF-8
        elif entry.status == "skipped":
            row.skipped[stage] = entry.reason
        row.add(entry.figures, entry.warnings)
    return row


class Results:
    """The entries of one batch, read when first needed."""

    def __init__(self, plan: Plan, batch: str) -> None:
        self.plan, self.batch = plan, batch
        self._entries: dict[str, dict[str, Entry]] = {}  # by stage
        self._record = ""
        self._recipes: dict[str, Recipe] = {}  # of that record, by stage

    def entries(self, stage: str) -> dict[str, Entry]:
        if stage not in self._entries:
            self._entries[stage] = Ledger(self.plan.folder, stage, self.batch).read()
        return self._entries[stage]

    def of(self, source: Source) -> dict[str, Entry]:
        """A record's entry in each stage that it has been through."""
        stages = ["download", *self.plan.stages] if source.remote else self.plan.stages
        found = {stage: self.entries(stage).get(source.name) for stage in stages}
        return {stage: entry for stage, entry in found.items() if entry}

    def state(self, source: Source) -> str:
        """A hash that changes when anything that the tables hold of a record does."""
        entries = self.of(source).values()
        facts = [[e.fingerprint, e.reason, hashes(e.files), hashes(e.sources)] for e in entries]
        return digest([self.plan.code[PIECE], vars(source), facts])

    def blocked(self, stage: str, source: Source) -> bool:
        earlier = (self.entries(need).get(source.name) for need in self.plan.needs[stage])
        return any(entry.status in ("failed", "blocked") for entry in earlier if entry)

    def recipe(self, name: str, source: Source, files: Files | None = None) -> Recipe:
        """`files` are the recording's as they are now; by default, as they were last read."""
        plan, stage = self.plan, self.plan.stages[name]
        settings = plan.settings
        section = source.section(settings, stage.section)
        recipe = Recipe(stage, source.name, section, plan.code[name], lean=plan.lean)
        recipe.ingredients = [self.ingredient(need, source) for need in stage.needs]
        if not stage.needs:
            files = self.entries(name)[source.name].sources if files is None else files
            recipe.recording, recipe.source_sha256 = source.path, hashes(files)
            recipe.code = with_libraries(recipe.code, libraries_of(source.path), plan.versions)
            recipe.waveform, recipe.species = settings.waveform, source.species or settings.species
        self._recipes_of(source)[name] = recipe
        return recipe

    def _recipes_of(self, source: Source) -> dict[str, Recipe]:
        if source.name != self._record:
            self._record, self._recipes = source.name, {}
        return self._recipes

    def ingredient(self, stage: str, source: Source) -> Ingredient | None:
        """None if the stage gave this record no file."""
        files = self.entries(stage)[source.name].files
        if not files:
            return None
        [(path, sha256)] = hashes(files).items()
        if self.plan.stored_whole(stage):
            return Ingredient(path, sha256)
        recipe = self._recipes_of(source).get(stage) or self.recipe(stage, source)
        return Ingredient(path, sha256, recipe)
