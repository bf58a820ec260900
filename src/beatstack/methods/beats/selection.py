"""Choose the repetitions of one shape for the ensemble, with a reason for each one left out.

Every length is a share of the core, the part that carries the shape, so that the same rules serve
heartbeats and breaths. A gap, clipping or noise in one lead costs that lead alone: the beat is
judged by its other leads, and left out only if none remains. It gets the first reason that applies.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import median_filter

from beatstack.errors import RecordError
from beatstack.methods.arrays import median, median_of, scattered
from beatstack.methods.beats import noise
from beatstack.methods.beats.shapes import Shapes, classify
from beatstack.methods.filters import decimate
from beatstack.methods.interpolation import MARGIN, cut
from beatstack.methods.stretches import as_leads, dead_leads, runs, touches

# Results store a reason by its place, so a new one comes last.
REASONS = (
    *("kept", "edge", "gap", "unusable", "clipped", "other_shape", "premature", "noisy"),
    "marked_bad",
)
MIN_CORRELATION = 0.9

_CORE_SAMPLES = 32  # at least, after decimation or interpolation
_SMOOTHING = 0.02  # of the core, as a Gaussian's SD: a cutoff of 33 Hz for 200 ms
_LEAST_SMOOTHING = 0.8  # samples: finer detail depends on where the samples fall in the beat
_REACH = 0.3  # of the core: how far apart two marks on one shape may lie
_PEAK_REACH = 0.1  # of the core: how far a beat's peak may lie from its class's
_EARLY = 0.8  # of the usual interval
_SAMPLE = 128  # beats that make a rough template


@dataclass(frozen=True)
class Selection:
    """The first axis is the beats, in the order given."""

    reason: np.ndarray  # an index into REASONS; 0 is kept
    lead_reason: np.ndarray  # (beats, leads), likewise
    shape_class: np.ndarray  # 0 is the commonest; -1 is none
    correlation: np.ndarray  # with the chosen class's template; NaN if not compared
    fiducials: np.ndarray  # whole samples
    mostly_clipped: np.ndarray  # (leads,): these keep their clipped beats, or would have too few
    min_correlation: float  # as applied: lowered where noise keeps like beats apart


def select_beats(
    signal: ArrayLike,
    fs_hz: float,
    positions: ArrayLike,
    *,
    span_s: tuple[float, float],
    core_s: tuple[float, float],
    unusable: ArrayLike = (),
    marked_bad: ArrayLike = (),
    clipped: ArrayLike = (),
    clipped_lead: ArrayLike | None = None,
    by_shape: bool = True,
    any_size: bool = False,
    shape_class: int = 0,
    min_correlation: float = MIN_CORRELATION,
) -> Selection:
    """Select among the beats at `positions`, which are samples in rising order.

    `span_s` is the whole repetition and `core_s` its shape, as (start, stop) about a position.
    `unusable`, `marked_bad` and `clipped` are (n, 2) half-open sample ranges, and `clipped_lead`
    has the lead of each of the last, by default all. With `by_shape`, the chosen class's fiducial
    points move to the peak of its largest wave; without, shape and rhythm are not judged and
    nothing moves.
    `any_size` is for a waveform whose size varies by nature, as a breath's does.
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
    gaps = [runs(~np.isfinite(lead)) for lead in leads]
    fiducials = np.round(places).astype(np.int64)
    reason = np.zeros(len(places), dtype=np.int8)
    lead_reason = np.zeros((len(places), len(leads)), dtype=np.int8)
    classes = np.full(len(places), -1, dtype=np.int8)
    correlation = np.full(len(places), np.nan, dtype=np.float32)

    def reject(name: str, where: np.ndarray) -> None:
        """`where` is (beats,), or (beats, leads) for a fault of single leads."""
        where = where if where.ndim == 2 else where[:, None]
        lead_reason[where & (lead_reason == 0)] = REASONS.index(name)
        reason[lead_reason.all(axis=1) & (reason == 0)] = REASONS.index(name)

    def reject_incomplete() -> None:
        starts, stops = fiducials + span[0] - MARGIN, fiducials + span[1] + MARGIN
        reject("edge", (starts < 0) | (stops > leads.shape[1]))
        reject("marked_bad", touches(marked_bad, starts + MARGIN, stops - MARGIN))
        reject("gap", np.column_stack([touches(own, starts, stops) for own in gaps]) | dead)
        reject("unusable", touches(unusable, starts + MARGIN, stops - MARGIN))

    reject_incomplete()
    at_rail = _at_rail(clipped, clipped_lead, fiducials, span, len(leads)) & (lead_reason == 0)
    mostly_clipped = 2 * at_rail.sum(axis=0) > np.sum(lead_reason == 0, axis=0)
    reject("clipped", at_rail & ~mostly_clipped)

    step = max(1, int(core[1] - core[0]) // _CORE_SAMPLES)
    coarse = decimate(leads, step)
    calm = lead_reason == 0
    if (judged := np.flatnonzero(reason == 0)).size:
        marks = np.round(fiducials[judged] / step)
        calm[judged] &= ~noise.disturbed(coarse, marks, calm[judged], span // step)
    if by_shape and judged.size:
        seen = calm[judged]
        shapes, per_sample = _shapes(coarse, marks, seen, core // step, min_correlation)
        min_correlation = shapes.min_correlation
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
            near = np.round(step * (marks + shapes.shift[:, ranking[shape_class]] / per_sample))
            fiducials[chosen] = _peaks(leads, near[chosen[judged]], seen[chosen[judged]], core)
            reject_incomplete()
            after_bad = touches(marked_bad, np.append(places[0], places[:-1]), places)
            reject("premature", _premature(places, chosen) & ~after_bad)
    if (judged := np.flatnonzero(reason == 0)).size:
        marks, seen = np.round(fiducials[judged] / step), (calm & (lead_reason == 0))[judged]
        noisy = np.zeros(lead_reason.shape, dtype=bool)
        noisy[judged] = noise.noisy(coarse, marks, seen, span // step, any_size=any_size)
        reject("noisy", noisy)
    return Selection(
        reason, lead_reason, classes, correlation, fiducials, mostly_clipped, min_correlation
    )


def _at_rail(
    clipped: ArrayLike,
    owners: ArrayLike | None,
    fiducials: np.ndarray,
    span: np.ndarray,
    count: int,
) -> np.ndarray:
    """(beats, leads): whether the beat's window touches a clipped stretch of that lead."""
    plateaus = np.reshape(clipped, (-1, 2))
    by_lead = [plateaus if owners is None else plateaus[np.equal(owners, n)] for n in range(count)]
    starts, stops = fiducials + span[0], fiducials + span[1]
    return np.column_stack([touches(own, starts, stops) for own in by_lead])


def _shapes(
    leads: np.ndarray, marks: np.ndarray, seen: np.ndarray, core: np.ndarray, min_correlation: float
) -> tuple[Shapes, int]:
    """The classes, and how many of the steps in which their shifts count make one sample.

    One Gaussian both smooths the beats and, at a low rate, reads them between their samples.
    """
    size = int(core[1] - core[0])
    reach, per_sample = max(1, round(_REACH * size)), -(-_CORE_SAMPLES // size)
    windows = np.nan_to_num(cut(leads, marks, core[0] - reach, core[1] + reach), copy=False)
    length = windows.shape[2]
    apart = np.arange(length)[:, None] - np.arange(length * per_sample) / per_sample
    width = max(_SMOOTHING * size, _LEAST_SMOOTHING)
    kernel = np.exp(-0.5 * (apart / width) ** 2) * (np.abs(apart) < 5 * width)
    smooth = windows.reshape(-1, length) @ (kernel / kernel.sum(axis=0)).astype(np.float32)
    smooth = smooth.reshape(*seen.shape, -1)
    return classify(smooth, seen, reach * per_sample, min_correlation), per_sample


def _before_a_pause(places: np.ndarray) -> np.ndarray:
    intervals = np.diff(places, prepend=np.nan, append=np.nan)
    return intervals[:-1] < _EARLY * intervals[1:]


def _ranking(labels: np.ndarray, early: np.ndarray) -> np.ndarray:
    """Labels, commonest first. An early beat counts half, so that in bigeminy sinus beats lead."""
    votes = np.bincount(labels[labels >= 0], np.where(early, 0.5, 1)[labels >= 0])
    return np.argsort(-votes, kind="stable")[: np.count_nonzero(votes)]


def _peaks(leads: np.ndarray, near: np.ndarray, seen: np.ndarray, core: np.ndarray) -> np.ndarray:
    """Each beat's own extreme sample, in the lead and the wave where the class is largest.

    Where that lead is not seen, the next largest stands in, less the usual time between the two.
    """
    some = scattered(len(near), _SAMPLE)
    sample = np.nan_to_num(cut(leads, near[some], *core), copy=False)
    template = median_of(sample - median(sample, axis=2)[..., None], seen[some])
    reach = max(1, round(_PEAK_REACH * (core[1] - core[0])))
    inner = template[:, reach:-reach]
    lags = np.abs(inner).argmax(axis=1)
    order = np.argsort(-np.abs(inner).max(axis=1), kind="stable")
    marked_in = order[seen[:, order].argmax(axis=1)]
    peaks = near + core[0] + lags[order[0]]
    for lead in np.unique(marked_in):
        own = marked_in == lead
        around = cut(leads[lead], near[own] + core[0] + lags[lead], 0, 2 * reach + 1)[:, 0]
        peaks[own] += np.argmax(np.sign(inner[lead, lags[lead]]) * around, axis=1)
    return peaks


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
