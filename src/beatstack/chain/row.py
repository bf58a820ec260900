"""What the stages found of one record: its rows of summary.csv and methods.csv."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from beatstack.chain.stages import TEXT, stages_of

Labels = dict[str, tuple[str, str]]  # each column's units and meaning

MEASURE_COLUMNS = (  # those of measures.csv
    *("record", "group", "species", "part", "figure", "channel"),
    *("value", "low", "high", "units", "n_beats", "reason"),
)
_FIRST = {"status": "ok, failed or excluded", "reason": "why the record failed or is excluded"}
_LAST = {
    "warnings": "what to check before relying on this record",
    "skipped": "stages that do not apply, with the reason",
}


@dataclass(kw_only=True)
class Findings:
    status: str = "ok"
    reason: str = ""
    figures: dict[str, Any] = field(default_factory=dict)
    by_method: dict[str, dict[str, Any]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    skipped: dict[str, str] = field(default_factory=dict)  # stage -> why

    def add(self, figures: dict[str, Any], warnings: list[str]) -> None:
        """Those of one stage."""
        self.warnings += warnings
        self.figures |= figures
        for method, own in self.figures.pop("by_method", {}).items():
            self.by_method.setdefault(method, {}).update(own)

    def cells(self) -> dict[str, Any]:
        return {
            "status": self.status,
            "reason": self.reason,
            "warnings": " | ".join(self.warnings),
            "skipped": " | ".join(f"{stage}: {why}" for stage, why in self.skipped.items()),
            **self.figures,
        }


def columns(found: Iterable[str], sheet: Mapping[str, tuple[str, str]] = {}) -> Labels:
    """Those of summary.csv, in order: every declared figure, and those of phases among `found`."""
    stages = stages_of().values()
    figures = {name: label[:2] for stage in stages for name, label in stage.figures.items()}
    for name in found:
        figures[name] = next(filter(None, (stage.label(name) for stage in stages)))
    # Few files hold a device's own figures, and the words matter less than the numbers.
    order = sorted(figures, key=lambda name: (figures[name][0] == TEXT, name.startswith("device_")))
    first, last = ({name: (TEXT, own[name]) for name in own} for own in (_FIRST, _LAST))
    first["data_origin"] = figures["data_origin"]
    return first | dict(sheet) | {name: figures[name] for name in order} | last


def method_columns() -> Labels:
    """Those of methods.csv."""
    return {name: label[:2] for s in stages_of().values() for name, label in s.by_method.items()}
