"""The denoise stage on real ECG with real EMG: it may help little, but it must do no harm.

Each channel of each file in ecg_emg serves as the lead, with each other channel as its reference,
and then with all of them. There is no clean truth, so the beats' scatter and average are judged.
"""

import runpy
from pathlib import Path

import numpy as np

from beatstack import align, detect_qrs, nlms
from beatstack.chain.settings import Input
from beatstack.chain.stages import script
from beatstack.methods.beats.selection import select_beats
from beatstack.methods.denoising.cancellation import cancel
from beatstack.methods.denoising.ensemble import from_like_beats
from beatstack.methods.filters import band_limit
from beatstack.methods.interpolation import cut
from benchmarks.measuring import at_least, at_most

TRUNK = [muscle + side for muscle in ("ES", "IntObl", "Lat", "Abs", "ExtObl") for side in "RL"]
FILES = {
    "breathing.hea": ["ECG", "EMG1", "EMG2"],
    "delsys.csv": ["Snap-Lead sensor 1: EMG 1", "Snap-Lead sensor 2: EMG 2"],
    "TrunkStability_DS_S20_EMG_Raw_06.csv": TRUNK,
    "TrunkStability_DS_S20_EMG_Raw_12.csv": TRUNK,
}
BEAT_S = (-0.3, 0.45)


def main(data: Path) -> bool:
    print(f"{'':40}{'cases':>6}{'scatter, after over before':>42}{'move over its limit':>24}")
    heads = "".join(f"{head:>10}" for head in ("least", "median", "most"))
    print(f"{'':46}{heads}{'plain NLMS':>12}{'aligned':>14}{'at peaks':>10}")
    worst = []
    for name, channels in FILES.items():
        ratio, moved, at_peaks, plain = np.transpose(
            _cases(*read(data / "ecg_emg" / name, channels))
        )
        spread = "".join(f"{x:10.3f}" for x in np.quantile(ratio, [0, 0.5, 1]))
        moves = f"{moved.max():14.2f}{at_peaks.max():10.2f}"
        print(f"{name:40}{len(ratio):6}{spread}{plain.max():12.2f}{moves}", flush=True)
        worst.append([ratio.max(), moved.max()])
    _breathing(data)
    ratio, moved = np.max(worst, axis=0)
    return all(
        [
            at_most("Scatter after over before, worst case", ratio, 1.02),
            at_most("Average moved, over 10 µV or its standard error", moved, 1),
            at_least("Mains reference: gain at the hum, dB", mains_gain_db(data), 15),
        ]
    )


def read(path: Path, channels: list[str]) -> tuple[np.ndarray, float, float]:
    """The filtered channels, their rate, and 10 µV in their unit (0 if that is unknown)."""
    signals = runpy.run_path(str(script("signals")))["signals"](
        Input(channels=channels, reference=["none"]), str(path), "ecg"
    )
    fs_hz, calibrated = signals.attrs["fs_hz"], (signals["channel_units"] == "mV").all()
    rows = band_limit(signals["signal"].values, fs_hz, highpass_hz=0.5, lowpass_hz=250)
    return rows, fs_hz, 0.01 if calibrated else 0.0


def judge(
    lead: np.ndarray, cleaned: np.ndarray, fs_hz: float, *, aligned: bool = True
) -> tuple[float, float, float, float]:
    """Scatter before and after, the average's largest move, and its standard error.

    The beats are those that a run would keep, `aligned` as in its primary average or else at their
    peaks. With under three, all is NaN.
    """
    found = detect_qrs(lead, fs_hz)
    if len(found) >= 3:
        chosen = select_beats(lead, fs_hz, found, span_s=BEAT_S, core_s=(-0.1, 0.1))
        found = chosen.fiducials[chosen.reason == 0]
    if len(found) < 3:
        return (np.nan,) * 4
    if aligned:
        half, reach = round(0.075 * fs_hz), round(0.02 * fs_hz)
        rows = cut(lead, found, -2 * half, 2 * half)
        delays = align(rows, "weighted_ml", max_shift=reach, window=(half, 3 * half))
        found = found + delays - np.median(delays)
    start, stop = (round(lag_s * fs_hz) for lag_s in BEAT_S)
    old, new = (cut(x, found, start, stop)[:, 0] for x in (lead, cleaned))
    before, after = (np.sqrt(x.var(axis=0, ddof=1).mean()) for x in (old, new))
    return before, after, np.abs((new - old).mean(axis=0)).max(), before / np.sqrt(len(found))


def mains_gain_db(data: Path) -> float:
    """The fall in power within 1 Hz of the hum, in the simulated record with a mains reference."""
    rows = np.loadtxt(data / "faults/ecg/mains_reference.csv.gz", delimiter=",", skiprows=2).T
    lead, reference = band_limit(rows, 1000, highpass_hz=0.5, lowpass_hz=250)
    near = np.abs(np.fft.rfftfreq(lead.size, 1 / 1000) - 50) < 1
    cleaned = cancel(lead, reference, 1000).cleaned[0]
    before, after = (np.sum(np.abs(np.fft.rfft(x)[near]) ** 2) for x in (lead, cleaned))
    return float(10 * np.log10(before / after))


def _cases(rows: np.ndarray, fs_hz: float, ten_uv: float) -> list[list[float]]:
    cases = []
    for index, lead in enumerate(rows):
        others = np.delete(rows, index, axis=0)
        for references in [*others, others] if len(others) > 1 else others:
            cleaned = cancel(lead, references, fs_hz).cleaned[0]
            before, after, moved, error = judge(lead, cleaned, fs_hz)
            if np.isfinite(before):
                plain = judge(lead, nlms(lead, references), fs_hz)[1]
                at_peaks = judge(lead, cleaned, fs_hz, aligned=False)[2]
                limit = max(ten_uv, error)
                cases.append([after / before, moved / limit, at_peaks / limit, plain / before])
    return cases


def _breathing(data: Path) -> None:
    rows, fs_hz, _ = read(data / "ecg_emg/breathing.hea", FILES["breathing.hea"])
    cancelled = cancel(rows[0], rows[1:], fs_hz).cleaned[0]
    results = {
        "as recorded": rows[0],
        "beatstack.nlms": nlms(rows[0], rows[1:]),
        "nlms": cancelled,
        "ensemble": from_like_beats(rows[0], fs_hz).signal[0],
        "nlms_then_ensemble": from_like_beats(cancelled, fs_hz).signal[0],
    }
    print(f"\n{'breathing, ECG with both EMGs':32}{'scatter, µV':>12}{'average moved, µV':>20}")
    for name, cleaned in results.items():
        _, after, moved, _ = judge(rows[0], cleaned, fs_hz)
        print(f"{name:32}{1000 * after:12.1f}{1000 * moved:20.1f}")
    print()
