"""Intervals, amplitudes and axes of an averaged heartbeat.

Amplitudes count from the PR segment. An axis is that of the wave's area, and so is the spatial
QRS-T angle. QTc is Fridericia's: QT over the cube root of RR in s.
"""

from collections.abc import Sequence

import numpy as np

from beatstack.methods.baseline import pr_segment
from beatstack.methods.measures import vectors
from beatstack.methods.measures.boundaries import Rhythm, delineate
from beatstack.methods.measures.figure import Figure, Measured, Missing, between
from beatstack.methods.measures.resampling import resampled_mean
from beatstack.methods.species import HUMAN, Species

# Each figure's units and meaning; those of a lead are in its own units.
OF_ALL_LEADS = {
    "p_ms": ("ms", "P duration"),
    "pr_ms": ("ms", "PR interval, from P's onset to the QRS's"),
    "qrs_ms": ("ms", "QRS duration"),
    "qt_ms": ("ms", "QT interval"),
    "qtc_ms": ("ms", "QT corrected by Fridericia's formula"),
    "rr_ms": ("ms", "interval before the beats, weighted as the average is"),
    "p_axis_deg": ("degree", "frontal axis of P, of the vector"),
    "qrs_axis_deg": ("degree", "frontal axis of the QRS, of the vector"),
    "t_axis_deg": ("degree", "frontal axis of T, of the vector"),
    "qrs_t_angle_deg": ("degree", "spatial angle between the areas of QRS and T"),
    "p_onset_ms": ("ms", "onset of P, from the fiducial point"),
    "p_end_ms": ("ms", "end of P, from the fiducial point"),
    "qrs_onset_ms": ("ms", "onset of the QRS, from the fiducial point"),
    "qrs_end_ms": ("ms", "end of the QRS, from the fiducial point"),
    "t_onset_ms": ("ms", "onset of T, from the fiducial point"),
    "t_end_ms": ("ms", "end of T, from the fiducial point"),
    "limb_p_axis_deg": ("degree", "frontal axis of P, from the limb leads"),
    "limb_qrs_axis_deg": ("degree", "frontal axis of the QRS, from the limb leads"),
    "limb_t_axis_deg": ("degree", "frontal axis of T, from the limb leads"),
}
BY_LEAD = {
    "p_amplitude": ("", "largest deflection of P"),
    "r_amplitude": ("", "highest point of the QRS, or 0"),
    "s_amplitude": ("", "lowest point of the QRS from R on, or 0"),
    "st_level": ("", "ST level, 60 ms after the QRS"),
    "t_amplitude": ("", "largest deflection of T"),
}

# In a human's ms.
_LEVEL = 20.0  # a level is the mean over a whole cycle of 50 Hz
_ST = 60.0
_TOP = 8.0  # a P or T wave's top is the mean over so long, which noise does not raise
_LEAST_R = 0.03  # of the lead's QRS range; with less there is no R, and S is the whole QS wave
_RAISED_J = 1 / 3  # of the depth before it; a lower rise that ends the QRS is its J point, not an R


def measure(
    waves: np.ndarray,
    lag_ms: np.ndarray,
    intervals_ms: tuple[np.ndarray, np.ndarray],
    names: Sequence[str],
    units: Sequence[str],
    species: Species = HUMAN,
    weights: np.ndarray | float = 1.0,
) -> Measured:
    """`waves` is finite (replicate, lead, lag), with the QRS about lag 0.

    `intervals_ms` are those before and after each of the averaged beats, NaN where unknown, and
    `weights` are those of the beats in the average.
    """
    lag = lag_ms / species.scale
    before, after = (own / species.scale for own in intervals_ms)
    rr = species.scale * resampled_mean(before, weights)
    marks = delineate(waves, lag, Rhythm.of(before, after))
    onset, end = marks["qrs_onset"], marks["qrs_end"]
    if isinstance(onset, Missing) or isinstance(end, Missing):
        return Measured(dict.fromkeys(OF_ALL_LEADS, onset), dict.fromkeys(BY_LEAD, onset))
    waves = waves - _pr_level(waves, lag, onset)[..., None]
    spans = {wave: (marks[f"{wave}_onset"], marks[f"{wave}_end"]) for wave in ("p", "qrs", "t")}

    whole = {
        f"{name}_ms": mark if isinstance(mark, Missing) else species.scale * mark
        for name, mark in marks.items()
    }
    whole["p_ms"] = between(whole["p_onset_ms"], whole["p_end_ms"])
    whole["pr_ms"] = between(whole["p_onset_ms"], whole["qrs_onset_ms"])
    whole["qrs_ms"] = between(whole["qrs_onset_ms"], whole["qrs_end_ms"])
    whole["qt_ms"] = qt = between(whole["qrs_onset_ms"], whole["t_end_ms"])
    whole["rr_ms"] = rr
    if species is not HUMAN:
        whole["qtc_ms"] = Missing.HUMANS_ONLY
    else:
        whole["qtc_ms"] = qt if isinstance(qt, Missing) else qt / np.cbrt(rr / 1000)
    qrs = waves[..., (onset[0] < lag) & (lag < end[0])]
    if vectors.uneven(qrs, names, units):
        axes = [name for name in OF_ALL_LEADS if name.endswith("_deg")]
        whole |= dict.fromkeys(axes, Missing.UNEVEN_LEADS)
        return Measured(whole, dict.fromkeys(BY_LEAD, Missing.UNEVEN_LEADS))
    # T's area takes in the ST segment, as it does in the ventricular gradient.
    whole |= _axes(waves, lag, spans | {"t": (end, marks["t_end"])}, names, units)

    by_lead = {f"{wave}_amplitude": _deflection(waves, lag, *spans[wave]) for wave in "pt"}
    by_lead["r_amplitude"], by_lead["s_amplitude"] = _r_and_s(waves, lag, onset[0], end[0])
    by_lead["st_level"] = _mean(waves, lag, end + _ST - _LEVEL / 2, end + _ST + _LEVEL / 2)
    return Measured(whole, by_lead)


