"""Peaks of the P, Q, R and T waves, for the interval errors of Celka (2007).

Each is the extreme of the smoothed lead in a window set by the beat. The mean beat decides each
wave's sign, so the beats must share one shape. This measures what noise does to the peaks; it is
no delineator, and finds no onset or end.
"""

import numpy as np
from scipy.signal import butter, sosfiltfilt

# For each wave: the band kept in Hz, and the window in s from the beat at 60 beats a minute.
_WAVES = {
    "P": (15.0, -0.28, -0.09),
    "Q": (40.0, -0.07, -0.01),
    "R": (40.0, -0.04, 0.04),
    "T": (10.0, 0.15, 0.45),
}


def locate(lead: np.ndarray, fs_hz: float, beats: np.ndarray, rr_s: float) -> dict[str, np.ndarray]:
    """Each wave's time in s, (beats,), below a sample; NaN where its window leaves the record.

    The windows of P and T shrink with the root of the usual interval `rr_s`, as Bazett's QT does.
    """
    if lead.ndim != 1 or not np.isfinite(lead).all():
        raise ValueError("lead must be (samples,), with no gaps")
    times = {}
    signs: dict[str, float] = {}
    for name in "RQPT":
        band_hz, *window_s = _WAVES[name]
        smooth = sosfiltfilt(butter(2, band_hz, fs=fs_hz, output="sos"), lead)
        start, stop = np.multiply(window_s, fs_hz * (np.sqrt(rr_s) if name in "PT" else 1))
        index = beats[:, None] + np.arange(round(start), round(stop) + 1)
        inside = (index[:, 0] >= 0) & (index[:, -1] < lead.size)
        times[name] = np.full(beats.size, np.nan)
        if not inside.any():
            continue
        cuts = smooth[index[inside]]
        mean = cuts.mean(axis=0)
        bulge = mean - np.linspace(mean[0], mean[-1], mean.size)
        signs[name] = -signs.get("R", 1) if name == "Q" else np.sign(bulge[np.abs(bulge).argmax()])
        times[name][inside] = (index[inside, 0] + _peak(signs[name] * cuts)) / fs_hz
    return times


def _peak(cuts: np.ndarray) -> np.ndarray:
    """The position of each row's maximum, refined by a parabola."""
    top = 1 + cuts[:, 1:-1].argmax(axis=1)
    left, middle, right = np.take_along_axis(cuts, top[:, None] + [-1, 0, 1], axis=1).T
    bend = 2 * middle - left - right
    offset = np.divide(right - left, 2 * bend, out=np.zeros(len(cuts)), where=bend > 0)
    return top + np.clip(offset, -1, 1)
