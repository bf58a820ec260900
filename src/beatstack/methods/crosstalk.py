"""Find the ECG that a noise reference picks up, and take it out before NLMS cancels the QRS.

Muscle noise is not locked to the heart, so the reference's average over beats is its crosstalk.
Where that average is a filtered copy of the lead's, the same filter applied to the whole lead
removes the crosstalk of every beat, ectopic ones too. What still shows in the average, such as a
view of the heart that the lead lacks, is subtracted beat by beat.
"""

import numpy as np
from scipy.signal.windows import tukey

from beatstack.methods.ensemble import cut

QRS_S = 0.06  # either side of a beat
MIN_BEATS = 5
_BEAT_S = (0.25, 0.45)  # before and after a beat
_MAX_BEATS = 2000  # averaged, spread over the record
_SIGNIFICANT = 8.0  # power of the average QRS over the power that noise leaves in it
_LAGS_S = np.array([-0.004, 0.0, 0.004])
_COPY = 0.9  # share of the crosstalk's power that the lead must explain


def guard(
    reference: np.ndarray, lead: np.ndarray, fs_hz: float, beats: np.ndarray
) -> tuple[np.ndarray, float]:
    """The reference without crosstalk, and the crosstalk's peak-to-peak size in its units.

    The size is 0 if none is found, and NaN if too few beats lie outside gaps to tell.
    """
    before, after = (round(span_s * fs_hz) for span_s in _BEAT_S)
    qrs = slice(before - round(QRS_S * fs_hz), before + round(QRS_S * fs_hz) + 1)
    lags = np.round(_LAGS_S * max(fs_hz, 250)).astype(int)
    sample = beats[:: max(-(-beats.size // _MAX_BEATS), 1)]
    picked = cut(reference, sample, -before, after)[:, 0]
    copies = np.stack([cut(lead, sample - lag, -before, after)[:, 0] for lag in lags], axis=-1)
    picked -= picked.mean(axis=1, keepdims=True)
    copies -= copies.mean(axis=1, keepdims=True)
    power = picked.var(axis=1)
    usable = (power > 0) & np.isfinite(copies[:, 0]).all(axis=1)
    if usable.sum() < MIN_BEATS:
        return reference, np.nan
    picked, copies, power = picked[usable], copies[usable], power[usable].astype(float)
    # Quiet beats show the crosstalk best. The floor keeps a few of them from deciding alone.
    weights = 1 / np.maximum(power, np.quantile(power, 0.25))
    weights /= weights.sum()
    if not _locked(picked[:, qrs], weights):
        return reference, 0.0

    average = weights @ picked
    guarded = reference.copy()
    design = np.einsum("b,bsl->sl", weights, copies)
    taps = np.linalg.lstsq(design, average, rcond=1e-3)[0].astype(np.float32)
    if np.var(average - design @ taps) < (1 - _COPY) * np.var(average):
        picked -= copies @ taps
        for lag, tap in zip(lags, taps, strict=True):
            source = lead[max(-lag, 0) : lead.size - max(lag, 0)]
            guarded[max(lag, 0) : lead.size - max(-lag, 0)] -= tap * source
        guarded[: lags[-1]] = guarded[lags[0] :] = np.nan
    if _locked(picked[:, qrs], weights):
        _subtract(guarded, weights @ picked, beats, before)
    return guarded, float(np.ptp(average[qrs]))


def _locked(segments: np.ndarray, weights: np.ndarray) -> bool:
    """Whether the segments' weighted mean stands out from its own standard error."""
    segments = segments - segments.mean(axis=1, keepdims=True)
    average = weights @ segments
    error = weights**2 @ np.square(segments - average) / (1 - weights @ weights)
    return bool(average @ average > _SIGNIFICANT * error.sum())


def _subtract(signal: np.ndarray, average: np.ndarray, beats: np.ndarray, before: int) -> None:
    """Take the average off each beat, in place. Close beats share the time between them."""
    shape = (average - np.median(average)) * tukey(average.size, 0.1)
    borders = beats[1:] - np.diff(beats) * before // average.size
    starts = np.maximum(beats - before, np.r_[0, borders])
    stops = np.minimum(beats - before + average.size, np.r_[borders, signal.size])
    for origin, start, stop in zip(beats - before, starts, stops, strict=True):
        signal[start:stop] -= shape[start - origin : stop - origin]
