"""PR, QRS and QT against cardiologists' marks and in muscle noise, beside NeuroKit2."""

import time
import warnings
from pathlib import Path
from typing import Any

import neurokit2 as nk
import numpy as np
import wfdb

from beatstack import analyse
from benchmarks import beat_series, wave_marks
from benchmarks.measuring import at_least, at_most
from tests.heartbeats import signals_of

INTERVALS = ("pr_ms", "qrs_ms", "qt_ms")
SD_MS, MEAN_MS = (10, 10, 15), 8
MEASURED_PERCENT = 94, 95, 95
PRIMARY_ONLY = {"align.methods": "weighted_ml"}
PEERS = ("dwt", "prominence")
FEW_LEADS = ("i",), ("ii",), ("v2",), ("ii", "v1"), ("ii", "v5")
GROSS_MS = 50
DRAWS = 4  # of the noise, for each PTB record


def main(data: Path) -> bool:
    met = _ludb(data / "ludb")
    _qtdb(data / "qtdb")
    return all([*met, *_in_noise(data), *beat_series.main(data)])


def _ludb(folder: Path) -> list[bool]:
    records = sorted(header.with_suffix("") for header in folder.glob("*.hea"))
    marked = np.array([wave_marks.ludb(record) for record in records])
    ours, seconds = [], []
    for record in records:
        analysis = analyse(record.with_suffix(".hea"), settings=PRIMARY_ONLY)
        assert analysis["averaged"]
        started = time.process_time()
        ours.append(_of_all(analysis)[0])
        seconds.append(time.process_time() - started)
    found = {"beatstack": np.array(ours)}
    for method in PEERS:
        found[f"NeuroKit2 {method}"] = np.array([_peer(record, 1, method) for record in records])
    even = np.array([int(record.name) % 2 == 0 for record in records])
    for half, rows in (("odd", ~even), ("even", even)):
        _table(f"LUDB, {half} records", {k: v[rows] for k, v in found.items()}, marked[rows])
    few = {", ".join(leads): [_in_leads(own, leads) for own in records] for leads in FEW_LEADS}
    _table("LUDB, by leads used", {k: np.array(v) for k, v in few.items()}, marked)
    print(f"\nThe stage takes {1000 * np.median(seconds):.0f} ms a record. Of the even records:")

    ours, marked, met = found["beatstack"][even], marked[even], []
    for name, errors, marks, limit, least in zip(
        INTERVALS, (ours - marked).T, marked.T, SD_MS, MEASURED_PERCENT, strict=True
    ):
        share = np.isfinite(errors).sum() / np.isfinite(marks).sum()
        met += [
            at_most(f"{name}: SD of the error", np.nanstd(errors, ddof=1), limit),
            at_most(f"{name}: size of the mean error", abs(np.nanmean(errors)), MEAN_MS),
            at_least(f"{name}: % measured, of those with the wave", 100 * share, least),
        ]
    withheld = np.isnan(ours[np.isnan(marked[:, 0]), 0])
    return [
        *met,
        at_least(f"% with no PR, of {len(withheld)} with no P", 100 * withheld.mean(), 80),
    ]


def _in_leads(record: Path, leads: tuple[str, ...]) -> np.ndarray:
    read = wfdb.rdrecord(str(record), channel_names=list(leads))
    try:
        signals = signals_of(read.p_signal.T, read.fs, leads)
        return _of_all(analyse(signals, settings=PRIMARY_ONLY))[0]
    except ValueError:  # as where one lead shows too few beats
        return np.full(len(INTERVALS), np.nan)


def _qtdb(folder: Path) -> None:
    marked, found = [], {}
    for header in sorted(folder.glob("*.hea")):
        record = header.with_suffix("")
        first, (start, stop) = wave_marks.qtdb(record, "q1c")
        span_s = start - 1, stop + 1
        analysis = analyse(header, settings=PRIMARY_ONLY | {"input.time_range_s": span_s})
        own = {"beatstack": _of_all(analysis)[0]}
        own |= {f"NeuroKit2 {method}": _peer(record, 0, method, span_s) for method in PEERS}
        again = record.with_suffix(".q2c").exists()
        own["second cardiologist"] = wave_marks.qtdb(record, "q2c")[0] if again else first * np.nan
        marked.append(first)
        for name, values in own.items():
            found.setdefault(name, []).append(values)
    _table("QT database", {k: np.array(v) for k, v in found.items()}, np.array(marked))


