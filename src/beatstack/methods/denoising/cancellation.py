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

from beatstack.methods.alignment.dispatch import align
from beatstack.methods.beats.qrs import detect_qrs
from beatstack.methods.beats.selection import select_beats
from beatstack.methods.denoising.bands import Band, Bank, pieces, share
from beatstack.methods.denoising.frames import QRS_S, Frames
from beatstack.methods.denoising.nlms import clean_in_place
from beatstack.methods.ensemble import cut

MIN_BEATS = 5  # of one shape, to have an average

_PIECE_S = 1800.0
_BEAT_S = (-0.3, 0.45)  # from P to T
_SHAPE_S = (-0.1, 0.1)
_SHIFT_S = 0.02
_STRETCH_S, _STRETCH_CYCLES = 1.0, 16  # whichever is longer, so that chance decides little
_CLEAR = 5.0  # an average's power over its squared standard error, where it starts to count
_MOSTLY_HEART = 0.5  # of a reference's scatter; it is trusted fully up to half of this
_LEEWAY = 0.5  # standard errors by which an average may move: it holds noise that should go
_STEP_PER_HZ, _LARGEST_STEP = 0.01, 0.05  # beyond these, the weights follow the lead itself
_LOWERED = (
    0.12  # of the scatter, which an unrelated reference stays under; kept fully at twice this
)
_MOMENT_S, _MOMENT_CYCLES = 0.25, 2  # short enough to see one ectopic beat


@dataclass(frozen=True)
class Cancellation:
    cleaned: np.ndarray  # (lead, samples) float32
    references: np.ndarray  # (reference, samples) float32, less the heart that they pick up
    beats: np.ndarray  # the samples of those of the commonest shape


@dataclass(frozen=True)
class _Beats:
    peaks: np.ndarray  # whole samples
    aligned: np.ndarray  # fractional ones
    shapes: np.ndarray  # (shapes, beats): a mask of each common shape
    kept: np.ndarray  # a mask of those fit to average


_NO_BEATS = _Beats(np.empty(0, int), np.empty(0), np.empty((0, 0), bool), np.empty(0, bool))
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

    An ECG without `MIN_BEATS` like beats cannot be checked, and is left as it was. Without `heart`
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
        beats = _NO_BEATS
        if heart:
            # Plain NLMS removes bursts that look like beats; where it cancels the QRS instead,
            # the raw lead has it. A first cleaning then shows the beats' times and shapes.
            plain = own.copy()
            for lead in plain:
                adapt(lead, others, np.zeros(lead.size, bool))
            beats = _find_beats(np.vstack([own, plain]), fs_hz)
            if len(beats.shapes):
                beats = _find_beats(own - _noise(own, others, fs_hz, beats, mu, adapt)[0], fs_hz)
            if not len(beats.shapes):
                continue
        noises, hearts = _noise(own, others, fs_hz, beats, mu, adapt)
        places = np.rint(beats.aligned).astype(int)
        for noise, lead in zip(noises, own, strict=True):
            # A run averages the kept beats at their peaks too, and not only once aligned.
            for group in (beats.peaks[beats.kept], *(places[mask] for mask in beats.shapes)):
                _spare_average(noise, lead, group, fs_hz)
        cleaned[:, piece], freed[:, piece] = own - noises, others - hearts
        usual.append(piece.start + places[beats.kept])
    return Cancellation(cleaned, freed, np.concatenate(usual))


def _level(row: np.ndarray) -> np.float32:
    known = row[np.isfinite(row)]
    return np.median(known) if known.size else np.float32(0)


def _find_beats(leads: np.ndarray, fs_hz: float) -> _Beats:
    places = detect_qrs(leads, fs_hz)
    if len(places) < MIN_BEATS:
        return _NO_BEATS
    chosen = select_beats(leads, fs_hz, places, span_s=_BEAT_S, core_s=_SHAPE_S)
    shapes = np.arange(chosen.shape_class.max() + 1)[:, None] == chosen.shape_class
    shapes = shapes[shapes.sum(axis=1) >= MIN_BEATS]
    # Peaks lie on the noise's crests, which would then pass for part of the average.
    times = chosen.fiducials.astype(float)
    half, reach = round(QRS_S * fs_hz), round(_SHIFT_S * fs_hz)
    for members in shapes:
        rows = np.nan_to_num(cut(leads, times[members], -half - reach, half + reach))
        delays = align(rows, "matched_filter", max_shift=reach, window=(reach, reach + 2 * half))
        times[members] += np.nan_to_num(delays)
    return _Beats(chosen.fiducials, np.sort(times), shapes, chosen.reason == 0)


