"""Find the ECG that a noise reference picks up, and take it out before NLMS cancels the QRS.

Muscle noise is not locked to the heart, so the reference's average over beats is its crosstalk.

1. If that average is a scaled and delayed copy of the lead's, the same copy of the whole lead is
   subtracted. This serves ectopic beats too, and false detections hardly disturb it.
2. What still shows in the average, such as a view of the heart that the lead lacks, is subtracted
   at each beat. That pulls the cleaned beats towards their mean, so a reference whose average
   would make up over half of a beat is silenced.
3. Wherever the reference is still far stronger in the QRS than between, or is faint beside the
   subtracted average, it holds more heart than noise, and is silenced there.
4. Each shape of beat reaches the reference in its own way. A first cleaning shows the shapes, and
   what is left in the average of each is subtracted as in step 2.
"""

from itertools import pairwise

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.signal.windows import tukey

from beatstack.methods.beats.qrs import detect_qrs
from beatstack.methods.beats.shapes import MAX_CLASSES, spread
from beatstack.methods.denoising.nlms import clean_in_place
from beatstack.methods.ensemble import cut

QRS_S = 0.06  # either side of a beat
MIN_BEATS = 5
_BEAT_S = (0.25, 0.45)  # before and after a beat
_MAX_BEATS = 2000  # averaged, spread over the record
_SIGNIFICANT = 8.0  # power of an average over the power that noise leaves in it
_MAX_DELAY_S = 0.008
_COPY = 0.9  # share of the crosstalk's power that a copy must explain
_MAX_LENT = 0.5  # share of a cleaned beat that may come from the subtracted average
_EXCESS = 2.5  # power in the QRS over power between, which silences the reference
_FAINT = 0.25  # power between, over the subtracted average's, which does so too
_EXCESS_BEATS = 31  # over which those powers are taken
_SHAPE_S = 0.1  # either side of a beat: any two wide QRS look alike on one slope
_MIN_SHAPE = 8  # beats
_MIN_CORRELATION = 0.9
_VOTERS = 500  # beats that choose the next shape
_PIECE_S = 1800.0  # searched for beats at a time
_CHUNK = 1 << 18  # samples


def find_beats(leads: np.ndarray, references: np.ndarray, fs_hz: float) -> np.ndarray:
    """Detect beats in the leads both as they are and after unguarded NLMS.

    A burst of noise that is taken for a beat is in the reference too, and would pass for
    crosstalk. NLMS removes such bursts; where it cancels the QRS instead, the raw lead has it.
    """
    edges = np.linspace(0, leads.shape[1], int(leads.shape[1] / fs_hz / _PIECE_S) + 2).astype(int)
    found = []
    for start, stop in pairwise(edges):
        both = np.vstack([leads[:, start:stop]] * 2, dtype=np.float32)
        centred = [row - _mean(row) for row in references[:, start:stop]]
        for lead in both[len(leads) :]:
            clean_in_place(lead, centred, np.zeros(lead.size, bool), rehearse=True)
        found.append(start + detect_qrs(both, fs_hz))
    return np.concatenate(found)


