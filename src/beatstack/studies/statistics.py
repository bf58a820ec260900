"""95% Monte Carlo intervals, and what it takes to agree with a published value."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri, stdtrit

_RESAMPLES = 1000


class Interval(NamedTuple):
    """In the order of a Comparison's `ours`, `low` and `high`, so that `*interval` fills them."""

    value: float
    low: float
    high: float


def mean(runs: ArrayLike) -> Interval:
    """The mean, with Student's interval."""
    values = _checked(runs)
    centre = float(values.mean())
    half = float(stdtrit(values.size - 1, 0.975) * values.std(ddof=1) / np.sqrt(values.size))
    return Interval(centre, centre - half, centre + half)


def sd(runs: ArrayLike) -> Interval:
    """The SD. Its interval follows the runs' own kurtosis, since heavy tails widen it."""
    values = _checked(runs)
    n, spread = values.size, float(values.std(ddof=1))
    if spread == 0:
        return Interval(0.0, 0.0, 0.0)
    kurtosis = np.mean((values - values.mean()) ** 4) / values.var() ** 2
    log_error = np.sqrt((kurtosis - (n - 3) / (n - 1)) / n) / 2
    factor = float(np.exp(stdtrit(n - 1, 0.975) * log_error))
    return Interval(spread, spread / factor, spread * factor)


def bootstrap(statistic: Callable[..., float], *runs: ArrayLike) -> Interval:
    """`statistic(*runs)` with a percentile interval. The arrays are paired along axis 0."""
    arrays = [_checked(values) for values in runs]
    n = len(arrays[0])
    if any(len(values) != n for values in arrays):
        raise ValueError("paired runs must be equally many")
    rng = np.random.default_rng(0)
    draws = (rng.integers(n, size=n) for _ in range(_RESAMPLES))
    resampled = [statistic(*(values[draw] for values in arrays)) for draw in draws]
    low, high = np.percentile(resampled, [2.5, 97.5])
    return Interval(float(statistic(*arrays)), float(low), float(high))


def median(runs: ArrayLike) -> Interval:
    return bootstrap(np.median, runs)


def ratio(numerator: ArrayLike, denominator: ArrayLike) -> Interval:
    """The ratio of the means of paired runs."""
    return bootstrap(lambda above, below: above.mean() / below.mean(), numerator, denominator)


def agrees(
    ours: Interval,
    published: float,
    *,
    runs_ratio: float = 0.0,
    rounding: float = 0.0,
    family: int = 1,
) -> bool:
    """Whether sampling error and rounding explain the distance to a published value.

    `runs_ratio` is our number of runs over the paper's, whose error is ours scaled by its root;
    0 suits an exact value. `rounding` is the unit of the last printed digit. `family` values that
    are judged together share the 5% risk of a false alarm (Bonferroni).
    """
    half = ours.high - ours.value if published > ours.value else ours.value - ours.low
    widening = np.sqrt(1 + runs_ratio) * ndtri(1 - 0.025 / family) / ndtri(0.975)
    return bool(abs(published - ours.value) <= half * widening + rounding / 2)


def _checked(runs: ArrayLike) -> np.ndarray:
    values = np.atleast_1d(np.asarray(runs, dtype=float))
    if len(values) < 2 or not np.isfinite(values).all():
        raise ValueError("an interval needs at least two runs, all of them finite")
    return values
