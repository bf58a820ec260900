"""PR and QT series against known shifts in real noise, and latencies against reaction times."""

from functools import cache
from pathlib import Path

import numpy as np
import wfdb
import xarray as xr
from scipy.interpolate import CubicSpline
from scipy.io import loadmat
from scipy.signal import resample_poly
from scipy.stats import spearmanr

from beatstack import analyse
from beatstack.methods.filters import band_limit
from benchmarks.measuring import at_least, at_most
from tests.heartbeats import signals_of

METHODS = ("weighted_ml", "woody", "woody_improved")
BEATS, SHIFT_SD_MS = 100, 5
SAMPLE_MS = 1.0  # PTB's
LEAST_CORRELATION = 0.3  # p < 0.01 with 74 trials


def main(data: Path) -> list[bool]:
    return [*_known_shifts(data), _reaction_times(data / "eeglab_rt")]


def with_noise(
    leads: np.ndarray, snr_db: float, data: Path, rng: np.random.Generator
) -> np.ndarray:
    """Leads at 1 kHz, each with its own stretch of muscle noise at that ratio of variances."""
    noise, size = _muscle(data), leads.shape[1]
    own = np.array([noise[at : at + size] for at in rng.integers(0, len(noise) - size, len(leads))])
    wanted = _high_passed(leads).std(axis=1) * 10 ** (-snr_db / 20)
    return leads + own * (wanted / own.std(axis=1))[:, None]


@cache
def _muscle(data: Path) -> np.ndarray:
    noise = wfdb.rdrecord(str(data / "nstdb/ma")).p_signal.T
    return _high_passed(resample_poly(noise, 25, 9, axis=1)).ravel()


def _high_passed(leads: np.ndarray) -> np.ndarray:
    return band_limit(leads, 1000, highpass_hz=0.5, lowpass_hz=None)


def shifted(header: Path, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """A record's average beat over and over, and by how many ms each one's PR and QT are longer."""
    analysis = analyse(header, settings={"align.methods": METHODS[0]})
    at = dict(
        zip(
            analysis["measures"]["figure"].values,
            analysis["measures"]["value"].values[0],
            strict=True,
        )
    )
    beat = analysis["averaged"]["part_average"].values[0, :12]
    spline = CubicSpline(1000 * analysis["averaged"]["part_lag"].values, beat, axis=1)
    lag = np.arange(round(at["p_onset_ms"]) - 60, round(at["t_end_ms"]) + 120)
    longer = SHIFT_SD_MS * rng.standard_normal((BEATS, 2))
    # Each wave moves whole, and the PR and ST segments stretch.
    knots = at["p_end_ms"], at["qrs_onset_ms"], at["qrs_end_ms"], at["qrs_end_ms"] + 50
    leads = np.zeros((12, 1000 * (BEATS + 1)))
    for n, (pr, qt) in enumerate(longer):
        own = spline(lag - np.interp(lag, knots, (-pr, 0, 0, qt)))
        ends = np.linspace(own[:, 0], own[:, -1], len(lag), axis=1)
        leads[:, 1000 * (n + 1) + lag] = own - ends
    return leads, longer


def _known_shifts(data: Path) -> list[bool]:
    rng = np.random.default_rng(3)
    made = [shifted(header, rng) for header in sorted(data.glob("ptbdb/*.hea"))]
    print(f"\nShifts of SD {SHIFT_SD_MS} ms in muscle noise: the SD of the error, PR / QT, in ms")
    print(f"{'':20}" + "".join(f"{method:>22}" for method in METHODS))
    errors = {}
    for rows, snr_db in ((slice(12), 24), (slice(12), 12), (slice(1, 2), 24), (slice(1, 2), 6)):
        own = {method: [] for method in METHODS}
        for leads, longer in made:
            noisy = signals_of(with_noise(leads[rows], snr_db, data, rng), 1000)
            for method in METHODS:
                settings = {"align.methods": METHODS[0], "measures.series_method": method}
                series = analyse(noisy, settings=settings)["measures"]
                found = np.transpose([series["pr_series"], series["qt_series"]])
                beats = np.rint(series["time"].values).astype(int).clip(1, BEATS) - 1
                error = np.ma.masked_invalid(found - longer[beats])
                own[method].append([*error.std(axis=0).filled(np.inf), error.count() / error.size])
        name = f"{len(leads[rows])} leads, {snr_db} dB"
        errors[name] = {method: np.median(own[method], axis=0) for method in METHODS}
        cells = (f"{pr:.2f} / {qt:.2f} ({timed:.0%})" for pr, qt, timed in errors[name].values())
        print(f"{name:20}" + "".join(f"{cell:>22}" for cell in cells))
    pr, qt, _ = errors["12 leads, 24 dB"][METHODS[0]]
    return [
        at_most("PR series, 12 leads at 24 dB: error in samples", pr / SAMPLE_MS, 1),
        at_most("QT series, 12 leads at 24 dB: error in samples", qt / SAMPLE_MS, 1),
    ]


def eeglab(folder: Path) -> tuple[xr.Dataset, np.ndarray]:
    """EEGLAB's tutorial recording, and the reaction time to each stimulus; NaN for none."""
    eeg = loadmat(folder / "eeglab_data.set", squeeze_me=True, struct_as_record=False)["EEG"]
    microvolts = np.fromfile(folder / "eeglab_data.fdt", "<f4").reshape(-1, eeg.nbchan).T
    signals = signals_of(microvolts / 1000, eeg.srate, [own.labels for own in eeg.chanlocs])
    times = np.array([(event.latency - 1) / eeg.srate for event in eeg.event])
    labels = np.array([event.type for event in eeg.event], dtype=object)
    signals = signals.assign(event_time=("event", times), event_label=("event", labels))
    reactions = np.where(np.append(labels[1:], "") == "rt", np.diff(times, append=0), np.nan)
    return signals.assign_attrs(event_source="marker"), reactions[labels == "square"]


def _reaction_times(folder: Path) -> bool:
    signals, reactions = eeglab(folder)
    settings = {"waveform": "evoked", "beats.labels": "square", "align.methods": "fiducial"}
    settings["measures.windows_ms.P300"] = "250,650"
    print("\nRank correlation of each trial's latency with its reaction time:")
    found = {}
    for method in (None, *METHODS):
        settings["measures.series_method"] = method
        measures = analyse(signals, settings=settings)["measures"]
        latencies = measures["P300_latency_series"].values
        both = np.isfinite(latencies + reactions)
        found[method], p = spearmanr(latencies[both], reactions[both])
        print(f"{method or 'default':20}{found[method]:.2f} over {both.sum()} trials, p = {p:.1g}")
    return at_least("Correlation of the default's latencies", found[None], LEAST_CORRELATION)
