"""NLMS: its speed beside padasip's, and what it makes of real ECG in real muscle noise.

Two minutes of each MIT-BIH record, at 1 kHz, are mixed with record `ma` of the Noise Stress Test
Database at -2.5 dB. No public recording has a true reference, so that is made from the same noise.
"""

import runpy
import time
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

import numpy as np
import padasip
import wfdb
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from beatstack import nlms
from beatstack.chain.settings import Denoise
from beatstack.chain.stages import script
from beatstack.methods.simulate import FS_HZ, couple
from beatstack.records.signals import signals_dataset
from beatstack.studies import mixtures
from beatstack.studies.result import Trace

SNR_DB = -2.5
TIMED_SAMPLES = 200_000
# The lowest and highest allowed. The gain is judged by its median, and harm in every record.
# Each record outside a range is named, whichever way that range is judged.
TARGETS: dict[str, tuple[float, float, str]] = {
    "gain, dB: clean reference": (15, np.inf, "median"),
    "gain, dB: unrelated reference": (-0.2, np.inf, "each"),
    **{f"QRS change, %: crosstalk {share:g}": (-5, 5, "each") for share in mixtures.CROSSTALKS},
}


def main(data: Path) -> bool:
    met = _speed()
    headers = sorted((data / "mitdb").glob("*.hea"))
    figures = _mixtures(data, headers)
    print(f"\n{'median (least to most)':38}{'denoise stage':>26}{'beatstack.nlms':>30}  target")
    for name, values in figures.items():
        stage, plain = np.transpose(values)
        verdict = ""
        if name in TARGETS:
            low, high, which = TARGETS[name]
            judged = np.median(stage) if which == "median" else stage
            holds = bool(np.all((low <= judged) & (judged <= high)))
            met &= holds
            verdict = f"{which} {low:g} to {high:g}: {'met' if holds else 'NOT MET'}"
        cells = (f"{np.median(x):.2f} ({x.min():.2f} to {x.max():.2f})" for x in (stage, plain))
        print(f"{name:38}{'{:>26}{:>30}'.format(*cells)}  {verdict}")
        low, high, _ = TARGETS.get(name, (-5, 5, "") if "QRS" in name else (-np.inf, np.inf, ""))
        for header, value in zip(headers, stage, strict=True):
            if not low <= value <= high:
                print(f"    record {header.stem} misses: {value:.2f}")
    return met


def _speed() -> bool:
    primary, reference = np.random.default_rng(0).standard_normal((2, TIMED_SAMPLES))
    primary += reference
    history = sliding_window_view(np.pad(reference, (4, 0)), 5).copy()
    eps = 5 * reference.var()

    def peer() -> np.ndarray:
        return padasip.filters.FilterNLMS(5, 0.0049, eps=eps, w="zeros").run(primary, history)[1]

    ours_s, ours = _fastest(lambda: nlms(primary, reference), 30)
    peer_s, theirs = _fastest(peer, 3)
    difference = np.abs(ours - theirs).max()
    met = bool(peer_s / ours_s >= 200 and difference < 1e-9)
    print(
        f"CPU ns a sample: beatstack {1e9 * ours_s / TIMED_SAMPLES:.1f}, padasip "
        f"{1e9 * peer_s / TIMED_SAMPLES:.0f}; {peer_s / ours_s:.0f} times as fast (target 200), "
        f"and outputs differ by {difference:.0e}: {'met' if met else 'NOT MET'}"
    )
    return met


def _fastest(run: Callable[[], np.ndarray], repeats: int) -> tuple[float, np.ndarray]:
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        result = run()
        seconds.append(time.process_time() - start)
    return min(seconds), result


def _mixtures(data: Path, headers: list[Path]) -> dict[str, list[list[float]]]:
    """For each figure, (record, stage or plain NLMS)."""
    denoise = runpy.run_path(str(script("denoise")))["denoise"]

    def stage(noisy: np.ndarray, reference: np.ndarray) -> xr.Dataset:
        both = np.stack([noisy, reference])
        filtered = signals_dataset(both, FS_HZ, ["ECG", "EMG"], roles=["lead", "reference"])
        return denoise(Denoise(), filtered.assign_attrs(waveform="ecg"))

    rng, figures = np.random.default_rng(1), defaultdict(list)
    noise = _read(data / "nstdb" / "ma")[0]
    for header in headers:
        ecg, other = _read(header.with_suffix(""), mixtures.DURATION_S)
        mixture = mixtures.draw(rng, ecg, noise)
        source = mixture.source(SNR_DB)
        fixed = couple(source, ecg, rng, sensor=0, drift=0, crosstalk=0)
        cases = {
            "clean reference": fixed,
            "unrelated reference": (fixed[0], mixture.unrelated),
            **{
                f"crosstalk {x:g}": couple(source, ecg, rng, crosstalk=x)
                for x in mixtures.CROSSTALKS
            },
            "0.3 of the other lead": couple(
                source, other * ecg.std() / other.std(), rng, crosstalk=0.3
            ),
        }
        for name, (added, reference) in cases.items():
            result = stage(ecg + added, reference)
            cleaned = [result["signal"].values[0], nlms(ecg + added, reference)]
            figures[f"gain, dB: {name}"].append([mixture.gain_db(ecg + added, x) for x in cleaned])
            if "reference" not in name:
                figures[f"QRS change, %: {name}"].append([mixture.qrs_percent(x) for x in cleaned])
    return dict(sorted(figures.items(), key=lambda item: item[0].startswith("QRS")))


def _read(path: Path, seconds: int | None = None) -> list[np.ndarray]:
    record = wfdb.rdrecord(str(path))
    channels = record.p_signal[: seconds and round(seconds * record.fs)].T
    return [mixtures.prepared(Trace(channel, record.fs, path.name)) for channel in channels]
