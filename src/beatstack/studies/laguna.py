"""Laguna et al. 1990 and 1994: bias and spread of the integral estimators, on pairs of records."""

from itertools import product

import numpy as np
import xarray as xr

from beatstack.methods.alignment.dispatch import align
from beatstack.methods.alignment.integrals import slopes_of
from beatstack.records.store import labelled
from beatstack.studies import laguna_tables, laguna_theory, noises, waveforms
from beatstack.studies.laguna_tables import DELAY_MS, ESTIMATORS, MAINS, SNRS
from beatstack.studies.result import Plot, Series, Study, Trace

FS_HZ = 1000.0  # a sample is a millisecond
SAMPLES = 100
MAX_SHIFT = 20
RIVALS = ("double_level", "matched_filter", *ESTIMATORS)


def run(
    *, seed: int, runs: int = 20_000, waveform: Trace | None = None, noise: Trace | None = None
) -> Study:
    """`runs` pairs for each cell of the tables, and a tenth as many for each kind of noise."""
    if runs < 2:
        raise ValueError(f"an interval needs at least two runs, not {runs}")
    span_s = (SAMPLES - 2 * DELAY_MS) / FS_HZ  # equation 1: the delay must not push it out
    qrs = (
        waveforms.pulse(waveform, FS_HZ, span_s) if waveform else waveforms.real_qrs(FS_HZ, span_s)
    )
    waves = {
        "Gaussian": np.exp(-((np.arange(SAMPLES) - SAMPLES // 2) ** 2) / 50),
        "QRS": np.pad(qrs.samples / np.abs(qrs.samples).max(), DELAY_MS),
    }
    rng = np.random.default_rng(seed)
    sources: dict[str, noises.Source] = {
        "white": rng.standard_normal,
        MAINS: noises.mains(rng, 50 / FS_HZ),
    }
    if noise:
        sources["recorded"] = noises.recorded(rng, noise, FS_HZ, SAMPLES)
    fewer = max(runs // 10, min(runs, 20))
    data = _tables(waves, runs, sources["white"]).merge(_rivals(waves, fewer, sources))
    data = data.assign(
        waveform=labelled("shape time", list(waves.values()), "1", "waveform, over its peak")
    ).assign_coords(
        shape=labelled("shape", list(waves), "1", "waveform"),
        snr=labelled("snr", list(map(float, SNRS)), "1", "signal over noise energy"),
        time=labelled("time", np.arange(SAMPLES) * 1000 / FS_HZ, "ms", "time"),
    )
    description = (
        f"Laguna et al. 1990 and 1994. {runs} pairs of 100 ms records at 1 kHz, {DELAY_MS} ms "
        f"apart, in white noise: a Gaussian pulse (σ 5 ms) and a QRS ({qrs.label}). A Gaussian "
        "figure agrees if sampling error, ours and that of the papers' 500 pairs, explains its "
        "distance from the published one, at a 5% risk for each table. The papers' QRS is not "
        "available, so a QRS figure agrees if it is within sampling error and 5% of the SD of "
        f"theory for the beat used. Five methods are then compared on {fewer} pairs in white noise"
        f"{f', in recorded noise ({noise.label})' if noise else ''} and under 50 Hz of random "
        "phase, against a reference that is as noisy, or clean."
    )
    comparisons = laguna_tables.compare(data)
    return Study("Delay from normalized integrals", description, data, comparisons, _plots(data))


def _pairs(
    wave: np.ndarray, snr: float, runs: int, source: noises.Source
) -> tuple[np.ndarray, np.ndarray]:
    """The references and the later records."""
    level = np.sqrt(np.mean(wave**2) / snr)
    first, second = (level * source((runs, SAMPLES)) for _ in range(2))
    return wave + first, np.roll(wave, DELAY_MS) + second


def _tables(waves: dict[str, np.ndarray], runs: int, white: noises.Source) -> xr.Dataset:
    delays = np.empty((len(waves), len(SNRS), len(ESTIMATORS), runs), dtype=np.float32)
    slopes = np.empty((len(waves), len(SNRS), runs))
    theory = np.empty((*delays.shape[:3], 2))
    for (i, wave), (j, snr) in product(enumerate(waves.values()), enumerate(SNRS)):
        first, second = _pairs(wave, snr, runs, white)
        delays[i, j] = [align(second, m, max_shift=MAX_SHIFT, reference=first) for m in ESTIMATORS]
        slopes[i, j] = slopes_of(second, max_shift=MAX_SHIFT, reference=first)
        theory[i, j] = [laguna_theory.moments(m, wave, DELAY_MS, snr) for m in ESTIMATORS]
    cell = "shape snr estimator"
    return xr.Dataset(
        {
            "delay": labelled(f"{cell} run", delays, "ms", "estimated delay; NaN where flagged"),
            "slope": labelled("shape snr run", slopes, "1", "slope α of the corrected estimator"),
            "theory_mean": labelled(cell, theory[..., 0], "ms", "mean delay in theory"),
            "theory_sd": labelled(cell, theory[..., 1], "ms", "SD of the delay in theory"),
        },
        {"estimator": labelled("estimator", list(ESTIMATORS), "1", "estimator")},
    )


def _rivals(
    waves: dict[str, np.ndarray], runs: int, sources: dict[str, noises.Source]
) -> xr.Dataset:
    errors = np.empty((len(waves), len(SNRS), len(sources), 2, len(RIVALS), runs), np.float32)
    for (i, wave), (j, snr), (k, source) in product(
        enumerate(waves.values()), enumerate(SNRS), enumerate(sources.values())
    ):
        first, second = _pairs(wave, snr, runs, source)
        errors[i, j, k] = [
            [align(second, m, max_shift=MAX_SHIFT, reference=reference) - DELAY_MS for m in RIVALS]
            for reference in (first, wave)
        ]
    return xr.Dataset(
        {"error": labelled("shape snr noise reference method pair", errors, "ms", "delay error")},
        {
            "noise": labelled("noise", list(sources), "1", "kind of noise"),
            "reference": labelled("reference", ["noisy", "clean"], "1", "the pair's first record"),
            "method": labelled("method", list(RIVALS), "1", "alignment method"),
        },
    )


def _plots(data: xr.Dataset) -> list[Plot]:
    shapes = list(map(str, data["shape"].values))
    curves = [Series(s, data.time.values, data.waveform.sel(shape=s).values) for s in shapes]
    plots = [Plot("waveforms", "The two waveforms", "Time (ms)", "Amplitude over the peak", curves)]
    x_label = "SNR (energy ratio)"
    for shape, (key, statistic) in product(shapes, (("mean", "Mean"), ("sd", "SD"))):
        series = []
        for name in ESTIMATORS:
            cell = data.sel(shape=shape, estimator=name)
            ours = [laguna_tables.summary(key, runs).value for runs in cell.delay.values]
            series.append(Series(name, SNRS, ours, "points"))
            series.append(Series(f"{name}, theory", SNRS, cell[f"theory_{key}"].values, "dashed"))
        title = f"{statistic} of the estimates of a {DELAY_MS} ms delay, {shape}"
        stem, y_label = f"{key}_{shape.lower()}", f"{statistic} (ms)"
        plots.append(Plot(stem, title, x_label, y_label, series, log_x=True, log_y=key == "sd"))
    for noise in map(str, data.noise.values):
        errors = data.error.sel(shape="QRS", noise=noise, reference="noisy")
        rms = np.sqrt((errors**2).mean("pair"))
        series = [Series(name, SNRS, rms.loc[:, name].values) for name in RIVALS]
        title = f"Five methods on the QRS in {noise} noise"
        stem = f"noise_{noise.replace(' ', '').lower()}"
        plots.append(Plot(stem, title, x_label, "RMS error (ms)", series, log_x=True, log_y=True))
    return plots
