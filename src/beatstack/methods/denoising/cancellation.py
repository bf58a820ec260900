"""Clean leads by NLMS against noise references, under one rule that is checked on the record.

Cleaning is kept, stretch by stretch and band by band, only as far as it lowers the beats' scatter
about their average, and leaves that average where it was. So NLMS is given the scatter alone: lead
and references less their averages over the beats of each shape. The heart that a reference picks
up is in its average, and cannot be mistaken for noise.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from beatstack.methods.denoising.averages import (
    NO_BEATS,
    Averages,
    SortedBeats,
    find_beats,
    spare_average,
)
from beatstack.methods.denoising.bands import Band, Bank, pieces, share
from beatstack.methods.denoising.nlms import clean_in_place
from beatstack.methods.filters import band_limit

_PIECE_S = 1800.0
_BELOW_MAINS_HZ = 30.0
_STRETCH_S, _STRETCH_CYCLES = 1.0, 16  # whichever is longer, so that chance decides little
_MOSTLY_HEART = 0.5  # of a reference's scatter; it is trusted fully up to half of this
_STEP_PER_HZ, _LARGEST_STEP = 0.01, 0.05  # beyond these, the weights follow the lead itself
_LOWERED = 0.12  # of the scatter: more than chance gives. Cleaning is kept fully at twice this
_MOMENT_S, _MOMENT_CYCLES = 0.06, 2  # short enough to see one odd QRS


@dataclass(frozen=True)
class Cancellation:
    cleaned: np.ndarray  # (lead, samples) float32
    references: np.ndarray  # (reference, samples) float32, less the heart that they pick up
    beats: np.ndarray  # the samples of those of the commonest shape


Adapt = Callable[..., None]  # `clean_in_place` with the user's settings


def cancel(
    leads: ArrayLike,
    references: ArrayLike,
    fs_hz: float,
    *,
    heart: bool = True,
    taps: int = 5,
    mu: float = 0.0049,
    eps: float | None = None,
) -> Cancellation:
    """Clean `leads` (lead, samples) with `references` (reference, samples).

    An ECG with too few like beats cannot be checked, and is left as it was. Without `heart`
    there are no beats, and the scatter is the signal's power.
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
    adapt = partial(clean_in_place, taps=taps, mu=mu, eps=eps, rehearse=True)
    cleaned, freed, usual = leads.copy(), references.copy(), [np.empty(0, int)]
    for piece, _ in pieces(leads.shape[1], round(_PIECE_S * fs_hz)):
        own, others = leads[:, piece], references[:, piece]
        others = others - np.array([_level(row) for row in others])[:, None]
        beats = NO_BEATS
        if heart:
            # A first cleaning shows the beats' times and shapes.
            beats = _rough_beats(own, others, fs_hz, adapt)
            if len(beats.shapes):
                beats = find_beats(own - _noise(own, others, fs_hz, beats, mu, adapt)[0], fs_hz)
            if not len(beats.shapes):
                continue
        noises, hearts = _noise(own, others, fs_hz, beats, mu, adapt)
        places = np.rint(beats.aligned).astype(int)
        for noise, lead in zip(noises, own, strict=True):
            # A run averages the kept beats at their peaks too, and not only once aligned.
            for group in (beats.peaks[beats.kept], *(places[mask] for mask in beats.shapes)):
                spare_average(noise, lead, group, fs_hz)
        cleaned[:, piece], freed[:, piece] = own - noises, others - hearts
        usual.append(piece.start + places[beats.kept])
    return Cancellation(cleaned, freed, np.concatenate(usual))


def _level(row: np.ndarray) -> np.float32:
    known = row[np.isfinite(row)]
    return np.median(known) if known.size else np.float32(0)


