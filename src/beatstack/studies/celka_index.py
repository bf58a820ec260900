"""Celka's Figures 1 and 2: both S indices against phase, dimension and lag; and the embedding."""

from itertools import product

import numpy as np
import xarray as xr

from beatstack.methods import simulate
from beatstack.methods.embedding import false_neighbours, first_zero
from beatstack.methods.sindex import s_indices
from beatstack.records.store import labelled
from beatstack.studies import mixtures, statistics
from beatstack.studies.result import Comparison, Plot, Series

INDICES = ("modified", "Carmeli")
PHASES = np.linspace(0, np.pi / 2, 9)
DIMENSIONS = np.arange(1, 21)
LAGS = np.arange(1, 6)
SNR = 100.0  # 20 dB
FLAT = 0.01  # an index whose mean moves less than this is independent of a parameter
FEW_FALSE = 0.05  # share of false neighbours at which a dimension suffices


def measure(runs: int, rng: np.random.Generator) -> xr.Dataset:
    template = two_tones(0.0)
    noise = rng.normal(0, template.std() / np.sqrt(SNR), (runs, template.size))

    def both(phase: float, dimension: int, lag: int) -> list[np.ndarray]:
        scores = s_indices(two_tones(phase) + noise, template, dimension=dimension, lag=lag)
        return [scores.modified, scores.carmeli]

    by_phase = [both(phase, 2, 1) for phase in PHASES]
    by_embedding = [[both(np.pi / 8, int(m), int(lag)) for lag in LAGS] for m in DIMENSIONS]
    lags, false = [], []
    for _ in range(runs):
        times_s = simulate.beat_times(np.full(8, 70.0), rng)
        ecg = mixtures.filtered(simulate.mcsharry(times_s, 8))
        peak = round(times_s[4] * simulate.FS_HZ)
        lags.append(first_zero(ecg[peak - 300 : peak + 300]))
        coarse, lag = ecg[::4], round(lags[-1] / 4)  # the test is quadratic in the samples
        false.append([false_neighbours(coarse, m, lag) for m in DIMENSIONS[:5]])
    return xr.Dataset(
        {
            "s_by_phase": labelled("phase index run", by_phase, "1", "S of the test signals"),
            "s_by_embedding": labelled("dimension lag index run", by_embedding, "1", "S at π/8"),
            "beat_lag": labelled("run", lags, "ms", "first zero of a beat's autocovariance"),
            "false_neighbours": labelled("run beat_dimension", false, "1", "false neighbours"),
        },
        {
            "index": labelled("index", list(INDICES), "1", "S index"),
            "phase": labelled("phase", PHASES, "rad", "phase difference"),
            "dimension": labelled("dimension", DIMENSIONS, "1", "embedding dimension m"),
            "lag": labelled("lag", LAGS, "samples", "embedding lag J"),
            "beat_dimension": labelled("beat_dimension", DIMENSIONS[:5], "1", "dimension m"),
        },
    )


def two_tones(phase: float) -> np.ndarray:
    """The paper's Equations 1 and 2 without noise: 200 ms at 3 kHz."""
    t = np.arange(1, 601) / 3000
    slow = np.cos(2 * np.pi * 10 * t + phase) * np.exp(-10 * (t - 0.05) ** 2)
    return slow + np.cos(2 * np.pi * 100 * t + phase) * np.exp(-((t - 0.07) ** 2))


def comparisons(data: xr.Dataset) -> list[Comparison]:
    rows = []
    for (table, name, over), index in product(
        (("Figure 1", "s_by_phase", "phase"), ("Figure 2", "s_by_embedding", "m and J")), INDICES
    ):
        values = data[name].sel(index=index).values.reshape(-1, data.sizes["run"]).T
        ours = statistics.bootstrap(lambda runs: np.ptp(runs.mean(axis=0)), values)
        agrees = (ours.value < FLAT) == (index == "modified")
        claim = "constant" if index == "modified" else "varying"
        note = "" if agrees else f"Ours is not {claim} by the measure of {FLAT}."
        quantity, condition = f"range of {index} S", f"over {over}; {claim} in the paper"
        rows.append(Comparison(table, quantity, condition, "1", *ours, agrees=agrees, note=note))

    shares = (1 + np.array([1, -1]) * np.sqrt(SNR / (1 + SNR))) / 2
    theory = float(1 + shares @ np.log2(shares))
    ours = statistics.mean(data.s_by_phase.sel(index="modified").mean("phase"))
    agrees = abs(ours.value - theory) < FLAT
    rows.append(Comparison("Figure 1", "modified S", "20 dB", "1", *ours, None, theory, agrees))

    enough = data.false_neighbours.values < FEW_FALSE
    needed = np.where(enough.any(axis=1), enough.argmax(axis=1), enough.shape[1]) + 1
    for quantity, units, runs, published, rounding in (
        ("dimension m", "1", needed, 2.0, 1.0),
        ("lag J", "ms", data.beat_lag, 12.5, 0.1),
    ):
        ours = statistics.mean(runs)
        agrees = statistics.agrees(ours, published, rounding=rounding)
        about = "Embedding", quantity, "simulated ECG", units
        rows.append(Comparison(*about, *ours, published, None, agrees))
    return rows


def plots(data: xr.Dataset) -> list[Plot]:
    means = data[["s_by_phase", "s_by_embedding", "false_neighbours"]].mean("run")
    by_phase = [Series(i, PHASES, means.s_by_phase.sel(index=i).values) for i in INDICES]
    by_embedding = [
        Series(
            f"{index}, J = {lag}",
            DIMENSIONS,
            means.s_by_embedding.sel(index=index, lag=lag).values,
            "line" if index == "modified" else "dashed",
        )
        for index, lag in product(INDICES, LAGS)
    ]
    false = [Series("simulated ECG", data.beat_dimension.values, means.false_neighbours.values)]
    return [
        Plot("figure_1", "S against phase", "Phase difference (rad)", "S", by_phase),
        Plot("figure_2", "S against the embedding", "Dimension m", "S", by_embedding),
        Plot("false_neighbours", "False nearest neighbours", "Dimension m", "Share", false),
    ]
