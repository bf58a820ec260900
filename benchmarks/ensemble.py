"""The ensemble denoiser in real muscle noise: what it gains, what survives it, and what it costs.

A mixture is the first 180 s of a MIT-BIH record's first lead plus a random stretch of `ma`, both
high-passed at 0.5 Hz, at a ratio of their variances. No method is given a label or a reference.
A change Δ survives by the projection on Δ of clean(y + Δ) - clean(y).
"""

import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import neurokit2
import numpy as np
import pywt
import wfdb
from scipy.signal.windows import tukey

from beatstack.methods.beats.matching import is_beat
from beatstack.methods.denoising.ensemble import from_like_beats
from beatstack.methods.denoising.projection import project
from beatstack.methods.filters import band_limit
from beatstack.methods.interpolation import cut
from benchmarks.measuring import at_least, at_most
from benchmarks.scale import holter

FS_HZ, DURATION_S = 360, 180
EPISODE_S = (75, 105)
P_WAVE = (round(-0.26 * FS_HZ), round(-0.07 * FS_HZ))


@dataclass(frozen=True)
class Record:
    name: str
    lead: np.ndarray
    beats: np.ndarray  # as labelled
    symbols: np.ndarray
    rhythms: np.ndarray  # at each beat
    noise: np.ndarray  # as strong as the lead

    def noisy(self, snr_db: float) -> np.ndarray:
        return self.lead + self.noise * 10 ** (-snr_db / 20)


def ensemble(signal: np.ndarray) -> np.ndarray:
    return from_like_beats(signal, FS_HZ).signal[0]


def wavelet(signal: np.ndarray) -> np.ndarray:
    """Soft shrinkage of four levels of sym8, each at its own universal threshold."""
    coarse, *details = pywt.wavedec(signal, "sym8", level=4)
    factor = np.sqrt(2 * np.log(len(signal))) / 0.6745
    details = [pywt.threshold(d, factor * np.median(np.abs(d)), "soft") for d in details]
    return pywt.waverec([coarse, *details], "sym8")[: len(signal)]


METHODS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "ensemble": ensemble,
    "projection": lambda signal: project(signal, FS_HZ),
    "NeuroKit2 ecg_clean": lambda signal: neurokit2.ecg_clean(signal, sampling_rate=FS_HZ),
    "wavelet shrinkage": wavelet,
}


def main(data: Path) -> bool:
    rng = np.random.default_rng(1)
    names = [path.stem for path in sorted(data.glob("mitdb/*.atr"))]
    records = [read(data, name, rng) for name in names]
    met = _gains("first", records)
    met += _gains("second", [read(data, name, rng, channel=1) for name in names])
    print(f"\n{'What survives':58}{'median':>9}")
    sinus = [r for r in records if np.mean((r.rhythms == "(N") & (r.symbols == "N")) > 0.9]
    ectopic = [r for r in records if np.sum(r.symbols == "V") > 0]
    sizes = [ventricular_sizes(record) for record in ectopic]
    fibrillating = read(data, "201", rng, duration_s=None)
    met += [
        at_least("ST episode at 6 dB", median_of([st_episode(r) for r in records]), 0.8),
        at_least("T-wave alternans at 18 dB", median_of([alternans(r) for r in records]), 0.7),
        at_least("Ventricular QRS at 6 dB, by record", median_of(list(map(np.mean, sizes))), 0.9),
        at_most("The same, over all beats: size error", abs(np.concatenate(sizes).mean() - 1), 0.1),
        at_least("A P wave gone for 30 s stays gone", median_of([lost_p(r) for r in sinus]), 0.7),
        at_most("P wave gained in 201's fibrillation at 0 dB", gained_p(fibrillating), 0.1),
    ]
    return all(met + _costs(data))


def read(
    data: Path,
    name: str,
    rng: np.random.Generator,
    channel: int = 0,
    duration_s: int | None = DURATION_S,
    kind: str = "ma",
) -> Record:
    path, samples = str(data / "mitdb" / name), duration_s and duration_s * FS_HZ
    lead = _high_passed(wfdb.rdrecord(path, sampto=samples, channels=[0]))
    noise = _high_passed(wfdb.rdrecord(str(data / "nstdb" / kind), channels=[channel]))
    noise = noise[rng.integers(noise.size - lead.size + 1) :][: lead.size]
    marks = wfdb.rdann(path, "atr")
    notes = np.array([note.strip("\0") for note in marks.aux_note])
    changes = np.char.startswith(notes, "(")
    rhythms = np.append("", notes[changes])[np.cumsum(changes)]
    beats = is_beat(marks.symbol) & (marks.sample > FS_HZ) & (marks.sample < lead.size - FS_HZ)
    labels = marks.sample[beats], np.array(marks.symbol)[beats], rhythms[beats]
    return Record(name, lead, *labels, noise * lead.std() / noise.std())


def gain_db(record: Record, snr_db: float, method: Callable = ensemble) -> float:
    noisy = record.noisy(snr_db)
    before, after = (np.mean((x - record.lead) ** 2) for x in (noisy, method(noisy)))
    return float(10 * np.log10(before / after))