def _in_noise(data: Path) -> list[bool]:
    rng, moves, covered = np.random.default_rng(13), [], []
    for header in sorted(data.glob("ptbdb*/*.hea")):
        record = wfdb.rdrecord(str(header.with_suffix("")))
        leads = record.p_signal.T
        clean = _of_all(
            analyse(signals_of(leads, record.fs, record.sig_name), settings=PRIMARY_ONLY)
        )[0]
        for _ in range(DRAWS):
            noisy = signals_of(beat_series.with_noise(leads, 6, data, rng), 1000, record.sig_name)
            value, low, high = _of_all(analyse(noisy, settings=PRIMARY_ONLY))
            moves.append(np.nan_to_num(np.abs(value - clean), nan=np.inf))
            covered.append((low <= clean) & (clean <= high))
    print(f"\nPTB with muscle noise at 6 dB, {len(moves)} draws:")
    met = []
    for name, move, share in zip(
        INTERVALS, np.median(moves, axis=0), np.mean(covered, axis=0), strict=True
    ):
        met.append(at_most(f"{name}: median move", move, 4))
        met.append(at_least(f"{name}: % of intervals that cover the clean value", 100 * share, 90))
    return met


def _of_all(analysis: Any) -> np.ndarray:
    """The value, low and high of each of INTERVALS, for the whole record."""
    measures = analysis["measures"]
    columns = [list(measures["figure"].values).index(name) for name in INTERVALS]
    return np.array([measures[name].values[0, columns] for name in ("value", "low", "high")])


def _peer(record: Path, lead: int, method: str, span_s: tuple[float, float] | None = None) -> list:
    """NeuroKit2's median over the beats of one lead; NaN where it fails."""
    read = wfdb.rdrecord(str(record), channels=[lead])
    rows = slice(*(round(edge * read.fs) for edge in span_s)) if span_s else slice(None)
    with warnings.catch_warnings(action="ignore"):
        clean = nk.ecg_clean(read.p_signal[rows, 0], read.fs)
        try:
            peaks = nk.ecg_peaks(clean, read.fs)[1]
            marks = nk.ecg_delineate(clean, peaks, read.fs, method=method)[1]
            p, onset, end, t = (
                np.array(marks[f"ECG_{name}"], dtype=float) * 1000 / read.fs
                for name in ("P_Onsets", "R_Onsets", "R_Offsets", "T_Offsets")
            )
            return [np.nanmedian(own) for own in (onset - p, end - onset, t - onset)]
        except (ValueError, IndexError):
            return [np.nan] * 3


def _table(title: str, found: dict[str, np.ndarray], marked: np.ndarray) -> None:
    counts = (
        f"{name[:-3].upper()} ({n})"
        for name, n in zip(INTERVALS, np.isfinite(marked).sum(0), strict=True)
    )
    heads = "".join(f"{count:>22}" for count in counts)
    print(f"\n{title:24}{heads}   no PR if no P; errors over {GROSS_MS} ms")
    for name, values in found.items():
        if np.isnan(values).all():
            print(f"{name:24}has marked none of these records")
            continue
        cells = [errors[np.isfinite(errors)] for errors in (values - marked).T]
        text = "".join(f"{f'{e.mean():.1f} ± {e.std(ddof=1):.1f} ({len(e)})':>22}" for e in cells)
        withheld = np.isnan(values[np.isnan(marked[:, 0]), 0])
        gross = " / ".join(str(np.sum(np.abs(errors) > GROSS_MS)) for errors in cells)
        print(f"{name:24}{text}   {withheld.sum()} of {len(withheld)}; {gross}")
