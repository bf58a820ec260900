"""The stages. Each is a script whose `STAGE` declares it, and whose function bears its name.

A declaration holds only literals, so that it can be read without loading SciPy and Numba.
"""

import ast
import sys
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Literal

from beatstack.errors import BeatstackError

_PACKAGE = Path(__file__).resolve().parents[1]
_CHECKOUT = _PACKAGE.parents[1]
# A checkout comes first, since an editable install leaves a frozen copy in the package too.
_IN_CHECKOUT = _PACKAGE.parent.name == "src" and (_CHECKOUT / "Snakefile").is_file()
WORKFLOW = _CHECKOUT if _IN_CHECKOUT else _PACKAGE / "workflow"
SNAKEFILE = str(WORKFLOW / "Snakefile")

# A need that stands for `filter`, and then `denoise` if the setting `analysis_signal` asks for it.
ANALYSED = "analysed"
TEXT = "text"  # the units of a figure that is no number

# What `detail: lean` does with a stage's result: store it, store what its script's `trimmed` leaves
# of it, pass it on in memory alone, or never compute it.
Fate = Literal["keep", "trim", "drop", "skip"]
# Each figure's units and meaning; and its heading, if the report's table of records shows it.
Figures = dict[str, tuple[str, str] | tuple[str, str, str]]


@dataclass(frozen=True)
class Stage:
    """Work that gives one dataset for each record."""

    folder: str
    needs: list[str]  # the stages whose datasets it is given, in this order
    section: str = ""  # the only settings that it is given
    bulky: bool = False  # a full-length signal, which `keep_signals: false` drops
    lean: Fate = "drop"
    figures: Figures = field(default_factory=dict)  # its columns of summary.csv
    by_phase: list[str] = field(default_factory=list)  # those also given as `<figure>_<phase>`
    by_method: Figures = field(default_factory=dict)  # its columns of methods.csv
    name: str = ""  # that of its script, function and rule

    def result(self, record: str) -> str:
        return f"{self.folder}/{record}.nc"

    def label(self, column: str) -> tuple[str, str] | None:
        """The units and meaning of one of its figures."""
        if column in self.figures:
            return self.figures[column][:2]
        for name in self.by_phase:
            if column.startswith(f"{name}_"):
                units, meaning = self.figures[name][:2]
                return units, f"{meaning}, in the phase {column.removeprefix(f'{name}_')}"
        return None


@cache
def stages_of(analysis_signal: str = "filtered") -> dict[str, Stage]:
    """Every stage by name, each after those that it needs."""
    found = filter(None, map(_declared, sorted((WORKFLOW / "scripts").glob("*.py"))))
    declared = {stage.name: stage for stage in found}

    def needs(name: str, *analysed: str) -> list[str]:
        groups = (analysed if need == ANALYSED else [need] for need in declared[name].needs)
        return [need for group in groups for need in group]

    def depth(name: str) -> int:
        return max((1 + depth(need) for need in needs(name, "denoise")), default=0)

    analysed = ["filter", "denoise"] if analysis_signal == "denoised" else ["filter"]
    order = sorted(declared, key=depth)
    return {name: replace(declared[name], needs=needs(name, *analysed)) for name in order}


def _declared(file: Path) -> Stage | None:
    for statement in ast.parse(file.read_bytes()).body:
        match statement:
            case ast.Assign([ast.Name("STAGE")], ast.Call(keywords=keywords)):
                try:
                    given = {str(word.arg): ast.literal_eval(word.value) for word in keywords}
                    return Stage(**given, name=file.stem)
                except (ValueError, TypeError) as error:
                    raise BeatstackError(
                        f"{file}: STAGE takes the fields of Stage by name, as literals ({error})."
                    ) from None
    return None


def headings() -> dict[str, str]:
    """Of the figures that the report's table of records shows."""
    labels = {k: v for s in stages_of().values() for k, v in (s.figures | s.by_method).items()}
    return {name: label[2] for name, label in labels.items() if len(label) == 3}


def workflow_files() -> list[Path]:
    """Those that a results folder gets a copy of."""
    patterns = ("Snakefile", "rules/*.smk", "scripts/*.py", "envs/*.*")
    return [path for pattern in patterns for path in sorted(WORKFLOW.glob(pattern))]


def script(name: str) -> Path:
    return WORKFLOW / "scripts" / f"{name}.py"


@cache
def loaded(name: str) -> ModuleType:
    """A script, run from its text: cached bytecode outlives an edit that keeps size and time."""
    module = ModuleType(f"beatstack_{name}")
    sys.modules[module.__name__] = module
    exec(compile(script(name).read_bytes(), script(name), "exec"), vars(module))
    return module
