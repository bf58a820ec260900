"""Peak latency and mean amplitude of an evoked response, in named windows."""

from collections.abc import Mapping

import numpy as np

from beatstack.methods.measures.figure import Figure, Measured, Missing

Windows = Mapping[str, tuple[float, float]]


def by_lead(windows_ms: Windows) -> dict[str, tuple[str, str]]:
    """Each figure's units and meaning; an amplitude is in its lead's own units."""
    figures = {}
    for name, (start, stop) in windows_ms.items():
        where = f"from {start:g} to {stop:g} ms"
        figures[f"{name}_latency_ms"] = ("ms", f"latency of the peak {where}")
        figures[f"{name}_amplitude"] = ("", f"mean amplitude {where}")
    return figures


def measure(waves: np.ndarray, lag_ms: np.ndarray, windows_ms: Windows) -> Measured:
    """`waves` is finite (replicate, lead, lag). A lead with no peak in a window has NaN."""
    figures: dict[str, Figure] = {}
    for name, (start, stop) in windows_ms.items():
        inside = (start <= lag_ms) & (lag_ms <= stop)
        figures[f"{name}_latency_ms"] = latency(waves[..., inside], lag_ms[inside], name)
        figures[f"{name}_amplitude"] = waves[..., inside].mean(axis=2)
    return Measured({}, figures, Missing.NO_PEAK)


def latency(waves: np.ndarray, lag_ms: np.ndarray, name: str) -> np.ndarray:
    """Of the largest local peak: upward for a name like P300, downward for N1, or else either.

    A slope that runs out of the window is no peak (Luck 2014).
    """
    waves = _upright(waves, lag_ms, name)
    found, height = highest_peak(waves, lag_ms)
    # A replicate that loses the peak says that it may lie as far off as the window's end.
    found = np.where(np.isfinite(height), found, lag_ms[waves.argmax(axis=2)])
    return np.where(np.isfinite(height[0]), found, np.nan)


def main_latency(average: np.ndarray, lag_ms: np.ndarray, name: str) -> float:
    """That of the lead in `average` (lead, lag) whose peak is the largest; NaN if none has one."""
    found, height = highest_peak(_upright(average[None], lag_ms, name), lag_ms)
    return found[0, height.argmax()] if np.isfinite(height).any() else np.nan


def _upright(waves: np.ndarray, lag_ms: np.ndarray, name: str) -> np.ndarray:
    if name[0] in "PpNn" and name[1:2].isdigit():
        return waves if name[0] in "Pp" else -waves
    upward = highest_peak(waves[:1], lag_ms)[1] >= highest_peak(-waves[:1], lag_ms)[1]
    return np.where(upward[..., None], waves, -waves)


def highest_peak(waves: np.ndarray, lag_ms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The time, by a parabola, and the height of the highest local maximum; -inf if none."""
    left, middle, right = waves[..., :-2], waves[..., 1:-1], waves[..., 2:]
    heights = np.where((middle > left) & (middle >= right), middle, -np.inf)
    top = heights.argmax(axis=-1, keepdims=True)
    a, b, c = (np.take_along_axis(side, top, axis=-1)[..., 0] for side in (left, middle, right))
    offset = (c - a) / (2 * np.maximum(2 * b - a - c, 1e-30))
    return lag_ms[top[..., 0] + 1] + offset * (lag_ms[1] - lag_ms[0]), heights.max(axis=-1)
