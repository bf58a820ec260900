"""Zero-phase filters that remove wander, limit the band and take out the mains.

Each filter runs forward and backward, so its gain is squared: one half (-6 dB) at an edge. The
high-pass is a two-pole Butterworth, and the low-pass a four-pole one. The notch subtracts `hum`.
"""

from functools import lru_cache, partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import gaussian_filter1d, maximum_filter1d, median_filter
from scipy.signal import butter, sosfilt

from beatstack.methods.stretches import as_leads, runs, runs_by_lead

MAINS_HZ = (50, 60)

_FADE_S = 0.5
_SETTLING = 7  # time constants of padding, after which a start-up transient is under 0.1%
_PIECE = 1 << 17  # samples filtered at once, so that no whole record is copied in float64
_SLOW_RATE = 50  # times the high-pass's edge: straight lines between samples then err by under 1%
_HUM_CYCLES = 18  # the SD of the hum's smoother: a notch that is 6 dB down at ±0.8 Hz of 50
_HUM_PASSES = 3  # each on what the last has left, so that a drifting tone is followed
_USUAL_CYCLES = 101  # over which the usual power about the mains is taken: a few beats
_LOUD = 4.0  # times that power, where the weight is a half; less would follow the noise
_LOUD_CYCLES = 5  # that share the least weight among them, to cover the flanks of a QRS


def band_limit(
    signal: ArrayLike,
    fs_hz: float,
    *,
    highpass_hz: float | None,
    lowpass_hz: float | None,
    notch_hz: float | None = None,
) -> np.ndarray:
    """The filtered signal, float32 in the shape given: (samples,) or (channels, samples).

    None turns a filter off. Samples that are not finite become NaN, and the stretches between them
    are filtered apart. Each is extended by its mirror image, which keeps the baseline in place even
    if the stretch ends on an R peak.
    """
    leads = as_leads(signal, fs_hz)
    edges = {"highpass_hz": highpass_hz, "lowpass_hz": lowpass_hz, "notch_hz": notch_hz}
    for name, edge_hz in edges.items():
        if edge_hz is not None and not 0 < edge_hz < fs_hz / 2:
            raise ValueError(
                f"{name} is {edge_hz:g} Hz, but must lie above 0 and below {fs_hz / 2:g} Hz, "
                f"the Nyquist frequency of a signal sampled at {fs_hz:g} Hz"
            )
    if highpass_hz and lowpass_hz and highpass_hz >= lowpass_hz:
        raise ValueError(f"highpass_hz ({highpass_hz:g}) must be below lowpass_hz ({lowpass_hz:g})")
    finite = np.isfinite(leads)
    if notch_hz:
        leads = leads.copy()
        for lead, known in zip(leads, finite, strict=True):
            for start, stop in runs(known):
                lead[start:stop] -= hum(lead[start:stop], notch_hz / fs_hz)
    if not (highpass_hz or lowpass_hz):
        return np.where(finite, leads, np.float32(np.nan)).reshape(np.shape(signal))

    sections, padding = _design(fs_hz, highpass_hz, lowpass_hz)
    filtered = np.full(leads.shape, np.nan, dtype=np.float32)
    for rows, start, stop in runs_by_lead(finite):
        stretch, out = leads[rows, start:stop], filtered[rows, start:stop]
        _there_and_back(stretch, sections, padding, out)
        if highpass_hz is None:
            out += stretch[:, :1]
    return filtered.reshape(np.shape(signal))


def slow_wave(leads: np.ndarray, fs_hz: float, highpass_hz: float) -> tuple[np.ndarray, int]:
    """What the high-pass takes from (channels, samples), at every step-th sample; and that step."""
    step = max(int(fs_hz / (_SLOW_RATE * highpass_hz)), 1)
    coarse = decimate(leads, step)
    return coarse - band_limit(coarse, fs_hz / step, highpass_hz=highpass_hz, lowpass_hz=None), step


