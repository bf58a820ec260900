"""Garde et al. 2012: the eigenvalue ratio against Woody's method, on breaths of mixed SNR."""

import time
from collections.abc import Iterator
from itertools import product

import numpy as np
import xarray as xr
from scipy import signal

from beatstack.methods.alignment.dispatch import align
from beatstack.records.store import labelled
from beatstack.studies import garde_tables, noises, waveforms
from beatstack.studies.garde_tables import KNOWN, LOWEST_DB, ROUNDED, SUBSAMPLE, TINY, TRIALS
from beatstack.studies.result import Plot, Series, Study, Trace

CYCLE = 25  # samples
ZEROS = 20  # before and after it
MAX_SHIFT = 3
HIGHEST_DB = 30
WINDOW = (MAX_SHIFT, MAX_SHIFT + CYCLE + 2 * ZEROS)
METHODS = ("woody", "woody_improved", "eigen_brute", "eigen_simplex", "eigen")
ESTIMATES = (*METHODS, ROUNDED, SUBSAMPLE, KNOWN)


def run(
    *, seed: int, runs: int = 60, waveform: Trace | None = None, noise: Trace | None = None
) -> Study:
    """`runs` ensembles of each size for each lowest SNR."""
    if runs < 2:
        raise ValueError(f"an interval needs at least two runs, not {runs}")
    cycle = _cycle(waveform) if waveform else breath()
    wave = np.pad(cycle.samples, ZEROS + MAX_SHIFT)
    rng = np.random.default_rng(seed)
    source = noises.recorded(rng, noise, cycle.fs_hz, wave.size) if noise else rng.standard_normal
    sizes = (TRIALS, TINY)
    variance, ratio, seconds = np.full(
        (3, len(sizes), len(LOWEST_DB), len(ESTIMATES), runs), np.nan
    )
    for (i, size), (j, db), k in product(enumerate(sizes), enumerate(LOWEST_DB), range(runs)):
        delays = rng.integers(-MAX_SHIFT, MAX_SHIFT + 1, size)
        levels = np.sqrt(wave @ wave / 10 ** (np.linspace(db, HIGHEST_DB, size) / 10))
        trials = np.stack([np.roll(wave, delay) for delay in delays])
        trials += levels[:, None] * source((size, wave.size))
        for name, found, spent in _estimates(trials, wave):
            cell = i, j, ESTIMATES.index(name), k
            variance[cell], seconds[cell] = np.var(found - delays), spent
            if name in ("eigen_brute", ROUNDED):
                ratio[cell] = _ratio(trials, found)
    dims = "trials lowest_snr method run"
    data = xr.Dataset(
        {
            "waveform": labelled(
                "sample", wave / np.abs(wave).max(), "1", "waveform, over its peak"
            ),
            "error_variance": labelled(dims, variance, "samples2", "variance of the delay errors"),
            "eigenvalue_ratio": labelled(dims, ratio, "1", "eigenvalue ratio at whole shifts"),
        },
        {
            "trials": labelled("trials", list(sizes), "1", "trials in an ensemble"),
            "lowest_snr": labelled("lowest_snr", list(LOWEST_DB), "dB", "lowest SNR"),
            "method": labelled("method", list(ESTIMATES), "1", "alignment method"),
        },
    )
    description = (
        f"Garde et al. 2012. A waveform of {CYCLE} samples ({cycle.label}) between {ZEROS} zeros "
        f"on each side, whole delays within ±{MAX_SHIFT}, and noise "
        f"({noise.label if noise else 'white'}) at SNRs spread evenly from the lowest to "
        f"{HIGHEST_DB} dB; {runs} runs. The common shift is removed before scoring. Ensembles have "
        f"the paper's {TRIALS} trials, or {TINY} so that brute force can run. Woody's methods keep "
        "to whole samples, as in the paper, unless marked. The paper gives its results as a figure "
        "and in words; a claim agrees if our 95% interval bears it out. Run times vary from run to "
        "run and stay out of the NetCDF file."
    )
    comparisons = garde_tables.compare(data, data.error_variance.copy(data=seconds))
    return Study("Alignment by eigenvalue ratio", description, data, comparisons, _plots(data))


def breath() -> Trace:
    """Flow at 10 Hz: half a sine in for 1 s, and the same volume out over 1.5 s."""
    time_s = np.arange(CYCLE) / 10
    flow = np.where(time_s < 1, np.sin(np.pi * time_s), -np.sin(np.pi * (time_s - 1) / 1.5) / 1.5)
    return Trace(flow, 10.0, "a simulated breath, since the paper's is not available")


def _cycle(trace: Trace) -> Trace:
    """One waveform, whole, or the QRS of a recording, in CYCLE samples."""
    duration_s = trace.samples.size / trace.fs_hz
    if duration_s > waveforms.RECORDING_S:
        return waveforms.pulse(trace, CYCLE / 0.1, 0.1)
    samples = waveforms.resample(trace, trace.fs_hz).samples  # for its checks
    levelled = samples - np.linspace(samples[0], samples[-1], samples.size)
    return Trace(signal.resample(levelled, CYCLE), CYCLE / duration_s, trace.label)


def _estimates(trials: np.ndarray, wave: np.ndarray) -> Iterator[tuple[str, np.ndarray, float]]:
    """Each estimate's name, delays and CPU seconds."""
    for name in METHODS:
        if name != "eigen_brute" or len(trials) <= TINY:
            began = time.process_time()
            found = align(trials, name, max_shift=MAX_SHIFT, window=WINDOW, subsample=False)
            yield name, found, time.process_time() - began
            if name == "eigen":
                yield ROUNDED, np.rint(found), np.nan
    yield SUBSAMPLE, align(trials, "woody", max_shift=MAX_SHIFT, window=WINDOW), np.nan
    known = align(trials, "matched_filter", max_shift=MAX_SHIFT, window=WINDOW, reference=wave)
    yield KNOWN, np.rint(known), np.nan


def _ratio(trials: np.ndarray, shifts: np.ndarray) -> float:
    """Equation 6."""
    columns = np.arange(*WINDOW) + shifts.astype(int)[:, None]
    values = np.linalg.svd(np.take_along_axis(trials, columns, axis=1), compute_uv=False) ** 2
    return float(values[0] / values[1:].sum())


def _plots(data: xr.Dataset) -> list[Plot]:
    wave = Series("waveform", np.arange(data.waveform.size), data.waveform.values)
    plots = [Plot("waveform", "The waveform", "Time (samples)", "Amplitude over the peak", [wave])]
    for size in data.trials.values:
        means = data.error_variance.sel(trials=size).mean("run").dropna("method")
        series = [
            Series(name, LOWEST_DB, y.values, "line" if name in METHODS else "dashed")
            for name, y in zip(map(str, means.method.values), means.T, strict=True)
        ]
        labels = "Lowest SNR (dB)", "Error variance (samples²)"
        title = f"Delay error in ensembles of {size} trials"
        plots.append(Plot(f"variance_{size}_trials", title, *labels, series, log_y=True))
    return plots
