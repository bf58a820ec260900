"""Celka's Tables 1 and 2: NLMS, projection and our ensemble; and NLMS with poor references."""

from itertools import product

import numpy as np
import xarray as xr

from beatstack.methods import simulate, sindex, waves
from beatstack.methods.denoising.ensemble import from_like_beats
from beatstack.methods.denoising.projection import project
from beatstack.methods.interpolation import cut
from beatstack.methods.simulate import FS_HZ
from beatstack.records.store import labelled
from beatstack.studies import mixtures, statistics
from beatstack.studies.result import Comparison, Plot, Series

SNRS_DB = (-2.5, 1.5, 5.0)
SIGNALS = ("clean", "noisy", "nlms", "projection", "ensemble")
INTERVALS = ("PQ", "QT", "RR")
TABLE_1_MS = {
    ("projection", "PQ"): (34.9, 50.0, 42.0),
    ("nlms", "PQ"): (10.9, 7.5, 6.7),
    ("projection", "QT"): (36.6, 33.5, 31.3),
    ("nlms", "QT"): (12.1, 10.0, 6.6),
    ("projection", "RR"): (5.1, 6.3, 5.6),
    ("nlms", "RR"): (5.1, 6.3, 5.4),
}
TABLE_2 = {
    "clean": (0.92, 0.90, 0.94),
    "projection": (0.66, 0.62, 0.68),
    "nlms": (0.91, 0.90, 0.95),
}


def measure(
    runs: int, rng: np.random.Generator, ecg: np.ndarray | None, noise: np.ndarray | None
) -> xr.Dataset:
    s_index, gain = np.empty((2, runs, len(SNRS_DB), len(SIGNALS)))
    errors = np.empty((*gain.shape, len(INTERVALS)))
    references, changes = [], []
    for run in range(runs):
        mixture = mixtures.draw(rng, ecg, noise)
        true_ms = _intervals_ms(mixture.clean, mixture.beats)
        true_beats = cut(mixture.clean, mixture.beats, -300, 300)[:, 0]
        score = sindex.scorer(true_beats, sindex.quietest(true_beats))
        for i, snr_db in enumerate(SNRS_DB):
            added, reference = simulate.couple(mixture.source(snr_db), mixture.clean, rng)
            noisy = mixture.clean + added
            cleaned = (
                mixtures.clean_up(noisy, reference),
                project(noisy, FS_HZ),
                from_like_beats(noisy, FS_HZ).signal[0],
            )
            for j, signal in enumerate((mixture.clean, noisy, *cleaned)):
                beats = cut(signal, mixture.beats, -300, 300)[:, 0]
                s_index[run, i, j] = score(beats).modified.mean()
                missed = _intervals_ms(signal, mixture.beats) - true_ms
                errors[run, i, j] = np.sqrt(np.mean(missed**2, axis=1))
                gain[run, i, j] = mixture.gain_db(noisy, signal) if j else np.nan
        references.append(mixtures.reference_gains_db(mixture, rng))
        changes.append(mixtures.qrs_changes_percent(mixture, rng))
    return xr.Dataset(
        {
            "s_index": labelled("run snr signal", s_index, "1", "mean modified S index"),
            "interval_error": labelled("run snr signal interval", errors, "ms", "RMS error"),
            "gain": labelled("run snr signal", gain, "dB", "gain in SNR"),
            "reference_gain": labelled("run reference", references, "dB", "gain at -2.5 dB"),
            "qrs_change": labelled("run effort crosstalk guard", changes, "%", "change of the QRS"),
        },
        {
            "snr": labelled("snr", list(SNRS_DB), "dB", "SNR before cleaning"),
            "signal": labelled("signal", list(SIGNALS), "1", "signal"),
            "interval": labelled("interval", list(INTERVALS), "1", "interval between wave peaks"),
            "reference": labelled("reference", ["clean", "unrelated"], "1", "reference"),
            "effort": labelled("effort", [-2.5, mixtures.REST_DB], "dB", "SNR before cleaning"),
            "crosstalk": labelled("crosstalk", list(mixtures.CROSSTALKS), "1", "ECG in reference"),
            "guard": labelled("guard", ["guarded", "plain"], "1", "form of NLMS"),
        },
    )


def _intervals_ms(signal: np.ndarray, beats: np.ndarray) -> np.ndarray:
    at = waves.locate(signal, FS_HZ, beats, float(np.median(np.diff(beats))) / FS_HZ)
    return 1000 * np.array([(at["Q"] - at["P"])[1:], (at["T"] - at["Q"])[1:], np.diff(at["R"])])


def ours_alone(table: str, condition: str, runs: xr.DataArray) -> Comparison:
    return Comparison(table, runs.long_name, condition, runs.units, *statistics.mean(runs))


