"""Recordings with beat labels, as they are and with recorded noise added."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import wfdb
from scipy.io import loadmat

from beatstack.methods.beats.matching import WINDOW_S
from beatstack.methods.filters import band_limit
from beatstack.methods.species import SPECIES

MIXED_S = 180
DRAWS = 4  # stretches of noise for each record


@dataclass(frozen=True)
class Record:
    leads: np.ndarray
    fs_hz: float
    times_s: np.ndarray
    symbols: list[str] | None = None
    window_s: float = WINDOW_S
    margin_s: float = 0  # left out of the score at each end


def from_wfdb(data: Path, pattern: str) -> list[Record]:
    """The records whose label files match."""
    records = []
    for labels in _files(data, pattern):
        name = str(labels.with_suffix(""))
        record, marks = wfdb.rdrecord(name), wfdb.rdann(name, labels.suffix[1:])
        leads = record.p_signal.T.copy()
        records.append(Record(leads, record.fs, marks.sample / record.fs, marks.symbol))
    return records


def from_cpsc(data: Path) -> list[Record]:
    records = []
    for path in _files(data, "cpsc2019/data_*.mat"):
        peaks = loadmat(path.with_name(path.name.replace("data", "R")))["R_peak"].ravel()
        leads = loadmat(path)["ecg"].T.astype(float)
        records.append(Record(leads, 500, peaks / 500, window_s=0.075, margin_s=0.5))
    return records


def in_human_time(data: Path, species: str) -> list[Record]:
    """An animal's records, slowed as the setting `species` does, and scored within its 25 ms."""
    scale = SPECIES[species].scale
    return [
        Record(record.leads, record.fs_hz * scale, record.times_s / scale, window_s=0.025 / scale)
        for record in from_wfdb(data, f"physiozoo/{species.title()}*.qrs")
    ]


def in_muscle_noise(data: Path, records: list[Record], snr_db: float) -> list[Record]:
    """The start of each first lead, plus random stretches of noise."""
    rng, noise = np.random.default_rng(2024), _noise(data, "ma")
    mixed = []
    for record in [_start(record) for record in records] * DRAWS:
        lead = record.leads[:1]
        added = _stretch(noise, lead.shape[1], rng) * lead.std() * 10 ** (-snr_db / 20)
        mixed.append(replace(record, leads=lead + added))
    return mixed


def with_bursts(data: Path, records: list[Record]) -> list[Record]:
    """The start of each record, with bursts of 0.3 to 15 s in its second lead, 1 to 10 s apart."""
    rng, mixed = np.random.default_rng(2024), []
    for noise in (_noise(data, "ma"), _noise(data, "em")) * (DRAWS // 2):
        for record in map(_start, records):
            time_s = np.arange(record.leads.shape[1]) / record.fs_hz
            size, stop_s = np.zeros(len(time_s)), 0.0
            while stop_s < MIXED_S:
                start_s = stop_s + rng.uniform(1, 10)
                stop_s = start_s + rng.choice([0.3, 1, 2, 5, 15])
                size[(time_s >= start_s) & (time_s < stop_s)] = rng.choice([1, 2, 4, 10])
            record.leads[1] += size * record.leads[1].std() * _stretch(noise, len(size), rng)
            mixed.append(record)
    return mixed


def _files(data: Path, pattern: str) -> list[Path]:
    files = sorted(data.glob(pattern))
    if not files:
        raise FileNotFoundError(f"{data} holds no {pattern}; docs/credits.md names the sources")
    return files


def _start(record: Record) -> Record:
    leads = record.leads[:, : round(MIXED_S * record.fs_hz)]
    leads = band_limit(leads, record.fs_hz, highpass_hz=0.5, lowpass_hz=None)
    count = int(np.searchsorted(record.times_s, MIXED_S))
    symbols = record.symbols[:count] if record.symbols else None
    return replace(record, leads=leads, times_s=record.times_s[:count], symbols=symbols)


def _noise(data: Path, name: str) -> np.ndarray:
    record = wfdb.rdrecord(str(data / "nstdb" / name))
    return band_limit(record.p_signal.T, record.fs, highpass_hz=0.5, lowpass_hz=None)


def _stretch(noise: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """Of either channel, with an SD of 1."""
    stretch = noise[rng.integers(len(noise)), rng.integers(noise.shape[1] - size) :][:size]
    return stretch / stretch.std()
