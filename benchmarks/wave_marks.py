"""One PR, QRS and QT for a record, in ms, from cardiologists' marks of its beats."""

from pathlib import Path

import numpy as np
import wfdb

LEADS = ("i", "ii", "iii", "avr", "avl", "avf", "v1", "v2", "v3", "v4", "v5", "v6")
# Where a wave's peak may lie from its beat's QRS mark, in ms.
REACH_MS = {"p": (-400, 0), "N": (-100, 100), "t": (0, 600)}


def ludb(record: Path) -> np.ndarray:
    """Each lead's median boundary, then the outer quartile over six or more leads."""
    marked = [waves(record, lead) for lead in LEADS]
    beats = marked[1]["N"][:, 1]

    def boundary(wave: str, column: int, percent: int) -> float:
        own = [_from_beats(lead[wave], beats, wave, column) for lead in marked]
        medians = [np.median(times) for times in own if len(times) >= 3]
        return np.percentile(medians, percent) if len(medians) >= 6 else np.nan

    onset = boundary("N", 0, 25)
    ends = [boundary(wave, 2, 75) for wave in "Nt"]
    return np.array([onset - boundary("p", 0, 25), ends[0] - onset, ends[1] - onset])


def qtdb(record: Path, annotator: str) -> tuple[np.ndarray, tuple[float, float]]:
    """The median over the marked beats, and the first and last of them in s."""
    marked = waves(record, annotator)
    onsets = marked["N"][:, 0]
    apart = [
        -_from_beats(marked["p"], onsets, "p", 0),
        marked["N"][:, 2] - onsets,
        _from_beats(marked["t"], onsets, "t", 2),
    ]
    medians = [np.nanmedian(own) if 2 * len(own) > len(onsets) else np.nan for own in apart]
    return np.array(medians), (marked["N"][0, 1] / 1000, marked["N"][-1, 1] / 1000)


def waves(record: Path, annotator: str) -> dict[str, np.ndarray]:
    """The onset, peak and end in ms of each wave of a kind; NaN for a missing mark."""
    marks = wfdb.rdann(str(record), annotator)
    times = 1000 * marks.sample / wfdb.rdheader(str(record)).fs
    symbols, found = [*marks.symbol, ""], {wave: [] for wave in REACH_MS}
    for n, symbol in enumerate(marks.symbol):
        if symbol not in "()u":
            onset = times[n - 1] if symbols[n - 1] == "(" else np.nan
            end = times[n + 1] if symbols[n + 1] == ")" else np.nan
            found[symbol if symbol in "pt" else "N"].append((onset, times[n], end))
    return {wave: np.reshape(rows, (-1, 3)) for wave, rows in found.items()}


def _from_beats(marks: np.ndarray, beats: np.ndarray, wave: str, column: int) -> np.ndarray:
    apart = marks[:, 1, None] - beats
    row, beat = np.nonzero((REACH_MS[wave][0] <= apart) & (apart <= REACH_MS[wave][1]))
    times = marks[row, column] - beats[beat]
    return times[np.isfinite(times)]
