"""Check that cleaning kept the QRS, and put the lead back where it did not.

Noise is not locked to the heart, so what cleaning took out must average to nothing over beats.
It must do so for each shape of beat too: crosstalk can swell one shape and shrink another.
"""

from dataclasses import dataclass

import numpy as np

from beatstack.methods.denoising.crosstalk import MIN_BEATS
from beatstack.methods.ensemble import cut

TOLERANCE = 0.05
_CERTAIN, _LIKELY = 4.0, 2.5  # standard errors
_RUN = 64  # beats checked together


@dataclass(frozen=True)
class Check:
    change: float  # relative change of the usual beats' mean QRS; NaN with too few of them
    restored: int  # samples put back
    suspected: float  # the largest change of one shape that is likely but not certain, or 0


def keep_qrs(
    lead: np.ndarray,
    cleaned: np.ndarray,
    half: int,
    beats: np.ndarray,
    usual: np.ndarray,
    shapes: list[np.ndarray],
) -> Check:
    """Put `lead` back into `cleaned` where beats lost or gained QRS beyond doubt.

    The QRS is `half` samples either side of a beat. `usual` are those of `beats` (sample indices)
    that point the commoner way, and `shapes` those of each shape, which have no gaps.
    """
    usual = usual[np.isfinite(cut(lead, usual, -half, half + 1)[:, 0, 0])]
    if usual.size < MIN_BEATS:
        return Check(np.nan, 0, 0.0)
    harmed = np.zeros(beats.size, bool)
    for members in shapes:
        harmed[np.searchsorted(beats, members)] = _harmed(_changes(lead, cleaned, members, half))
    back = _spans(harmed, beats, lead.size)
    back |= _spans(_harmed(_changes(lead, cleaned, usual, half)), usual, lead.size)
    np.copyto(cleaned, lead, where=back)

    left = (_changes(lead, cleaned, members, half) for members in shapes)
    likely = [float(changes.mean()) for changes in left if _beyond_tolerance(changes, _LIKELY)]
    change = float(_changes(lead, cleaned, usual, half).mean())
    return Check(change, int(back.sum()), max(likely, key=abs, default=0.0))


def _changes(lead: np.ndarray, cleaned: np.ndarray, beats: np.ndarray, half: int) -> np.ndarray:
    """What each beat gained along the mean QRS, as a share of that; NaN if there is none."""
    raw, kept = (cut(row, beats, -half, half + 1)[:, 0] for row in (lead, cleaned))
    shape = kept.mean(axis=0, dtype=float)  # the raw mean holds the noise that was removed
    shape = (shape - shape.mean()).astype(np.float32)
    before, after = raw @ shape, kept @ shape
    return (after - before) / (before.mean() or np.nan)


def _harmed(changes: np.ndarray) -> np.ndarray:
    """The beats of each run that changed for certain, or all if the others did so together."""
    runs = np.array_split(changes, max(changes.size // _RUN, 1))
    harmed = np.concatenate([np.full(run.size, _beyond_tolerance(run, _CERTAIN)) for run in runs])
    return harmed | _beyond_tolerance(np.where(harmed, 0, changes), _CERTAIN)


def _beyond_tolerance(changes: np.ndarray, errors: float) -> bool:
    error = changes.std(ddof=1) / np.sqrt(changes.size)
    return bool(abs(changes.mean()) > max(TOLERANCE + error, errors * error))


def _spans(chosen: np.ndarray, beats: np.ndarray, samples: int) -> np.ndarray:
    """A mask of the samples whose nearest beat is chosen."""
    return np.repeat(chosen, np.diff(np.r_[0, (beats[1:] + beats[:-1]) // 2, samples]))
