"""Choose the repetitions of one shape for the ensemble, with a reason for each one left out.

Every length is a share of the core, the part that carries the shape, so that the same rules serve
heartbeats and breaths. A beat gets the first reason in REASONS that applies to it.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import gaussian_filter1d, median_filter

from beatstack.errors import RecordError
from beatstack.methods.beats.shapes import classify, detrend, median, spread
from beatstack.methods.ensemble import MARGIN, cut
from beatstack.methods.filters import decimate
from beatstack.methods.stretches import as_leads, dead_leads, runs, touches

REASONS = ("kept", "edge", "gap", "unusable", "clipped", "other_shape", "premature", "noisy")
MIN_CORRELATION = 0.9

_CORE_SAMPLES = 32  # at least, after decimation
_SMOOTHING = 0.02  # of the core, as a Gaussian's SD: a cutoff of 33 Hz for 200 ms
_REACH = 0.3  # of the core: how far apart two marks on one shape may lie
_PEAK_REACH = 0.1  # of the core: how far a beat's peak may lie from its class's
_EARLY = 0.8  # of the usual interval
_NOISY = 4.0  # times the median beat's residual RMS
_SAMPLE = 128  # beats that make a rough template
_CHUNK = 256


@dataclass(frozen=True)
class Selection:
    """One value a beat, in the order given."""

    reason: np.ndarray  # an index into REASONS; 0 is kept
    shape_class: np.ndarray  # 0 is the commonest; -1 is none
    correlation: np.ndarray  # with the chosen class's template; NaN if not compared
    fiducials: np.ndarray  # whole samples
    warnings: tuple[str, ...] = ()


def select_beats(
    signal: ArrayLike,
    fs_hz: float,
    positions: ArrayLike,
    *,
    span_s: tuple[float, float],
    core_s: tuple[float, float],
    unusable: ArrayLike = (),
    clipped: ArrayLike = (),
    by_shape: bool = True,
    shape_class: int = 0,
    min_correlation: float = MIN_CORRELATION,
) -> Selection:
    """Select among the beats at `positions`, which are samples in rising order.

    `span_s` is the whole repetition and `core_s` its shape, as (start, stop) about a position.
    `unusable` and `clipped` are (n, 2) half-open sample ranges. With `by_shape`, the chosen class's
    fiducial points move to the peak of its largest wave; without, shape and rhythm are not judged
    and nothing moves. Dead leads are ignored.
    """
    leads = as_leads(signal, fs_hz)
    places = np.asarray(positions, dtype=np.float64)
    if places.ndim != 1 or not np.isfinite(places).all() or (np.diff(places) < 0).any():
        raise ValueError("positions must be a list of finite sample numbers in rising order")
    if not span_s[0] <= core_s[0] < core_s[1] <= span_s[1]:
        raise ValueError(f"the core {core_s} must lie within the span {span_s}")
    if shape_class < 0 or not -1 <= min_correlation <= 1:
        raise ValueError("shape_class must be 0 or more, and min_correlation within -1 and 1")
    span, core = (np.round(np.multiply(s, fs_hz)).astype(int) for s in (span_s, core_s))
    if core[1] - core[0] < 4:
        raise ValueError(f"the core {core_s} holds under four samples at {fs_hz:g} Hz")
    dead = dead_leads(leads)
    if dead.all():
        unusable = [(0, leads.shape[1])]
    elif dead.any():
        leads = leads[~dead]

    fiducials = np.round(places).astype(np.int64)
    reason = np.zeros(len(places), dtype=np.int8)
    classes = np.full(len(places), -1, dtype=np.int8)
    correlation = np.full(len(places), np.nan, dtype=np.float32)
    warnings = []
    gaps = runs(~np.isfinite(leads).all(axis=0))

    def reject(name: str, beats: np.ndarray) -> None:
        reason[beats & (reason == 0)] = REASONS.index(name)

    def reject_incomplete() -> None:
        starts, stops = fiducials + span[0], fiducials + span[1]
        reject("edge", (starts < MARGIN) | (stops + MARGIN > leads.shape[1]))
        reject("gap", touches(gaps, starts - MARGIN, stops + MARGIN))
        reject("unusable", touches(unusable, starts, stops))

    reject_incomplete()
    at_rail = touches(clipped, fiducials + span[0], fiducials + span[1]) & (reason == 0)
    if 2 * at_rail.sum() > np.sum(reason == 0):
        warnings.append("most beats are clipped, so they are kept: the average's peaks are too low")
    else:
        reject("clipped", at_rail)

    step = max(1, int(core[1] - core[0]) // _CORE_SAMPLES)
    coarse = decimate(leads, step)
    if by_shape and (judged := np.flatnonzero(reason == 0)).size:
        marks = np.round(fiducials[judged] / step)
        start, stop = core // step
        reach = max(1, round(_REACH * (stop - start)))
        windows = _cut(coarse, marks, start - reach, stop + reach)
        shapes = classify(_smooth(windows, _SMOOTHING * (stop - start)), reach, min_correlation)
        if shapes.min_correlation < min_correlation:
            warnings.append(
                f"the beats are so noisy or varied that a correlation of "
                f"{shapes.min_correlation:.2f} counts as one shape, not {min_correlation:g}"
            )
        ranking = _ranking(shapes.label, _before_a_pause(places)[judged])
        if shape_class >= max(len(ranking), 1):
            raise RecordError(
                f"there is no shape class {shape_class}: the beats fall into {len(ranking)}, "
                "numbered from 0; lower beats.shape_class"
            )
        for rank, label in enumerate(ranking):
            classes[judged[shapes.label == label]] = rank
        chosen = classes == shape_class
        reject("other_shape", ~chosen)
        if chosen.any():
            correlation[judged] = shapes.correlation[:, ranking[shape_class]]
            near = step * (marks + shapes.shift[:, ranking[shape_class]])
            fiducials[chosen] = _peaks(leads, near[chosen[judged]], core)
            reject_incomplete()
            reject("premature", _premature(places, chosen))
    if (judged := np.flatnonzero(reason == 0)).size:
        noisy = np.zeros(len(places), dtype=bool)
        noisy[judged] = _noisy(coarse, np.round(fiducials[judged] / step), span // step)
        reject("noisy", noisy)
    return Selection(reason, classes, correlation, fiducials, tuple(warnings))


def _cut(leads: np.ndarray, marks: np.ndarray, start: int, stop: int) -> np.ndarray:
    """The windows, with zeros for those that are not whole."""
    windows = cut(leads, marks, start, stop)
    windows[np.isnan(windows[..., 0])] = 0
    return windows


def _smooth(windows: np.ndarray, width: float) -> np.ndarray:
    size = windows.shape[2]
    kernel = gaussian_filter1d(np.eye(size, dtype=np.float32), width, mode="nearest")
    return (windows.reshape(-1, size) @ kernel).reshape(windows.shape)


def _before_a_pause(places: np.ndarray) -> np.ndarray:
    intervals = np.diff(places, prepend=np.nan, append=np.nan)
    return intervals[:-1] < _EARLY * intervals[1:]


def _ranking(labels: np.ndarray, early: np.ndarray) -> np.ndarray:
    """Labels, commonest first. An early beat counts half, so that in bigeminy sinus beats lead."""
    votes = np.bincount(labels[labels >= 0], np.where(early, 0.5, 1)[labels >= 0])
    return np.argsort(-votes, kind="stable")[: np.count_nonzero(votes)]


def _peaks(leads: np.ndarray, near: np.ndarray, core: np.ndarray) -> np.ndarray:
    """Each beat's own extreme sample, in the lead and the wave where the class is largest."""
    sample = _cut(leads, near[spread(len(near), _SAMPLE)], *core)
    template = median(sample - median(sample, axis=2)[..., None])
    reach = max(1, round(_PEAK_REACH * (core[1] - core[0])))
    inner = template[:, reach:-reach]
    lead, lag = np.unravel_index(np.abs(inner).argmax(), inner.shape)
    first = near + core[0] + lag
    around = np.sign(inner[lead, lag]) * cut(leads[lead], first, 0, 2 * reach + 1)[:, 0]
    return first + around.argmax(axis=1)


