"""Ventricular late potentials in an averaged XYZ beat (Simson 1981). For research, not diagnosis.

Each lead passes a Butterworth band-pass of 40 to 250 Hz, with four poles at each edge. It runs
forward from the start and backward from the end, to meet 40 ms into the QRS, so that its ringing
falls within the complex. The measures are read from the vector magnitude √(x² + y² + z²):

- onset and offset: the middle of the outermost 5 ms whose mean exceeds the noise's mean by 3 SD
- filtered QRS duration, from onset to offset
- RMS40, the RMS of its last 40 ms
- LAS40, the time for which its end stays below 40 µV
- noise, the RMS of 40 ms of the ST segment

Three departures keep the ends steady. The threshold is at least 1 µV, since below that the end of
the QRS follows the noise level. Each crossing is the mean over a range of thresholds, since a tail
that lingers at one would jump by 10 ms at the least change. And a mains tone left in the average
is fitted after the QRS and subtracted.

Other leads may have moved the fiducial point, by a part of a sample too. So every window counts
from the middle of the QRS in X, Y and Z, and the magnitude is read between the samples as well.

The limits are those usually quoted from Breithardt et al. (1991).
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline
from scipy.ndimage import uniform_filter1d
from scipy.signal import butter, sosfilt

from beatstack.errors import NotApplicable
from beatstack.methods.filters import MAINS_HZ
from beatstack.methods.stretches import runs

BAND_HZ = (40.0, 250.0)
MIN_RATE_HZ = 1000.0
MAX_NOISE_UV = 1.0
MAX_MAINS_UV = 4.0  # the fit misses an eighth of a tone that is 0.1 Hz off
MAX_FILTERED_QRS_MS = 114.0
MIN_RMS40_UV = 20.0
MAX_LAS40_MS = 38.0

_FINE_HZ = 4000.0  # at least; at 1000 Hz a shift of half a sample moved one PTB offset by 10 ms
_MIDDLE_REACH_S = 0.1
_NEEDED_S = (0.15, 0.25)  # of the average, before and after the middle of the QRS
_NOISE_S = 0.04
_ST_SEGMENT_S = (0.1, 0.25)  # where the noise is sought, after that middle
_PR_SEGMENT_S = (-0.15, -0.02)
_PR_NOISE_S = 0.02
_MEETING_S = 0.04  # after the onset
_TERMINAL_S = 0.04
_STEP_S = 0.005
_QUIET_S = 0.01  # a lull this long parts the QRS from whatever else crosses the threshold
_DISTINCT = 2.5  # times the threshold: activity that counts even after such a lull
_LEAST_THRESHOLD_UV = 1.0
# Times the threshold. Of five ranges this moved the PTB records least under a notch or a crop.
_SPREAD = np.geomspace(0.9, 1.4, 25)
_MAINS_FIT_S = (0.14, 0.35)  # after any late potential, and before the next P wave
_LOW_UV = 40 * np.linspace(0.96, 1.04, 17)


@dataclass(frozen=True)
class LatePotentials:
    """Indices count samples of the average. When `withheld` gives a reason, only the vector
    magnitude and the noise are given; the other figures are NaN or None."""

    vector_magnitude_uv: np.ndarray
    noise_uv: float
    noise_window: tuple[int, int]
    withheld: str = ""
    onset: float | None = None
    offset: float | None = None
    filtered_qrs_ms: float = float("nan")
    rms40_uv: float = float("nan")
    las40_ms: float = float("nan")
    criteria_met: int | None = None  # of three; two are usually read as late potentials


def simson_passes(leads: np.ndarray, fs_hz: float) -> tuple[np.ndarray, np.ndarray]:
    """(leads, samples) band-passed forward from the start, and backward from the end."""
    sections = butter(4, BAND_HZ, "bandpass", fs=fs_hz, output="sos")
    forward = sosfilt(sections, leads - leads[:, :1])
    backward = sosfilt(sections, (leads - leads[:, -1:])[:, ::-1])
    return forward, backward[:, ::-1]


def measure(average_xyz_uv: ArrayLike, fs_hz: float, fiducial_index: int) -> LatePotentials:
    """Measure an average (3, samples) in µV, whose sample `fiducial_index` lies inside the QRS."""
    leads = np.asarray(average_xyz_uv, dtype=np.float64)
    if leads.ndim != 2 or len(leads) != 3 or not np.isfinite(leads).all():
        raise ValueError(f"the average must be finite, of shape (3, samples), not {leads.shape}")
    if not np.round(fs_hz) >= MIN_RATE_HZ:
        raise NotApplicable(
            f"late potentials need a rate of {MIN_RATE_HZ:g} Hz or more, not {fs_hz:g} Hz"
        )

    centre = _middle(leads, int(fiducial_index), fs_hz)
    if centre < _NEEDED_S[0] * fs_hz or leads.shape[1] - centre < _NEEDED_S[1] * fs_hz:
        raise NotApplicable(
            f"late potentials need an average from {_NEEDED_S[0]:g} s before the beat "
            f"to {_NEEDED_S[1]:g} s after it"
        )
    if not np.ptp(leads, axis=1).all():
        raise NotApplicable("one of the X, Y and Z leads is flat")

    mains = _mains(leads, fs_hz, centre)
    mains_uv = _rms(np.linalg.norm(mains, axis=0))
    passes = simson_passes(leads - mains, fs_hz)
    factor = int(np.ceil(_FINE_HZ / round(fs_hz)))
    forward, backward = (_magnitude(one, factor) for one in passes)
    fine_hz, centre = fs_hz * factor, centre * factor

    magnitude = np.concatenate([forward[:centre], backward[centre:]])
    after = _quietest(magnitude, _about(centre, _ST_SEGMENT_S, fine_hz), _NOISE_S * fine_hz)
    noise_uv, window = _rms(magnitude[after]), (after.start // factor, after.stop // factor)
    onset, offset = _ends(magnitude, centre, after, fine_hz)
    terminal = offset - round(_TERMINAL_S * fine_hz)
    reason = ""
    if mains_uv > MAX_MAINS_UV:
        reason = f"{mains_uv:.0f} µV of mains are left in the average; set filter.notch_hz"
    elif noise_uv >= MAX_NOISE_UV:
        reason = f"the noise is {noise_uv:.2f} µV, and must be under {MAX_NOISE_UV:g} µV"
    elif terminal < onset:
        reason = "no QRS complex stands out of the noise"
    if reason:
        return LatePotentials(magnitude[::factor], noise_uv, window, withheld=reason)

    # Earlier in a short QRS, since the forward pass would ring into its last 40 ms.
    meeting = min(onset + round(_MEETING_S * fine_hz), terminal)
    magnitude = np.concatenate([forward[:meeting], backward[meeting:]])
    duration_ms = 1000 * (offset - onset) / fine_hz
    highest_since = np.maximum.accumulate(magnitude[onset:offset][::-1])
    las40_ms = 1000 * float(np.searchsorted(highest_since, _LOW_UV).mean()) / fine_hz
    rms40_uv = _rms(magnitude[terminal:offset])
    met = (duration_ms > MAX_FILTERED_QRS_MS, rms40_uv < MIN_RMS40_UV, las40_ms > MAX_LAS40_MS)
    return LatePotentials(
        magnitude[::factor],
        noise_uv,
        window,
        onset=onset / factor,
        offset=offset / factor,
        filtered_qrs_ms=duration_ms,
        rms40_uv=rms40_uv,
        las40_ms=las40_ms,
        criteria_met=sum(met),
    )


def _ends(magnitude: np.ndarray, centre: int, noise: slice, fs_hz: float) -> tuple[int, int]:
    """The onset and offset of the filtered QRS. The onset is judged by the PR segment's noise."""
    level = uniform_filter1d(magnitude, round(_STEP_S * fs_hz) | 1)
    quiet = round(_QUIET_S * fs_hz)
    pr = _quietest(magnitude, _about(centre, _PR_SEGMENT_S, fs_hz), _PR_NOISE_S * fs_hz)
    before, after = level[pr.start : centre][::-1], level[centre : noise.stop]
    onsets = [_reach(before, limit, quiet) for limit in _SPREAD * _threshold(magnitude[pr])]
    offsets = []
    for limit in _SPREAD * _threshold(magnitude[noise]):
        last = max(np.flatnonzero(level[centre : noise.start] > _DISTINCT * limit), default=0)
        offsets.append(int(last) + _reach(after[last:], limit, quiet))
    return centre - round(np.mean(onsets)), centre + round(np.mean(offsets))


