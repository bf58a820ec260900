"""Clean an ECG from its own beats, with no reference.

In each octave band, a beat is estimated in steps: the mean of the beats like it, then what the most
alike, the nearest in time and every second beat still share. Each mean weights its beats by their
inverse noise at that lag, and is shrunk by 1 - chance / power, so that it adds only what stands
above its own standard error. Of the beat's own residual the Wiener share S / (S + N) is kept, where
S is how much like beats differ when they are quiet and N is the noise at that time.

Muscle noise always shows above 20 Hz, where the heart has only its QRS, and `motion` says when the
electrodes move. A residual far larger than those two explain is kept: it may be an ectopic beat,
flutter or a blocked P wave. A beat like no other, one that the input does not show (`presence`),
and time that belongs to no beat stay as they came.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from beatstack.methods.beats.qrs import detect
from beatstack.methods.denoising import likeness, motion, presence
from beatstack.methods.denoising.bands import Bank, pieces, share
from beatstack.methods.denoising.frames import QRS_S, Frames
from beatstack.methods.denoising.likeness import Likeness, apart, bell
from beatstack.methods.denoising.traces import (
    NOISE_CYCLES,
    TINY,
    Trace,
    muscle_power,
    weighted_mean,
)
from beatstack.methods.stretches import as_leads

MIN_BEATS = 5

_PIECE_S, _MARGIN_S, _SEAM_S = 200.0, 10.0, 1.0
_SHAPE_HZ = 4  # the bands from here up tell beats apart
# The constants were chosen on every second MIT-BIH record, in recorded noise. They trade the gain
# against how much survives of an ST episode, of alternans and of ventricular beats.
_MOST_NOISE = {1: 100, 2: 3, 4: 0.6, 8: 0.15, 16: 1.5}  # in each band, over the muscle bands'
_RECENT_BEATS, _ALTERNATING_BEATS = 4.5, 45.0
# Power over chance, from which each thing counts. Recent and alternating means count soonest.
_BROAD, _CLOSE, _RECENT, _ALTERNATING, _DRAFT, _OWN = 2.0, 2.0, 0.22, 0.35, 2.0, 8.0
_VARIATION = 0.7  # share of the quiet beats' scatter that is taken to be the heart's
_ERROR = 1.5  # times the means' variance, which the beat's own residual may correct
_STEADY = 0.7  # share of the steady power in a muscle band that is noise


@dataclass(frozen=True)
class Cleaned:
    signal: np.ndarray  # (lead, samples) float32
    own_share: np.ndarray  # the same shape: 1 where the input passes, 0 where other beats stand in
    beats: int  # that were found


def from_like_beats(signal: ArrayLike, fs_hz: float, beats: np.ndarray | None = None) -> Cleaned:
    """Clean (samples,) or (leads, samples). `beats` are samples; None detects them. Gaps stay."""
    leads = as_leads(signal, fs_hz)
    beats = detect(leads, fs_hz).positions if beats is None else beats
    cleaned, own_share = leads.copy(), np.where(np.isfinite(leads), np.float32(1), leads)
    margin, seam = round(_MARGIN_S * fs_hz), _SEAM_S * fs_hz
    for piece, inner in pieces(leads.shape[1], round(_PIECE_S * fs_hz), margin):
        inside = beats[(beats >= piece.start) & (beats < piece.stop)] - piece.start
        part = leads[:, piece]
        live = np.flatnonzero(np.fmax.reduce(part, axis=1) > np.fmin.reduce(part, axis=1))
        if len(inside) < MIN_BEATS or not len(live):
            continue
        estimate, own = _clean(part[live], fs_hz, inside / fs_hz)
        samples, fade = np.arange(part.shape[1], dtype=np.float32), 1.0
        if inner.start > 0:
            fade *= np.clip((samples - inner.start) / seam + 0.5, 0, 1)
        if inner.stop < part.shape[1]:
            fade *= np.clip((inner.stop - samples) / seam + 0.5, 0, 1)
        cleaned[live, piece] += fade * (estimate - part[live])
        own_share[live, piece] += fade * (own - 1)
    return Cleaned(cleaned, own_share, len(beats))


@dataclass(frozen=True)
class _Step:
    neighbours: np.ndarray  # (beats, beats)
    threshold: float
    signs: np.ndarray | float = 1.0


def _clean(leads: np.ndarray, fs_hz: float, times_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    bank, sizes = Bank(leads.shape[1], fs_hz), np.nanstd(leads, axis=1, keepdims=True)
    # The muscle bands come first, as they limit the others' noise.
    frames = [Frames(times_s, band) for band in bank.bands[::-1]]
    traces = [_traces(lead, bank, frames) for lead in leads / sizes]
    shaped = [trace for lead in traces for trace in lead if trace.band.centre_hz >= _SHAPE_HZ]

    # Noisy beats can be compared only loosely. That is enough to align them and to draft them.
    rhythm, sharpness = likeness.by_rhythm(times_s), len(leads) ** -0.5
    like = likeness.compare(shaped, rhythm, sharpness / 4)
    for _ in range(2):
        times_s = times_s + likeness.delays_s(shaped, like)
        for same_band in zip(*traces, strict=True):
            moved = Frames(times_s, same_band[0].band)
            for trace in same_band:
                trace.frames = moved
    for lead in traces:
        motion.mark(lead, like, times_s)
        for trace in lead[1:]:
            if trace.band.centre_hz >= _SHAPE_HZ:
                _draft(trace, like, _most_noise(lead, trace))
    like = likeness.compare(shaped, rhythm, sharpness)
    steps = _steps(like)
    for lead in traces:
        _finish(lead, like, steps)
    presence.pass_doubted(traces)
    estimates = [bank.join([trace.estimate for trace in lead[::-1]]) for lead in traces]
    own = np.array([_own_share(lead) for lead in traces])
    return estimates * sizes, own[:, : leads.shape[1]]


def _traces(lead: np.ndarray, bank: Bank, all_frames: list[Frames]) -> list[Trace]:
    parts = zip(all_frames, bank.split(lead)[::-1], strict=True)
    traces = [Trace(frames, part, bank.known(lead, frames.band)) for frames, part in parts]
    for trace in traces:
        trace.noise = np.minimum(trace.noise, _most_noise(traces, trace))
    return traces


def _draft(trace: Trace, like: Likeness, most_noise: np.ndarray | float) -> None:
    """A rough estimate of one band, to compare beats with."""
    trace.model = trace.frames.lay(like.usual * like.mean(trace, like.broad))
    residual = trace.signal - trace.model
    trace.noise = np.minimum(trace.power(residual**2), most_noise)
    trace.keep = 1 - share(_DRAFT * trace.noise, trace.band.envelope(residual))


def _steps(like: Likeness) -> list[_Step]:
    count = np.arange(len(like.shape))
    distance = apart(count) ** 2 / 2
    signs = (1 - 2 * (count[:, None] % 2)).astype(np.float32)
    return [
        _Step(like.broad, _BROAD),
        _Step(like.close, _CLOSE),
        _Step(like.shape * bell(distance / _RECENT_BEATS**2), _RECENT),
        _Step(like.shape * bell(distance / _ALTERNATING_BEATS**2), _ALTERNATING, signs),
    ]


def _finish(lead: list[Trace], like: Likeness, steps: list[_Step]) -> None:
    """Set each band's model, and how much of its residual is kept."""
    floor = np.inf
    for rank, trace in enumerate(lead):
        frames, muscular = trace.frames, trace.muscular
        # The later steps cost most in the fast bands, and find nothing there.
        trace.model, error, scatter = _model(trace, like, steps[: rank + 1] if muscular else steps)
        # What is steady between the QRS is noise in a muscle band, and as much of it in the others.
        between = scatter[::4][(frames.owned[::4] > 0.9) & (np.abs(frames.lag_s) > QRS_S)]
        steady = np.median(between) if between.size else 0.0
        floor = min(floor, steady) if muscular else floor
        varying = np.maximum(scatter - (_STEADY * steady if muscular else floor), 0)
        variation = frames.spread(_VARIATION * varying + _ERROR * error)
        if not muscular:  # in motion no beat is quiet, so all that is steady is noise
            in_motion = frames.spread(_VARIATION * np.maximum(scatter - steady, 0) + error)
            variation += trace.moving * (in_motion - variation)

        residual, most_noise = trace.signal - trace.model, _most_noise(lead, trace)
        power = trace.power(residual**2)
        noise = np.maximum(power - trace.power(variation), 0.05 * power)
        usual = share(variation, variation + noise)
        striking = 1 - share(np.minimum(_OWN * power, most_noise), trace.band.envelope(residual))
        alone = 1 - frames.spread(1 if muscular else like.usual)
        trace.keep = np.maximum.reduce([usual, striking, alone])
        trace.noise = np.minimum(power, most_noise)


