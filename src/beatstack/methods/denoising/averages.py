"""The averages of a record's beats, shape by shape: what cleaning must leave where it was."""

from dataclasses import dataclass

import numpy as np

from beatstack.methods.alignment.dispatch import align
from beatstack.methods.beats.qrs import detect
from beatstack.methods.beats.selection import select_beats
from beatstack.methods.denoising.bands import Band, share
from beatstack.methods.denoising.frames import QRS_S, Frames
from beatstack.methods.interpolation import cut

MIN_BEATS = 5  # of one shape, to have an average
_BEAT_S = (-0.3, 0.45)  # from P to T
_SHAPE_S = (-0.1, 0.1)
_ALIGN_S, _SHIFT_S = 0.15, 0.03  # either side: a paced beat's spike may lie far from its mark
_CLEAR = 5.0  # an average's power over its squared standard error, where it starts to count
_LEEWAY = 0.5  # standard errors by which an average may move: it holds noise that should go


@dataclass(frozen=True)
class SortedBeats:
    peaks: np.ndarray  # whole samples
    aligned: np.ndarray  # fractional ones
    shapes: np.ndarray  # (shapes, beats): a mask of each common shape
    kept: np.ndarray  # a mask of those fit to average


NO_BEATS = SortedBeats(np.empty(0, int), np.empty(0), np.empty((0, 0), bool), np.empty(0, bool))


def find_beats(leads: np.ndarray, fs_hz: float) -> SortedBeats:
    places = detect(leads, fs_hz).positions
    if len(places) < MIN_BEATS:
        return NO_BEATS
    chosen = select_beats(leads, fs_hz, places, span_s=_BEAT_S, core_s=_SHAPE_S)
    shapes = np.arange(chosen.shape_class.max() + 1)[:, None] == chosen.shape_class
    shapes = shapes[shapes.sum(axis=1) >= MIN_BEATS]
    # Peaks lie on the noise's crests, which would then pass for part of the average.
    times = chosen.fiducials.astype(float)
    half, reach = round(_ALIGN_S * fs_hz), round(_SHIFT_S * fs_hz)
    for members in shapes:
        rows = np.nan_to_num(cut(leads, times[members], -half - reach, half + reach))
        delays = align(rows, "weighted_ml", max_shift=reach, window=(reach, reach + 2 * half))
        times[members] += np.nan_to_num(delays)
    return SortedBeats(chosen.fiducials, np.sort(times), shapes, chosen.reason == 0)


class Averages:
    """The average of each shape of beat in one band, laid along time."""

    def __init__(self, times_s: np.ndarray, shapes: np.ndarray, band: Band) -> None:
        self.band, self.shapes = band, shapes.astype(np.float32)
        self.frames = Frames(times_s, band) if len(shapes) else None

    def of(self, part: np.ndarray, known: np.ndarray) -> np.ndarray:
        """What stands clear of its own standard error; quiet beats count most."""
        if not self.frames:
            return np.zeros_like(part)
        rows, weights = self.frames.cut(part), self.frames.owned * self.frames.pick(known)
        mean, _ = self._mean(rows, weights)
        scatter = np.vecdot(weights, (rows - self.shapes.T @ mean) ** 2)
        quiet = share(scatter.mean(), scatter + scatter.mean())
        mean, variance = self._mean(rows, weights * quiet[:, None])
        chance, power = (self.band.smooth(x, 1 / self.band.centre_hz) for x in (variance, mean**2))
        mean *= 1 - share(_CLEAR * chance, power) ** 2
        return self.frames.lay(self.shapes.T @ mean)

    def _mean(self, rows: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        total = self.shapes @ weights + 1e-6
        mean = self.shapes @ (weights * rows) / total
        return mean, self.shapes @ (weights * (rows - self.shapes.T @ mean)) ** 2 / total**2


def spare_average(noise: np.ndarray, lead: np.ndarray, beats: np.ndarray, fs_hz: float) -> None:
    """Take out of `noise`, in place, whatever would move the beats' average beyond its leeway."""
    start, stop = (round(lag_s * fs_hz) for lag_s in _BEAT_S)
    rows = cut(lead, beats, start, stop)[:, 0]
    whole = np.isfinite(rows[:, 0])
    rows, beats = rows[whole], beats[whole]
    if len(beats) < 2:
        return
    error = rows.std(axis=0) / np.sqrt(len(beats))
    leeway = _LEEWAY * np.minimum(error, np.median(error))
    index = beats[:, None] + np.arange(start, stop)
    overlap = np.maximum(np.bincount(index.ravel(), minlength=len(noise)), 1)
    in_qrs = np.abs(np.arange(start, stop)) <= QRS_S * fs_hz
    qrs = (rows.mean(axis=0) - rows[:, in_qrs].mean()) * in_qrs
    qrs /= max(np.linalg.norm(qrs), np.finfo(np.float32).tiny)
    # A beat gives back in proportion to what it lost, so that a quiet one stays clean.
    sizes = noise[index].std(axis=1)
    dues = len(sizes) * share(sizes, sizes.sum())
    for _ in range(4):  # the windows of close beats overlap, so one round does not do
        moved = noise[index].mean(axis=0)
        allowed = np.clip(moved, -leeway, leeway)
        allowed -= (allowed @ qrs) * qrs  # crosstalk too faint to be seen would scale the QRS
        excess = np.outer(dues, moved - allowed)
        noise -= np.bincount(index.ravel(), excess.ravel(), len(noise)) / overlap
