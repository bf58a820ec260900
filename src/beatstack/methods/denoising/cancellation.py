"""Clean ECG leads with noise references: NLMS, guarded against crosstalk and checked afterwards."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from beatstack.methods.denoising.crosstalk import (
    MIN_BEATS,
    QRS_S,
    by_shape,
    guard,
    guard_shape,
    of_one_polarity,
)
from beatstack.methods.denoising.nlms import clean_in_place
from beatstack.methods.denoising.qrs_check import TOLERANCE, keep_qrs
from beatstack.methods.ensemble import cut

_SEGMENT_S = 0.5  # of Welch's method
_MAX_SEGMENTS = 1000
_USEFUL = 0.02  # share of a lead's power, about 0.1 dB
_BLOCK_S = 30.0
_LOWERED = 0.9  # power after over power before, which no unrelated reference reaches


@dataclass(frozen=True)
class Cancellation:
    cleaned: np.ndarray  # (lead, samples) float32
    frequencies_hz: np.ndarray
    coherence: np.ndarray  # (lead, reference, frequency): magnitude squared, crosstalk removed
    explained: np.ndarray  # (lead, reference): share of the lead's power that is coherent
    crosstalk: np.ndarray  # (reference,): its QRS, peak to peak; 0 if none, NaN if unknown
    qrs_change: np.ndarray  # (lead,): relative change of the mean QRS; NaN with too few beats
    warnings: list[str]


def cancel(
    leads: ArrayLike,
    references: ArrayLike,
    fs_hz: float,
    beats: ArrayLike | None,
    *,
    taps: int = 5,
    mu: float = 0.0049,
    eps: float | None = None,
    names: Sequence[str] | None = None,
) -> Cancellation:
    """Clean `leads` (lead, samples) with `references` (reference, samples).

    `beats` are sample indices, or None for a signal that is no ECG, and `names` name the leads in
    warnings. This is `nlms` on references freed of mean and crosstalk, with weights that settle
    before the start and stand still during each QRS, which would only disturb them. A lead is
    left as it was if the references explain none of it or cannot be checked for crosstalk, and
    wherever cleaning still changes its mean QRS, or that of one shape of beat, by over 5%.
    """
    leads = np.atleast_2d(np.asarray(leads, dtype=np.float32))
    references = np.atleast_2d(np.asarray(references, dtype=np.float32))
    if leads.ndim != 2 or references.shape[1:] != leads.shape[1:] or not references.size:
        raise ValueError(
            f"leads {leads.shape} and references {references.shape} must be (channels, samples) "
            "of one length"
        )
    if not 0 < fs_hz < np.inf:
        raise ValueError(f"fs_hz must be positive, not {fs_hz!r}")
    is_ecg = beats is not None
    beats = np.unique(np.asarray(beats if is_ecg else [], dtype=np.int64))
    if not np.all((beats >= 0) & (beats < leads.shape[1])):
        raise ValueError("beats must be sample indices within the leads")
    half, segment = max(round(QRS_S * fs_hz), 1), max(round(_SEGMENT_S * fs_hz), 4)
    in_qrs = np.zeros(leads.shape[1], bool)
    for offset in range(-half, half + 1):
        in_qrs[np.clip(beats + offset, 0, in_qrs.size - 1)] = True

    cleaned, guarded = leads.copy(), np.empty_like(references)
    coherence = np.empty((len(leads), len(references), segment // 2 + 1))
    explained, sizes = np.empty((2, len(leads), len(references)))
    qrs_change, warnings = np.empty(len(leads)), []

    def clean(lead: np.ndarray) -> None:
        clean_in_place(lead, guarded, in_qrs, taps=taps, mu=mu, eps=eps, rehearse=True)

    for i, lead in enumerate(leads):
        usual = of_one_polarity(lead, fs_hz, beats)
        for j, reference in enumerate(references):
            guarded[j] = reference
            sizes[i, j] = guard(guarded[j], lead, fs_hz, usual)
        clean(cleaned[i])
        shapes = by_shape(cleaned[i], fs_hz, beats)
        left = [
            max([0, *(guard_shape(row, cleaned[i], fs_hz, s) for s in shapes)]) for row in guarded
        ]
        if any(left):
            sizes[i], cleaned[i] = np.maximum(sizes[i], left), lead
            clean(cleaned[i])
        for j, row in enumerate(guarded):
            coherence[i, j], explained[i, j] = _coherence(lead, row, segment)
        # NLMS adds noise of its own, up to about μ times the lead's power.
        useless = np.nansum(explained[i]) < min(mu, _USEFUL)
        unchecked = is_ecg and np.isnan(sizes[i]).all()
        if unchecked or (useless and not _lowered(lead, cleaned[i], round(_BLOCK_S * fs_hz))):
            cleaned[i] = lead
        check = keep_qrs(lead, cleaned[i], half, beats, usual, shapes)
        qrs_change[i], name = check.change, names[i] if names else i + 1
        if check.restored:
            warnings.append(
                f"Cleaning changed the QRS of lead {name} by over {TOLERANCE:.0%} in some beats, "
                f"so {check.restored / fs_hz:.0f} s of it are left uncleaned. Other beats may have "
                "changed too: check amplitudes against the filtered signal."
            )
        if check.suspected:
            warnings.append(
                f"Cleaning may have changed the QRS of one shape of beat in lead {name} by "
                f"{check.suspected:+.0%}: check amplitudes against the filtered signal."
            )
    crosstalk = np.fmax.reduce(sizes, axis=0)
    if (crosstalk > 0).any():
        warnings.append(
            "The noise reference also picks up the ECG. That part was taken out first, so that "
            "cleaning spares the QRS, though beats of a rare shape may still change. Stretches "
            "where the reference holds more ECG than noise are left uncleaned."
        )
    if is_ecg and np.isnan(crosstalk).any():
        warnings.append(
            f"A reference is flat, or covers fewer than {MIN_BEATS} beats, so it cannot be "
            "checked for ECG crosstalk. A lead with no checked reference is left uncleaned."
        )
    if not np.fmax.reduce(explained, axis=None) >= _USEFUL:
        warnings.append(
            f"The reference's coherence is low: it explains under {_USEFUL:.0%} of each lead's "
            "power, so it can remove little or nothing."
        )
    frequencies_hz = np.fft.rfftfreq(segment, 1 / fs_hz)
    return Cancellation(
        cleaned, frequencies_hz, coherence, explained, crosstalk, qrs_change, warnings
    )


def _coherence(lead: np.ndarray, reference: np.ndarray, segment: int) -> tuple[np.ndarray, float]:
    """Welch's coherence, and its mean weighted by the lead's power, less its value by chance."""
    starts = np.arange(0, lead.size - segment + 1, segment)
    starts = starts[:: max(-(-starts.size // _MAX_SEGMENTS), 1)]
    pairs = np.hstack([cut(row, starts, 0, segment) for row in (lead, reference)]).astype(float)
    pairs = pairs[np.isfinite(pairs).all(axis=(1, 2))]
    if len(pairs) < 2 or not np.ptp(pairs, axis=2).any(axis=0).all():
        return np.full(segment // 2 + 1, np.nan), np.nan
    pairs -= pairs.mean(axis=2, keepdims=True)
    spectra = np.fft.rfft(pairs * np.hanning(segment + 1)[:-1])
    power = np.square(np.abs(spectra)).sum(axis=0) + np.finfo(np.float32).tiny
    cross = spectra[:, 0] * spectra[:, 1].conj()
    coherence = np.abs(cross.sum(axis=0)) ** 2 / power.prod(axis=0)
    chance = np.square(np.abs(cross)).sum(axis=0) / power.prod(axis=0)
    beyond, possible = np.average([coherence - chance, 1 - chance], axis=1, weights=power[0])
    return coherence, max(float(beyond / possible), 0.0)


def _lowered(lead: np.ndarray, cleaned: np.ndarray, block: int) -> bool:
    """Whether cleaning took power out of any block: coherence misses bursts and changing paths."""
    blocks = max(lead.size // block, 1)
    for before, after in zip(*(np.array_split(x, blocks) for x in (lead, cleaned)), strict=True):
        whole = np.isfinite(before)
        if whole.any() and after[whole].var() < _LOWERED * before[whole].var():
            return True
    return False
