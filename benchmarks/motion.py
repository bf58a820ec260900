"""The ensemble denoiser in real electrode motion: what it gains, what it keeps, and what it draws.

Mixtures are those of the benchmark `ensemble`, with `em` in place of `ma`. The first, third and so
on of each set's records chose the constants, and the others are held out.
"""

import csv
from dataclasses import replace
from pathlib import Path

import numpy as np
import wfdb
from numpy.lib.stride_tricks import sliding_window_view
from scipy.io import loadmat
from scipy.signal import butter, sosfiltfilt

from beatstack.methods.beats.qrs import detect
from beatstack.methods.denoising.cancellation import cancel
from beatstack.methods.denoising.ensemble import from_like_beats
from beatstack.methods.filters import band_limit
from beatstack.methods.interpolation import cut
from benchmarks import ensemble as mixed
from benchmarks.ensemble import FS_HZ, Record, median_of
from benchmarks.measuring import at_least, at_most

HALF_QRS, T_END = round(0.06 * FS_HZ), round(0.42 * FS_HZ)
PAUSE = (round(-0.22 * FS_HZ), round(0.39 * FS_HZ))  # where a drawn QRS is looked for


def main(data: Path) -> bool:
    rng = np.random.default_rng(2)
    names = [path.stem for path in sorted(data.glob("mitdb/*.atr"))]
    em, ma = (
        [[mixed.read(data, name, rng, channel, kind=kind) for name in names] for channel in (0, 1)]
        for kind in ("em", "ma")
    )
    met = [*_gains("first", em[0]), *_gains("second", em[1])]
    met += [*_blocks("ma", ma), *_blocks("em", em), *_survivors(em), *_atrial(data, rng)]
    _accelerometers(data)
    return all(met)


def is_regular(record: Record) -> bool:
    return bool(np.mean((record.rhythms == "(N") & np.isin(record.symbols, list("NLR"))) > 0.9)


def with_blocks(record: Record) -> tuple[Record, np.ndarray]:
    """Every ninth beat as a straight line from 60 ms before R to 420 ms after; and their places."""
    lead, places = record.lead.copy(), record.beats[4:-2:9]
    for start, stop in zip(places - HALF_QRS, places + T_END, strict=True):
        lead[start:stop] = np.linspace(lead[start], lead[stop], stop - start)
    return replace(record, lead=lead), places


def drawn(record: Record, snr_db: float) -> np.ndarray:
    """Whether each block gets over half the usual QRS, and a quarter more than the input has."""
    qrs = cut(record.lead, record.beats, -HALF_QRS, HALF_QRS + 1)[:, 0].mean(axis=0)
    qrs -= qrs.mean()
    blocked, places = with_blocks(record)
    noisy = blocked.noisy(snr_db)
    before, after = (
        sliding_window_view(cut(x, places, *PAUSE)[:, 0], len(qrs), axis=1) @ qrs / (qrs @ qrs)
        for x in (noisy, mixed.ensemble(noisy))
    )
    return np.any((after > 0.5) & (after > before + 0.25), axis=1)


def blocked_p(record: Record) -> float:
    """What survives of the P waves of the blocked beats, at 6 dB."""
    blocked, places = with_blocks(record)
    wave = mixed.p_wave(record.lead, record.beats)
    return mixed.survives(blocked, 6, -wave, mixed.P_WAVE[0], np.isin(record.beats, places))


def atrial_waves(lead: np.ndarray, beats: np.ndarray, fs_hz: float) -> np.ndarray:
    """What lies from 3 to 12 Hz between the QRS complexes, once the median beat is taken off."""
    half, after = round(0.1 * fs_hz), round(0.45 * fs_hz)
    beats = beats[(beats >= half) & (beats < len(lead) - after)]
    usual = np.median(cut(lead, beats, -half, after)[:, 0], axis=0)
    model, between = np.zeros(len(lead)), np.ones(len(lead))
    for beat in beats:
        model[beat - half : beat + after] = usual
        between[beat - half : beat + half] = 0
    sections = butter(2, (3, 12), "bandpass", fs=fs_hz, output="sos")
    return between * sosfiltfilt(sections, between * (lead - model))


def atrial_survival(lead: np.ndarray, fs_hz: float) -> float:
    beats = detect(lead, fs_hz).positions
    cleaned = from_like_beats(lead, fs_hz, beats).signal[0]
    before, after = (atrial_waves(x, beats, fs_hz) for x in (lead, cleaned))
    return float(after @ before / (before @ before))


def _gains(channel: str, records: list[Record]) -> list[bool]:
    print(f"\nIn the {channel} channel of em: gain at 0, 6 and 12 dB, median (least)")
    gains = {}
    for name in ("ensemble", "NeuroKit2 ecg_clean"):
        method = mixed.METHODS[name]
        gains[name] = np.array([[mixed.gain_db(r, x, method) for r in records] for x in (0, 6, 12)])
        mixed.print_row(name, gains[name])
        mixed.print_row("  held-out records", gains[name][:, 1::2])
    ours = gains["ensemble"]
    return [
        at_least("Median gain at 0 dB", np.median(ours[0]), 7),
        at_least("Median gain at 6 dB", np.median(ours[1]), 5.5),
        at_least("Least gain at 0 and 6 dB", ours[:2].min(), 0),
    ]


