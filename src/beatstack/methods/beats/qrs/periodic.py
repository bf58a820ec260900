"""Find and take out an artefact that repeats like a clock, as a scanner's or a stimulator's does.

A heart's autocorrelation fades within a few beats, and a machine's does not. A paced heart is a
clock too, so what repeats is an artefact only if another heart is left without it.
"""

from collections.abc import Sequence

import numpy as np
from scipy import fft
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from beatstack.methods.arrays import median, scattered
from beatstack.methods.beats.qrs import envelopes, evidence
from beatstack.methods.beats.qrs.waves import Wave
from beatstack.methods.filters import band_limit

_EPOCH_S = 20.0
_EPOCHS = 12  # at most, spread over the record
_FINER = 8  # lags to a sample
_PERIODS_S = (0.028, 3.2)  # what repeats sooner is a tone above the bands, such as the mains
_LEAST_SHARE = 0.04  # of the power: less is harmless, and chance reaches it
_LASTING = 0.6  # of the correlation at a far lag, at the periods on the way
_TRIED = 16  # near peaks, as periods
_TEETH = np.array([-7, -4, -2, -1, 1, 2, 4, 7])  # uneven, so that few fall on a heart's beats
_TEETH_APART_S = 0.4  # at least
_WANDER_HZ = 1.0
_PULSE_S = 0.06
_INEXACT = 0.07  # of a pulse's power: the most that may be left of it
_LOCKED = 0.55  # the pulses' power at a third of the beats, as a rank: 0.33 by chance
_T_WAVE_S = 0.48  # a period with room for a T wave
_PACED = 0.2  # of a pulse's size: a T wave, which makes it a paced heart's...
_PACED_WIDE = 0.05  # ...or this, if it is as wide as paced beats are
_SLOWEST_S = 2.5  # the mean interval of the heart that is left