def _pr_level(waves: np.ndarray, lag: np.ndarray, onset: np.ndarray) -> np.ndarray:
    """Not just before the QRS's `onset`, where a stimulus or the start of a slow Q wave may lie."""
    step = lag[1] - lag[0]
    fiducial = np.abs(lag).argmin(keepdims=True)
    stop = np.minimum(step * pr_segment(waves[0], 1000 / step, fiducial)[1], onset)
    return _mean(waves, lag, stop - _LEVEL, stop)


def _mean(waves: np.ndarray, lag: np.ndarray, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
    """Between each replicate's own `start` and `stop`, which may fall between samples."""
    half = (lag[1] - lag[0]) / 2
    overlap = np.minimum(lag + half, stop[:, None]) - np.maximum(lag - half, start[:, None])
    weights = np.maximum(overlap, 0).astype(np.float32)
    return np.vecdot(waves, weights[:, None]) / np.maximum(weights.sum(axis=1)[:, None], 1e-9)


def _axes(
    waves: np.ndarray,
    lag: np.ndarray,
    spans: dict[str, tuple[Figure, Figure]],
    names: Sequence[str],
    units: Sequence[str],
) -> dict[str, Figure]:
    def area(wave: str, matrix: np.ndarray | Missing) -> Figure:
        start, stop = spans[wave]
        if isinstance(matrix, Missing):
            return matrix
        if isinstance(start, Missing) or isinstance(stop, Missing):
            return between(start, stop)
        return _mean(waves, lag, start, stop) @ matrix.T

    to_xyz, to_frontal = vectors.to_xyz(names, units), vectors.to_frontal(names, units)
    areas = {wave: area(wave, to_xyz) for wave in spans}
    areas |= {f"limb_{wave}": area(wave, to_frontal) for wave in spans}
    figures: dict[str, Figure] = {
        f"{wave}_axis_deg": own if isinstance(own, Missing) else vectors.frontal_axis(own)
        for wave, own in areas.items()
    }
    qrs, t = np.asarray(areas["qrs"]), areas["t"]
    return figures | {"qrs_t_angle_deg": t if isinstance(t, Missing) else vectors.angle(qrs, t)}


def _deflection(waves: np.ndarray, lag: np.ndarray, start: Figure, stop: Figure) -> Figure:
    """The extreme on the side to which the average deflects most."""
    if isinstance(start, Missing) or isinstance(stop, Missing):
        return between(start, stop)
    size = max(round(_TOP / (lag[1] - lag[0])), 1)
    first, last = np.searchsorted(lag, (start[0], stop[0]))
    sums = np.cumsum(waves[..., max(first - 1, 0) : last + size], axis=2)
    smooth = (sums[..., size:] - sums[..., :-size]) / size
    high, low = smooth.max(axis=2), smooth.min(axis=2)
    return np.where(high[0] >= -low[0], high, low)


def _r_and_s(
    waves: np.ndarray, lag: np.ndarray, onset: float, end: float
) -> tuple[np.ndarray, np.ndarray]:
    qrs = waves[..., slice(*np.searchsorted(lag, (onset, end)))]
    r = np.maximum(_highest(qrs), 0)
    # S follows the first R: a second R, or a raised J point, may be the higher one.
    risen = qrs[0] > _LEAST_R * np.ptp(qrs[0], axis=1, keepdims=True)
    rises_only_at_end = risen[:, -1] & (np.diff(risen).sum(axis=1) == 1)
    mostly_down = r[0] < -_RAISED_J * qrs[0].min(axis=1)
    is_qs = rises_only_at_end & mostly_down
    first = np.where(is_qs, 0, risen.argmax(axis=1))
    later = np.arange(qrs.shape[2]) >= first[:, None]
    return r, np.minimum(-_highest(-qrs, later), 0)


def _highest(waves: np.ndarray, allowed: np.ndarray | bool = True) -> np.ndarray:
    """The maximum, by a parabola through its neighbours, so that the rate matters little."""
    top = np.where(allowed, waves, -np.inf).argmax(axis=2, keepdims=True)
    around = np.clip(top + np.array([-1, 0, 1]), 0, waves.shape[2] - 1)
    left, middle, right = np.moveaxis(np.take_along_axis(waves, around, axis=2), 2, 0)
    summit = (middle > left) & (middle > right)
    bend = np.where(summit, 2 * middle - left - right, np.inf)
    return middle + (right - left) ** 2 / (8 * bend)
