"""What every alignment function takes. It returns one delay for each trial, in samples."""

from dataclasses import dataclass
from functools import cached_property
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

_SHORTEST_WINDOW = 3
_SAFE_EXPONENT = 20  # fourth powers of 2^±20 fit in float32


class EnsembleTooLarge(ValueError):
    """The method would take too long on this ensemble, which is otherwise sound."""


@dataclass(frozen=True)
class Problem:
    ensemble: np.ndarray  # finite (trials, channels, samples)
    window: tuple[int, int]  # the part to align on; the rest gives margin and noise
    max_shift: float
    reference: np.ndarray | None = None  # (1 or trials, channels, samples), for pairwise methods
    subsample: bool = True  # false keeps Woody's method to whole samples

    @cached_property
    def varies(self) -> np.ndarray:
        """For each trial, whether neither it nor its reference is flat in the window."""
        live = np.ones(len(self.ensemble), dtype=bool)
        for trials in (self.ensemble, self.reference):
            if trials is not None:
                part = trials[..., slice(*self.window)]
                live &= (part != part[..., :1]).any(axis=(1, 2))
        return live

    def inside(self, trials: np.ndarray) -> np.ndarray:
        """The window of `trials`, as a float64 copy."""
        return trials[..., slice(*self.window)].astype(float)


def pose(
    ensemble: ArrayLike,
    max_shift: float,
    window: tuple[int, int] | None = None,
    reference: ArrayLike | None = None,
    subsample: bool = True,
) -> Problem:
    """A caller's arguments as a Problem, or a ValueError that names the one at fault."""
    trials = _numbers(ensemble, "ensemble")
    shape = trials.shape
    if trials.ndim not in (2, 3):
        raise ValueError(
            f"ensemble must be (trials, samples) or (trials, channels, samples), not {shape}"
        )
    trials = trials.reshape(len(trials), -1, shape[-1])
    if not isinstance(max_shift, Real) or not 0 <= float(max_shift) < shape[-1]:
        raise ValueError(
            f"max_shift is in samples, at least 0 and under a trial's {shape[-1]}, "
            f"not {max_shift!r}"
        )
    references = None
    if reference is not None:
        references = _numbers(reference, "reference")
        if references.shape not in (shape[1:], (1, *shape[1:]), shape):
            raise ValueError(
                f"reference must be one trial {shape[1:]} or one for each trial {shape}, "
                f"not {references.shape}"
            )
        references = references.reshape(-1, *trials.shape[1:])
    return Problem(trials, _window(window, shape[-1]), float(max_shift), references, subsample)


def _numbers(values: ArrayLike, name: str) -> np.ndarray:
    """Finite floats, rescaled if their powers could overflow. No delay depends on the scale."""
    if np.ma.is_masked(values):
        raise ValueError(f"{name} has masked samples; leave out the trials or channels with gaps")
    try:
        array = np.asarray(values)
    except ValueError:
        raise ValueError(f"the trials of {name} must all have the same length") from None
    if array.dtype.kind not in "fiu":
        raise ValueError(f"{name} must hold real numbers, not {array.dtype}")
    if array.size == 0:
        raise ValueError(f"{name} is empty: its shape is {array.shape}")
    array = array.astype(np.float32 if array.dtype == np.float32 else float, copy=False)
    peak = np.maximum(array.max(), -array.min())
    if not np.isfinite(peak):
        raise ValueError(
            f"{name} holds NaN or infinity; leave out the trials or channels with gaps"
        )
    exponent = np.frexp(peak)[1]
    return np.ldexp(array, -exponent) if abs(exponent) > _SAFE_EXPONENT else array


def _window(window: tuple[int, int] | None, samples: int) -> tuple[int, int]:
    try:
        start, stop = (0, samples) if window is None else window
        whole = start == int(start) and stop == int(stop)
    except (TypeError, ValueError, OverflowError):
        whole = False
    if not whole:
        raise ValueError(f"window must be (start, stop) in whole samples, not {window!r}")
    if not 0 <= start <= stop - _SHORTEST_WINDOW <= samples - _SHORTEST_WINDOW:
        raise ValueError(
            f"window ({start}, {stop}) must span at least {_SHORTEST_WINDOW} samples "
            f"and lie within a trial's {samples}"
        )
    return int(start), int(stop)
