"""Alignment error against known delays, and the methods compared on real records.

A trial is the mean beat of a PTB record, moved by a known fraction of a sample, plus noise. The SNR
is the power ratio in the 150 ms window.
"""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import wfdb
from scipy.signal import resample, resample_poly

from beatstack import align, detect_qrs
from beatstack.methods.alignment.stage import align_beats, cut_beats
from beatstack.methods.alignment.table import METHODS
from beatstack.methods.beats.selection import select_beats
from beatstack.methods.filters import band_limit
from beatstack.methods.interpolation import cut
from benchmarks.measuring import at_least, at_most

TRIALS = 200
DEFAULTS = [name for name, method in METHODS.items() if method.default]
PEERS = ("integral_squared", "woody", "eigen", "weighted_ml")
Noise = Callable[[tuple[int, ...], int], np.ndarray]  # from a shape and a rate in Hz


def main(data: Path) -> bool:
    rng = np.random.default_rng(1)
    ptb = [_read(header) for header in sorted(data.glob("ptbdb/*.hea"))]
    beats = [cut(leads[-3:], places[1:-1], -500, 500).mean(axis=0) for leads, _, places in ptb]
    noises = _noises(wfdb.rdrecord(str(data / "nstdb" / "ma")).p_signal.T, rng)
    met = _known_delays(beats, noises, rng) + _known_jitter(beats, noises, rng)
    met += _real_records("PTB, Frank leads", [(leads[-3:], *rest) for leads, *rest in ptb])
    met += _real_records("MIT-BIH", [_read(header) for header in sorted(data.glob("mitdb/*.hea"))])
    return all(met)


def _read(header: Path) -> tuple[np.ndarray, float, np.ndarray]:
    """Filtered leads, their rate and the kept beats' positions, as the workflow has them."""
    record = wfdb.rdrecord(str(header.with_suffix("")))
    leads = band_limit(record.p_signal.T, record.fs, highpass_hz=0.5, lowpass_hz=None)
    found = detect_qrs(leads, record.fs)
    chosen = select_beats(leads, record.fs, found, span_s=(-0.3, 0.45), core_s=(-0.1, 0.1))
    return leads, record.fs, chosen.fiducials[chosen.reason == 0]


def _noises(muscle: np.ndarray, rng: np.random.Generator) -> dict[str, Noise]:
    by_rate = {360: muscle, 1000: resample_poly(muscle, 25, 9, axis=1)}

    def real(shape: tuple[int, ...], fs_hz: int) -> np.ndarray:
        """Stretches at their own levels, which vary widely."""
        starts = rng.integers(0, by_rate[fs_hz].shape[1] - shape[2], (*shape[:2], 1))
        parts = by_rate[fs_hz][rng.integers(0, 2, starts.shape), starts + np.arange(shape[2])]
        return parts - parts.mean(axis=2, keepdims=True)

    def mains(hz: int) -> Noise:
        """With white noise 20 dB below it, since a pure tone can be removed exactly."""
        return lambda shape, fs_hz: (
            np.sin(2 * np.pi * (hz / fs_hz * np.arange(shape[2]) + rng.random((shape[0], 1, 1))))
            + rng.normal(0, np.sqrt(0.005), shape)
        )

    def white(shape: tuple[int, ...], _: int) -> np.ndarray:
        return rng.standard_normal(shape)

    return {"white": white, "muscle": real, "50 Hz": mains(50), "60 Hz": mains(60)}


def _ensemble(
    beat: np.ndarray,
    noise: Noise,
    snr_db: float,
    fs_hz: int,
    rng: np.random.Generator,
    margin_s: float = 0.075,
) -> tuple[np.ndarray, tuple[int, int], np.ndarray, float]:
    """Trials, their window, their delays within ±5 ms, and the bound in white noise."""
    beat = resample(beat.astype(float), fs_hz, axis=1)  # it lasts a second
    half, margin, middle = round(0.075 * fs_hz), round(margin_s * fs_hz), fs_hz // 2
    spectrum, omega = np.fft.rfft(beat), 2 * np.pi * np.fft.rfftfreq(fs_hz)
    delays = rng.uniform(-0.005, 0.005, TRIALS) * fs_hz
    trials = np.fft.irfft(spectrum * np.exp(-1j * omega * delays[:, None, None]))
    trials = trials[..., middle - half - margin : middle + half + margin]
    power = beat[:, middle - half : middle + half].var(axis=1, keepdims=True) / 10 ** (snr_db / 10)
    added = noise(trials.shape, fs_hz)
    trials += added * np.sqrt(power / np.mean(added[..., margin:-margin] ** 2))
    slope = np.fft.irfft(1j * omega * spectrum)[:, middle - half : middle + half]
    return trials, (margin, margin + 2 * half), delays, float(np.sum(slope**2 / power) ** -0.5)


