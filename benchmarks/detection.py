"""QRS detection beside NeuroKit2 and sleepecg, and the purity of the ensemble, by beat labels."""

import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import neurokit2
import numpy as np
import sleepecg

from beatstack.methods.beats.matching import Score, is_beat, match, score
from beatstack.methods.beats.qrs import detect
from beatstack.methods.beats.selection import select_beats
from beatstack.methods.filters import band_limit
from beatstack.methods.stretches import clipped
from benchmarks import labelled, scoring
from benchmarks.labelled import Record
from benchmarks.measuring import at_least, at_most

Detector = Callable[[np.ndarray, float], np.ndarray]
Scores = dict[str, list[Score]]

ALL, FIRST, SECOND = (f"beatstack, {n}" for n in ("all leads", "first lead", "second lead"))
ONE_LEAD: dict[str, Detector] = {
    FIRST: lambda leads, fs: detect(leads[0], fs).positions,
    "NeuroKit2, first lead": lambda leads, fs: _neurokit(leads[0], fs),
    "sleepecg, first lead": lambda leads, fs: sleepecg.detect_heartbeats(leads[0], fs),
}
TWO_LEADS: dict[str, Detector] = {
    ALL: lambda leads, fs: detect(leads, fs).positions,
    SECOND: lambda leads, fs: detect(leads[1], fs).positions,
    **ONE_LEAD,
}


def main(data: Path) -> bool:
    mitdb = labelled.from_wfdb(data, "mitdb/*.atr")
    met = [*_as_recorded(data, mitdb), *_in_noise(data, mitdb), *_animals(data)]
    _compare("QT database, used for no tuning", labelled.from_wfdb(data, "qtdb/*.atr"), TWO_LEADS)
    ventricular, kept = _purity(mitdb)
    met.append(at_most("Ventricular beats among those averaged, %", ventricular, 0.5))
    met.append(at_least("Normal beats kept, %", kept, 90))
    return all(met)


def _as_recorded(data: Path, mitdb: list[Record]) -> list[bool]:
    plain = _compare("MIT-BIH", mitdb, TWO_LEADS)
    stress = _compare("Noise stress test", labelled.from_wfdb(data, "nstdb/11*.atr"), TWO_LEADS)
    wearable = _compare("CPSC 2019", labelled.from_cpsc(data), ONE_LEAD)
    ludb = labelled.from_wfdb(data, "ludb/*.ii")
    # The first and last beats have no label, so only a miss is an error.
    resting = scoring.pooled(*(_score(TWO_LEADS[ALL], record) for record in ludb))
    print()
    return [
        at_least("MIT-BIH, both leads: F1, %", _f1(plain[ALL]), 99.95),
        at_least("MIT-BIH, first lead: F1, %", _f1(plain[FIRST]), 99.9),
        at_least("MIT-BIH, second lead: F1, %", _f1(plain[SECOND]), 99.22),
        at_least("Noise stress test, both leads: F1, %", _f1(stress[ALL]), 97.29),
        at_least("Noise stress test, first lead: F1, %", _f1(stress[FIRST]), 93.77),
        at_least("Noise stress test, second lead: F1, %", _f1(stress[SECOND]), 96.9),
        at_least("CPSC 2019: F1, %", _f1(wearable[FIRST]), 95.5),
        at_most(f"LUDB: missed of {resting.found + resting.missed} beats", resting.missed, 0),
    ]


def _in_noise(data: Path, mitdb: list[Record]) -> list[bool]:
    mixed = {}
    for snr_db in (6, 0, -6, -12):
        records = labelled.in_muscle_noise(data, mitdb, snr_db)
        mixed[snr_db] = _compare(f"Muscle noise at {snr_db} dB", records, ONE_LEAD)[FIRST]
    ours = {name: TWO_LEADS[name] for name in (ALL, FIRST)}
    bursts = _compare("Bursts in the second lead", labelled.with_bursts(data, mitdb), ours)
    errors = sum(s.missed + s.false for s in bursts[ALL])
    print()
    return [
        at_least("Muscle noise at 0 dB: F1, %", _f1(mixed[0]), 97.5),
        at_least(
            "Muscle noise at 0 dB: worst record", min(100 * scoring.f1(s) for s in mixed[0]), 80
        ),
        at_most("Bursts in one of two leads: errors", errors, 70),
    ]


def _animals(data: Path) -> list[bool]:
    met = []
    for species in ("mouse", "dog"):
        records = labelled.in_human_time(data, species)
        f1 = _f1(_compare(f"PhysioZoo {species}", records, ONE_LEAD)[FIRST])
        met.append(at_least(f"The {species}: F1, %", f1, 99))
    return met


def _neurokit(lead: np.ndarray, fs_hz: float) -> np.ndarray:
    cleaned = neurokit2.ecg_clean(lead, sampling_rate=fs_hz)
    return np.asarray(neurokit2.ecg_peaks(cleaned, sampling_rate=fs_hz)[1]["ECG_R_Peaks"])


def _score(detector: Detector, record: Record) -> Score:
    found_s = detector(record.leads, record.fs_hz) / record.fs_hz
    if record.margin_s:
        stop_s = record.leads.shape[1] / record.fs_hz - record.margin_s
        found_s, times_s = (
            times[(times >= record.margin_s) & (times <= stop_s)]
            for times in (found_s, record.times_s)
        )
        record = replace(record, times_s=times_s)
    return score(found_s, record.times_s, record.symbols, record.window_s)


def _f1(scores: Sequence[Score]) -> float:
    return 100 * scoring.f1(*scores)


def _compare(title: str, records: list[Record], detectors: dict[str, Detector]) -> Scores:
    title = f"{title} ({len(records)})"
    print(f"\n{title:38}{'F1, %':>8}{'worst':>8}{'missed':>8}{'false':>8}{'CPU s each':>12}")
    scores = {}
    for name, detector in detectors.items():
        detector(records[0].leads[:, :10_000], records[0].fs_hz)  # loads and compiles
        started = time.process_time()
        scores[name] = [_score(detector, record) for record in records]
        cpu_s = (time.process_time() - started) / len(records)
        total, worst = scoring.pooled(*scores[name]), min(scoring.f1(s) for s in scores[name])
        figures = f"{100 * scoring.f1(total):8.2f}{100 * worst:8.1f}{total.missed:8}{total.false:8}"
        print(f"{name:38}{figures}{cpu_s:12.3f}", flush=True)
    return scores


def _purity(records: list[Record]) -> tuple[float, float]:
    """Ventricular share of the ensemble, and share of normal beats kept, where most are normal."""
    labelled: Counter[str] = Counter()
    kept: Counter[str] = Counter()
    for record in records:
        assert record.symbols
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
