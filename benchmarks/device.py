"""Rate, QRS, QT and axis against the figures of GE's MUSE system, on the Chapman records."""

import csv
from pathlib import Path

import numpy as np

from beatstack import analyse
from benchmarks.measuring import at_least, at_most

HALF = 100  # records, by name; the second half is blind, so never choose a constant by it
SEEN = ("JS00211", "JS00321", "JS00323", "JS00327", "JS00403")  # of that half, known as faults
COLUMNS = {
    "rate_per_min": "VentricularRate",
    "qrs_ms": "QRSDuration",
    "qt_ms": "QTInterval",
    "limb_qrs_axis_deg": "RAxis",
}

Row = dict[str, str]


def main(data: Path, blind: bool = True) -> bool:
    first, second = halves(data)
    met = _judge("The first half", first, _measure(data, first))
    if blind:
        found = _measure(data, second)
        _judge("The second half", second, found)
        unseen = [row for row in second if row["record"] not in SEEN]
        met += _judge("Its blind records", unseen, found)
    return all(met)


def halves(data: Path) -> tuple[list[Row], list[Row]]:
    with (data / "chapman_labels.csv").open() as labels:
        rows = sorted(csv.DictReader(labels), key=lambda row: row["record"])
    return rows[:HALF], rows[HALF:]


def _measure(data: Path, rows: list[Row]) -> dict[str, dict[str, float]]:
    found = {}
    for row in rows:
        analysis = analyse(
            data / "chapman" / f"{row['record']}.hea", settings={"align.methods": "weighted_ml"}
        )
        measures = analysis["measures"]
        figures = dict(zip(measures["figure"].values, measures["value"].values[0], strict=True))
        found[row["record"]] = figures | {"rate_per_min": analysis["beats"].figures["rate_per_min"]}
    return found


def _judge(title: str, rows: list[Row], found: dict[str, dict[str, float]]) -> list[bool]:
    """A withheld rate or axis counts as a miss."""
    rate, qrs, qt, axis = (
        np.array([found[row["record"]][ours] - float(row[theirs]) for row in rows])
        for ours, theirs in COLUMNS.items()
    )
    axis = np.abs((axis + 180) % 360 - 180)
    fibrillating = [found[row["record"]]["pr_ms"] for row in rows if row["Rhythm"] == "AFIB"]
    print(f"\n{title} ({len(rows)})")
    print(f"Mean error: QRS {np.nanmean(qrs):.1f} ms, QT {np.nanmean(qt):.1f} ms")
    print(f"Median error of the axis: {np.nanmedian(axis):.1f}°")
    return [
        at_least("Rate: % within 3 a minute", 100 * np.mean(np.abs(rate) <= 3), 99),
        at_most("QRS: SD of the error", np.nanstd(qrs, ddof=1), 8),
        at_most("QT: SD of the error", np.nanstd(qt, ddof=1), 11),
        at_least("QT: % given", 100 * np.isfinite(qt).mean(), 92),
        at_least("Limb QRS axis: % within 30°", 100 * np.mean(axis <= 30), 90),
        at_most(
            f"PRs in {len(fibrillating)} with fibrillation", np.isfinite(fibrillating).sum(), 0
        ),
    ]
