"""The jitter that an alignment method leaves, judged in bands that the method did not see.

Any method can raise its own criterion by aligning noise. So the method runs again on the low band
of each beat, and two higher bands time the same beat apart from it. Noise in separate bands is
independent, so with d the method's delay and r₁, r₂ those of the two bands,

    jitter² = cov(d - r₁, d - r₂)

whatever the errors of r₁ and r₂: the three-cornered hat. Bands serve one lead as well as twelve,
whose noise is not independent. The low band holds two thirds of the timing information, so the
estimate errs on the high side, by a fifth to a half for an efficient method. In heavy noise it can
be low: a detector that picks peaks has seen every band, and the higher bands miss part of an error
that is larger than their period.
"""

from typing import NamedTuple

import numpy as np
from scipy.fft import dct, idct, irfft, next_fast_len
from scipy.ndimage import uniform_filter1d

from beatstack.methods.alignment.ml_noise import wiener_gain
from beatstack.methods.alignment.ml_posterior import advance, spectra
from beatstack.methods.arrays import sine_taper

FEWEST = 20  # beats that give an estimate
CUTOFF = np.sqrt(np.log(2)) / (2 * np.pi)  # 0.1325: Gaussian jitter σ is 3 dB down at CUTOFF / σ

_SHARES = (2 / 3, 5 / 6)  # of the timing information, below each held-out band
_FADE = 3  # bins over which the low band ends, so that it does not ring
_FINEST = 1e-3  # samples: what interpolation can resolve
_FLOOR = 1e-5  # of the beats' power: in a band with less noise, the errors of a shift would rule
_CLEAR = 4  # standard errors by which a band's waveform must show


class Bands(NamedTuple):
    seen: np.ndarray  # each beat's low band, and above it the previous beat's noise
    rest: np.ndarray  # for each cosine, the share of the waveform that `seen` lacks
    held: tuple[slice, slice]  # the cosines that give r₁ and r₂
    template: np.ndarray
    delays: np.ndarray  # from `template`


def split(beats: np.ndarray, aligned: np.ndarray, delays: np.ndarray) -> Bands:
    """Of (beats, channels, samples), which `delays` bring to `aligned`.

    These only serve to find the bands, the waveform and the noise.
    """
    _, slopes, filters = _matched(aligned, undelayed(beats, delays, slope=True))
    information = np.cumsum(np.mean(filters * slopes, axis=0).sum(axis=0).clip(0))
    low, high = np.searchsorted(information, np.multiply(_SHARES, information[-1]))
    low += 1  # the fade takes the last bins from the low band
    high = max(high + 1, low + 4)

    # The upper bands are refilled, or a method that their noise or mains troubles would look better
    # than it is.
    template = aligned.mean(axis=0, keepdims=True)
    noise = undelayed(np.roll(aligned - template, 1, axis=0), -delays)
    fade = np.clip((np.arange(beats.shape[2]) - low + _FADE) / (_FADE + 1), 0, 1) * np.pi / 2
    passed, stopped = np.cos(fade).astype(np.float32), np.sin(fade).astype(np.float32)
    seen = idct(dct(beats) * passed + dct(noise) * stopped)
    # The taper ties each bin's noise to that two bins away, so two are left between bands.
    return Bands(seen, 1 - passed, (slice(low + 2, high), slice(high + 2, None)), template, delays)


def hold_out(beats: np.ndarray, bands: Bands, pilot: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What a method may see of the beats, and r₁ and r₂ as (2, beats).

    `pilot` has the best delays that `bands.seen` gives. The mean waveform's upper bands are put
    there, so that a method meets the shape that it would. A band without a waveform gives NaN.
    """
    pilot = pilot + np.median(bands.delays - pilot)
    seen = bands.seen + undelayed(idct(dct(bands.template) * bands.rest), -pilot)

    # One least-squares step from the pilot in each band. Its gain is measured on the beats as the
    # pilot leaves them, so that the pilot's own errors are not hidden.
    values, slopes, filters = _matched(undelayed(beats, pilot), undelayed(beats, pilot, slope=True))
    outputs, gains = filters * (values - values.mean(axis=0)), filters * slopes
    referees = np.full((2, len(beats)), np.nan)
    for row, band in enumerate(bands.held):
        gain = gains[..., band].sum(axis=(1, 2))
        if gain.mean() > _CLEAR * gain.std() / np.sqrt(len(gain)):
            referees[row] = pilot - outputs[..., band].sum(axis=(1, 2)) / gain.mean()
    return seen, referees


def jitter(delays: np.ndarray, referees: np.ndarray) -> float:
    """The SD of the errors of `delays`, in samples; never less than the data can resolve."""
    errors = delays - referees
    errors = errors[:, np.isfinite(errors).all(axis=0)]
    count = errors.shape[1]
    if count < FEWEST:
        return float("nan")
    products = np.prod(errors - errors.mean(axis=1, keepdims=True), axis=0) * count / (count - 1)
    return float(np.sqrt(max(products.mean(), products.std(ddof=1) / np.sqrt(count), _FINEST**2)))


def undelayed(beats: np.ndarray, delays: np.ndarray, *, slope: bool = False) -> np.ndarray:
    """The beats moved back by their delays, or their derivatives."""
    length = beats.shape[2]
    size = next_fast_len(length + 8, real=True)
    factors = advance(delays, size)
    if slope:
        factors *= (2j * np.pi * np.fft.rfftfreq(size)).astype(np.complex64)
    return irfft(spectra(beats, size) * factors, size)[..., :length]


def _matched(beats: np.ndarray, derivative: np.ndarray) -> tuple[np.ndarray, ...]:
    """Transforms of the beats and their slopes, and for each the others' mean slope over noise."""
    count, _, length = beats.shape
    taper = sine_taper(length)
    values, slopes = dct(beats * taper, norm="ortho"), dct(derivative * taper, norm="ortho")
    mean = slopes.mean(axis=0)
    noise = uniform_filter1d(values.var(axis=0, dtype=float), 5)
    noise += _FLOOR * beats.var(axis=2).mean(axis=0)[:, None] + 1e-300
    gain = wiener_gain(mean.astype(float) ** 2, slopes.var(axis=0, dtype=float) / (count - 1), 3)
    return values, slopes, (mean - slopes / count) * (gain / noise).astype(np.float32)