def artefact_period_s(
    leads: Sequence[np.ndarray], fs_hz: float, bands: envelopes.Bands
) -> float | None:
    """The period of an artefact that runs beside a heart, if there is one."""
    length = bands.whole.shape[1]
    size = min(length, round(_EPOCH_S * bands.rate_hz))
    starts = size * scattered(length // size, _EPOCHS)
    epochs = np.stack([bands.parts[1:, :, at : at + size].sum(axis=0) for at in starts])
    epochs /= np.linalg.norm(epochs, axis=2, keepdims=True) + np.float32(1e-20)
    padded = 2 * fft.next_fast_len(3 * size // 4, real=True)
    spectra = fft.rfft(epochs, padded)
    power = spectra.real**2 + spectra.imag**2
    correlation = _FINER * fft.irfft(power.mean(axis=(0, 1)), _FINER * padded)[: _FINER * size // 2]
    correlation /= 1 - np.arange(len(correlation)) / (_FINER * size)
    period_s = _period_s(correlation, _FINER * bands.rate_hz)
    if period_s is None:
        return None
    phase = 2 * np.pi * period_s * fft.rfftfreq(padded, 1 / bands.rate_hz)
    strength = power @ np.cos(phase)
    epoch, worst = np.unravel_index(strength.argmax(), strength.shape)
    if _is_cardiac(bands, int(worst), starts[epoch], epochs[epoch, worst], period_s):
        return None
    trial = [lead[bands.step * starts[epoch] :][: bands.step * size] for lead in leads]
    return period_s if _is_artefact(trial, fs_hz, period_s, int(worst)) else None


def without(lead: np.ndarray, fs_hz: float, period_s: float) -> np.ndarray:
    """A finite lead less, at each sample, the median of those whole periods away."""
    level = band_limit(lead, fs_hz, highpass_hz=_WANDER_HZ, lowpass_hz=None)
    apart = fs_hz * period_s * np.ceil(_TEETH_APART_S / period_s)
    copies = np.stack([_advanced(level, tooth * apart) for tooth in _TEETH], axis=1)
    copies.sort(axis=1)  # puts NaN last
    count, rows = np.isfinite(copies).sum(axis=1), np.arange(len(lead))
    return lead - np.nan_to_num(copies[rows, (count - 1) // 2] + copies[rows, count // 2]) / 2


def _advanced(lead: np.ndarray, samples: float) -> np.ndarray:
    """The lead `samples` later, by windowed sinc interpolation, and NaN beyond its ends."""
    whole = int(np.floor(samples))
    lags = np.arange(-4, 5) - (samples - whole)
    taps = np.sinc(lags) * np.sinc(lags / 5)
    between = np.correlate(lead, (taps / taps.sum()).astype(np.float32), "same")
    padded = np.pad(between, abs(whole), constant_values=np.nan)
    return padded[abs(whole) + whole :][: len(lead)]


def _period_s(correlation: np.ndarray, rate_hz: float) -> float | None:
    """The least lag at most of whose multiples the correlation is as high as at a far peak."""
    inner = correlation[1:-1]
    peaks = 1 + np.flatnonzero((inner > correlation[:-2]) & (inner >= correlation[2:]))
    peaks = peaks[correlation[peaks] > _LEAST_SHARE]
    far = peaks[peaks > len(correlation) // 2]
    for lag in far[np.argsort(-correlation[far])[:3]]:
        high = correlation > _LASTING * correlation[lag]
        near = peaks[high[peaks] & (peaks < min(0.4 * lag, _PERIODS_S[1] * rate_hz))]
        for count in np.round(lag / near[:_TRIED]):
            multiples = np.round(np.arange(1, count) * lag / count).astype(int)
            # A steady heart is more like its next beat than like a far one.
            fading = _LASTING * np.median(correlation[multiples]) > correlation[lag]
            if high[multiples].mean() > 0.75 and not fading:
                period_s = float(lag / count / rate_hz)
                return period_s if period_s > _PERIODS_S[0] else None
    return None


def _is_cardiac(
    bands: envelopes.Bands, lead: int, start: int, epoch: np.ndarray, period_s: float
) -> bool:
    """Whether the pulses of an epoch are P waves, or beats with a T wave."""
    if period_s < _T_WAVE_S:
        return False
    period = period_s * bands.rate_hz
    ticks = np.arange(0, len(epoch) - period, period).round().astype(int)
    cycles = epoch[ticks[:, None] + np.arange(int(period))]
    pulse = Wave.at(bands, lead, start + ticks + np.abs(median(cycles)).argmax())
    if pulse.smooth and np.ptp(pulse.shape) < np.ptp(bands.whole[lead, start:][: len(epoch)]) / 2:
        return True
    return pulse.alike and pulse.t_wave > (_PACED_WIDE if pulse.smooth else _PACED)


def _is_artefact(leads: list[np.ndarray], fs_hz: float, period_s: float, worst: int) -> bool:
    """Whether the `worst` lead's pulses repeat exactly, and a heart beats regardless of them."""
    rest = without(leads[worst], fs_hz, period_s)
    low_hz, high_hz = envelopes.BANDS_HZ[1][0], envelopes.BANDS_HZ[2][1]
    both = band_limit([leads[worst] - rest, rest], fs_hz, highpass_hz=low_hz, lowpass_hz=high_hz)
    taken, left = uniform_filter1d(both**2, round(_PULSE_S * fs_hz))
    pulses = taken >= np.quantile(taken, 0.98)
    if np.median(left[pulses]) > _INEXACT * np.median(taken[pulses]):
        return False

    bands = envelopes.split([without(lead, fs_hz, period_s) for lead in leads], fs_hz)
    merged = envelopes.merge(bands)
    beats, _ = evidence.beats(bands, merged)
    # A run of tachycardia is a clock too, but the sinus beats stop for it.
    running = maximum_filter1d(taken, round(period_s * fs_hz)) > np.median(taken[pulses]) / 4
    beats = beats[running[bands.step * beats]]
    if len(beats) < max(5, running.sum() / fs_hz / _SLOWEST_S):
        return False
    # The remains of a steady heart are small, and lie on its pulses.
    at = bands.step * beats
    apart = np.median(left[at]) > np.median(taken[at])
    unlocked = np.mean(taken[running] < np.quantile(taken[at], 1 / 3)) < _LOCKED
    return bool(apart or unlocked) and Wave.at(bands, merged.best_lead, beats).alike
