"""Tell which leads of which beats are noisy.

Each function takes (leads, samples), the beats' marks, and `seen` (beats, leads), the leads of
each beat that show what is usual. It returns (beats, leads).
"""

from collections.abc import Iterator

import numpy as np

from beatstack.methods.arrays import detrend, median, median_of, scattered
from beatstack.methods.interpolation import cut

_NOISY = 4.0  # times the median beat's residual RMS
_UNLIKE = 0.5  # the correlation below which a breath is no breath of another depth
# Times the rise in the calmest lead. It trades beats lost to another lead's noise against ectopic
# beats that pass for normal in the rest, and was chosen on MIT-BIH with and without recorded noise.
_RESTLESS = 2.0
_SAMPLE = 128  # beats that make a rough template
_CHUNK = 256


def disturbed(
    leads: np.ndarray, marks: np.ndarray, seen: np.ndarray, span: np.ndarray
) -> np.ndarray:
    """Leads in which a passing noise would hide a beat's shape. The calmest lead is never one.

    This must not depend on the shape, so it goes by the median slope: most beats are flat for most
    of their span, and noise is not. A broad beat is not flat either, but it repeats in a neighbour.
    """
    if len(leads) == 1:
        return np.zeros_like(seen)
    parts = [(_unrest(part), _unshared(part)) for part in _windows(leads, marks, span)]
    unrest, unshared = (np.concatenate(values) for values in zip(*parts, strict=True))
    # The quieter half of the beats gives the usual, so that noise may fill most of a record.
    usual = median_of(unrest, seen & (unrest <= median_of(unrest, seen)))
    rise = np.divide(np.minimum(unrest, unshared), usual, out=np.ones_like(unrest), where=usual > 0)
    calmest = np.where(seen, rise, np.inf).min(axis=1, keepdims=True)
    return rise > _RESTLESS * np.maximum(calmest, 1)


def noisy(
    leads: np.ndarray, marks: np.ndarray, seen: np.ndarray, span: np.ndarray, *, any_size: bool
) -> np.ndarray:
    """Leads in which a beat's residual is far above the usual, and not small beside the beat.

    With `any_size`, a beat that is like the template is spared however large it is.
    """
    some = scattered(len(marks), _SAMPLE)
    template = median_of(detrend(np.nan_to_num(cut(leads, marks[some], *span))), seen[some])
    residuals, products = [], []
    for part in map(detrend, _windows(leads, marks, span)):
        products.append(np.vecdot(part, template))
        part -= template
        residuals.append(np.vecdot(part, part))
    residual, product = np.concatenate(residuals), np.concatenate(products)
    size = np.vecdot(template, template)
    found = residual > np.maximum(_NOISY**2 * median_of(residual, seen, np.inf), size / 4)
    if any_size:
        energy = np.abs(residual + 2 * product - size)
        found &= product < _UNLIKE * np.sqrt(energy) * np.sqrt(size)
    return found


def _unrest(windows: np.ndarray) -> np.ndarray:
    """The median slope in each half of a window, summed, as noise may begin or end at the beat."""
    halves = np.array_split(np.abs(np.diff(windows)), 2, axis=2)
    return median(halves[0], axis=2) + median(halves[1], axis=2)


def _unshared(windows: np.ndarray) -> np.ndarray:
    """The unrest of each window less the one before or after it, whichever leaves less."""
    steps = _unrest(np.diff(windows, axis=0))
    steps = np.pad(steps, ((1, 1), (0, 0)), constant_values=np.inf)
    return np.minimum(steps[:-1], steps[1:])


def _windows(leads: np.ndarray, marks: np.ndarray, span: np.ndarray) -> Iterator[np.ndarray]:
    """A few beats at a time, with zeros for a lead that is not whole."""
    for first in range(0, len(marks), _CHUNK):
        windows = cut(leads, marks[first : first + _CHUNK], *span)
        windows[np.isnan(windows[..., 0])] = 0
        yield windows