def st_episode(record: Record) -> float:
    """100 µV from 40 to 260 ms after each beat, for 30 s."""
    wave = 0.1 * tukey(round(0.22 * FS_HZ), 0.5)
    return survives(record, 6, wave, round(0.04 * FS_HZ), _in_episode(record))


def alternans(record: Record) -> float:
    """T waves that differ by 20 µV from one beat to the next."""
    signs = (-1.0) ** np.arange(len(record.beats))
    return survives(record, 18, 0.01 * np.hanning(round(0.26 * FS_HZ)), round(0.14 * FS_HZ), signs)


def lost_p(record: Record) -> float:
    """The mean P wave is taken off for 30 s at 6 dB, with no change of rhythm to give it away."""
    wave = p_wave(record.lead, record.beats[record.symbols == "N"])
    return survives(record, 6, -wave, P_WAVE[0], _in_episode(record))


def gained_p(record: Record) -> float:
    """What cleaning adds before the beats in fibrillation, as a share of the sinus P wave."""
    normal = record.symbols == "N"
    sinus, fibrillation = (record.beats[normal & (record.rhythms == x)] for x in ("(N", "(AFIB"))
    wave = p_wave(record.lead, sinus) - p_wave(record.lead, fibrillation)
    added = p_wave(ensemble(record.noisy(0)) - record.lead, fibrillation)
    return float(added @ wave / (wave @ wave))


def ventricular_sizes(record: Record) -> np.ndarray:
    """The least-squares gain of each ventricular QRS, at 6 dB."""
    beats, half = record.beats[record.symbols == "V"], round(0.08 * FS_HZ)
    cleaned = ensemble(record.noisy(6))
    true, ours = (cut(x, beats, -half, half + 1)[:, 0] for x in (record.lead, cleaned))
    true -= true.mean(axis=1, keepdims=True)
    return np.vecdot(ours, true) / np.vecdot(true, true)


def _gains(channel: str, records: list[Record]) -> list[bool]:
    print(f"\nIn the {channel} channel of ma")
    print(f"{'Gain, dB: median (least)':26}" + "".join(f"{snr:>13} dB" for snr in (0, 6, 12)))
    gains = {}
    for name, method in METHODS.items():
        gains[name] = np.array([[gain_db(r, snr, method) for r in records] for snr in (0, 6, 12)])
        print_row(name, gains[name])
    ours = gains["ensemble"]
    # The other records, in the first channel of the noise, chose its constants.
    print_row("ensemble, held-out records", ours[:, 1::2])
    print()
    return [
        at_least("Median gain at 0 dB", np.median(ours[0]), 9.5),
        at_least("Median gain at 6 dB", np.median(ours[1]), 7),
        at_least("Least gain at 0 and 6 dB", ours[:2].min(), 0),
    ]


def print_row(name: str, gains: np.ndarray) -> None:
    cells = (f"{np.median(row):.1f} ({row.min():.1f})" for row in gains)
    print(f"{name:26}" + "".join(f"{cell:>16}" for cell in cells), flush=True)


def _costs(data: Path) -> list[bool]:
    seconds = []
    for name in ("100", "119", "209"):
        record = wfdb.rdrecord(str(data / "mitdb" / name))
        leads = band_limit(record.p_signal.T, FS_HZ, highpass_hz=0.5, lowpass_hz=None)
        started = time.process_time()
        from_like_beats(leads, FS_HZ)
        seconds.append(time.process_time() - started)
    with tempfile.TemporaryDirectory() as folder:
        used = holter(data, Path(folder), 24, "--set", "denoise.method=ensemble")
    return [
        at_most("CPU s for 30 minutes of two leads, slowest of three", max(seconds), 3),
        at_most("Peak GB of a whole run on 24 hours", used.peak_gb, 3),
    ]


def _high_passed(record: wfdb.Record) -> np.ndarray:
    return band_limit(record.p_signal[:, 0], FS_HZ, highpass_hz=0.5, lowpass_hz=None)


def _in_episode(record: Record) -> np.ndarray:
    return (record.beats > EPISODE_S[0] * FS_HZ) & (record.beats < EPISODE_S[1] * FS_HZ)


def p_wave(lead: np.ndarray, beats: np.ndarray) -> np.ndarray:
    wave = cut(lead, beats, *P_WAVE)[:, 0].mean(axis=0)
    return wave - np.linspace(wave[0], wave[-1], len(wave))


def survives(record: Record, snr_db: float, wave: np.ndarray, lag: int, sizes: np.ndarray) -> float:
    change = np.zeros_like(record.lead)
    for start, size in zip(record.beats + lag, sizes, strict=True):
        change[start : start + len(wave)] += size * wave
    noisy = record.noisy(snr_db)
    return float((ensemble(noisy + change) - ensemble(noisy)) @ change / (change @ change))


def median_of(values: list[float]) -> float:
    print(f"    next: {len(values)} records, from {min(values):.2f} to {max(values):.2f}")
    return float(np.median(values))
