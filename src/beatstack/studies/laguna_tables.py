"""The four tables of Laguna et al. 1990 and 1994, and our figures beside them."""

from collections.abc import Callable, Iterator, Sequence
from itertools import product

import numpy as np
import xarray as xr

from beatstack.methods.alignment.integrals import snr_of
from beatstack.studies import statistics
from beatstack.studies.disagreements import LAGUNA, explain
from beatstack.studies.result import Comparison
from beatstack.studies.statistics import Interval

DELAY_MS = 10
SNRS = (1, 5, 10, 100, 1000, 10_000, 100_000)
ESTIMATORS = ("integral", "integral_squared", "integral_corrected")
MAINS = "50 Hz"
PAPER_PAIRS = 500

# Experimental values in ms: a row for each of ESTIMATORS, a column for each of SNRS.
# fmt: off
TABLES_1990 = {
    ("Gaussian", "mean"): [(10.16, 10.07, 10.05, 10.01, 10.00, 10.00, 10.00),
                           (5.03, 8.36, 9.11, 9.91, 9.99, 10.00, 10.00),
                           (9.61, 9.84, 9.90, 9.89, 9.89, 9.89, 9.89)],
    ("QRS", "mean"):      [(11.35, 10.51, 10.35, 10.10, 10.03, 10.01, 10.00),
                           (5.30, 8.50, 9.21, 9.92, 9.99, 10.00, 10.00),
                           (8.67, 10.52, 10.49, 10.45, 10.43, 10.42, 10.42)],
    ("Gaussian", "sd"):   [(9.55, 4.27, 3.02, 0.96, 0.30, 0.10, 0.03),
                           (2.85, 0.99, 0.57, 0.11, 0.03, 0.01, 0.00),
                           (5.87, 2.15, 1.05, 0.15, 0.03, 0.01, 0.00)],
    ("QRS", "sd"):        [(7.67, 3.29, 2.31, 0.73, 0.23, 0.07, 0.02),
                           (1.98, 0.91, 0.63, 0.19, 0.06, 0.02, 0.01),
                           (5.24, 1.91, 1.28, 0.37, 0.12, 0.04, 0.01)],
}
# The 1994 tables stop at an SNR of 1000, and differ only in the corrected estimator.
CORRECTED_1994 = {
    ("Gaussian", "mean"): (10.03, 10.05, 10.03, 10.00, 10.00),
    ("Gaussian", "sd"):   (7.78, 1.12, 0.60, 0.11, 0.03),
    ("QRS", "mean"):      (11.28, 10.29, 10.17, 10.03, 10.00),
    ("QRS", "sd"):        (4.06, 1.06, 0.68, 0.19, 0.06),
}
# fmt: on
SLOPES_1994 = (0.51, 0.84, 0.91, 0.99, 1.00)
SLOPE_SDS_1994 = (0.12, 0.03, 0.02, 0.00, 0.00)
SNRS_1994 = (1.04, 5.25, 10.11, 99.0, 999.0)

_FIRST_ORDER = 0.05  # what theory may miss, as a share of the SD
_CELLS = 42  # in the largest table
_STATISTICS: dict[str, Callable[[np.ndarray], Interval]] = {
    "mean": statistics.mean,
    "sd": statistics.sd,
    "median": statistics.median,
    "mad": lambda runs: statistics.bootstrap(lambda x: np.median(abs(x - np.median(x))), runs),
    "rms": lambda runs: statistics.bootstrap(lambda x: np.sqrt(np.mean(x**2)), runs),
}
_WORDS = {"mean": "mean", "sd": "SD", "median": "median", "mad": "median absolute deviation"}


def summary(statistic: str, runs: np.ndarray) -> Interval:
    """Of the runs that were not flagged; NaN if under two are left."""
    kept = runs[np.isfinite(runs)]
    return _STATISTICS[statistic](kept) if kept.size > 1 else Interval(np.nan, np.nan, np.nan)


def compare(data: xr.Dataset) -> list[Comparison]:
    rows: list[Comparison] = []
    for (shape, statistic), values in TABLES_1990.items():
        table = "1990 Table 1" if statistic == "mean" else "1990 Table 2"
        rows += _cells(data, table, shape, statistic, values)
    for (shape, statistic), corrected in CORRECTED_1994.items():
        table = "1994 Table I" if shape == "Gaussian" else "1994 Table II"
        shared = [row[: len(corrected)] for row in TABLES_1990[shape, statistic][:2]]
        rows += _cells(data, table, shape, statistic, [*shared, corrected])
    rows += [*_slopes(data), *_robust(data), *_rivals(data), *_mains_claim(data)]
    return explain(rows, LAGUNA)


