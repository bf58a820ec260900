"""A recipe holds all that one result is made from, and its hash is the result's fingerprint."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from beatstack.chain.stages import Fate, Stage
from beatstack.pipeline.cache.fingerprint import Code, digest
from beatstack.records.files import portable


@dataclass
class Ingredient:
    """An earlier stage's result."""

    path: str
    sha256: str
    recipe: "Recipe | None" = None  # to make it again, where its file may lack or be trimmed


@dataclass
class Recipe:
    stage: Stage
    record: str
    settings: Any  # the stage's section
    code: Code
    ingredients: list[Ingredient | None] = field(default_factory=list)  # None: stage skipped
    lean: bool = False
    # The first stage reads a recording instead.
    recording: str = ""
    waveform: str = ""
    species: str = ""
    source_sha256: dict[str, str] = field(default_factory=dict)

    @property
    def fate(self) -> Fate:
        return self.stage.lean if self.lean else "keep"

    @cached_property
    def provenance(self) -> dict[str, Any]:
        """The attributes that say what made the result. No folder, time or host is among them."""
        settings = {self.stage.section: self.settings.model_dump(mode="json")}
        inputs = {item.path: item.sha256 for item in self.ingredients if item}
        inputs |= {portable(Path(p).name): sha256 for p, sha256 in self.source_sha256.items()}
        facts = {
            "record": self.record,
            "stage": self.stage.name,
            "inputs": inputs,
            "settings": settings,
            **self.code,
        }
        if self.lean:
            facts["detail"] = "lean"
        if self.recording:
            settings |= {"waveform": self.waveform, "species": self.species}
            facts["recording"] = portable(Path(self.recording).name)
        # A skipped stage is no input, but a script may say that it missed it.
        return facts | {"fingerprint": digest([facts, self.stage.needs])}