def _blocks(kind: str, channels: list[list[Record]]) -> list[bool]:
    records = [record for records in channels for record in records if is_regular(record)]
    held_out = {record.name for record in channels[0][1::2]}
    print(f"\nBlocked beats of {len(records) // 2} regular records, in both channels of {kind}")
    met = []
    for snr_db in (0, 6):
        each = [drawn(record, snr_db) for record in records]
        unseen = np.concatenate(
            [x for x, r in zip(each, records, strict=True) if r.name in held_out]
        )
        every = np.concatenate(each)
        false, true = map(np.concatenate, zip(*(_doubted(r, snr_db) for r in records), strict=True))
        print(f"    next: {every.sum()} of {len(every)}; held out, {unseen.sum()} of {len(unseen)}")
        met.append(at_most(f"Get a QRS at {snr_db} dB, %", 100 * every.mean(), 1))
        print(f"    {len(false)} false detections in them, of which {false.mean():.0%} in doubt,")
        print(f"    as are {true.mean():.1%} of the true ones")
    print(f"Their P wave survives at 6 dB: {median_of([blocked_p(r) for r in records]):.2f}")
    return met


def _doubted(record: Record, snr_db: float) -> tuple[np.ndarray, np.ndarray]:
    """Whether the detections in the blocks are in doubt, and whether those of true beats are."""
    blocked, places = with_blocks(record)
    found = detect(blocked.noisy(snr_db), FS_HZ)
    lags = found.positions[:, None] - places
    false = np.any((lags > PAUSE[0]) & (lags < PAUSE[1]), axis=1)
    true = ~false & (np.abs(found.positions[:, None] - record.beats).min(axis=1) < 0.1 * FS_HZ)
    return found.doubt[false] > 0.5, found.doubt[true] > 0.5


def _survivors(channels: list[list[Record]]) -> list[bool]:
    met = []
    for which, part in (("all", slice(None)), ("held-out", slice(1, None, 2))):
        print(f"\nWhat survives in both channels of em, in {which} records")
        records = [record for records in channels for record in records[part]]
        sizes = [mixed.ventricular_sizes(r) for r in records if np.any(r.symbols == "V")]
        error = abs(np.concatenate(sizes).mean() - 1)
        met += [
            at_least("ST episode at 6 dB", median_of(list(map(mixed.st_episode, records))), 0.7),
            at_least("Ventricular QRS at 6 dB", median_of(list(map(np.mean, sizes))), 0.9),
            at_most("The same, over all beats: size error", error, 0.1),
            at_least("Alternans at 18 dB", median_of(list(map(mixed.alternans, records))), 0.7),
        ]
    return met


def _atrial(data: Path, rng: np.random.Generator) -> list[bool]:
    print("\nFibrillatory and flutter waves that survive, with no noise added, each lead alone")
    met = []
    for name, rhythm, start_s in (("201", "AFIB", 0), ("203", "AFIB", 310), ("203", "AFL", 800)):
        span = {"sampfrom": start_s * FS_HZ, "sampto": (start_s + mixed.DURATION_S) * FS_HZ}
        leads, _ = _leads(data / "mitdb" / name, **span)
        least = min(atrial_survival(lead, FS_HZ) for lead in leads)
        met.append(at_least(f"MIT-BIH {name} in {rhythm}, the worse lead", least, 0.9))
        record = mixed.read(data, name, rng, 1, kind="em")
        noisy = leads[0] + record.noise * leads[0].std() / record.noise.std() / 2
        waves = atrial_waves(leads[0], detect(leads, FS_HZ).positions, FS_HZ)
        left = (mixed.ensemble(noisy) - mixed.ensemble(noisy - waves)) @ waves / (waves @ waves)
        print(f"    and in em at 6 dB, the first lead: {left:.2f}")
    with (data / "chapman_labels.csv").open() as file:
        names = [row["record"] for row in csv.DictReader(file) if row["Rhythm"] in ("AF", "AFIB")]
    for which, some in (("tuning", names[::2]), ("held-out", names[1::2])):
        records = [_leads(data / "chapman" / name, channel_names=["II", "V1"]) for name in some]
        shares = [atrial_survival(lead, fs_hz) for leads, fs_hz in records for lead in leads]
        met.append(at_least(f"Chapman's {which} records, II and V1", median_of(shares), 0.9))
    return met


def _accelerometers(data: Path) -> None:
    print("\nTreadmill runs: the beats' scatter over that before, with the wrist's accelerations")
    for path in sorted(data.glob("troika/DATA*.mat")):
        fs_hz = 125
        rows = band_limit(loadmat(path)["sig"], fs_hz, highpass_hz=0.5, lowpass_hz=None)
        lead, accelerations = rows[:1], rows[3:]
        versions = {
            "nlms": cancel(lead, accelerations, fs_hz, heart=True).cleaned,
            "nlms, accelerations reversed": cancel(
                lead, accelerations[:, ::-1], fs_hz, heart=True
            ).cleaned,
            "ensemble": from_like_beats(lead, fs_hz).signal,
        }
        beats = detect(lead, fs_hz).positions
        ratios = {
            k: _scatter(x, beats, fs_hz) / _scatter(lead, beats, fs_hz) for k, x in versions.items()
        }
        print(path.stem, "; ".join(f"{name} {ratio:.2f}" for name, ratio in ratios.items()))


def _scatter(lead: np.ndarray, beats: np.ndarray, fs_hz: float) -> float:
    """The RMS difference of successive beats from 80 to 250 ms, which a slow change spares."""
    rows = cut(lead, beats, round(0.08 * fs_hz), round(0.25 * fs_hz))
    return float(np.sqrt(np.nanmean(np.diff(rows, axis=0) ** 2)))


def _leads(path: Path, **options: object) -> tuple[np.ndarray, float]:
    record = wfdb.rdrecord(str(path), **options)
    return band_limit(record.p_signal.T, record.fs, highpass_hz=0.5, lowpass_hz=None), record.fs
