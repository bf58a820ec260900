"""Find the PR segment of an ECG, and give back to beats or breaths what the high-pass took.

A high-pass takes away a slow wave w. That is mostly wander, but w also holds part of the beats' own
first harmonic, which tilts ST against PR. The beats' part has the same value at the same point of
every beat, so a spline through w at those points follows the wander alone (after Meyer and Keiser
1977). What is given back is w less that spline.
"""

import numpy as np
from scipy.interpolate import CubicHermiteSpline
from scipy.ndimage import uniform_filter1d

from beatstack.methods.interpolation import cut
from beatstack.methods.stretches import runs_by_lead

_SEARCH_S = (-0.25, 0.1)  # about the fiducial point
_QRS_S = 0.1  # on each side of the fiducial point
_LEVEL_S = 0.02  # a whole cycle of 50 Hz
_SLOPE_S = 0.01
_STEEP = 0.3  # of the steepest slope: surely QRS, and no P wave
_FLAT = 0.03  # of the steepest slope; more would take a delta wave for PR, less a P wave's top
_CLEARANCE_S = 0.014  # a QRS starts gently; this ends PR at or before most of LUDB's marked onsets
_BEATS = 256  # are enough to find PR


def pr_segment(leads: np.ndarray, fs_hz: float, places: np.ndarray) -> tuple[int, int]:
    """The last flat 20 ms before the QRS, as samples (start, stop) from the beats' `places`.

    All leads share it, so that their sums and differences stay true.
    """
    start, stop = (round(edge * fs_hz) for edge in _SEARCH_S)
    size, step = (max(round(s * fs_hz), 1) for s in (_LEVEL_S, _SLOPE_S))
    beats = cut(leads, places[:: len(places) // _BEATS + 1], start, stop)
    mean = np.nansum(beats, axis=0) / np.maximum(np.isfinite(beats).sum(axis=0), 1)
    smooth = uniform_filter1d(mean, step)
    slope = np.linalg.norm(smooth[:, step:] - smooth[:, :-step], axis=0)
    first = -start - round(_QRS_S * fs_hz)
    steepest = slope[first:].max()
    steep = first + int(np.argmax(slope[first:] >= _STEEP * steepest))
    roughness = np.convolve(slope[:steep], np.ones(size) / size, "valid")
    last = np.flatnonzero(roughness <= roughness.min() + _FLAT * steepest)[-1]
    begin = start + int(last) + step // 2 - round(_CLEARANCE_S * fs_hz)
    return begin, begin + size


def restored(leads: np.ndarray, slow: np.ndarray, step: int, knots: np.ndarray) -> np.ndarray:
    """The high-passed `leads` with the beats' own part of `slow` added again.

    `slow` is what the high-pass took, at every `step`-th sample. `knots` are rising sample
    positions, one at the same point of each beat.
    """
    result = leads.copy(order="C")
    for rows, start, stop in runs_by_lead(np.isfinite(slow)):  # the level may jump across a gap
        coarse, waves = step * np.arange(start, stop), slow[rows, start:stop]
        own = knots[(coarse[0] <= knots) & (knots <= coarse[-1])]
        if len(own) >= 2:
            wander = _spline(coarse, own, np.array([np.interp(own, coarse, w) for w in waves]))
            for lead, values in zip(result[rows], waves - wander, strict=True):
                _add_between(lead[coarse[0] :], values, step)
    return result


def _add_between(lead: np.ndarray, values: np.ndarray, step: int) -> None:
    """Add straight lines through `values`, which lie `step` samples apart."""
    blocks = lead[: len(values) * step].reshape(-1, step)
    rises = np.diff(values, append=values[-1]).astype(np.float32)
    blocks += values[:, None].astype(np.float32)
    blocks += np.outer(rises, np.arange(step, dtype=np.float32) / step)


def _spline(at: np.ndarray, knots: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each row, a cubic Hermite spline that runs on straight. A bad knot stays local."""
    slopes = np.gradient(values, knots, axis=1)
    inside = np.clip(at, knots[0], knots[-1])
    beyond = (at - inside) * np.where(at < inside, slopes[:, :1], slopes[:, -1:])
    return CubicHermiteSpline(knots, values, slopes, axis=1)(inside) + beyond
