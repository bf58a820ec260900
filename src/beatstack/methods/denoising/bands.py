"""Split a signal into octave bands, each at a rate that suits it, and put it together again.

The bands overlap by half, and their gains are cosines whose squares sum to one. Applied once in
splitting and once in joining, they give the signal back exactly.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

CENTRES_HZ = (1, 2, 4, 8, 16, 32, 64)  # the first and last band hold all that lies beyond them
_OVERSAMPLING = 4.5  # a band's rate over its centre, which leaves room to interpolate
_LEAST_RATE_HZ = 30.0  # a slow band must still tell the parts of a beat apart


@dataclass(frozen=True)
class Band:
    centre_hz: int
    rate_hz: float
    size: int  # samples, of which those past the signal's end are padding
    gain: np.ndarray  # at each frequency of its spectrum

    @property
    def independent(self) -> float:
        """The share of the samples that are independent."""
        return min(1.5 * self.centre_hz / self.rate_hz, 1.0)

    def envelope(self, values: np.ndarray) -> np.ndarray:
        """The power at each moment, as finely as the band allows."""
        return np.abs(self.smooth(values**2, 0.5 / self.centre_hz))

    def smooth(self, values: np.ndarray, seconds: float) -> np.ndarray:
        """A running mean along the last axis, under a triangle of `seconds` at half height."""
        width = 2 * int(seconds * self.rate_hz / 2) + 1
        if width == 1:
            return values
        return uniform_filter1d(uniform_filter1d(values, width), width)

    def resample(self, values: np.ndarray) -> np.ndarray:
        """A slow curve from another band of the same signal, at this band's rate."""
        places = np.arange(self.size) * (len(values) / self.size)
        whole = places.astype(np.intp)
        left, right = values[whole], values[np.minimum(whole + 1, len(values) - 1)]
        return left + (right - left) * (places - whole).astype(np.float32)


class Bank:
    """The bands of signals of one length and rate."""

    def __init__(self, length: int, fs_hz: float) -> None:
        self.length, self.fs_hz = length, fs_hz
        self.size = fft.next_fast_len(length + round(4 * fs_hz) + 2, real=True)
        hz = fft.rfftfreq(self.size, 1 / fs_hz).astype(np.float32)
        octaves = np.log2(np.clip(hz, CENTRES_HZ[0], CENTRES_HZ[-1]))
        self.bands = []
        for centre_hz in CENTRES_HZ:
            size = self.size
            if centre_hz < CENTRES_HZ[-1]:
                rate_hz = max(_OVERSAMPLING * centre_hz, _LEAST_RATE_HZ)
                size = min(size, fft.next_fast_len(round(size * rate_hz / fs_hz), real=True))
            distance = np.abs(octaves[: size // 2 + 1] - np.float32(np.log2(centre_hz)))
            gain = np.sin(np.float32(np.pi / 2) * np.maximum(1 - distance, 0))
            self.bands.append(Band(centre_hz, fs_hz * size / self.size, size, gain))

    def split(self, signal: np.ndarray) -> list[np.ndarray]:
        """`signal` (samples,) in each band. Gaps are bridged by straight lines."""
        if not np.isfinite(signal).all():
            known, everywhere = np.flatnonzero(np.isfinite(signal)), np.arange(self.length)
            signal = np.interp(everywhere, known, signal[known]) if len(known) else 0 * everywhere
        # The transform wraps around, so the padding mirrors both ends.
        before = (self.size - self.length) // 2
        padded = np.pad(signal, (before, self.size - self.length - before), "reflect")
        spectrum = fft.rfft(np.roll(padded, -before).astype(np.float32), norm="forward")
        return [
            fft.irfft(spectrum[: len(band.gain)] * band.gain, band.size, norm="forward")
            for band in self.bands
        ]

    def join(self, parts: list[np.ndarray]) -> np.ndarray:
        spectrum = np.zeros(self.size // 2 + 1, np.complex64)
        for band, part in zip(self.bands, parts, strict=True):
            spectrum[: len(band.gain)] += fft.rfft(part, norm="forward") * band.gain
        return fft.irfft(spectrum, self.size, norm="forward")[: self.length]

    def known(self, signal: np.ndarray, band: Band) -> np.ndarray:
        """1 at the band's samples that lie in `signal` and near no gap of it, and 0 elsewhere."""
        known = np.arange(band.size) * (self.size / band.size) < self.length
        gaps = np.flatnonzero(~np.isfinite(signal)) * (band.size / self.size)
        known[gaps.astype(int)] = False
        known[np.minimum(gaps.astype(int) + 1, band.size - 1)] = False
        return known.astype(np.float32)


def share(part: np.ndarray | float, whole: np.ndarray | float) -> np.ndarray:
    """`part` over `whole`, held between 0 and 1; 0 where there is no whole."""
    whole = np.maximum(whole, np.finfo(np.float32).tiny)
    return np.clip(part, 0, whole) / whole


def pieces(length: int, most: int, margin: int = 0) -> Iterator[tuple[slice, slice]]:
    """Equal pieces of up to `most` samples: each with its margins, and where it lies in them."""
    edges = np.linspace(0, length, -(-length // most) + 1).astype(int).tolist()
    for start, stop in pairwise(edges):
        first = max(start - margin, 0)
        yield slice(first, min(stop + margin, length)), slice(start - first, stop - first)