def against_paper(
    table: str, condition: str, runs: xr.DataArray, published: float, rounding: float
) -> Comparison:
    """Our mean beside a published value, which is taken to come from one run."""
    ours = statistics.mean(runs)
    agrees = statistics.agrees(ours, published, runs_ratio=runs.size, rounding=rounding)
    return Comparison(table, runs.long_name, condition, runs.units, *ours, published, None, agrees)


def claim(
    table: str,
    quantity: str,
    condition: str,
    units: str,
    runs: xr.DataArray,
    low: float = 0.0,
    high: float = np.inf,
) -> Comparison:
    """Whether our mean lies between `low` and `high`."""
    ours = statistics.mean(runs)
    holds = low < ours.value < high
    note = "" if holds else f"The claim needs a mean between {low:g} and {high:g}."
    return Comparison(table, quantity, condition, units, *ours, agrees=holds, note=note)


def comparisons(data: xr.Dataset, source: str) -> list[Comparison]:
    """`data` holds one source's results."""
    one, two, nlms = (f"{name}, {source}" for name in ("Table 1", "Table 2", "NLMS"))
    rows = []
    for (signal, interval), values in TABLE_1_MS.items():
        for snr, value in zip(SNRS_DB, values, strict=True):
            runs = data.interval_error.sel(snr=snr, signal=signal, interval=interval)
            condition = f"{interval}, {signal}, {snr:g} dB"
            rows.append(against_paper(one, condition, runs, value, 0.1))
    for interval, snr in product(("PQ", "QT"), SNRS_DB):
        errors = data.interval_error.sel(snr=snr, interval=interval)
        lead = errors.sel(signal="projection") - errors.sel(signal="nlms")
        rows.append(claim(one, "NLMS errs less, by", f"{interval}, {snr:g} dB", "ms", lead))
    for signal, values in TABLE_2.items():
        for snr, value in zip(SNRS_DB, values, strict=True):
            runs = data.s_index.sel(snr=snr, signal=signal)
            rows.append(against_paper(two, f"{signal}, {snr:g} dB", runs, value, 0.01))
    for snr in SNRS_DB:
        scores = data.s_index.sel(snr=snr)
        lead = scores.sel(signal="nlms") - scores.sel(signal="projection")
        rows.append(claim(two, "NLMS scores higher, by", f"{snr:g} dB", "1", lead))

    for snr in SNRS_DB:  # the paper has no such column
        ensemble = data.sel(snr=snr, signal="ensemble")
        for interval in INTERVALS:
            runs = ensemble.interval_error.sel(interval=interval)
            rows.append(ours_alone(one, f"{interval}, ensemble, {snr:g} dB", runs))
        rows.append(ours_alone(two, f"ensemble, {snr:g} dB", ensemble.s_index))

    for signal, snr in product(SIGNALS[2:], SNRS_DB):
        ours = statistics.mean(data.gain.sel(snr=snr, signal=signal))
        rows.append(Comparison(nlms, "gain", f"{signal}, {snr:g} dB", "dB", *ours))
    for reference, least in (("clean", 15.0), ("unrelated", -0.2)):
        runs = data.reference_gain.sel(reference=reference)
        condition = f"{reference} reference, -2.5 dB"
        rows.append(claim(nlms, f"gain over {least:g} dB", condition, "dB", runs, least))
    for snr, crosstalk in product(data.effort.values, mixtures.CROSSTALKS):
        guarded, plain = data.qrs_change.sel(effort=snr, crosstalk=crosstalk).T
        condition = f"crosstalk {crosstalk:g}, {snr:g} dB"
        rows.append(claim(nlms, "QRS change within 5%", condition, "%", guarded, -5, 5))
        ours = statistics.mean(plain)
        rows.append(Comparison(nlms, "QRS change, unguarded", condition, "%", *ours))
    return rows


def plots(data: xr.Dataset, source: str) -> list[Plot]:
    means = data[["s_index", "interval_error"]].mean("run")
    scores = [Series(s, SNRS_DB, means.s_index.sel(signal=s).values) for s in SIGNALS]
    scores += [Series(f"{s}, paper", SNRS_DB, values, "points") for s, values in TABLE_2.items()]
    errors = [
        Series(f"{i}, {s}", SNRS_DB, means.interval_error.sel(signal=s, interval=i).values)
        for s, i in product(SIGNALS[2:], INTERVALS)
    ]
    return [
        Plot(f"table_1_{source}", f"Interval errors, {source}", "SNR (dB)", "RMS (ms)", errors),
        Plot(f"table_2_{source}", f"S after cleaning, {source}", "SNR (dB)", "S", scores),
    ]