def _premature(places: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Beats that come early by the standard of the class's own rhythm, and of its scatter.

    So an ectopic class is not lost for being ectopic, nor are beats in atrial fibrillation.
    """
    intervals = np.diff(places, prepend=np.nan)
    paired = np.flatnonzero(chosen[1:] & chosen[:-1] & (intervals[1:] > 0)) + 1
    if len(paired) < 5:
        return np.zeros(len(places), dtype=bool)
    usual = median_filter(intervals[paired], 9, mode="mirror")
    scatter = median_filter(np.abs(intervals[paired] / usual - 1), 31, mode="mirror")
    shortest = usual * np.minimum(_EARLY, 1 - 4 * scatter)
    return intervals < np.interp(np.arange(len(places)), paired, shortest)


def _noisy(leads: np.ndarray, marks: np.ndarray, span: np.ndarray) -> np.ndarray:
    """Beats whose residual, in any lead, is far above the usual and not small beside the beat."""

    def windows(at: np.ndarray) -> np.ndarray:
        return detrend(_cut(leads, at, *span))

    template = median(windows(marks[spread(len(marks), _SAMPLE)]))
    chunks = (windows(marks[n : n + _CHUNK]) - template for n in range(0, len(marks), _CHUNK))
    energy = np.concatenate([np.einsum("bcn,bcn->bc", chunk, chunk) for chunk in chunks])
    limit = np.maximum(_NOISY**2 * median(energy), np.sum(template**2, axis=1) / 4)
    return (energy > limit).any(axis=1)
