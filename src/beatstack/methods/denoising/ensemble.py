"""Clean an ECG from its own beats, with no reference.

In each octave band, a beat is estimated in steps: the mean of the beats like it, then what the most
alike, the nearest in time and every second beat still share. Each mean weights its beats by their
inverse noise at that lag, and is shrunk by 1 - chance / power, so that it adds only what stands
above its own standard error. Of the beat's own residual the Wiener share S / (S + N) is kept, where
S is how much like beats differ when they are quiet and N is the noise at that time.

Muscle noise always shows above 20 Hz, where the heart has only its QRS. A slow residual far larger
than that level explains is therefore kept: it may be an ectopic beat, flutter or a blocked P wave.
A beat like no other, and time that belongs to no beat, stay as they came.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from beatstack.methods.beats.qrs import detect
from beatstack.methods.denoising import likeness
from beatstack.methods.denoising.bands import Band, Bank, pieces, share
from beatstack.methods.denoising.frames import QRS_S, Frames
from beatstack.methods.denoising.likeness import Likeness, Trace, apart, bell
from beatstack.methods.stretches import as_leads

MIN_BEATS = 5

_PIECE_S, _MARGIN_S, _SEAM_S = 200.0, 10.0, 1.0
_MUSCLE_HZ = 32  # the bands from here up measure the muscle noise
_SHAPE_HZ = 4  # those from here up tell beats apart
# The constants were chosen on every second MIT-BIH record, in muscle noise. They trade the gain
# against how much survives of an ST episode, of alternans and of ventricular beats.
_MOST_NOISE = {1: 100, 2: 3, 4: 0.6, 8: 0.15, 16: 1.5}  # in each band, over the muscle bands'
_NOISE_S, _NOISE_CYCLES = 0.15, 3.3  # over which the noise's power is taken
_IN_QRS = 0.05  # weight of the QRS in that power, since its own variation is no noise
_QUIET = 0.1  # quantile of the noise, below which a beat gains little more weight
_RECENT_BEATS, _ALTERNATING_BEATS = 4.0, 30.0
# Power over chance, from which each thing counts. Recent and alternating means count soonest.
_BROAD, _CLOSE, _RECENT, _ALTERNATING, _DRAFT, _OWN = 2.0, 2.0, 0.25, 0.5, 2.0, 8.0
_VARIATION = 0.7  # share of the quiet beats' scatter that is taken to be the heart's
_DOUBT = 2.0  # times the means' variance, which the beat's own residual may correct
_STEADY = 0.7  # share of the steady power in a muscle band that is noise
_TINY = np.float32(1e-9)  # beside a lead's power of 1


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
    bands = bank.bands[::-1]  # the muscle bands come first, as they limit the others' noise
    frames = [Frames(times_s, band) for band in bands]
    traces = [_traces(lead, bank, frames) for lead in leads / sizes]
    shaped = sum(band.centre_hz >= _SHAPE_HZ for band in bands)

    def pairs() -> list[tuple[Trace, Frames]]:
        return [(lead[index], frames[index]) for lead in traces for index in range(shaped)]

    # Noisy beats can be compared only loosely. That is enough to align them and to draft them.
    rhythm, sharpness = likeness.by_rhythm(times_s), len(leads) ** -0.5
    like = likeness.compare(pairs(), rhythm, sharpness / 4)
    for _ in range(2):
        times_s = times_s + likeness.delays_s(pairs(), like)
        frames = [Frames(times_s, band) for band in bands]
    for lead in traces:
        for index in range(1, shaped):
            _draft(lead[index], frames[index], like, _most_noise(lead, bands[index]))
    like = likeness.compare(pairs(), rhythm, sharpness)
    steps = _steps(like)
    own = np.array([_finish(lead, frames, like, steps) for lead in traces])
    estimates = [bank.join([trace.estimate for trace in lead[::-1]]) for lead in traces]
    return estimates * sizes, own[:, : leads.shape[1]]


def _traces(lead: np.ndarray, bank: Bank, all_frames: list[Frames]) -> list[Trace]:
    traces: list[Trace] = []
    for part, frames in zip(bank.split(lead)[::-1], all_frames, strict=True):
        trace = Trace(frames.band, part, bank.known(lead, frames.band), part, part)
        trace.noise = np.minimum(_power(part**2, trace, frames), _most_noise(traces, frames.band))
        traces.append(trace)
    return traces


def _draft(trace: Trace, frames: Frames, like: Likeness, most_noise: np.ndarray | float) -> None:
    """A rough estimate of one band, to compare beats with."""
    mean, _ = _mean(
        like.broad, _weights(trace.noise, trace, frames, like), frames.cut(trace.signal)
    )
    residual = trace.signal - frames.lay(like.usual * mean)
    trace.noise = np.minimum(_power(residual**2, trace, frames), most_noise)
    dropped = share(_DRAFT * trace.noise, _envelope(residual, trace.band))
    trace.estimate = trace.signal - dropped * residual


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


def _finish(
    lead: list[Trace], all_frames: list[Frames], like: Likeness, steps: list[_Step]
) -> np.ndarray:
    """Estimate each band. Returns the share of the lead's own, with bands weighted by power."""
    coarse = lead[2].band
    own, total, floor = np.zeros(coarse.size, np.float32), 0.0, np.inf
    for rank, (trace, frames) in enumerate(zip(lead, all_frames, strict=True)):
        band, muscular = trace.band, trace.band.centre_hz >= _MUSCLE_HZ
        # The later steps cost most in the fast bands, and find nothing there.
        model, doubt, scatter = _model(
            trace, frames, like, steps[: rank + 1] if muscular else steps
        )
        # What is steady between the QRS is noise in a muscle band, and as much of it in the others.
        between = scatter[::4][(frames.owned[::4] > 0.9) & (np.abs(frames.lag_s) > QRS_S)]
        steady = np.median(between) if between.size else 0.0
        floor = min(floor, steady) if muscular else floor
        scatter = np.maximum(scatter - (_STEADY * steady if muscular else floor), 0)
        variation = frames.spread(_VARIATION * scatter + _DOUBT * doubt)

        residual, most_noise = trace.signal - model, _most_noise(lead, band)
        power = _power(residual**2, trace, frames)
        noise = np.maximum(power - _power(variation, trace, frames), 0.05 * power)
        usual = share(variation, variation + noise)
        striking = 1 - share(np.minimum(_OWN * power, most_noise), _envelope(residual, band))
        alone = 1 - frames.spread(1 if muscular else like.usual)
        keep = np.maximum.reduce([usual, striking, alone])
        trace.estimate, trace.noise = model + keep * residual, np.minimum(power, most_noise)
        weight = np.mean(trace.estimate**2)
        own += weight * coarse.resample(keep)
        total += weight
    return lead[0].band.resample(share(own, total))


