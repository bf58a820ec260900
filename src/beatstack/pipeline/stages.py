"""The table of stages. A stage's rule, script and function all go by its name."""

from dataclasses import dataclass
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]
# A checkout comes first, since an editable install leaves a frozen copy in the package too.
_CHECKOUT = _PACKAGE.parents[1]
WORKFLOW = (
    _CHECKOUT
    if _PACKAGE.parent.name == "src" and (_CHECKOUT / "Snakefile").is_file()
    else _PACKAGE / "workflow"
)


@dataclass(frozen=True)
class Stage:
    """Work that is done for each record, and gives one NetCDF file."""

    name: str
    folder: str
    section: str  # the only settings that it is given
    needs: tuple[str, ...]  # the stages whose datasets it is given, in this order
    bulky: bool = False  # a full-length signal, which `keep_signals: false` drops

    def result(self, record: str) -> str:
        return f"{self.folder}/{record}.nc"


def record_stages(analysis_signal: str = "filtered") -> dict[str, Stage]:
    """The stages, each after those that it needs."""
    # Where denoising is skipped the analysis falls back on the filtered signal, so it needs both.
    signal = ("filter", "denoise") if analysis_signal == "denoised" else ("filter",)
    stages = (
        Stage("signals", "signals", "input", (), bulky=True),
        Stage("filter", "filtered", "filter", ("signals",), bulky=True),
        Stage("denoise", "denoised", "denoise", ("filter",), bulky=True),
        Stage("beats", "beats", "beats", signal),
        Stage("align", "aligned", "align", ("beats", *signal)),
        Stage("average", "averaged", "average", ("align", *signal)),
        Stage("adaptive", "adaptive", "adaptive", ("align", *signal)),
        Stage("late_potentials", "late_potentials", "late_potentials", ("average",)),
        Stage("scores", "scores", "scores", ("align", "adaptive", "filter", "denoise")),
    )
    return {stage.name: stage for stage in stages}


def workflow_files() -> list[Path]:
    """Those that a results folder gets a copy of."""
    patterns = ("Snakefile", "rules/*.smk", "scripts/*.py", "envs/*.*")
    return [path for pattern in patterns for path in sorted(WORKFLOW.glob(pattern))]


def script(stage: str) -> Path:
    return WORKFLOW / "scripts" / f"{stage}.py"
