"""Average the beats of a signal at fractional positions, and say how much noise is left.

With beats xᵢ and weights wᵢ that sum to one, the average is Σ wᵢ xᵢ, and its variance is estimated
at each lag as Σ wᵢ² (xᵢ - average)² / (1 - wᵢ). For equal weights that is the usual s² / n.

- `weighted` takes wᵢ inverse to each beat's noise power, lead by lead (Sörnmo and Laguna 2005).
  The power is that of the residual's first difference outside the core, so that neither a changing
  T wave nor a misaligned QRS is taken for noise. Small differences in power are ignored: they
  favour the beats whose noise is like that left in the mean, and so double a remnant of the mains.
- `median` takes its standard error from the order statistics about the middle (McKean and Schrader
  1984), which assumes no distribution.

The eigenvalue ratio is Garde et al.'s λ₁ / (λ₂ + ... + λₙ) of the cores' correlation matrix.
"""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import eigvalsh

from beatstack.methods.ensemble import cut

Kind = Literal["mean", "weighted", "median"]

_HEAVIEST = 4  # times the median weight, so that a beat in a flat stretch cannot take over
_ALIKE = 1.5  # noise powers within this factor of the median count as equal to it
_CHUNK = 2048


@dataclass(frozen=True)
class Average:
    """In the signal's units. One beat gives no noise estimate: NaN."""

    average: np.ndarray  # (channel, lag)
    noise: np.ndarray  # (channel, lag), the standard error of the average
    residual_noise: np.ndarray  # (channel,), the RMS of `noise` outside the core
    eigenvalue_ratio: np.ndarray  # (channel,)
    count: int


def average_beats(
    signal: ArrayLike,
    positions: ArrayLike,
    start: int,
    stop: int,
    *,
    kind: Kind = "mean",
    core: tuple[int, int],
) -> Average:
    """Average the samples at each position + [start, stop); `core` counts from the position too.

    A beat is left out of all leads if its position is NaN, or if its window meets a gap or an end
    of the record. A lead with no whole beat costs no beats, and has NaN for results; so has
    every lead if no beat is left.
    """
    if kind not in get_args(Kind):
        raise ValueError(f"kind must be one of {', '.join(get_args(Kind))}, not {kind!r}")
    if not start <= core[0] < core[1] <= stop:
        raise ValueError(f"the core {core} must lie within the window ({start}, {stop})")
    places = np.asarray(positions, dtype=np.float64)
    if places.ndim != 1:
        raise ValueError(f"positions must have the shape (beats,), not {places.shape}")
    beats = cut(signal, places[~np.isnan(places)], start, stop)
    whole = ~np.isnan(beats[:, :, 0])
    live = whole.any(axis=0)
    used = whole[:, live].all(axis=1)
    used &= live.any()
    live &= used.any()

    inside = slice(core[0] - start, core[1] - start)
    outside = np.ones(stop - start, dtype=np.float32)
    if tuple(core) != (start, stop):
        outside[inside] = 0
    outside /= outside.sum()
    average, noise = np.full((2, *beats.shape[1:]), np.nan)
    ratio = np.full(len(live), np.nan)
    for channel in np.flatnonzero(live):
        lead = beats[:, channel] if used.all() else beats[used, channel]
        if len(lead) == 1:
            average[channel] = lead[0]
            continue
        ratio[channel] = _eigenvalue_ratio(lead[:, inside])
        if kind == "median":
            average[channel], noise[channel] = _median(lead)
        else:
            average[channel], noise[channel] = _mean(lead, outside if kind == "weighted" else None)
    return Average(average, noise, np.sqrt(noise**2 @ outside), ratio, int(used.sum()))


def _mean(beats: np.ndarray, noise_lags: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """Mean and standard error, weighted if there are `noise_lags`. Overwrites `beats`."""
    weights = np.full(len(beats), 1 / len(beats), dtype=np.float32)
    # Residuals from a first mean keep float32 sums exact enough, whatever the offset.
    first = weights @ beats
    beats -= first
    if noise_lags is not None:
        power = np.square(steps := np.diff(beats), out=steps) @ noise_lags[1:]
        if (typical := np.median(power)) > 0:
            power /= typical
            power[(power > 1 / _ALIKE) & (power < _ALIKE)] = 1
            weights = 1 / np.maximum(power, 1 / _HEAVIEST)
            weights /= weights.sum()
    rest = weights @ beats
    beats -= rest
    variance = (weights**2 / (1 - weights)) @ np.square(beats, out=beats)
    return first.astype(np.float64) + rest, np.sqrt(variance)


def _median(beats: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    # The share of beats below the true median has an SD of 0.5 / √n.
    reach = min(1 / np.sqrt(len(beats)), 0.4)
    low, middle, high = np.quantile(beats, [0.5 - reach, 0.5, 0.5 + reach], axis=0)
    return middle, (high - low) / (2 * reach) * 0.5 / np.sqrt(len(beats))


def _eigenvalue_ratio(cores: np.ndarray) -> float:
    if len(cores) < cores.shape[1]:
        cores = cores.T  # the smaller product has the same non-zero eigenvalues
    chunks = (cores[n : n + _CHUNK].astype(np.float64) for n in range(0, len(cores), _CHUNK))
    product = np.asarray(sum(chunk.T @ chunk for chunk in chunks))
    last = len(product) - 1
    largest = eigvalsh(product, subset_by_index=(last, last), check_finite=False)[0]
    rest = np.trace(product) - largest
    if largest <= 0:
        return float("nan")
    return float(largest / rest) if rest > 1e-12 * largest else float("inf")
