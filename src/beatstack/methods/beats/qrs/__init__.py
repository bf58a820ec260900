"""Find QRS complexes in any number of leads, from their size, their shape and their rhythm.

1. Pacing spikes (`spikes`) and any artefact that repeats like a clock (`periodic`) are taken out.
2. Each lead is split into three bands, whose envelopes are merged by local quality (`envelopes`).
3. Each peak earns evidence (`evidence`) for its height, and for its likeness to the record's own
   beats (`templates`). P and T waves that pass for beats are told by their averages (`waves`).
4. The beats are the series with the most evidence less the cost of its changes of rate (`rhythm`).
5. Where the envelope never falls, a faster heart than a human's is looked for (`tempo`).

Sizes are relative to the local QRS, and times are a human's seconds. For another species, pass
the sampling rate in human time.
"""

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from beatstack.methods.arrays import median
from beatstack.methods.beats.qrs import envelopes, evidence, periodic, tempo
from beatstack.methods.beats.qrs.envelopes import MIN_RATE_HZ
from beatstack.methods.beats.qrs.rhythm import FASTEST_PER_MIN, LONGEST_PAUSE_S
from beatstack.methods.beats.qrs.spikes import without_spikes
from beatstack.methods.stretches import as_leads, bridge, lifeless

__all__ = ["FASTEST_PER_MIN", "MIN_RATE_HZ", "Detection", "detect", "detect_qrs"]

_PEAK_S = 0.06  # how far the R peak may lie from the envelope's
# The evidence at a doubt of 0.5: above most false beats in noise, and under 1% of true ones.
_EVEN = 1.0


@dataclass(frozen=True)
class Detection:
    positions: np.ndarray  # (beats,), samples
    unusable: np.ndarray  # (n, 2), half-open ranges of samples
    faster_per_min: float | None = None  # a rhythm too fast to follow, so `positions` are wrong
    artefact_per_min: float | None = None  # a periodic artefact beside the heart
    doubt: np.ndarray | None = None  # (beats,): 0 where the signal shows a beat, to 1 where not


def detect_qrs(signal: ArrayLike, fs: float) -> np.ndarray:
    """The sample index of each QRS complex in (samples,) or (channels, samples) at `fs` Hz.

    Units and polarity do not matter, no filtering is needed, and NaN marks a gap. A heart that
    beats faster than a human's can loses beats, and gives a warning.
    """
    found = detect(signal, fs)
    if found.faster_per_min:
        warnings.warn(
            f"the heart beats {found.faster_per_min:.0f} times a minute, which no human's does. "
            "Check fs, or scale it to the species: by 0.25 for a rat, and 0.16 for a mouse",
            stacklevel=2,
        )
    return found.positions


def detect(signal: ArrayLike, fs_hz: float) -> Detection:
    """The QRS complexes, and the stretches in which none can be told from noise."""
    given = as_leads(signal, fs_hz)
    if fs_hz < MIN_RATE_HZ:
        raise ValueError(
            f"finding QRS complexes needs a rate of {MIN_RATE_HZ:g} Hz or more, not {fs_hz:g} Hz"
        )
    length = given.shape[1]
    live = np.flatnonzero(~lifeless(given)) if length >= fs_hz / 2 else np.empty(0, dtype=int)
    if not len(live):
        return Detection(np.empty(0, dtype=np.int64), np.array([[0, length]]))

    bridged = [bridge(given[lead], fs_hz) for lead in live]
    leads = [without_spikes(lead, fs_hz) for lead in bridged]
    bands = envelopes.split(leads, fs_hz)
    period_s = periodic.artefact_period_s(leads, fs_hz, bands)
    if period_s:
        leads = bridged = [periodic.without(lead, fs_hz, period_s) for lead in leads]
        bands = envelopes.split(leads, fs_hz)
    gaps = ~np.isfinite(given)[live]
    merged = envelopes.merge(bands, gaps)
    beats, log_odds = evidence.beats(bands, merged)
    found = _marks(leads, fs_hz, bands.step, merged, beats)
    seen = ~gaps[:, found].all(axis=0)
    found = found[seen]
    return Detection(
        found,
        _pauses(found, length, fs_hz),
        faster_per_min=tempo.faster_per_min(bridged, fs_hz, merged),
        artefact_per_min=60 / period_s if period_s else None,
        doubt=expit(_EVEN - log_odds[seen]),
    )


def _marks(
    leads: list[np.ndarray], fs_hz: float, step: int, merged: envelopes.Merged, beats: np.ndarray
) -> np.ndarray:
    """Each beat's R peak in the record's best lead, unless another is far better there."""
    share = merged.share[:, beats // merged.block]
    share[merged.best_lead] *= 3
    found, best = step * beats, share.argmax(axis=0)
    for lead in np.unique(best):
        own = best == lead
        found[own] = _r_peaks(leads[lead], found[own], round(_PEAK_S * fs_hz))
    return found


def _r_peaks(lead: np.ndarray, near: np.ndarray, reach: int) -> np.ndarray:
    """The extreme sample near each position, of the lead's usual sign unless that is small."""
    index = np.clip(near[:, None] + np.arange(-2 * reach, 2 * reach + 1), 0, len(lead) - 1)
    waves = lead[index]
    waves -= median(waves[:, :: max(1, reach // 8)], axis=1)[:, None]
    waves = waves[:, reach:-reach]
    if np.median(waves.max(axis=1) + waves.min(axis=1)) < 0:
        waves = -waves
    lag = np.maximum(waves, -waves / 2).argmax(axis=1)
    return index[np.arange(len(near)), reach + lag]


def _pauses(found: np.ndarray, length: int, fs_hz: float) -> np.ndarray:
    """The long stretches without a beat, less the half second that belongs to a beat beside it."""
    margin = round(fs_hz / 2)
    bounds = np.column_stack([np.append(0, found + margin), np.append(found - margin, length)])
    if not len(found):
        return bounds
    return bounds[np.diff(found, prepend=0, append=length) > LONGEST_PAUSE_S * fs_hz]
