"""What a results folder holds, as its ledgers tell it."""

from functools import cache
from pathlib import Path

from beatstack.pipeline.ledger import Entry, Files, Ledger, entries_of
from beatstack.pipeline.plan import WHOLE, Plan
from beatstack.pipeline.recipes import Ingredient, Recipe
from beatstack.pipeline.sources import Source


class Results:
    """The entries of one batch, or of all, read when first needed."""

    def __init__(self, plan: Plan, batch: str = WHOLE) -> None:
        self.plan = plan
        self.entries = cache(
            lambda stage: entries_of(stage) if batch == WHOLE else Ledger(stage, batch).read()
        )

    def of(self, source: Source) -> dict[str, Entry]:
        """A record's entry in each stage that it went through."""
        stages = ["download"] * source.remote + list(self.plan.stages)
        return {} if source.excluded else {s: self.entries(s)[source.name] for s in stages}

    def blocked(self, stage: str, source: Source) -> bool:
        earlier = (self.entries(need).get(source.name) for need in self.plan.needs[stage])
        return any(entry.status in ("failed", "blocked") for entry in earlier if entry)

    def recipe(self, name: str, source: Source, files: Files | None = None) -> Recipe:
        """`files` are the recording's as they are now; by default, as they were last read."""
        stage, settings = self.plan.stages[name], self.plan.settings
        recipe = Recipe(
            stage, source.name, source.section(settings, stage.section), self.plan.code[name]
        )
        recipe.ingredients = [self.ingredient(need, source) for need in stage.needs]
        if not stage.needs:
            files = self.entries(name)[source.name].sources if files is None else files
            recipe.recording, recipe.waveform = source.path, settings.waveform
            recipe.species = source.species or settings.species
            recipe.source_sha256 = {path: known[0] for path, known in files.items()}
        return recipe

    def ingredient(self, stage: str, source: Source) -> Ingredient | None:
        for path, known in self.entries(stage)[source.name].files.items():
            missing = self.plan.dropped(stage) and not Path(path).exists()
            return Ingredient(path, known[0], self.recipe(stage, source) if missing else None)
        return None
