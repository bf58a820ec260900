"""What white noise does to a waveform's statistics, in closed form."""

import numpy as np
from scipy.integrate import quad
from scipy.stats import entropy, sem, t


def lags_ms(start, stop, fs_hz):
    return np.arange(start, stop, 1000 / fs_hz)


def student_margin(values):
    """Half the width of the 95% interval of the mean of `values`, along the first axis."""
    return t.ppf(0.975, len(values) - 1) * sem(values)


def least_jitter_ms(leads, sds, fs_hz):
    """The Cramér-Rao bound on a delay. `leads` gives the waveform at any lags in ms."""
    lag = lags_ms(-75, 75, fs_hz)
    slopes = (leads(lag + 0.01) - leads(lag - 0.01)) / 0.02
    return np.sum((slopes / sds) ** 2) ** -0.5


def half_power_hz(jitter_ms):
    """Where Gaussian jitter, whose gain is exp(-(2π f σ)² / 2), halves the power."""
    return np.sqrt(np.log(2)) / (2 * np.pi * jitter_ms / 1000)


def eigenvalue_ratio(wave, sd):
    """The wave adds its energy to one eigenvalue, and the noise its power to each."""
    return (wave @ wave + sd**2) / ((len(wave) - 1) * sd**2)


def embedding_lag(wave):
    """The first zero of the autocovariance, in samples."""
    centred = wave - wave.mean()
    return next(n for n in range(1, len(wave)) if centred[n:] @ centred[:-n] <= 0)


def _embedded(wave):
    lag = embedding_lag(wave)
    return np.array([wave[:-lag], wave[lag:]])


def _correlations(wave, template_sd, beat_sd):
    """Of a template's two coordinates and a beat's."""
    covariance = np.tile(np.cov(_embedded(wave)), (2, 2))
    covariance += np.diag(np.repeat([template_sd, beat_sd], 2) ** 2)
    sds = np.sqrt(np.diag(covariance))
    return covariance / np.outer(sds, sds)


def _synchrony(correlations):
    return 1 - entropy(np.linalg.eigvalsh(correlations), base=len(correlations))


def carmeli_index(wave, template_sd, beat_sd):
    return _synchrony(_correlations(wave, template_sd, beat_sd))


def s_index(wave, template_sd, beat_sd):
    correlations = _correlations(wave, template_sd, beat_sd)
    return np.mean([_synchrony(correlations[first::2, first::2]) for first in (0, 1)])


def simson_noise_share(fs_hz):
    """The share of white noise's power that a digital Butterworth of 40 to 250 Hz passes."""
    low, high = np.tan(np.pi * np.array([40, 250]) / fs_hz)

    def power(hz):
        warped = np.tan(np.pi * hz / fs_hz)
        return 1 / (1 + ((warped**2 - low * high) / (warped * (high - low))) ** 8)

    return quad(power, 0, fs_hz / 2)[0] / (fs_hz / 2)
