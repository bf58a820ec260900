"""Whether an aligned ensemble shows a waveform at all, or only noise, the mains or the filter."""

import numpy as np
from scipy.fft import irfft, rfft
from scipy.ndimage import uniform_filter1d
from scipy.special import bdtrc

from beatstack.methods.arrays import median_of, scattered, sine_taper
from beatstack.methods.filters import MAINS_HZ
from beatstack.methods.interpolation import cut

_FLIPS = 999
_MOST_TRIALS = 4096
_MOST_BEATS = 256
_ALIKE = 0.25  # the log ratio of two intervals in a rhythm
_ALIKE_IN_NOISE = 0.3  # the share of neighbouring intervals that are, in slow noise
_LINE = 3  # times the power beside it, for a tone to count as one
_CLEAR = 2  # times the noise power left in the mean, for the waveform's power to be known
_SKIRT = (1.75, 0.75)  # times the high-pass and low-pass edges: where the filter's gain is 0.9


def prominence(aligned: np.ndarray) -> float:
    """The waveform's height in one beat, in SDs of the noise, at the matched filter's output.

    `aligned` is (beats, channels, samples). Each beat is matched to the mean of the others. Peaks
    picked from noise also share a shape, but none is more than a few SDs high.
    """
    count, _, length = aligned.shape
    taper = sine_taper(length).astype(float) ** 2
    values = rfft((aligned - (aligned @ taper / taper.sum())[..., None]) * taper)
    mean = values.mean(axis=0)
    others = (count * mean - values) / (count - 1)
    power = np.abs(values - others) ** 2
    noise = uniform_filter1d(power.mean(axis=0), 3)
    filters = others.conj() / (noise + 1e-6 * np.abs(mean).max(axis=1, keepdims=True) ** 2 + 1e-300)
    height = irfft((filters * values).sum(axis=1), length)[:, 0]
    # The same filter, slid over the residual, shows what noise alone gives.
    scatter = irfft((filters * (values - others)).sum(axis=1), length).std(axis=1)
    return float(np.median(height / (scatter / np.sqrt(np.mean(taper**2)) + 1e-300)))


def snr(cores: np.ndarray) -> float:
    """The waveform's power over that of one beat's noise, in aligned (beats, channels, samples).

    Noise is whatever differs from beat to beat. Both count from the window's mean, since no part of
    it need lie on the baseline. NaN if the average does not stand clear of the noise left in it.
    """
    cores = cores - cores.mean(axis=2, keepdims=True)
    noise = cores.var(axis=0, ddof=1, dtype=float).mean()
    left = noise / len(cores)
    signal = np.mean(cores.mean(axis=0, dtype=float) ** 2) - left
    return float(signal / noise) if noise > 0 and signal > _CLEAR * left else np.nan


def chance_of_mean(trials: np.ndarray) -> float:
    """The p-value of a mean as large, if the trials were noise timed by something else.

    Such noise is as likely upside down, so the trials' signs are flipped at random.
    """
    trials = trials[scattered(len(trials), _MOST_TRIALS)].astype(float)
    trials -= trials.mean(axis=2, keepdims=True)
    # Each trial and lead is weighted by its inverse power, which no flip changes.
    power = trials.var(axis=2, keepdims=True)
    typical = np.median(power, axis=0)
    flat = (trials * np.sqrt(typical) / (np.maximum(power, typical) + 1e-300)).reshape(
        len(trials), -1
    )
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (_FLIPS, len(flat)))
    beaten = np.sum((signs @ flat) ** 2, axis=1) >= np.sum(flat.sum(axis=0) ** 2) * (1 - 1e-9)
    return (1 + beaten.sum()) / (1 + _FLIPS)


def keeps_a_rhythm(positions: np.ndarray) -> bool:
    """Whether most intervals are like the one before, and more of them than chance gives."""
    intervals = np.diff(positions)
    alike = np.abs(np.diff(np.log(intervals[intervals > 0]))) < _ALIKE
    count = np.count_nonzero(alike)
    return bool(2 * count > len(alike) and bdtrc(count - 1, len(alike), _ALIKE_IN_NOISE) < 0.05)


def mains_left(
    signal: np.ndarray,
    fs_hz: float,
    positions: np.ndarray,
    delays: np.ndarray,
    span: tuple[int, int],
    core: tuple[int, int],
) -> dict[int, np.ndarray]:
    """By mains frequency, the tone that each row of `delays` leaves in the average.

    It is the tone's height over the waveform's, both peak to peak, in the lead where that is most.
    A tone stays if the beats are aligned on it, or if they are too few to cancel it. It is measured
    on the longer side of the core, where the beat has little power of its own at that frequency.
    """
    start, stop = max((span[0], core[0]), (core[1], span[1]), key=lambda part: part[1] - part[0])
    if stop - start < 5 * fs_hz / MAINS_HZ[0]:
        return {}
    chosen = scattered(len(positions), _MOST_BEATS)
    beats = cut(signal, positions[chosen], *span)
    seen = np.isfinite(beats[..., 0])
    beats = np.nan_to_num(beats, copy=False)
    heights = np.ptp(median_of(beats, seen), axis=1) + 1e-30
    slopes = np.diff(beats[..., start - span[0] : stop - span[0]])
    lags = np.arange(slopes.shape[2])
    taper = sine_taper(len(lags)) ** 2
    taper /= taper.sum()
    timed = np.isfinite(delays[:, chosen])
    counts = (timed.astype(float) @ seen).clip(1)
    left = {}
    for hz in (hz for hz in MAINS_HZ if hz < fs_hz / 2):
        # The tone, and beside it the first frequencies that the taper tells apart from it.
        angles = 2 * np.pi * (hz / fs_hz + np.array([0, -2.5, 2.5]) / len(lags))
        waves = slopes @ (taper[:, None] * np.exp(-1j * np.outer(lags, angles)))
        power = median_of(np.abs(waves) ** 2, seen)  # (channels, 3)
        is_line = power[:, 0] > _LINE * power[:, 1:].mean(axis=1)
        turned = timed * np.exp(1j * angles[0] * np.nan_to_num(delays[:, chosen]))
        # A tone of height h has a slope of amplitude h sin(ω / 2), of which `waves` holds half.
        tones = 2 * np.abs(turned @ waves[..., 0]) / counts / np.sin(angles[0] / 2)
        left[hz] = np.max(tones * is_line / heights, axis=1)
    return left


def share_on_skirts(
    cores: np.ndarray, fs_hz: float, highpass_hz: float | None, lowpass_hz: float | None
) -> float:
    """The share of the mean's squared slope, which times it, that lies where the filter cuts."""
    slope = np.diff(cores.mean(axis=0, dtype=float))
    size = 8 * slope.shape[1]
    power = np.sum(np.abs(rfft(slope * sine_taper(slope.shape[1]), size)) ** 2, axis=0)
    hz = np.fft.rfftfreq(size, 1 / fs_hz)
    flat = (hz >= _SKIRT[0] * (highpass_hz or 0)) & (hz <= _SKIRT[1] * (lowpass_hz or np.inf))
    return float(power[~flat].sum() / (power.sum() + 1e-300))