def _noise(
    leads: np.ndarray, references: np.ndarray, fs_hz: float, beats: _Beats, mu: float, adapt: Adapt
) -> tuple[np.ndarray, np.ndarray]:
    """The noise that can be taken off each lead, and the heart in each reference."""
    bank = Bank(leads.shape[1], fs_hz)
    averages = [_Averages(beats.aligned / fs_hz, beats.shapes, band) for band in bank.bands]
    guides = [_take_apart(row, bank, averages) for row in references]
    noises = np.empty_like(leads)
    for noise, lead in zip(noises, leads, strict=True):
        parts = _take_apart(lead, bank, averages)
        bands = zip(parts, *(_trusted(parts, guide) for guide in guides), strict=True)
        noise[:] = bank.join([_lowering(part, rows, fs_hz, mu, adapt) for part, *rows in bands])
    return noises, np.array([bank.join([part.heart for part in guide]) for guide in guides])


class _Averages:
    """The average of each shape of beat in one band, laid along time."""

    def __init__(self, times_s: np.ndarray, shapes: np.ndarray, band: Band) -> None:
        self.band, self.shapes = band, shapes.astype(np.float32)
        self.frames = Frames(times_s, band) if len(shapes) else None

    def of(self, part: np.ndarray, known: np.ndarray) -> np.ndarray:
        """What stands clear of its own standard error; quiet beats count most."""
        if not self.frames:
            return np.zeros_like(part)
        rows, weights = self.frames.cut(part), self.frames.owned * self.frames.pick(known)
        mean, _ = self._mean(rows, weights)
        scatter = np.vecdot(weights, (rows - self.shapes.T @ mean) ** 2)
        quiet = share(scatter.mean(), scatter + scatter.mean())
        mean, variance = self._mean(rows, weights * quiet[:, None])
        chance, power = (self.band.smooth(x, 1 / self.band.centre_hz) for x in (variance, mean**2))
        mean *= 1 - share(_CLEAR * chance, power) ** 2
        return self.frames.lay(self.shapes.T @ mean)

    def _mean(self, rows: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        total = self.shapes @ weights + 1e-6
        mean = self.shapes @ (weights * rows) / total
        return mean, self.shapes @ (weights * (rows - self.shapes.T @ mean)) ** 2 / total**2


@dataclass(frozen=True)
class _Part:
    """One band of a lead or a reference."""

    band: Band
    heart: np.ndarray  # the averages
    scatter: np.ndarray  # the rest; 0 in a gap
    steady: np.ndarray  # outside gaps and the QRS, whose own variation only disturbs NLMS


def _take_apart(signal: np.ndarray, bank: Bank, averages: list[_Averages]) -> list[_Part]:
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


def _spare_average(noise: np.ndarray, lead: np.ndarray, beats: np.ndarray, fs_hz: float) -> None:
    """Take out of `noise`, in place, whatever would move the beats' average beyond its leeway."""
    start, stop = (round(lag_s * fs_hz) for lag_s in _BEAT_S)
    rows = cut(lead, beats, start, stop)[:, 0]
    whole = np.isfinite(rows[:, 0])
    if whole.sum() < 2:
        return
    error = rows[whole].std(axis=0) / np.sqrt(whole.sum())
    leeway = _LEEWAY * np.minimum(error, np.median(error))
    index = beats[whole, None] + np.arange(start, stop)
    overlap = np.maximum(np.bincount(index.ravel(), minlength=len(noise)), 1)
    in_qrs = np.abs(np.arange(start, stop)) <= QRS_S * fs_hz
    qrs = (rows[whole].mean(axis=0) - rows[whole][:, in_qrs].mean()) * in_qrs
    qrs /= max(np.linalg.norm(qrs), np.finfo(np.float32).tiny)
    for _ in range(4):  # the windows of close beats overlap, so one round does not do
        moved = noise[index].mean(axis=0)
        allowed = np.clip(moved, -leeway, leeway)
        allowed -= (allowed @ qrs) * qrs  # crosstalk too faint to be seen would scale the QRS
        excess = np.broadcast_to(moved - allowed, index.shape)
        noise -= np.bincount(index.ravel(), excess.ravel(), len(noise)) / overlap
