"""QRS detection beside NeuroKit2 and sleepecg, and the purity of the ensemble, by beat labels."""

import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import neurokit2
import numpy as np
import sleepecg
import wfdb

from beatstack import detect_qrs
from beatstack.methods.beats.matching import Score, is_beat, match, score
from beatstack.methods.beats.qrs import detect
from beatstack.methods.beats.selection import select_beats
from beatstack.methods.filters import band_limit
from beatstack.methods.stretches import clipped
from benchmarks.measuring import at_least, at_most

DETECTORS: dict[str, Callable[[np.ndarray, int], np.ndarray]] = {
    "beatstack, all leads": detect_qrs,
    "beatstack, first lead": lambda leads, fs: detect_qrs(leads[0], fs),
    "beatstack, second lead": lambda leads, fs: detect_qrs(leads[1], fs),
    "NeuroKit2, first lead": lambda leads, fs: _neurokit(leads[0], fs),
    "sleepecg, first lead": lambda leads, fs: sleepecg.detect_heartbeats(leads[0], fs),
}


@dataclass(frozen=True)
class Record:
    leads: np.ndarray
    fs_hz: int
    times_s: np.ndarray
    symbols: list[str]


def main(data: Path) -> bool:
    mitdb = [_read(path) for path in sorted(data.glob("mitdb/*.atr"))]
    plain = _compare(f"MIT-BIH, {len(mitdb)} records", mitdb)
    stressed = [_read(path) for path in sorted(data.glob("nstdb/11*.atr"))]
    noisy = _compare(f"Noise stress test, {len(stressed)} records", stressed)
    ludb = [_read(path) for path in sorted(data.glob("ludb/*.ii"))]
    # The first and last beats have no label, so only a miss is an error.
    missed = sum(_score(detect_qrs, record).missed for record in ludb)
    ventricular, kept = _purity(mitdb)
    print()
    met = [
        at_least("MIT-BIH, both leads: F1, %", plain["beatstack, all leads"], 99.9),
        at_least("MIT-BIH, first lead: F1, %", plain["beatstack, first lead"], 99.7),
        at_least("Noise stress test: F1, %", noisy["beatstack, all leads"], 95.5),
        at_most(f"LUDB: missed of {sum(r.symbols.count('N') for r in ludb)} beats", missed, 0),
        at_most("Ventricular beats among those averaged, %", ventricular, 0.5),
        at_least("Normal beats kept, %", kept, 90),
    ]
    return all(met) and bool(ludb)


def _read(labels: Path) -> Record:
    name = str(labels.with_suffix(""))
    record, marks = wfdb.rdrecord(name), wfdb.rdann(name, labels.suffix[1:])
    return Record(record.p_signal.T.copy(), record.fs, marks.sample / record.fs, marks.symbol)


def _neurokit(lead: np.ndarray, fs_hz: int) -> np.ndarray:
    cleaned = neurokit2.ecg_clean(lead, sampling_rate=fs_hz)
    return neurokit2.ecg_peaks(cleaned, sampling_rate=fs_hz)[1]["ECG_R_Peaks"]


def _score(detector: Callable[[np.ndarray, int], np.ndarray], record: Record) -> Score:
    found_s = detector(record.leads, record.fs_hz) / record.fs_hz
    return score(found_s, record.times_s, record.symbols)


def _compare(title: str, records: list[Record]) -> dict[str, float]:
    print(f"\n{title:32}{'F1, %':>8}{'missed':>8}{'false':>8}{'CPU s a record':>16}")
    f1 = {}
    for name, detector in DETECTORS.items():
        detector(records[0].leads[:, :10_000], records[0].fs_hz)  # loads and compiles
        started = time.process_time()
        total = sum((_score(detector, record) for record in records), Score())
        cpu_s = (time.process_time() - started) / len(records)
        f1[name] = 100 * total.f1
        print(f"{name:32}{f1[name]:8.2f}{total.missed:8}{total.false:8}{cpu_s:16.2f}", flush=True)
    return f1


def _purity(records: list[Record]) -> tuple[float, float]:
    """Ventricular share of the ensemble, and share of normal beats kept, where most are normal."""
    labelled: Counter[str] = Counter()
    kept: Counter[str] = Counter()
    for record in records:
        beats, fs_hz = is_beat(record.symbols), record.fs_hz
        symbols = np.array(record.symbols)[beats]
        if Counter(symbols).most_common(1)[0][0] != "N":
            continue
        filtered = band_limit(record.leads, fs_hz, highpass_hz=0.5, lowpass_hz=None)
        found = detect(filtered, fs_hz)
        chosen = select_beats(
            filtered,
            fs_hz,
            found.positions,
            span_s=(-0.3, 0.45),
            core_s=(-0.1, 0.1),
            unusable=found.unusable,
            clipped=clipped(record.leads, fs_hz),
        )
        partner = match(chosen.fiducials[chosen.reason == 0] / fs_hz, record.times_s[beats])
        labelled.update(symbols.tolist())
        kept.update(np.where(partner >= 0, symbols[partner], "none").tolist())
    print(f"\nLabels of the beats kept, where most are normal: {dict(kept.most_common())}")
    return 100 * (kept["V"] + kept["E"]) / kept.total(), 100 * kept["N"] / labelled["N"]
