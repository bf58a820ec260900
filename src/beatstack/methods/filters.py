"""Zero-phase filters that remove wander, limit the band and notch out the mains.

Each filter runs forward and backward, so its gain is squared: one half (-6 dB) at an edge. The
high-pass is a two-pole Butterworth, the low-pass a four-pole one, and the notch has a Q of 30.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from beatstack.methods import biquads
from beatstack.methods.stretches import as_leads, runs

MAINS_HZ = (50, 60)

_NOTCH_Q = 30
_FADE_S = 0.5
_SETTLING = 7  # time constants of padding, after which a start-up transient is under 0.1%
_TONE_CYCLES = 25  # of the mains, fitted at each end of a stretch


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
    if not any(edges.values()):
        return np.where(finite, leads, np.float32(np.nan)).reshape(np.shape(signal))

    sections, padding = _design(fs_hz, highpass_hz, lowpass_hz, notch_hz)
    tone = notch_hz / fs_hz if notch_hz else None
    filtered = np.full(leads.shape, np.nan, dtype=np.float32)
    together = (finite == finite[0]).all()
    for rows in [slice(None)] if together else [slice(n, n + 1) for n in range(len(leads))]:
        for start, stop in runs(finite[rows][0]):
            stretch, out = leads[rows, start:stop], filtered[rows, start:stop]
            _there_and_back(stretch, sections, padding, tone, out)
            if highpass_hz is None:
                out += stretch[:, :1]
    return filtered.reshape(np.shape(signal))


def decimate(leads: np.ndarray, factor: int) -> np.ndarray:
    """A coarse copy of (channels, samples), whose sample n lies at n × factor.

    It is smoothed by a triangle, whose nulls fall on the frequencies that would fold on to 0 Hz.
    """
    if factor == 1:
        return leads
    ramp = np.arange(factor, dtype=np.float32) / factor**2
    coarse = np.empty((len(leads), leads.shape[1] // factor), dtype=np.float32)
    for lead, out in zip(leads, coarse, strict=True):
        blocks = lead[: len(out) * factor].reshape(-1, factor)
        with np.errstate(invalid="ignore"):  # an infinite sample becomes a gap
            rising = blocks @ ramp
            out[:] = blocks @ (1 / factor - ramp)
            out[1:] += rising[:-1]
            out[:1] += lead[:1] * ramp.sum()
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
    fs_hz: float, highpass_hz: float | None, lowpass_hz: float | None, notch_hz: float | None
) -> tuple[np.ndarray, int]:
    """Second-order sections, and the samples that the slowest of them takes to settle."""
    parts = []
    if highpass_hz:
        parts.append(biquads.butterworth(2, highpass_hz / fs_hz, highpass=True))
    if lowpass_hz:
        parts.append(biquads.butterworth(4, lowpass_hz / fs_hz, highpass=False))
    if notch_hz:
        parts.append(biquads.notch(notch_hz / fs_hz, _NOTCH_Q))
    sections = np.concatenate(parts)
    slowest = max(np.abs(np.roots(section[3:])).max() for section in sections)
    return sections, int(np.ceil(-_SETTLING / np.log(slowest)))


def _there_and_back(
    stretch: np.ndarray, sections: np.ndarray, padding: int, tone: float | None, out: np.ndarray
) -> None:
    """Filter `stretch` less its first sample into `out`."""
    np.subtract(stretch, stretch[:, :1], out=out)  # so that a flat lead gives exact zeros
    padding = min(padding, 8 * out.shape[1])
    befores = _continuation(out[:, ::-1], padding, tone)[:, ::-1]
    afters = _continuation(out, padding, tone)
    for pair in (slice(n, n + 2) for n in range(0, len(out), 2)):
        padded = np.hstack([befores[pair], out[pair], afters[pair]], dtype=np.float32)
        biquads.there_and_back(sections, padded[0], padded[-1])
        out[pair] = padded[:, padding:-padding]


def _continuation(stretch: np.ndarray, size: int, tone: float | None) -> np.ndarray:
    """`size` samples to follow `stretch`: its mirror image, with any mains tone running on.

    `tone` is in cycles a sample. Mirrored, it would jump in phase and make the notch ring.
    """
    end = stretch[:, -size - 1 :]
    known = end.shape[1]
    mirror = np.pad(np.arange(known), (0, size), "reflect")[known:]
    if not tone or known * tone < 2:
        return end.take(mirror, axis=1)
    phase = 2 * np.pi * tone * np.arange(known + size)
    waves = np.array([np.cos(phase), np.sin(phase)])
    fitted = slice(max(0, known - round(_TONE_CYCLES / tone)), known)
    # Fitted to differences, so that the baseline takes no part.
    amplitudes = np.linalg.lstsq(np.diff(waves[:, fitted]).T, np.diff(end[:, fitted]).T)[0]
    return end.take(mirror, axis=1) + amplitudes.T @ (waves[:, known:] - waves[:, mirror])