def _about(centre: int, span_s: tuple[float, float], fs_hz: float) -> slice:
    return slice(max(centre + round(span_s[0] * fs_hz), 0), centre + round(span_s[1] * fs_hz))


def _magnitude(leads: np.ndarray, factor: int) -> np.ndarray:
    """The vector magnitude, at `factor` times the rate."""
    size = leads.shape[1]
    fine = CubicSpline(np.arange(size), leads, axis=1)(np.arange(size * factor) / factor)
    return np.linalg.norm(fine, axis=0)


def _middle(leads: np.ndarray, near: int, fs_hz: float) -> int:
    """The centroid of the QRS's squared slope, which does not depend on where `near` lies in it."""
    energy = np.sum(np.diff(leads) ** 2, axis=0)
    for _ in range(3):
        inside = np.abs(np.arange(len(energy)) - near) <= _MIDDLE_REACH_S * fs_hz
        if energy[inside].any():
            near = round(np.average(np.flatnonzero(inside), weights=energy[inside]))
    return near


def _mains(leads: np.ndarray, fs_hz: float, centre: int) -> np.ndarray:
    """The mains tones that fit after the QRS, over the whole of each lead.

    The fit is weighted against what it leaves, so that an early P wave is not taken for a tone.
    """
    fitted = _about(centre, _MAINS_FIT_S, fs_hz)
    phase = 2 * np.pi * np.outer(MAINS_HZ, np.arange(leads.shape[1])) / fs_hz
    waves = np.concatenate([np.cos(phase), np.sin(phase)])
    filtered, passed = (simson_passes(rows, fs_hz)[1][:, fitted] for rows in (leads, waves))
    weight = np.ones(filtered.shape[1])
    for _ in range(4):
        amplitudes = np.linalg.lstsq((weight * passed).T, (weight * filtered).T)[0].T
        left = np.sum((filtered - amplitudes @ passed) ** 2, axis=0)
        power = uniform_filter1d(left, round(_NOISE_S * fs_hz))
        weight = 1 / np.maximum(power, max(np.median(power), 1e-6))
    return amplitudes @ waves


def _quietest(magnitude: np.ndarray, within: slice, samples: float) -> slice:
    size = round(samples)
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