def _model(
    trace: Trace, like: Likeness, steps: list[_Step]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The beats as the others show them; and by beat and lag, its variance and their scatter."""
    band, frames = trace.band, trace.frames
    rest, noise = frames.cut(trace.signal), trace.noise
    if not trace.muscular:  # here the noise so far holds P and T, or is capped
        noise = trace.power(frames.spread((rest - like.usual * like.mean(trace, like.broad)) ** 2))
    weights = like.usual * trace.weights(noise)
    variances = weights**2 * frames.pick(noise)
    model, error = np.zeros((2, *rest.shape), np.float32)
    for step in steps:
        mean, total = weighted_mean(step.neighbours, weights, rest * step.signs)
        chance = step.neighbours**2 @ variances / total**2
        kept = (1 - share(step.threshold * chance, band.envelope(mean))) * like.usual
        mean *= kept * step.signs
        model, rest, error = model + mean, rest - mean, error + kept * chance
    scatter, _ = weighted_mean(like.shape, weights**2, rest**2)  # squared: the quietest beats count
    return frames.lay(model), error, band.smooth(scatter, 0.25 / band.centre_hz)


def _most_noise(lead: list[Trace], trace: Trace) -> np.ndarray | float:
    """The most power that muscle noise and motion can have in one band of the lead."""
    if trace.muscular:
        return np.inf
    band = trace.band
    muscle = muscle_power(lead, band, max(0.25, NOISE_CYCLES / band.centre_hz))
    return _MOST_NOISE[band.centre_hz] * muscle + trace.most_motion + TINY


def _own_share(lead: list[Trace]) -> np.ndarray:
    """The share of the residual that is kept, with the bands weighted by their power."""
    coarse = lead[2].band
    powers = [np.mean(trace.estimate**2) for trace in lead]
    own = sum(p * coarse.resample(trace.keep) for p, trace in zip(powers, lead, strict=True))
    return lead[0].band.resample(share(own, sum(powers)))
