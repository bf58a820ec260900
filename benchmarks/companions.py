"""Impedance and pulse marks against those of raters, on average and beat by beat.

Constants were chosen on every other person of each database. The targets are for the rest.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.io import loadmat

from beatstack import analyse
from beatstack.notebook.analysis import Analysis
from benchmarks.measuring import at_least, at_most

PEOPLE = {"tuning": (1, 5, 9, 15, 19), "held out": (3, 7, 13, 17, 21)}
CASES = {"tuning": ("0009", "0030", "0127"), "held out": ("0018", "0104", "0148")}
SETTINGS = {"align.methods": "weighted_ml"}
CAPNOBASE_HZ = 300


def main(data: Path) -> bool:
    met = []
    for half in PEOPLE:
        print(f"-- {half} --")
        own = [
            *impedance(data / "rebeaticg", PEOPLE[half]),
            *pulse(data / "capnobase", CASES[half]),
        ]
        met += own if half == "held out" else []
    pepbench(data / "companions")
    return all(met)


def figures_of(result: Analysis) -> pd.Series:
    return result.table.query("part == 'all'").groupby("figure")["value"].first()


def fiducials_ms(result: Analysis) -> np.ndarray:
    aligned = result["aligned"]
    return 1000 * (aligned["time"].values + np.nan_to_num(aligned["delay"].values[0]))


def series_of(result: Analysis, name: str) -> np.ndarray:
    return result["measures"][f"{name}_series"].values[:, 0]


def impedance(folder: Path, people: tuple[int, ...]) -> list[bool]:
    averages, beats = [], []
    for person in people:
        for path in sorted(folder.glob(f"Annotat_Subject_{person}_*.mat")):
            marks = 4.0 * (loadmat(path)["annotPoints"][:, :3] - 1)  # B, C and X, in ms
            result = analyse(folder / path.name.replace("Annotat", "RawData"), settings=SETTINGS)
            found, fiducials = figures_of(result), fiducials_ms(result)
            own = np.searchsorted(fiducials, marks[:, 1]) - 1
            marks -= fiducials[own, None]
            averages.append(found[["b_ms", "c_ms", "x_ms"]].to_numpy() - np.median(marks, axis=0))
            b = found["qrs_onset_ms"] + series_of(result, "pep")[own]
            x = b + series_of(result, "lvet")[own]
            beats += list(
                np.column_stack([b, x, np.full(len(b), found["b_ms"])]) - marks[:, [0, 2, 0]]
            )
            print(f"{path.stem[8:]:24} errors of B, C and X, ms: {averages[-1].round(1)}")
    errors, given = np.nanmean(np.abs(averages), axis=0), 100 * np.isfinite(averages).mean(axis=0)
    b, x, constant = np.nanmean(np.abs(beats), axis=0)
    b_given, x_given, _ = 100 * np.isfinite(beats).mean(axis=0)
    print(f"{len(averages)} records, {len(beats)} marked beats")
    print(f"X of each beat errs by {x:.1f} ms, with {x_given:.1f}% given")
    print(f"The average's B, taken for every beat, errs by {constant:.1f} ms")
    return [
        *map(at_most, (f"{p} of the average: mean error, ms" for p in "BCX"), errors, (6, 3, 8)),
        at_least("B, C and X of the average: least share given, %", given.min(), 95),
        at_most("B of each beat: mean error, ms", b, 7),
        at_least("B of each beat: given, %", b_given, 90),
    ]


def pulse(folder: Path, cases: tuple[str, ...]) -> list[bool]:
    errors, shifts = [], []
    for case in cases:
        signals = pd.read_csv(folder / f"{case}_signal.csv.gz")
        labels = pd.read_csv(folder / f"{case}_labels.csv").iloc[0]
        peaks = (np.array(labels["pleth_peak_x"].split(), float) - 1) * 1000 / CAPNOBASE_HZ
        result = analyse(signals, CAPNOBASE_HZ, settings=SETTINGS)
        fiducials = fiducials_ms(result)
        own = np.searchsorted(fiducials, peaks - 150) - 1  # no finger's pulse peaks sooner
        marked = np.median((peaks - fiducials[own])[own >= 0])
        errors.append(figures_of(result)["pulse_peak_ms"] - marked)
        shifts.append(known_shifts(result))
        print(
            f"{case}: peak marked at {marked:.0f} ms, error {errors[-1]:.1f} ms; shifts err by "
            f"{shifts[-1][0]:.2f} samples, with {shifts[-1][1]:.0f}% given"
        )
    return [
        at_most("Pulse's peak: largest error, ms", np.abs(errors).max(), 15),
        at_most("Known shifts: largest RMS error, samples", np.max(shifts, axis=0)[0], 1),
    ]


def known_shifts(result: Analysis, beats: int = 200) -> tuple[float, float]:
    """One cycle of the record's own averages, repeated, with each pulse moved by an SD of 10 ms.

    White noise is 20 dB below the pulse. Gives the RMS error in samples, and the share timed in %.
    """
    averaged, found = result["averaged"].sel(part="all"), figures_of(result)
    rng, size = np.random.default_rng(1), round(found["rr_ms"] / 1000 * CAPNOBASE_HZ)
    shifts = rng.normal(0, 0.010 * CAPNOBASE_HZ, beats)

    def repeated(
        wave: np.ndarray, lag_s: np.ndarray, start_ms: float, late: np.ndarray
    ) -> np.ndarray:
        first = np.searchsorted(lag_s, start_ms / 1000)
        cycle = (
            wave[first : first + size] - np.linspace(wave[first], wave[first + size], size + 1)[:-1]
        )
        turns = np.exp(-2j * np.pi * np.outer(late, np.fft.rfftfreq(size)))
        cycles = np.fft.irfft(np.fft.rfft(cycle) * turns, size)
        return np.roll(cycles.ravel(), round(lag_s[first] * CAPNOBASE_HZ) + size // 2)

    ecg = repeated(
        averaged["part_average"].values[0], averaged["part_lag"].values, -220, 0 * shifts
    )
    wave, lag_s = averaged["companion_average"].values[0], averaged["companion_lag"].values
    ppg = repeated(wave, lag_s, found["pulse_foot_ms"] - 150, shifts)
    made = [
        own + share * own.std() * rng.normal(size=own.size)
        for own, share in ((ecg, 0.02), (ppg, 0.1))
    ]
    again = analyse(np.array(made), CAPNOBASE_HZ, channels=["ECG", "PPG"], settings=SETTINGS)
    own = (fiducials_ms(again) / 1000 * CAPNOBASE_HZ // size).astype(int)
    errors = series_of(again, "arrival") / 1000 * CAPNOBASE_HZ - shifts[own]
    return float(np.nanstd(errors)), 100 * np.isfinite(errors).sum() / beats


def pepbench(folder: Path) -> None:
    result = analyse(folder / "pepbench_1.csv.gz", settings=SETTINGS)
    marks = pd.read_csv(folder / "pepbench_1_marks.csv")
    marks = 2.0 * marks.pivot_table("sample", "heartbeat_id", "label")[["Q-wave_onset", "B-point"]]
    onsets, b = marks.dropna().to_numpy().T
    fiducials = fiducials_ms(result)
    errors = series_of(result, "pep")[np.abs(fiducials - onsets[:, None]).argmin(axis=1)] - (
        b - onsets
    )
    print(
        f"PEPbench's minute: PEP of each beat errs by {np.nanmean(np.abs(errors)):.1f} ms, with a "
        f"bias of {np.nanmean(errors):.1f}, in {np.isfinite(errors).sum()} of {len(errors)} beats "
        f"(published: 11.6). The average's is {figures_of(result)['pep_ms']:.1f} ms, and the "
        f"marks' median {np.median(b - onsets):.1f}"
    )
