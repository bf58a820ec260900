"""Closed-form mean and SD of the integral estimators in white noise, for any waveform.

The means are equations 9, 19 and 25 of Laguna et al. 1994. The SDs are first-order: noise of
variance v(t) in the mass moves its centre c with variance Σ (t - c)² v(t) / (Σ m)². For D_s and a
centred waveform that is the paper's equation 11; for D_s² it takes the place of equation 20.
"""

import numpy as np


def moments(method: str, wave: np.ndarray, delay: int, snr: float) -> tuple[float, float]:
    """In samples, for a pair of noisy records, the second `delay` samples later."""
    noise = np.mean(wave**2) / snr
    slope = snr / (1 + snr)

    def variance(shift: int) -> float:
        return _centre_variance(wave, noise, np.array([shift]), squared=method != "integral")

    if method == "integral":
        if abs(wave.sum()) < 1e-3 * np.abs(wave).sum():
            return np.nan, np.nan
        mean = delay * (1 + wave.size * noise / wave.sum() ** 2)
        return mean, float(np.sqrt(variance(0) + variance(delay)))
    if method == "integral_squared":
        return delay * slope, float(np.sqrt(variance(0) + variance(delay)))
    # The line crosses zero amid its shifts, where an error in its slope does not matter.
    line = _centre_variance(wave, noise, np.arange(-10, 11), squared=True)
    return delay, float(np.sqrt(variance(0) + line) / slope)


def _centre_variance(wave: np.ndarray, noise: float, shifts: np.ndarray, *, squared: bool) -> float:
    """Of the mean centre of one record over circular `shifts`."""
    mass = wave**2 + noise if squared else wave
    spread = 4 * wave**2 * noise + 2 * noise**2 if squared else noise
    time = ((np.arange(wave.size) + shifts[:, None]) % wave.size).mean(axis=0)
    lever = time - time @ mass / mass.sum()
    return float(np.sum(lever**2 * spread) / mass.sum() ** 2)
