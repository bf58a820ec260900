"""Cut windows out of a signal at fractional positions, by band-limited interpolation.

The interpolator is a Kaiser-windowed sinc of 40 taps. Its error is under 0.2% up to 0.45 times the
sampling rate, so it keeps the detail that linear interpolation would smooth away.
"""

import numpy as np
from numba import njit
from numpy.typing import ArrayLike

MARGIN = 20  # samples that the interpolator reads on each side of a window
_PHASES = 512
_KAISER_BETA = 6.2


def _tabulate() -> np.ndarray:
    """The taps for each fraction 0, 1/_PHASES, ..., 1 of a sample."""
    lag = np.arange(1 - MARGIN, MARGIN + 1) - np.linspace(0, 1, _PHASES + 1)[:, None]
    taps = np.sinc(lag) * np.i0(_KAISER_BETA * np.sqrt(1 - (lag / MARGIN) ** 2))
    return taps / taps.sum(axis=1, keepdims=True)


_TAPS = _tabulate()


def cut(signal: ArrayLike, positions: ArrayLike, start: int, stop: int) -> np.ndarray:
    """The samples at each position + [start, stop), as float32 (beats, channels, stop - start).

    `signal` is (channels, samples) or (samples,), and `positions` are in samples. A whole position
    copies its samples; any other also reads MARGIN samples on each side. A channel's window is NaN
    throughout if its position is NaN, or if what it reads leaves the record or is not finite.
    """
    samples = np.atleast_2d(np.asarray(signal, dtype=np.float32))
    places = np.array(positions, dtype=np.float64)
    if samples.ndim != 2 or places.ndim != 1:
        raise ValueError(
            "cut needs a signal (channels, samples) and positions (beats,), "
            f"not shapes {samples.shape} and {places.shape}"
        )
    if start != int(start) or stop != int(stop) or stop <= start:
        raise ValueError(f"the window needs whole samples and start < stop, not ({start}, {stop})")
    windows = np.zeros((places.size, len(samples), int(stop - start)), dtype=np.float32)
    readable = np.ascontiguousarray(samples).view()
    readable.flags.writeable = False  # one compiled signature, whatever the caller's array
    _interpolate(readable, places + start, _TAPS, windows)
    return windows


@njit(cache=True)
def _interpolate(signal: np.ndarray, starts: np.ndarray, taps: np.ndarray, out: np.ndarray) -> None:
    size = out.shape[2]
    for beat in range(len(starts)):
        whole = np.floor(starts[beat])
        phase = (starts[beat] - whole) * _PHASES
        before, after = (MARGIN - 1, MARGIN) if phase > 0 else (0, 0)
        inside = whole - before >= 0 and whole + size + after <= signal.shape[1]
        for channel in range(len(signal)):
            window = out[beat, channel]
            usable = inside
            if inside:
                row = min(int(phase), _PHASES - 1)
                for k in range(before + after + 1):
                    tap = np.float32(1.0)
                    if phase > 0:
                        step = taps[row + 1, k] - taps[row, k]
                        tap = np.float32(taps[row, k] + (phase - row) * step)
                    source = signal[channel, int(whole) - before + k :]
                    for n in range(size):
                        window[n] += tap * source[n]
                for n in range(size):
                    usable &= np.isfinite(window[n])
            if not usable:
                for n in range(size):
                    window[n] = np.nan
