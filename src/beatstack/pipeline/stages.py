"""Where the workflow's files are, and what a stage is. Its rule and its script share its name."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

_PACKAGE = Path(__file__).resolve().parents[1]
_CHECKOUT = _PACKAGE.parents[1]
# A checkout comes first, since an editable install leaves a frozen copy in the package too.
_IN_CHECKOUT = _PACKAGE.parent.name == "src" and (_CHECKOUT / "Snakefile").is_file()
WORKFLOW = _CHECKOUT if _IN_CHECKOUT else _PACKAGE / "workflow"
SNAKEFILE = str(WORKFLOW / "Snakefile")

# What `detail: lean` does with a stage's result: store it, store what its script's `trimmed` leaves
# of it, pass it on in memory alone, or never compute it.
Fate = Literal["keep", "trim", "drop", "skip"]


@dataclass(frozen=True)
class Stage:
    """Work that gives one NetCDF file for each record, as its rule describes it."""

    name: str
    folder: str
    section: str  # the only settings that it is given
    needs: list[str]  # the stages whose datasets it is given, in this order
    bulky: bool = False  # a full-length signal, which `keep_signals: false` drops
    lean: Fate = "drop"

    def result(self, record: str) -> str:
        return f"{self.folder}/{record}.nc"


def workflow_files() -> list[Path]:
    """Those that a results folder gets a copy of."""
    patterns = ("Snakefile", "rules/*.smk", "scripts/*.py", "envs/*.*")
    return [path for pattern in patterns for path in sorted(WORKFLOW.glob(pattern))]


def script(stage: str) -> Path:
    return WORKFLOW / "scripts" / f"{stage}.py"
