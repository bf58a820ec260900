"""Say how far the input itself shows each beat that the others would put in its place.

With x the input, m the model and N the local noise, the evidence is the sum of
ln((N + x²) / (N + (x - m)²)) over QRS and T, in all leads and bands. That is the log likelihood
ratio of "m and noise" to "noise alone", for noise with heavy tails. Rhythm has no part in it.
"""

import numpy as np

from beatstack.methods.denoising.traces import Trace

# The constants were chosen on every second MIT-BIH record, with every ninth beat blocked. Raising
# them draws fewer beats, and leaves more true ones in their noise.
_WINDOW_S = (-0.08, 0.42)  # without the P wave, which a blocked beat has too
_LEAST, _SURE = 0.25, 2.5  # the evidence that a beat needs, and how much more leaves no doubt
_OF_EXPECTED = (0.05, 0.4)  # or this share of a true beat's: at rest, and in motion's sharp jolts
_REACH_S = {64: 0.07, 32: 0.07, 16: 0.2, 8: 0.45}  # beyond which a band holds no wave to draw


def pass_doubted(leads: list[list[Trace]]) -> None:
    """Raise `keep` to 1 in each beat that the input does not show."""
    traces = [trace for lead in leads for trace in lead]
    # The slowest band cannot tell a beat from its neighbours, and leads are far from independent.
    parts = [_evidence(trace) for trace in traces if trace.band.centre_hz > 1]
    evidence, expected = np.sum(parts, axis=0) / np.sqrt(len(leads))
    moving = np.mean([lead[-1].frames.at_beats(lead[-1].moving) for lead in leads], axis=0)
    needed = np.maximum(_LEAST, expected * np.interp(moving, (0, 1), _OF_EXPECTED))
    doubt = np.clip(1 - (evidence - needed) / _SURE, 0, 1)[:, None]
    for trace in traces:
        reach_s = _REACH_S.get(trace.band.centre_hz, np.inf)
        passing = trace.frames.spread(doubt * (np.abs(trace.frames.lag_s) < reach_s))
        trace.keep = trace.keep + passing * (1 - trace.keep)


def _evidence(trace: Trace) -> tuple[np.ndarray, np.ndarray]:
    """For each beat: the evidence, and what it would be if the model were true."""
    frames, residual = trace.frames, trace.signal - trace.model
    noise = trace.power(residual**2)
    whole, left, model = map(trace.band.envelope, (trace.signal, residual, trace.model))
    found, expected = np.log((noise + whole) / (noise + left)), np.log1p(model / (2 * noise))
    lags = frames.lags(*_WINDOW_S)
    counts = trace.independent(lags)
    return np.vecdot(counts, frames.pick(found, lags)), np.vecdot(
        counts, frames.pick(expected, lags)
    )
