"""Align the beats of a signal by several methods."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from beatstack.errors import RecordError
from beatstack.methods.alignment.dispatch import align
from beatstack.methods.ensemble import cut

FLAGS = ("aligned", "not kept", "gap", "no estimate", "out of range", "skipped")


@dataclass(frozen=True)
class Alignment:
    delay: np.ndarray  # (method, beat), samples
    flag: np.ndarray  # (method, beat), an index into FLAGS
    jitter: np.ndarray  # (method,), samples
    skipped: dict[str, str]


def align_beats(
    signal: np.ndarray,
    positions: np.ndarray,
    methods: Sequence[str],
    core: tuple[int, int],
    max_shift: float,
    subsample: bool,
) -> Alignment:
    margin = int(np.ceil(max_shift)) + (core[1] - core[0]) // 2
    beats = cut(signal, positions, core[0] - margin, core[1] + margin)
    whole = np.isfinite(beats[:, :, 0])
    live = whole.mean(axis=0) > 0.5
    used = whole[:, live].all(axis=1) & live.any()
    if used.sum() < 2:
        raise RecordError("under two beats are kept, which is too few to align")
    beats = beats[used][:, live]
    beats -= np.median(beats, axis=2, keepdims=True)
    window = (margin, margin + core[1] - core[0])
    delay = np.full((len(methods), len(positions)), np.nan)
    flag = np.full(delay.shape, FLAGS.index("gap"))
    skipped = {}
    for row, method in enumerate(methods):
        try:
            found = align(beats, method, max_shift=max_shift, window=window, subsample=subsample)
        except ValueError as error:
            skipped[method], flag[row] = str(error), FLAGS.index("skipped")
            continue
        good = np.abs(found) <= 2 * max_shift
        if good.any():
            delay[row, used] = np.where(good, found - np.median(found[good]), np.nan)
        flag[row, used] = np.where(good, 0, FLAGS.index("out of range"))
    return Alignment(delay, flag, np.full(len(methods), np.nan), skipped)
