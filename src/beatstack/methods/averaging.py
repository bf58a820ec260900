"""Average the beats of a signal at fractional positions, and say how much noise is left.

With beats xᵢ and weights wᵢ that sum to one, the average is Σ wᵢ xᵢ, and its variance is estimated
at each lag as Σ wᵢ² (xᵢ - average)² / (1 - wᵢ). For equal weights that is the usual s² / n.

- `weighted` takes wᵢ inverse to each beat's noise power, lead by lead (Sörnmo and Laguna 2005).
  The power is that of the residual's first difference outside the core, so that neither a changing
  T wave nor a misaligned QRS is taken for noise. Small differences in power are ignored: they
  favour the beats whose noise is like that left in the mean, and so double a remnant of the mains.
- `median` takes its standard error from the order statistics about the middle (McKean and Schrader
  1984), which assumes no distribution. A beat moves it in inverse proportion to the SD of that
  beat's noise, and this stands as its weight.

The eigenvalue ratio is Garde et al.'s λ₁ / (λ₂ + ... + λₙ) of the cores' correlation matrix.
"""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from numba import njit
from numpy.typing import ArrayLike

from beatstack.methods.arrays import median
from beatstack.methods.bands import widened
from beatstack.methods.interpolation import cut

Kind = Literal["mean", "weighted", "median"]

_HEAVIEST = 4  # times the median weight, so that a beat in a flat stretch cannot take over
_ALIKE = 1.5  # noise powers within this factor of the median count as equal to it
_CHUNK = 512


@dataclass(frozen=True)
class Average:
    """In the signal's units. One beat gives no noise estimate: NaN."""

    average: np.ndarray  # (channel, lag)
    noise: np.ndarray  # (channel, lag), the standard error, widened so that ±2 cover 95%
    residual_noise: np.ndarray  # (channel,), the RMS of the plain standard error outside the core
    eigenvalue_ratio: np.ndarray  # (channel,)
    counts: np.ndarray  # (channel,), the beats in each lead's average
    count: int  # the beats in any lead's
    weights: np.ndarray  # (beat, channel), each beat's share in each lead's average


def average_beats(
    signal: ArrayLike,
    positions: ArrayLike,
    start: int,
    stop: int,
    *,
    kind: Kind = "mean",
    core: tuple[int, int],
    usable: ArrayLike = True,
    zero: tuple[int, int] | None = None,
) -> Average:
    """Average the samples at each position + [start, stop); `core` counts from the position too.

    A beat whose position is NaN is left out. One lead alone loses a beat whose window meets a gap
    or an end of the record, or for which `usable` (beat, channel) is false. A lead with no beat
    left has NaN for results. Each beat counts from its own mean over the samples `zero`, if given.
    """
    if kind not in get_args(Kind):
        raise ValueError(f"kind must be one of {', '.join(get_args(Kind))}, not {kind!r}")
    if not start <= core[0] < core[1] <= stop:
        raise ValueError(f"the core {core} must lie within the window ({start}, {stop})")
    places = np.asarray(positions, dtype=np.float64)
    if places.ndim != 1:
        raise ValueError(f"positions must have the shape (beats,), not {places.shape}")
    timed = ~np.isnan(places)
    beats = cut(signal, places[timed], start, stop)
    levels = np.zeros((*beats.shape[:2], 1), dtype=np.float32)
    if zero:
        levels = cut(signal, places[timed], *zero).mean(axis=2, keepdims=True)
    used = ~np.isnan(beats[:, :, 0] + levels[:, :, 0])
    used &= np.broadcast_to(np.asarray(usable, dtype=bool), (len(places), used.shape[1]))[timed]

    inside = slice(core[0] - start, core[1] - start)
    outside = np.ones(stop - start, dtype=np.float32)
    if tuple(core) != (start, stop):
        outside[inside] = 0
    outside /= outside.sum()
    average, plain, noise = np.full((3, *beats.shape[1:]), np.nan)
    ratio = np.full(len(average), np.nan)
    shares = np.zeros(used.shape, dtype=np.float32)
    for leads, rows in _groups(used):
        own = np.ascontiguousarray(beats[rows, leads])
        if len(own) > 1:
            ratio[leads] = _eigenvalue_ratios(own[:, :, inside])
        own -= levels[rows, leads]
        if len(own) == 1:
            average[leads], shares[rows, leads] = own[0], 1
        elif len(own):
            mean = _plain_mean(own)
            shares[rows, leads] = own_weights = _weights(own, mean, outside, kind)
            if kind == "median":
                average[leads], plain[leads] = _median_and_error(own)
            else:
                average[leads], plain[leads] = _mean_and_error(own, mean, own_weights)
            noise[leads] = widened(plain[leads], average[leads], mean, own)
    residual = np.sqrt(plain**2 @ outside)
    weights = np.zeros((len(places), len(average)), dtype=np.float32)
    weights[timed] = shares
    count = int(used.any(axis=1).sum())
    return Average(average, noise, residual, ratio, used.sum(axis=0), count, weights)


