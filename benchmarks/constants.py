"""The errors of PR, QRS and QT with each constant of the boundaries a fifth lower and higher.

It has no targets, and uses no blind record.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import wfdb

from beatstack import analyse
from beatstack.methods.measures import boundaries, ecg
from beatstack.methods.measures.boundaries import beat, p_wave, pacing, qrs, t_wave
from beatstack.methods.measures.figure import Missing, between
from benchmarks import device, wave_marks
from tests.heartbeats import signals_of

MODULES = boundaries, beat, qrs, pacing, t_wave, p_wave
SPANS = ("p_onset", "qrs_onset"), ("qrs_onset", "qrs_end"), ("qrs_onset", "t_end")

Case = tuple[tuple[Any, ...], np.ndarray]  # the arguments of `delineate`, and the marked intervals


def main(data: Path) -> bool:
    sets: dict[str, list[Case]] = {}
    for name, case in _cases(data):
        sets.setdefault(name, []).append(case)
    usual = {name: _errors(cases) for name, cases in sets.items()}
    print("Mean ± SD (number given) in ms. A cell that is as with the usual value is left empty.")
    print(f"{'':46}{'PR':>20}{'QRS':>20}{'QT':>20}")
    for name, cells in usual.items():
        _show("usual", name, cells)
    for module in MODULES:
        for constant, value in vars(module).copy().items():
            if not constant.isupper() or np.asarray(value).dtype != float:
                continue
            for factor in (0.8, 1.2):
                with patch.object(module, constant, np.multiply(factor, value).tolist()):
                    moved = {name: _errors(cases) for name, cases in sets.items()}
                title = f"{module.__name__.rpartition('.')[2]}.{constant} x {factor}"
                if moved == usual:
                    print(f"{title:32}no change")
                for name, cells in moved.items():
                    if cells != usual[name]:
                        pairs = zip(cells, usual[name], strict=True)
                        _show(title, name, [new if new != old else "" for new, old in pairs])
    return True


def _cases(data: Path) -> Iterator[tuple[str, Case]]:
    for header in sorted((data / "ludb").glob("*.hea")):
        marked = wave_marks.ludb(header.with_suffix(""))
        read = wfdb.rdrecord(str(header.with_suffix("")))
        leads = read.p_signal.T
        yield "LUDB", (_arguments(header), marked)
        yield "its lead II", (_arguments(signals_of(leads[1], read.fs)), marked)
        yield "twice as fast", (_arguments(signals_of(leads, 2 * read.fs)), marked / 2)
    for header in sorted((data / "qtdb").glob("*.hea")):
        marked, (start, stop) = wave_marks.qtdb(header.with_suffix(""), "q1c")
        yield "QT database", (_arguments(header, (start - 1, stop + 1)), marked)
    for row in device.halves(data)[0]:
        marked = np.array([np.nan, float(row["QRSDuration"]), float(row["QTInterval"])])
        yield "Chapman", (_arguments(data / "chapman" / f"{row['record']}.hea"), marked)


def _arguments(source: object, span_s: tuple[float, float] | None = None) -> tuple[Any, ...]:
    """What the chain hands to `delineate` for the whole record."""
    analysis = analyse(
        source, settings={"align.methods": "weighted_ml", "input.time_range_s": span_s}
    )
    with patch.object(ecg, "delineate", wraps=ecg.delineate) as watched:
        assert analysis["measures"]
    return watched.call_args_list[0].args


def _errors(cases: list[Case]) -> list[str]:
    errors = []
    for arguments, marked in cases:
        marks = boundaries.delineate(*arguments)
        found = [between(marks[start], marks[stop]) for start, stop in SPANS]
        errors.append([np.nan if isinstance(own, Missing) else own[0] for own in found] - marked)
    given = [column[np.isfinite(column)] for column in np.transpose(errors)]
    return [f"{e.mean():.1f} ± {e.std(ddof=1):.1f} ({len(e)})" if len(e) else "" for e in given]


def _show(title: str, name: str, cells: list[str]) -> None:
    print(f"{title:32}{name:14}" + "".join(f"{cell:>20}" for cell in cells), flush=True)