def _model(
    trace: Trace, frames: Frames, like: Likeness, steps: list[_Step]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The beats as the others show them; and by beat and lag, its variance and their scatter."""
    band, rest, noise = trace.band, frames.cut(trace.signal), trace.noise
    if band.centre_hz < _MUSCLE_HZ:  # here the noise so far holds P and T, or is capped
        first, _ = _mean(like.broad, _weights(noise, trace, frames, like), rest)
        noise = _power(frames.spread((rest - like.usual * first) ** 2), trace, frames)
    weights = _weights(noise, trace, frames, like)
    variances = weights**2 * frames.pick(noise)
    model, doubt = np.zeros((2, *rest.shape), np.float32)
    for step in steps:
        mean, total = _mean(step.neighbours, weights, rest * step.signs)
        chance = step.neighbours**2 @ variances / total**2
        kept = (1 - share(step.threshold * chance, _envelope(mean, band))) * like.usual
        mean *= kept * step.signs
        model, rest, doubt = model + mean, rest - mean, doubt + kept * chance
    scatter, _ = _mean(like.shape, weights**2, rest**2)  # squared, to hear the quietest beats
    return frames.lay(model), doubt, band.smooth(scatter, 0.25 / band.centre_hz)


def _weights(noise: np.ndarray, trace: Trace, frames: Frames, like: Likeness) -> np.ndarray:
    """(beats, lags): what each sample counts in the other beats' means."""
    known = np.sort(noise[::8][trace.known[::8] > 0])
    quiet = known[int(_QUIET * len(known))] if len(known) else 0
    return frames.owned * like.usual * frames.pick(trace.known / (noise + quiet))


def _mean(
    neighbours: np.ndarray, weights: np.ndarray, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    total = neighbours @ weights + _TINY
    return neighbours @ (weights * rows) / total, total


def _envelope(values: np.ndarray, band: Band) -> np.ndarray:
    """The power at each moment, as finely as the band allows."""
    return band.smooth(values**2, 0.5 / band.centre_hz)


def _power(squares: np.ndarray, trace: Trace, frames: Frames) -> np.ndarray:
    """The running mean of `squares`, in which the QRS counts little and a gap not at all."""
    seconds = max(_NOISE_S, _NOISE_CYCLES / trace.band.centre_hz)
    weights = trace.known * (1 - (1 - _IN_QRS) * frames.in_qrs) + np.float32(1e-4)
    total, count = (trace.band.smooth(x, seconds) for x in (weights * squares, weights))
    return np.abs(total / count) + _TINY


def _most_noise(lead: list[Trace], band: Band) -> np.ndarray | float:
    """The most power that muscle noise can have in a band, given what its own bands show."""
    if band.centre_hz >= _MUSCLE_HZ:
        return np.inf
    muscle = band.resample(lead[0].noise) + band.resample(lead[1].noise)
    muscle = band.smooth(muscle, max(0.25, _NOISE_CYCLES / band.centre_hz))
    return _MOST_NOISE[band.centre_hz] * np.abs(muscle) + _TINY
