"""Align the beats of a signal by several methods, and estimate the jitter that each leaves."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from beatstack.errors import RecordError
from beatstack.methods.alignment import jitter
from beatstack.methods.alignment.dispatch import solve
from beatstack.methods.alignment.problem import EnsembleTooLarge, Problem, pose
from beatstack.methods.arrays import scattered
from beatstack.methods.interpolation import MARGIN, cut

FLAGS = ("aligned", "not kept", "gap", "no estimate", "out of range", "skipped")
GUIDE = "weighted_ml"  # aligns the beats wherever a waveform, not a comparison, is wanted

_SAMPLE = 256  # beats from which the jitter and the SNR are estimated
_FEWEST_SAMPLES = 4
_CHUNK = 256
_ANCHORS = 32  # beats already timed, which tie a further group of beats to them


@dataclass(frozen=True)
class Ensemble:
    """An ensemble, cut for alignment. Its samples lie `step` samples of the signal apart."""

    values: np.ndarray  # finite (beats, leads, samples), with the baseline at zero
    core: tuple[int, int]  # the part to align on
    max_shift: float
    step: int
    whole: np.ndarray  # for each position given, whether its beat is among `values`
    subsample: bool = True  # false keeps Woody's method to whole samples
    further: tuple["Ensemble", ...] = ()  # the beats that lack one of these leads, in other leads

    @cached_property
    def problem(self) -> Problem:
        return pose(self.values, self.max_shift, self.core, subsample=self.subsample)

    def delays(self, method: str) -> tuple[np.ndarray, np.ndarray]:
        """Delays about their median, and whether each reaches the largest shift allowed."""
        found = solve(self.problem, method)
        timed = np.sort(found[np.isfinite(found)])
        centred = found - (timed[len(timed) // 2] if len(timed) else 0)
        # A search that ends at its limit, away from the other beats, has found no peak.
        stopped = (np.abs(found) >= self.max_shift - 1e-6) & (np.abs(centred) > self.max_shift / 2)
        return centred, stopped | (np.abs(centred) > self.max_shift)


@dataclass(frozen=True)
class Alignment:
    """In samples of the signal, for each position given."""

    delay: np.ndarray  # (method, beat)
    flag: np.ndarray  # (method, beat), an index into FLAGS
    jitter: np.ndarray  # (method,)
    skipped: dict[str, str]  # the reason, by method
    guided: np.ndarray  # an evenly spread sample of the beats, aligned by GUIDE


def cut_beats(
    signal: np.ndarray,
    positions: np.ndarray,
    span: tuple[int, int],
    core: tuple[int, int],
    max_shift: float,
    step: int = 1,
    subsample: bool = True,
    usable: np.ndarray | bool = True,
) -> Ensemble:
    """The `core` about each whole position, with as much margin as helps and `span` allows.

    A beat is timed without the leads in which it has a gap or is not `usable` (beats, leads).
    `step` thins a signal whose band is far below its rate.
    """
    start, stop = round(core[0] / step), round(core[1] / step)
    if stop - start < _FEWEST_SAMPLES:
        raise RecordError(f"align.window_ms holds under {_FEWEST_SAMPLES} samples; widen it")
    if max_shift >= core[1] - core[0]:
        raise RecordError("align.max_shift_ms must be less than the length of align.window_ms")
    # The margin is for the shifts, and to tell the held-out bands apart.
    margin = int(np.ceil(2 * max_shift / step)) + stop - start
    first = max(start - margin, min(start, -((MARGIN - span[0]) // step)))
    last = min(stop + margin, max(stop, (span[1] + MARGIN) // step))
    signal = np.ascontiguousarray(signal, dtype=np.float32)  # or each chunk would copy it
    values = np.empty((len(positions), len(signal), last - first), dtype=np.float32)
    for n in range(0, len(positions), _CHUNK):
        part = cut(signal, positions[n : n + _CHUNK], step * first, step * (last - 1) + 1)
        values[n : n + _CHUNK] = part[..., ::step]
    # The baseline is the level about the core's two ends.
    ends = np.abs(np.arange(first, last)[:, None] - [start, stop - 1]).min(axis=1)
    flanks = (ends <= (stop - start) / 10).astype(np.float32)
    present = np.isfinite(values[..., 0]) & usable
    values -= np.vecdot(values, flanks / flanks.sum())[..., None]
    groups = [
        Ensemble(
            values if present.all() else values[np.ix_(members, leads)],
            (start - first, stop - first),
            max_shift / step,
            step,
            members,
            subsample,
        )
        for members, leads in _groups(present)
    ]
    if not groups or groups[0].whole.sum() < 2:
        raise RecordError("under two of the kept beats are free of gaps, which is too few to align")
    return replace(groups[0], further=tuple(groups[1:]))


def _groups(present: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Cover the beats with a few sets of beats and of leads, such that each beat has each lead.

    The first set keeps as many leads as half of the beats share. The others give up more leads
    to be few, and take in some beats of the earlier sets.
    """
    waiting, done = present.any(axis=1), np.zeros(len(present), dtype=bool)
    while waiting.any():
        counts = present[waiting].sum(axis=0)
        order = np.argsort(-counts, kind="stable")
        sharing = np.logical_and.accumulate(present[waiting][:, order], axis=1).sum(axis=0)
        enough = sharing[0] if done.any() else min(sharing[0], waiting.sum() // 2 + 1)
        leads = np.sort(order[sharing >= enough])
        fit = present[:, leads].all(axis=1)
        members, anchors = np.asarray(fit & waiting), np.flatnonzero(fit & done)
        members[anchors[scattered(len(anchors), _ANCHORS)]] = True
        yield members, leads
        waiting, done = waiting & ~members, done | members


def _delays(
    beats: Ensemble, method: str, first: tuple[np.ndarray, np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Each position's delay and flag. `first` is what the method gave for the first group."""
    delay = np.full(len(beats.whole), np.nan)
    flag = np.full(len(delay), FLAGS.index("gap"), dtype=np.int8)
    for group in (beats, *beats.further):
        found, far = first if group is beats else group.delays(method)
        apart = delay[group.whole] - np.where(far, np.nan, found)
        if np.isfinite(apart).any():
            found = found + np.nanmedian(apart)
            far = far | (np.abs(found) > beats.max_shift)
        codes = np.where(far, FLAGS.index("out of range"), FLAGS.index("aligned"))
        codes[np.isnan(found)] = FLAGS.index("no estimate")
        new = flag[group.whole] == FLAGS.index("gap")
        at = np.flatnonzero(group.whole)[new]
        delay[at], flag[at] = np.where(far, np.nan, found)[new], codes[new]
    return delay * beats.step, flag


def align_beats(beats: Ensemble, methods: Sequence[str]) -> Alignment:
    delay = np.full((len(methods), len(beats.whole)), np.nan)
    flag = np.full(delay.shape, FLAGS.index("skipped"), dtype=np.int8)
    guide, skipped = beats.delays(GUIDE), {}
    for row, method in enumerate(methods):
        try:
            first = guide if method == GUIDE else beats.delays(method)
            delay[row], flag[row] = _delays(beats, method, first)
        except EnsembleTooLarge as reason:
            skipped[method] = str(reason)

    chosen = scattered(len(beats.values), _SAMPLE)
    sample, delays = replace(beats, values=beats.values[chosen]), np.nan_to_num(guide[0][chosen])
    timed = np.isfinite(delay[:, beats.whole][:, chosen])
    guided = jitter.undelayed(sample.values, delays)
    jitters = _jitters(sample, guided, delays, dict(zip(methods, timed, strict=True)))
    return Alignment(delay, flag, jitters * beats.step, skipped, guided)


def _jitters(
    sample: Ensemble, guided: np.ndarray, guide: np.ndarray, timed: dict[str, np.ndarray]
) -> np.ndarray:
    """Each method's jitter, over the beats to which it gave a delay."""
    result = np.full(len(timed), np.nan)
    if len(guide) < jitter.FEWEST:
        return result
    bands = jitter.split(sample.values, guided, guide)
    # GUIDE is judged by its pilot: a second run would only meet its own delays again.
    pilot = replace(sample, values=bands.seen).delays(GUIDE)
    values, referees = jitter.hold_out(sample.values, bands, np.nan_to_num(pilot[0]))
    seen = replace(sample, values=values)
    for row, (method, counted) in enumerate(timed.items()):
        if counted.sum() >= jitter.FEWEST and np.isfinite(referees).all():
            found, far = pilot if method == GUIDE else seen.delays(method)
            result[row] = jitter.jitter(np.where(counted & ~far, found, np.nan), referees)
    return result
