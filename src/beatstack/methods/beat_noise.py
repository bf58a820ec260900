"""The noise in each beat, from how it differs from the beats on either side.

Unlike a score against one template, this does not rise as the heart rate slowly moves P and T.
Whatever changes from one beat to the next counts as noise, the heart's own changes too.
"""

import numpy as np

from beatstack.methods.interpolation import LATER_SHARE


def beat_noise(beats: np.ndarray, places: np.ndarray, start: int, usable: np.ndarray) -> np.ndarray:
    """The RMS noise of `beats` (beats, lags), which were cut at `places` + `start`.

    It is NaN outside `usable`, a mask of the beats of one shape, and for their first and last.
    """
    noise = np.full(len(beats), np.nan)
    chosen = np.flatnonzero(usable & np.isfinite(beats[:, 0]))
    if len(chosen) < 3:
        return noise
    # Beyond its borders a window shows the next beat, at a lag that varies.
    intervals = np.diff(places, prepend=-np.inf, append=np.inf)
    lags = start + np.arange(beats.shape[1])
    own = (lags >= -LATER_SHARE * intervals[chosen, None]) & (
        lags <= (1 - LATER_SHARE) * intervals[chosen + 1, None]
    )
    shared = own[:-2] & own[1:-1] & own[2:]
    # A second difference holds 1 + 4 + 1 times the power of independent noise.
    power = np.sum(np.diff(beats[chosen], 2, axis=0) ** 2, axis=1, where=shared) / 6
    counts = shared.sum(axis=1)
    noise[chosen[1:-1]] = np.sqrt(power / np.where(counts > 0, counts, np.nan))
    return noise
