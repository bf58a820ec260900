"""What every alignment function takes. It returns one delay for each trial, in samples."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Problem:
    ensemble: np.ndarray  # finite (trials, channels, samples)
    window: tuple[int, int]  # the part to align on; the rest gives margin and noise
    max_shift: float
    reference: np.ndarray | None = None  # (1 or trials, channels, samples), for pairwise methods
    subsample: bool = True  # false keeps Woody's method to whole samples