def _known_delays(
    beats: list[np.ndarray], noises: dict[str, Noise], rng: np.random.Generator
) -> list[bool]:
    # The muscle noise was recorded at 360 Hz. At 1 kHz it leaves the beat's band above 180 Hz
    # clean, which whitening exploits; so the rows at 360 Hz are the ones to go by.
    cases = [("white", 20, 1000, 1.1), ("white", 10, 1000, 1.1)]
    cases += [("muscle", db, fs, most) for fs in (360, 1000) for db, most in ((10, 0.6), (0, 0.9))]
    cases += [("50 Hz", 10, 1000, 0.2), ("60 Hz", 10, 1000, 0.2)]
    print(f"RMS error in ms over {len(beats)} PTB records, {TRIALS} trials of each lead or of XYZ")
    print(f"{'':38}" + "".join(f"{name:>17}" for name in (*PEERS, "Cramér-Rao")))
    ratios = []
    for kind, snr_db, fs_hz, most in cases:
        for leads, shapes in (("1 lead", np.concatenate(beats)[:, None]), ("3 leads", beats)):
            rows = []
            for shape in shapes:
                trials, window, true, bound = _ensemble(shape, noises[kind], snr_db, fs_hz, rng)
                found = (align(trials, m, max_shift=0.01 * fs_hz, window=window) for m in PEERS)
                rows.append([*(np.std(delays - true, ddof=1) for delays in found), bound])
            errors = np.sqrt(np.mean(np.square(rows), axis=0)) * 1000 / fs_hz
            name, white = f"{kind}, {snr_db} dB, {fs_hz} Hz, {leads}", kind == "white"
            print(f"{name:38}" + "".join(f"{e:17.3f}" for e in errors[: None if white else -1]))
            against, column = ("Cramér-Rao", -1) if white else ("woody", PEERS.index("woody"))
            ratios.append((f"{name}: over {against}", errors[-2] / errors[column], most))
    print("\nweighted_ml's error")
    return [at_most(*ratio) for ratio in ratios]


def _known_jitter(
    beats: list[np.ndarray], noises: dict[str, Noise], rng: np.random.Generator
) -> list[bool]:
    methods = ["fiducial", "double_level", *PEERS]
    print("\nEstimated over true jitter, one lead: median (range) over the records")
    print(f"{'':16}" + "".join(f"{name:>19}" for name in methods))
    medians = []
    for kind, snr_db, fs_hz in (
        ("white", 20, 1000),
        ("white", 10, 1000),
        ("muscle", 10, 360),
        ("50 Hz", 10, 1000),
        ("muscle", 0, 360),
    ):
        ratios = []
        for beat in beats:
            # With the margin and the largest shift that the stage has by default.
            trials, window, true, _ = _ensemble(beat[:1], noises[kind], snr_db, fs_hz, rng, 0.2)
            middle = trials.shape[2] // 2
            places = middle + 2 * middle * np.arange(TRIALS)
            span, core = (-middle, middle), (window[0] - middle, window[1] - middle)
            ensemble = cut_beats(trials.reshape(1, -1), places, span, core, 0.02 * fs_hz)
            result = align_beats(ensemble, methods)
            ratios.append(result.jitter / np.nanstd(result.delay - true, axis=1))
        low, usual, high = np.nanquantile(ratios, [0, 0.5, 1], axis=0)
        cells = (f"{m:.2f} ({a:.2f}-{b:.2f})" for a, m, b in zip(low, usual, high, strict=True))
        print(f"{f'{kind}, {snr_db} dB':16}" + "".join(f"{cell:>19}" for cell in cells))
        medians += list(usual)
    return [
        at_least("lowest median of estimated over true jitter", min(medians), 0.8),
        at_most("highest median of estimated over true jitter", max(medians), 1.7),
    ]


def _real_records(title: str, records: list[tuple[np.ndarray, float, np.ndarray]]) -> list[bool]:
    """The stage's jitter; and what aligning on the first lead keeps of the others above 40 Hz."""
    jitter, kept = [], []
    for leads, fs_hz, places in records:
        half, span = round(0.075 * fs_hz), (round(-0.3 * fs_hz), round(0.45 * fs_hz))
        every, first = (
            align_beats(cut_beats(seen, places, span, (-half, half), 0.02 * fs_hz), DEFAULTS)
            for seen in (leads, leads[:1])
        )
        jitter.append(every.jitter * 1000 / fs_hz)
        unseen = band_limit(leads[1:], fs_hz, highpass_hz=40, lowpass_hz=None)
        moved = places + np.nan_to_num(first.delay)  # a beat without a delay stays where it is
        rms = np.array([cut(unseen, at, -half, half).mean(axis=0).std() for at in moved])
        kept.append(100 * rms / rms.max())
    print(f"\n{title}: {len(records)} records")
    print(f"{'':20}  median jitter, ms  least in  unseen leads keep, %  most in")
    least, most = np.nanargmin(jitter, axis=1), np.argmax(kept, axis=1)
    typical, share = np.nanmedian(jitter, axis=0), np.mean(kept, axis=0)
    for n, name in enumerate(DEFAULTS):
        wins = np.sum(least == n), np.sum(most == n)
        print(f"{name:20}{typical[n]:19.2f}{wins[0]:10}{share[n]:22.1f}{wins[1]:9}")
    ours = DEFAULTS.index("weighted_ml")
    ratio = typical[ours] / np.delete(typical, ours).min()
    return [at_most("weighted_ml's median jitter over the best other's", ratio, 1)]
