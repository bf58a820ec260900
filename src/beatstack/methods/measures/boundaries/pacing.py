"""A pacemaker's stimulus: a spike that follows rest, and is too brief for a heart to have made."""

import numpy as np
from scipy.ndimage import median_filter

from beatstack.methods.measures.boundaries.beat import Beat, Span, inside

_WIDEST = 6.0  # more takes a narrow R for a stimulus
_REST = 8.0, 16.0, 30.0  # so long before a stimulus, the leads are at one level
_TAIL = 0.25  # of the change across a spike counts against it; more loses one that decays slowly
_LOWEST = 0.06  # a filter rings by up to 0.03 before a QRS, and stimuli start at 0.1


def stimulus(beat: Beat, span: Span) -> float | None:
    """The time of the clearest one in `span`."""
    searched = inside(beat.lag, *span)
    spiky = beat.waves[0][:, searched]
    size = 2 * round(_WIDEST / beat.step) + 1
    plain = median_filter(spiky, (1, size), mode="nearest")
    brief = np.linalg.norm(spiky - plain, axis=0)

    def later(samples: int) -> np.ndarray:
        return plain.take(np.arange(plain.shape[1]) + samples, axis=1, mode="clip")

    change = np.linalg.norm(later(size) - later(-size), axis=0)
    # A narrow R can be as brief, but the leads are on the move before it.
    before = [later(-round(ms / beat.step)) for ms in _REST]
    moving = np.linalg.norm(np.ptp(before, axis=0), axis=0)
    sharpness = brief - _TAIL * change - moving
    if sharpness.max() < _LOWEST:
        return None
    return beat.lag[searched][sharpness.argmax()]