def of_one_polarity(lead: np.ndarray, fs_hz: float, beats: np.ndarray) -> np.ndarray:
    """The beats whose QRS points the commoner way, since opposite ones cancel in an average."""
    half = round(QRS_S * fs_hz)
    shapes = np.nan_to_num(_level(cut(lead, beats, -half, half + 1)[:, 0]))
    if beats.size < 2 * MIN_BEATS:
        return beats
    some = shapes[:: -(-beats.size // _MAX_BEATS)]
    some = some / np.maximum(np.linalg.norm(some, axis=1, keepdims=True), np.finfo("f4").tiny)
    along = shapes @ np.linalg.eigh(some.T @ some)[1][:, -1]
    return beats[along * (1 if np.sign(along).sum() >= 0 else -1) >= 0]


def by_shape(lead: np.ndarray, fs_hz: float, beats: np.ndarray) -> list[np.ndarray]:
    """The beats of each common shape, the densest group first.

    Unlike the classes that choose beats to average, these allow for neither noise nor shifts:
    a group split in two costs little here, while two taken for one hide their crosstalk.
    """
    half = max(round(_SHAPE_S * fs_hz), 1)
    rows = np.nan_to_num(_level(cut(lead, beats, -half, half + 1)[:, 0]), copy=False)
    rows /= np.maximum(np.sqrt(np.vecdot(rows, rows)), np.finfo("f4").tiny)[:, None]
    shapes: list[np.ndarray] = []
    while beats.size >= _MIN_SHAPE and len(shapes) < MAX_CLASSES:
        voters = rows[spread(len(rows), _VOTERS)]
        alike = voters @ voters.T > _MIN_CORRELATION
        template = alike[alike.sum(axis=1).argmax()] @ voters
        members = rows @ template > _MIN_CORRELATION * np.linalg.norm(template)
        if members.sum() < _MIN_SHAPE:
            break
        shapes.append(beats[members])
        beats, rows = beats[~members], rows[~members]
    return shapes


def guard(reference: np.ndarray, lead: np.ndarray, fs_hz: float, beats: np.ndarray) -> float:
    """Take the mean and the crosstalk off `reference`, in place.

    Returns the crosstalk's QRS, peak to peak: 0 if none is found, and NaN if too few beats lie
    outside gaps to tell.
    """
    reference -= _mean(reference)
    before, after = (round(span_s * fs_hz) for span_s in _BEAT_S)
    half, reach = round(QRS_S * fs_hz), round(_MAX_DELAY_S * fs_hz)
    qrs = slice(before - half, before + half + 1)
    sample = beats[:: max(-(-beats.size // _MAX_BEATS), 1)]
    picked = _level(cut(reference, sample, -before, after)[:, 0])
    own = _level(cut(lead, sample, -before - reach, after + reach)[:, 0])
    power = picked.var(axis=1, dtype=float)
    usable = (power > 0) & np.isfinite(own[:, 0])
    if usable.sum() < MIN_BEATS:
        return np.nan
    picked, own, power = picked[usable], own[usable], power[usable]
    weights = _weights(power)
    average, own_average = weights @ picked, weights @ own
    first = int(np.argmax(np.abs(np.correlate(own_average, average))))
    own, own_average = (x[..., first : first + average.size] for x in (own, own_average))
    # A faint copy shows in its projection on the lead's beat long before it shows by itself.
    # The other beats give that beat, since a beat's own noise is in lead and reference alike.
    others = own_average - weights[:, None] * own
    shown, full = np.vecdot(picked, others), weights @ np.vecdot(own, others)
    alike = full > 0 and _locked(shown[:, None], weights)
    if not alike and not _locked(_level(picked[:, qrs]), weights):
        return 0.0

    gain = np.float32(weights @ shown / full if alike else 0)
    rest = picked - gain * own
    if alike and (
        not _locked(_level(rest[:, qrs]), weights)
        or np.var(weights @ rest) < (1 - _COPY) * average.var()
    ):
        picked = rest
        _subtract_copy(reference, lead, gain, reach - first)
    floor = 0.0
    if _locked(_level(picked[:, qrs]), weights):
        remainder = weights @ picked
        _subtract_average(reference, remainder, beats, before)
        # NLMS scales the reference's noise to the lead's, and the subtracted average with it.
        lent = remainder.var() * own.var(axis=0).mean()
        too_much = lent > _MAX_LENT**2 * own_average.var() * picked.var(axis=0).mean()
        floor = np.inf if too_much else _FAINT * remainder.var()
    _silence(reference, beats, half, floor)
    return float(np.ptp(average[qrs]))


def guard_shape(
    reference: np.ndarray, cleaned: np.ndarray, fs_hz: float, beats: np.ndarray
) -> float:
    """Take off a guarded `reference`, in place, what is still locked to `beats` of one shape.

    Returns its size, peak to peak, or 0. Silenced stretches stay silent.
    """
    before, after = (round(span_s * fs_hz) for span_s in _BEAT_S)
    half = round(QRS_S * fs_hz)
    qrs = slice(before - half, before + half + 1)
    sample = beats[:: -(-beats.size // _MAX_BEATS)]
    picked = _level(cut(reference, sample, -before, after)[:, 0])
    picked = picked[picked[:, qrs].var(axis=1) > 0]
    if len(picked) < _MIN_SHAPE:
        return 0.0
    weights = _weights(picked.var(axis=1, dtype=float))
    within, own = _level(picked[:, qrs]), cut(cleaned, sample, -half, half + 1).mean(axis=0)
    if not _locked(within, weights) and not _locked(within @ own.T, weights):
        return 0.0
    average, silent = weights @ picked, reference == 0
    _subtract_average(reference, average, beats, before)
    reference[silent] = 0
    return float(np.ptp(average[qrs]))


def _weights(power: np.ndarray) -> np.ndarray:
    """Quiet beats show the crosstalk best. The floor keeps a few of them from deciding alone."""
    weights = 1 / np.maximum(power, np.quantile(power, 0.25))
    return weights / weights.sum()


def _level(segments: np.ndarray) -> np.ndarray:
    return segments - segments.mean(axis=1, keepdims=True)


def _mean(signal: np.ndarray) -> np.float32:
    finite = np.isfinite(signal)
    return np.float32(signal.mean(where=finite, dtype=float) if finite.any() else 0)


def _locked(segments: np.ndarray, weights: np.ndarray) -> bool:
    """Whether the segments' weighted mean stands out from its own standard error."""
    average = weights @ segments
    error = weights**2 @ np.square(segments - average) / (1 - weights @ weights)
    return bool(average @ average > _SIGNIFICANT * error.sum())


def _subtract_copy(signal: np.ndarray, lead: np.ndarray, gain: np.float32, delay: int) -> None:
    level = _mean(lead)
    for start in range(0, signal.size, _CHUNK):
        index = np.arange(start, min(start + _CHUNK, signal.size))
        signal[start : start + _CHUNK] -= gain * (lead.take(index - delay, mode="clip") - level)


def _subtract_average(
    signal: np.ndarray, average: np.ndarray, beats: np.ndarray, before: int
) -> None:
    """Take the average off each beat, in place. Close beats share the time between them."""
    shape = (average - np.median(average)) * tukey(average.size, 0.1)
    borders = beats[1:] - np.diff(beats) * before // average.size
    starts = np.maximum(beats - before, np.r_[0, borders])
    stops = np.minimum(beats - before + average.size, np.r_[borders, signal.size])
    for origin, start, stop in zip(beats - before, starts, stops, strict=True):
        signal[start:stop] -= shape[start - origin : stop - origin]
    signal -= _mean(signal)


def _silence(signal: np.ndarray, beats: np.ndarray, half: int, floor: float) -> None:
    """Set to zero, in place, the beats around which the heart still outweighs the noise."""
    powers = np.array(
        [
            cut(signal, beats + shift, -half, half + 1)[:, 0].var(axis=1)
            for shift in (-2 * half, 0, 2 * half)
        ],
        dtype=float,
    )
    whole = np.isfinite(powers).all(axis=0)
    share = np.maximum(uniform_filter1d(whole.astype(float), _EXCESS_BEATS), 1 / _EXCESS_BEATS)
    early, within, late = uniform_filter1d(np.where(whole, powers, 0), _EXCESS_BEATS) / share
    lengths = np.diff(np.r_[0, (beats[1:] + beats[:-1]) // 2, signal.size])
    between = (early + late) / 2
    signal[np.repeat((within > _EXCESS * between) | (between < floor), lengths)] = 0