def _rough_beats(
    leads: np.ndarray, references: np.ndarray, fs_hz: float, adapt: Adapt
) -> SortedBeats:
    """Plain NLMS removes bursts that look like beats; where it cancels the QRS, the lead has it."""
    both = np.vstack([leads, leads])
    for lead in both[len(leads) :]:
        adapt(lead, references, np.zeros(lead.size, bool))
    if fs_hz > 2 * _BELOW_MAINS_HZ:  # beats marked on its crests would average the hum
        both = band_limit(both, fs_hz, highpass_hz=None, lowpass_hz=_BELOW_MAINS_HZ)
    return find_beats(both, fs_hz)


def _noise(
    leads: np.ndarray,
    references: np.ndarray,
    fs_hz: float,
    beats: SortedBeats,
    mu: float,
    adapt: Adapt,
) -> tuple[np.ndarray, np.ndarray]:
    """The noise that can be taken off each lead, and the heart in each reference."""
    bank = Bank(leads.shape[1], fs_hz)
    averages = [Averages(beats.aligned / fs_hz, beats.shapes, band) for band in bank.bands]
    guides = [_take_apart(row, bank, averages) for row in references]
    noises = np.empty_like(leads)
    for noise, lead in zip(noises, leads, strict=True):
        parts = _take_apart(lead, bank, averages)
        bands = zip(parts, *(_trusted(parts, guide) for guide in guides), strict=True)
        noise[:] = bank.join([_lowering(part, rows, fs_hz, mu, adapt) for part, *rows in bands])
    return noises, np.array([bank.join([part.heart for part in guide]) for guide in guides])


@dataclass(frozen=True)
class _Part:
    """One band of a lead or a reference."""

    band: Band
    heart: np.ndarray  # the averages
    scatter: np.ndarray  # the rest; 0 in a gap
    steady: np.ndarray  # outside gaps and the QRS, whose own variation only disturbs NLMS


def _take_apart(signal: np.ndarray, bank: Bank, averages: list[Averages]) -> list[_Part]:
    parts = []
    for average, part in zip(averages, bank.split(signal), strict=True):
        known = bank.known(signal, average.band)
        heart = average.of(part, known)
        in_qrs = average.frames.in_qrs if average.frames else 0
        steady = known - in_qrs > 0.5
        parts.append(_Part(average.band, heart, (part - heart) * known, steady))
    return parts


def _trusted(lead: list[_Part], reference: list[_Part]) -> list[np.ndarray]:
    """Each band of a reference's scatter, silenced where it may be the heart's own variation.

    A reference that sees the average heart sees as much of an ectopic beat, or of a change in ST.
    """
    own, seen = (sum(np.mean(part.heart**2) for part in parts) for parts in (lead, reference))
    trusted = []
    for one, other in zip(lead, reference, strict=True):
        moment_s = max(_MOMENT_S, _MOMENT_CYCLES / one.band.centre_hz)
        heart = seen * one.band.smooth(one.scatter**2, moment_s)
        whole = own * one.band.smooth(other.scatter**2, moment_s)
        trusted.append(other.scatter * np.minimum(2 - 2 * share(heart, _MOSTLY_HEART * whole), 1))
    return trusted


def _lowering(
    lead: _Part, references: list[np.ndarray], fs_hz: float, mu: float, adapt: Adapt
) -> np.ndarray:
    """What NLMS finds in one band of a lead, as far as taking it off lowers the scatter."""
    band, rest = lead.band, lead.scatter.copy()
    # A slower band has fewer samples to learn from, and so takes larger steps.
    step = max(mu, min(mu * fs_hz / band.rate_hz, _STEP_PER_HZ * band.centre_hz, _LARGEST_STEP))
    adapt(rest, references, ~lead.steady, mu=step)
    noise = np.where(lead.scatter == 0, 0, lead.scatter - rest)
    stretch_s = max(_STRETCH_S, _STRETCH_CYCLES / band.centre_hz)
    before, after = (band.smooth(x**2 * lead.steady, stretch_s) for x in (lead.scatter, rest))
    return noise * share((1 - _LOWERED) * before - after, _LOWERED * before)
