"""Noise of unit variance for the alignment studies. A source takes (trials, samples)."""

from collections.abc import Callable

import numpy as np

from beatstack.errors import UsageError
from beatstack.studies import waveforms
from beatstack.studies.result import Trace

Source = Callable[[tuple[int, int]], np.ndarray]
_LEAST_STRETCHES = 10


def mains(rng: np.random.Generator, cycles_per_sample: float) -> Source:
    """A tone with a new phase in each trial."""

    def draw(shape: tuple[int, int]) -> np.ndarray:
        cycles = rng.random((shape[0], 1)) + cycles_per_sample * np.arange(shape[1])
        return np.sqrt(2) * np.sin(2 * np.pi * cycles)

    return draw


def recorded(rng: np.random.Generator, trace: Trace, fs_hz: float, size: int) -> Source:
    """Random stretches of `size` samples, each less its mean and scaled to unit variance."""
    samples = waveforms.resample(trace, fs_hz).samples
    if samples.size < _LEAST_STRETCHES * size:
        raise UsageError(
            f"{trace.label}: give studies.noise at least {_LEAST_STRETCHES * size / fs_hz:.3g} s"
        )

    def draw(shape: tuple[int, int]) -> np.ndarray:
        stretches = samples[rng.integers(samples.size - size, size=(shape[0], 1)) + np.arange(size)]
        spread = stretches.std(axis=1, keepdims=True)
        if spread.min() <= 1e-9 * samples.std():
            raise UsageError(f"{trace.label}: studies.noise has a flat stretch; leave it out")
        return (stretches - stretches.mean(axis=1, keepdims=True)) / spread

    return draw