def hum(stretch: np.ndarray, tone: float) -> np.ndarray:
    """The tone of `tone` cycles a sample in one lead with no gaps; zeros in under six cycles.

    A linear notch takes the QRS's own share of 50 Hz for hum, and rings for a second around each
    beat. So the tone's complex amplitude z is smoothed with weights, as smooth(w z) / smooth(w),
    and w falls to zero where the lead has far more power about the mains than is usual.
    """
    half, cycle = round(0.5 / tone), round(1 / tone)
    if len(stretch) < 6 * cycle:
        return np.zeros_like(stretch)
    # A second difference over half a cycle keeps the tone as it is, and drops the slow waves.
    fast = 2 * stretch[half:-half] - stretch[: -2 * half] - stretch[2 * half :]
    fast /= 2 - 2 * np.cos(2 * np.pi * tone * half)
    phase = 2 * np.pi * tone * np.arange(len(stretch))
    waves = np.array([np.cos(phase), np.sin(phase)], dtype=np.float32)
    parts = 2 * decimate(fast * waves[:, half:-half], cycle)[:, 1:].astype(float)

    amplitude = _smoothed(parts, np.ones(parts.shape[1]))
    for _ in range(2):  # the first weights still see the ringing of the unweighted estimate
        power = np.sum((parts - amplitude) ** 2, axis=0)
        usual = median_filter(power, _USUAL_CYCLES) + 1e-12 * power.max() + np.finfo(float).tiny
        weight = 1 / (1 + (maximum_filter1d(power, _LOUD_CYCLES) / (_LOUD * usual)) ** 4)
        amplitude = _smoothed(parts, weight)
    places = half + cycle * np.arange(1, parts.shape[1] + 1)
    cosine, sine = (np.interp(np.arange(len(stretch)), places, part) for part in amplitude)
    return cosine * waves[0] + sine * waves[1]


def _smoothed(values: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """A weighted running mean of each row, repeated on what it leaves so as to follow a drift."""
    smooth = partial(gaussian_filter1d, sigma=_HUM_CYCLES, mode="constant", truncate=3)
    total, mean = smooth(weight), np.zeros_like(values)
    for _ in range(_HUM_PASSES):
        mean += smooth(weight * (values - mean)) / total
    return mean


def decimate(leads: np.ndarray, factor: int) -> np.ndarray:
    """A coarse copy of (channels, samples), whose sample n lies at n × factor.

    It is smoothed by a triangle, whose nulls fall on the frequencies that would fold on to 0 Hz.
    """
    if factor == 1:
        return leads
    ramp = np.arange(factor, dtype=np.float32) / factor**2
    count = leads.shape[1] // factor
    blocks = leads[:, : count * factor].reshape(len(leads), count, factor)
    with np.errstate(invalid="ignore"):  # an infinite sample becomes a gap
        coarse = (blocks @ (1 / factor - ramp)).astype(np.float32, copy=False)
        coarse[:, 1:] += blocks[:, :-1] @ ramp
        coarse[:, :1] += leads[:, :1] * ramp.sum()
    return coarse


def fade_mains(leads: np.ndarray, fs_hz: float) -> None:
    """Fade any mains tone out towards both ends, in place, so that it ends in no step."""
    size = min(round(_FADE_S * fs_hz), leads.shape[1] // 2)
    phase = 2 * np.pi * np.outer(MAINS_HZ, np.arange(size)) / fs_hz
    waves = np.concatenate([np.cos(phase), np.sin(phase)])
    fade = np.cos(np.linspace(0, np.pi / 2, size)) ** 2
    for end in (leads[:, :size], leads[:, : -size - 1 : -1]):
        end -= np.linalg.lstsq(np.diff(waves).T, np.diff(end).T, 1e-3)[0].T @ waves * fade


@lru_cache
def _design(
    fs_hz: float, highpass_hz: float | None, lowpass_hz: float | None
) -> tuple[np.ndarray, int]:
    """Second-order sections, and the samples that the slowest of them takes to settle."""
    parts = []
    if highpass_hz:
        parts.append(butter(2, highpass_hz, "highpass", fs=fs_hz, output="sos"))
    if lowpass_hz:
        parts.append(butter(4, lowpass_hz, "lowpass", fs=fs_hz, output="sos"))
    sections = np.concatenate(parts)
    slowest = max(np.abs(np.roots(section[3:])).max() for section in sections)
    return sections, int(np.ceil(-_SETTLING / np.log(slowest)))


def _there_and_back(
    stretch: np.ndarray, sections: np.ndarray, padding: int, out: np.ndarray
) -> None:
    """Filter `stretch` less its first sample into `out`."""
    np.subtract(stretch, stretch[:, :1], out=out)  # so that a flat lead gives exact zeros
    padding = min(padding, 8 * out.shape[1])
    mirrored = _mirror(out.shape[1], padding)
    befores, afters = out[:, out.shape[1] - 1 - mirrored[::-1]], out[:, mirrored]
    state = np.zeros((len(sections), len(out), 2))
    pieces = [befores, *np.array_split(out, out.shape[1] // _PIECE + 1, axis=1), afters]
    for piece in pieces:
        piece[:], state = sosfilt(sections, piece, zi=state)
    state[:] = 0
    for piece in pieces[:0:-1]:
        piece[:, ::-1], state = sosfilt(sections, piece[:, ::-1], zi=state)


def _mirror(length: int, size: int) -> np.ndarray:
    """The indices of `size` samples to follow `length`: its mirror image, repeated if short."""
    last = length - 1
    return np.abs(last - np.arange(1, size + 1) % max(2 * last, 1))
