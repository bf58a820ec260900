"""Our figures beside what Garde et al. 2012 state in words."""

from collections.abc import Iterator
from itertools import product

import numpy as np
import xarray as xr
from scipy.stats import binomtest

from beatstack.studies import statistics
from beatstack.studies.disagreements import GARDE, explain
from beatstack.studies.result import TIMED, Comparison
from beatstack.studies.statistics import Interval

TRIALS = 10
TINY = 5
LOWEST_DB = (5, 10, 15, 20, 25)
ROUNDED = "eigen, rounded"  # stands in for brute force at the paper's size
SUBSAMPLE = "woody, sub-sample"
KNOWN = "waveform known"
_PAPER_RUNS = 50


def compare(data: xr.Dataset, seconds: xr.DataArray) -> list[Comparison]:
    variance = data.error_variance
    rows = [*_variances(variance), *_claims(variance), _optimum(data), *_times(seconds)]
    return explain(rows, GARDE)


def _variances(variance: xr.DataArray) -> Iterator[Comparison]:
    for size, db, name in product((TRIALS, TINY), LOWEST_DB, variance.method.values):
        runs = variance.loc[size, db, name].values
        if np.isnan(runs).all():
            continue
        about = "Figure 2", f"error variance of {name}", f"{size} trials, from {db} dB", "samples²"
        ours = statistics.mean(runs)
        ours = ours._replace(low=max(ours.low, 0.0))
        if (size, db, name) != (TRIALS, 25, ROUNDED):
            yield Comparison(*about, *ours)
            continue
        chance = np.mean(runs == 0) ** _PAPER_RUNS
        note = (
            f"The paper's brute force made no error in {_PAPER_RUNS} runs. Ours erred in "
            f"{np.count_nonzero(runs)} of {runs.size}, at which rate that has a chance of "
            f"{chance:.0%}."
        )
        yield Comparison(*about, *ours, published=0.0, agrees=bool(chance > 0.05), note=note)


def _claims(variance: xr.DataArray) -> Iterator[Comparison]:
    for name, db in product(("eigen", ROUNDED, "eigen_simplex"), LOWEST_DB):
        ours = _quotient(variance.loc[TRIALS, db], name, "woody")
        decided = ours.high < 1 or ours.low > 1
        agrees = bool(ours.high < 1) if decided else None
        note = "" if decided else "These runs do not tell the two apart."
        about = f"error variance of {name} over woody's", f"{TRIALS} trials, from {db} dB", "1"
        yield Comparison("Claim: better than Woody", *about, *ours, agrees=agrees, note=note)
    ours = _quotient(variance.loc[TINY, 15], "eigen_simplex", "eigen_brute")
    same = bool(ours.low <= 1 <= ours.high)
    about = "error variance of eigen_simplex over eigen_brute's", f"{TINY} trials, from 15 dB", "1"
    yield Comparison("Claim: simplex equals brute force", *about, *ours, 1.0, None, same)


def _quotient(variance: xr.DataArray, above: str, below: str) -> Interval:
    """In a few runs a method may make no error at all, and the ratio is then unbounded."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return statistics.ratio(variance.loc[above], variance.loc[below])


def _optimum(data: xr.Dataset) -> Comparison:
    ratio = data.eigenvalue_ratio.sel(trials=TINY)
    reached = ratio.loc[:, ROUNDED] >= ratio.loc[:, "eigen_brute"] * (1 - 1e-9)
    test = binomtest(int(reached.sum()), reached.size)
    ours = Interval(*(100 * float(share) for share in (test.statistic, *test.proportion_ci())))
    quantity = "ensembles in which eigen reaches brute force's optimum"
    return Comparison("Search", quantity, f"{TINY} trials, every SNR", "%", *ours)


def _times(seconds: xr.DataArray) -> Iterator[Comparison]:
    note = "Measured, so it varies. The paper: six weeks for brute force, seconds for the simplex."
    for size, name in product((TRIALS, TINY), seconds.method.values):
        runs = seconds.loc[size, :, name].values.ravel()
        if np.isfinite(runs).all():
            about = TIMED, f"median CPU time of {name}", f"{size} trials", "ms"
            yield Comparison(*about, *statistics.median(1000 * runs), note=note)