def _groups(used: np.ndarray) -> list[tuple[slice | np.ndarray, slice | np.ndarray]]:
    """Leads and their beats: all at once, which needs no copy, or else those that share theirs."""
    if used.all():
        return [(slice(None), slice(None))]
    sharing: dict[bytes, list[int]] = {}
    for lead, rows in enumerate(used.T):
        sharing.setdefault(rows.tobytes(), []).append(lead)
    return [(np.array(own), np.flatnonzero(used[:, own[0]])[:, None]) for own in sharing.values()]


def _plain_mean(beats: np.ndarray) -> np.ndarray:
    shares = np.full(len(beats), 1 / len(beats), np.float32)
    return (shares @ beats.reshape(len(beats), -1)).reshape(beats.shape[1:])


def _weights(beats: np.ndarray, mean: np.ndarray, noise_lags: np.ndarray, kind: Kind) -> np.ndarray:
    """(beat, channel), which sum to one in each lead."""
    weights = np.ones(beats.shape[:2])
    if kind != "mean":
        power = _roughness(beats, mean, noise_lags)
        typical = median(power)
        power = np.divide(power, typical, out=weights, where=typical > 0)
        power[(power > 1 / _ALIKE) & (power < _ALIKE)] = 1
        weights = 1 / np.maximum(power, 1 / _HEAVIEST)
    if kind == "median":
        weights = np.sqrt(weights)
    return weights / weights.sum(axis=0)


def _mean_and_error(
    beats: np.ndarray, first: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Residuals from a `first` mean keep the sums exact."""
    shares = weights**2 / (1 - weights)
    rest, linear, square = _moments(beats, first, weights, shares)
    variance = square - 2 * rest * linear + rest**2 * shares.sum(axis=0)[:, None]
    return first + rest, np.sqrt(np.maximum(variance, 0))


@njit(cache=True, fastmath={"reassoc", "contract"})
def _roughness(beats: np.ndarray, mean: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """The power of each residual's first difference, (beats, channels), weighted by `lags`."""
    power = np.empty(beats.shape[:2])
    for i in range(beats.shape[0]):
        for c in range(beats.shape[1]):
            beat, own, total = beats[i, c], mean[c], np.float32(0)
            for n in range(len(beat) - 1):
                step = (beat[n + 1] - beat[n]) - (own[n + 1] - own[n])
                total += lags[n + 1] * step * step
            power[i, c] = total
    return power


@njit(cache=True, fastmath={"contract"})
def _moments(beats: np.ndarray, mean: np.ndarray, w: np.ndarray, v: np.ndarray) -> np.ndarray:
    """Σ w r, Σ v r and Σ v r² over the residuals r, in one pass."""
    sums = np.zeros((3, beats.shape[1], beats.shape[2]))
    for i in range(beats.shape[0]):
        for c in range(beats.shape[1]):
            weight, share = w[i, c], v[i, c]
            for n in range(beats.shape[2]):
                residual = np.float64(beats[i, c, n] - mean[c, n])
                sums[0, c, n] += weight * residual
                sums[1, c, n] += share * residual
                sums[2, c, n] += share * residual * residual
    return sums


def _median_and_error(beats: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    # The share of beats below the true median has an SD of 0.5 / √n.
    reach = min(1 / np.sqrt(len(beats)), 0.4)
    low, middle, high = np.quantile(beats, [0.5 - reach, 0.5, 0.5 + reach], axis=0)
    return middle, (high - low) / (2 * reach) * 0.5 / np.sqrt(len(beats))


def _eigenvalue_ratios(cores: np.ndarray) -> np.ndarray:
    # The smaller product has the same non-zero eigenvalues.
    rows = cores.transpose((1, 2, 0) if len(cores) < cores.shape[2] else (1, 0, 2))
    chunks = (rows[:, n : n + _CHUNK].astype(float, "C") for n in range(0, rows.shape[1], _CHUNK))
    values = np.linalg.eigvalsh(np.asarray(sum(chunk.mT @ chunk for chunk in chunks)))
    largest, rest = values[:, -1], values[:, :-1].sum(axis=1)
    limit = np.where(largest > 0, np.inf, np.nan)
    return np.divide(largest, rest, out=limit, where=rest > 1e-12 * largest)
