"""Ventricular late potentials in an averaged XYZ beat (Simson 1981). For research, not diagnosis.

Each lead passes a Butterworth band-pass of 40 to 250 Hz, with four poles at each edge. It runs
forward from the start and backward from the end, to meet inside the QRS, so that its ringing falls
within the complex. The measures are read from the vector magnitude √(x² + y² + z²):

- onset and offset: the middle of the outermost 5 ms whose mean exceeds the noise's mean by 3 SD
- filtered QRS duration, from onset to offset
- RMS40, the RMS of its last 40 ms
- LAS40, the time for which its end stays below 40 µV
- noise, the RMS of 40 ms of the ST segment

Two departures keep the ends steady. The threshold is at least 1 µV, since below that the end of
the QRS follows the noise level. A mains tone left in the average is fitted after the QRS and
subtracted, which, unlike a notch, does not ring.

The limits are those usually quoted from Breithardt et al. (1991).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import uniform_filter1d

from beatstack.errors import NotApplicable
from beatstack.methods.filters import MAINS_HZ
from beatstack.methods.stretches import runs

BAND_HZ = (40.0, 250.0)
MIN_RATE_HZ = 1000.0
MAX_NOISE_UV = 1.0
MAX_FILTERED_QRS_MS = 114.0
MIN_RMS40_UV = 20.0
MAX_LAS40_MS = 38.0

_NEEDED_S = (0.15, 0.25)  # of the average, before and after the fiducial point
_NOISE_S = 0.04
_ST_SEGMENT_S = (0.1, 0.25)  # where the noise is sought, after the fiducial point
_PR_SEGMENT_S = (-0.15, -0.02)
_PR_NOISE_S = 0.02
_STEP_S = 0.005
_QUIET_S = 0.01  # a lull this long parts the QRS from whatever else crosses the threshold
_DISTINCT = 2.5  # times the threshold: activity that counts even after such a lull
_LEAST_THRESHOLD_UV = 1.0
_MAINS_FIT_S = (0.14, 0.35)  # after any late potential, and before the next P wave
_LOW_UV = 40.0
_LEAD_NAMES = (("vx", "vy", "vz"), ("x", "y", "z"))


@dataclass(frozen=True)
class LatePotentials:
    """Indices count samples of the average. When `withheld` gives a reason, only the vector
    magnitude and the noise are given; the other figures are NaN or None."""

    vector_magnitude_uv: np.ndarray
    noise_uv: float
    noise_window: tuple[int, int]
    withheld: str = ""
    onset: int | None = None
    offset: int | None = None
    filtered_qrs_ms: float = float("nan")
    rms40_uv: float = float("nan")
    las40_ms: float = float("nan")
    criteria_met: int | None = None  # of three; two are usually read as late potentials


def xyz_leads(names: Sequence[str]) -> tuple[int, ...] | None:
    """The indices of the X, Y and Z leads, such as `vx`, `X`, `ECG X` or `Frank X`, or None."""
    plain = ["".join(filter(str.isalnum, name.lower())) for name in names]
    for word in ("ecg", "frank", "lead"):
        plain = [name.removeprefix(word) for name in plain]
    for trio in _LEAD_NAMES:
        if all(plain.count(name) == 1 for name in trio):
            return tuple(plain.index(name) for name in trio)
    return None


def simson_filter(leads: np.ndarray, fs_hz: float, meeting: int) -> np.ndarray:
    """Band-pass (leads, samples) forward up to sample `meeting`, and backward down to it."""
    from scipy.signal import butter, sosfilt  # slow to import, and few records have XYZ leads

    sections = butter(4, BAND_HZ, "bandpass", fs=fs_hz, output="sos")
    early = sosfilt(sections, leads[:, :meeting] - leads[:, :1])
    late = sosfilt(sections, (leads[:, meeting:] - leads[:, -1:])[:, ::-1])
    return np.hstack([early, late[:, ::-1]])


def measure(
    average_xyz_uv: ArrayLike,
    fs_hz: float,
    fiducial_index: int,
    *,
    max_noise_uv: float = MAX_NOISE_UV,
) -> LatePotentials:
    """Measure an average (3, samples) in µV, whose sample `fiducial_index` lies inside the QRS."""
    leads = np.asarray(average_xyz_uv, dtype=np.float64)
    if leads.ndim != 2 or len(leads) != 3 or not np.isfinite(leads).all():
        raise ValueError(f"the average must be finite, of shape (3, samples), not {leads.shape}")
    if not np.round(fs_hz) >= MIN_RATE_HZ:
        raise NotApplicable(
            f"late potentials need a rate of {MIN_RATE_HZ:g} Hz or more, not {fs_hz:g} Hz"
        )

    def samples(seconds: float) -> int:
        return round(seconds * fs_hz)

    centre = int(fiducial_index)
    if centre < samples(_NEEDED_S[0]) or leads.shape[1] - centre < samples(_NEEDED_S[1]):
        raise NotApplicable(
            f"late potentials need an average from {_NEEDED_S[0]:g} s before the beat "
            f"to {_NEEDED_S[1]:g} s after it"
        )
    if not np.ptp(leads, axis=1).all():
        raise NotApplicable("one of the X, Y and Z leads is flat")

    def about(span_s: tuple[float, float]) -> slice:
        return slice(centre + samples(span_s[0]), centre + samples(span_s[1]))

    fitted = about(_MAINS_FIT_S)
    magnitude = np.linalg.norm(_filtered_without_mains(leads, fs_hz, centre, fitted), axis=0)
    after = _quietest(magnitude, about(_ST_SEGMENT_S), samples(_NOISE_S))
    before = _quietest(magnitude, about(_PR_SEGMENT_S), samples(_PR_NOISE_S))
    noise_uv = _rms(magnitude[after])
    known = (magnitude, noise_uv, (after.start, after.stop))
    if noise_uv >= max_noise_uv:
        reason = f"the noise is {noise_uv:.2f} µV, and must be under {max_noise_uv:g} µV"
        return LatePotentials(*known, withheld=reason)

    level = uniform_filter1d(magnitude, samples(_STEP_S) | 1)
    quiet = samples(_QUIET_S)
    threshold = _threshold(magnitude[after])
    last = centre + max(
        np.flatnonzero(level[centre : after.start] > _DISTINCT * threshold), default=0
    )
    offset = int(last) + _reach(level[last : after.stop], threshold, quiet)
    onset = centre - _reach(
        level[before.start : centre][::-1], _threshold(magnitude[before]), quiet
    )
    if offset - onset < samples(_NOISE_S):
        return LatePotentials(*known, withheld="no QRS complex stands out of the noise")

    strong = np.flatnonzero(magnitude[onset:offset] >= _LOW_UV)
    duration_ms = 1000 * (offset - onset) / fs_hz
    las40_ms = duration_ms - (1000 * float(strong[-1] + 1) / fs_hz if len(strong) else 0)
    rms40_uv = _rms(magnitude[offset - samples(0.04) : offset])
    met = (duration_ms > MAX_FILTERED_QRS_MS, rms40_uv < MIN_RMS40_UV, las40_ms > MAX_LAS40_MS)
    return LatePotentials(*known, "", onset, offset, duration_ms, rms40_uv, las40_ms, sum(met))


def _filtered_without_mains(
    leads: np.ndarray, fs_hz: float, meeting: int, fitted: slice
) -> np.ndarray:
    """Simson's filter, less any mains tone that makes up a third of the power in `fitted`."""
    filtered = simson_filter(leads, fs_hz, meeting)
    for mains_hz in MAINS_HZ:
        phase = 2 * np.pi * mains_hz / fs_hz * np.arange(leads.shape[1])
        waves = simson_filter(np.array([np.cos(phase), np.sin(phase)]), fs_hz, meeting)
        tone = np.linalg.lstsq(waves[:, fitted].T, filtered[:, fitted].T)[0].T @ waves
        if 3 * np.sum(tone[:, fitted] ** 2) > np.sum(filtered[:, fitted] ** 2):
            return filtered - tone
    return filtered


def _quietest(magnitude: np.ndarray, within: slice, size: int) -> slice:
    first = within.start + int(np.convolve(magnitude[within] ** 2, np.ones(size), "valid").argmin())
    return slice(first, first + size)


def _threshold(noise: np.ndarray) -> float:
    return max(float(noise.mean() + 3 * noise.std()), _LEAST_THRESHOLD_UV)


def _reach(outward: np.ndarray, threshold: float, quiet: int) -> int:
    """The samples up to the first lasting return to the noise."""
    lulls = runs(outward <= threshold)
    lasting = lulls[lulls[:, 1] - lulls[:, 0] >= quiet]
    return int(lasting[0, 0]) if len(lasting) else len(outward)


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))