def _cells(
    data: xr.Dataset, table: str, shape: str, statistic: str, values: Sequence[Sequence[float]]
) -> Iterator[Comparison]:
    for name, row in zip(ESTIMATORS, values, strict=True):
        for snr, paper in zip(SNRS, row, strict=False):
            cell = data.sel(shape=shape, snr=snr, estimator=name)
            runs, theory = cell.delay.values, float(cell[f"theory_{statistic}"])
            ours = summary(statistic, runs)
            if shape == "Gaussian":
                ratio = runs.size / PAPER_PAIRS
                agrees = statistics.agrees(
                    ours, paper, runs_ratio=ratio, rounding=0.01, family=_CELLS
                )
            else:
                slack = 2 * _FIRST_ORDER * float(cell.theory_sd)
                agrees = statistics.agrees(ours, theory, rounding=slack, family=_CELLS)
            note = _flagged(runs)
            if shape == "QRS":
                note += " Judged against theory, since the published value is for another beat."
            about = table, f"{_WORDS[statistic]} of {name}", f"{shape}, SNR {snr}", "ms"
            yield Comparison(*about, *ours, paper, theory, agrees, " ".join(note.split()))


def _flagged(runs: np.ndarray) -> str:
    lost = int(np.isnan(runs).sum())
    return f"{lost} of {runs.size} pairs were flagged and left out. " if lost else ""


def _slopes(data: xr.Dataset) -> Iterator[Comparison]:
    """As in the paper, the SNR follows from the mean slope."""
    for snr, alpha, spread, paper in zip(
        SNRS, SLOPES_1994, SLOPE_SDS_1994, SNRS_1994, strict=False
    ):
        runs, where = data.slope.sel(shape="QRS", snr=snr).values, f"QRS, SNR {snr}"
        slope, theory = summary("mean", runs), snr / (1 + snr)
        sd = summary("sd", runs)
        agrees = statistics.agrees(slope, theory, rounding=2 * _FIRST_ORDER * sd.value, family=5)
        table = "1994 Table II"
        yield Comparison(table, "mean slope", where, "1", *slope, alpha, theory, agrees)
        yield Comparison(table, "SD of the slope", where, "1", *sd, spread)
        ours = Interval(*map(float, snr_of(slope)))
        yield Comparison(table, "SNR from the slope", where, "1", *ours, paper, snr, agrees)


def _robust(data: xr.Dataset) -> Iterator[Comparison]:
    for shape, name, statistic in product(data["shape"].values, ESTIMATORS, ("median", "mad")):
        runs = data.delay.sel(shape=shape, snr=1, estimator=name).values
        about = "Heavy tails", f"{_WORDS[statistic]} of {name}", f"{shape}, SNR 1", "ms"
        yield Comparison(*about, *summary(statistic, runs), note=_flagged(runs).strip())


def _rivals(data: xr.Dataset) -> Iterator[Comparison]:
    errors = data.error.sel(snr=10)
    for shape, noise, reference, name in product(*(errors[d].values for d in errors.dims[:-1])):
        runs = errors.loc[shape, noise, reference, name].values
        where = f"{shape}, {noise} noise, SNR 10, {reference} reference"
        about = "Kinds of noise", f"RMS error of {name}", where, "ms"
        yield Comparison(*about, *summary("rms", runs), note=_flagged(runs).strip())


def _mains_claim(data: xr.Dataset) -> Iterator[Comparison]:
    """The papers say, without figures, that their method beats the matched filter under mains."""
    errors = data.error.sel(snr=10, noise=MAINS)
    for shape, reference in product(errors["shape"].values, errors.reference.values):
        pairs = errors.loc[shape, reference, ["integral_corrected", "matched_filter"]].dropna(
            "pair"
        )
        if pairs.sizes["pair"] < 2:
            continue
        ours = Interval(*map(float, np.sqrt(statistics.ratio(*pairs.values**2))))
        quantity = "RMS error of integral_corrected over matched_filter's"
        about = "Claim about mains", quantity, f"{shape}, SNR 10, {reference} reference", "1"
        yield Comparison(*about, *ours, agrees=ours.high < 1)
