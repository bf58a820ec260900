"""Real waveforms for the studies: the ECG that sleepecg ships, or a user's own trace."""

from fractions import Fraction

import numpy as np
import sleepecg
from scipy import signal

from beatstack.errors import UsageError
from beatstack.studies.result import Trace

RECORDING_S = 3.0  # a longer trace is a recording of many beats, a shorter one a single waveform


def real_ecg() -> Trace:
    """Five minutes of MIT-BIH record 208 (Moody and Mark 2001), in mV."""
    samples, fs_hz = sleepecg.get_toy_ecg()
    return Trace(np.asarray(samples, dtype=float), float(fs_hz), "MIT-BIH record 208")


def real_qrs(fs_hz: float, duration_s: float) -> Trace:
    """A normal QRS complex of `real_ecg`, in mV, centred and tapered to zero at both ends."""
    ecg = real_ecg()
    sinus = ecg.samples[: round(10 * ecg.fs_hz)]  # ventricular beats come later
    return pulse(Trace(sinus, ecg.fs_hz, f"a normal QRS of {ecg.label}"), fs_hz, duration_s)


def resample(trace: Trace, fs_hz: float) -> Trace:
    """The trace at another rate, by polyphase filtering."""
    samples = np.asarray(trace.samples, dtype=float)
    if samples.ndim != 1 or samples.size < 2 or not np.isfinite(samples).all():
        raise UsageError(f"{trace.label}: a study needs one channel with no gaps")
    if np.ptp(samples) == 0:
        raise UsageError(f"{trace.label}: the trace is flat")
    step = Fraction(fs_hz / trace.fs_hz).limit_denominator(1000)
    level = samples.mean()  # the filter's ripple would turn an offset into a tone
    moved = signal.resample_poly(
        samples - level, step.numerator, step.denominator, window=("kaiser", 10.0), padtype="edge"
    )
    return Trace(moved + level, fs_hz, trace.label)


def pulse(trace: Trace, fs_hz: float, duration_s: float) -> Trace:
    """`duration_s` around a waveform's largest deflection, levelled and tapered to zero.

    Of a recording, the beat most like the median beat is taken.
    """
    samples = resample(trace, fs_hz).samples
    length = round(duration_s * fs_hz)
    if samples.size > RECORDING_S * fs_hz:
        centre = _typical_beat(samples, fs_hz, length, trace.label)
    else:
        centre = int(np.argmax(np.abs(samples - (samples[0] + samples[-1]) / 2)))
    cut = samples.take(centre - length // 2 + np.arange(length), mode="clip")
    edge = max(length // 20, 1)
    baseline = np.linspace(cut[:edge].mean(), cut[-edge:].mean(), length)
    return Trace((cut - baseline) * signal.windows.tukey(length, 0.3), fs_hz, trace.label)


def _typical_beat(samples: np.ndarray, fs_hz: float, length: int, label: str) -> int:
    beats = sleepecg.detect_heartbeats(samples, fs_hz)
    beats = beats[(beats >= length) & (beats < samples.size - length)]
    if not beats.size:
        raise UsageError(
            f"{label}: no heartbeat found; give studies.waveform an ECG, "
            f"or one waveform of at most {RECORDING_S:g} s"
        )
    cuts = signal.detrend(samples[beats[:, None] + np.arange(length) - length // 2])
    best = np.argmin(np.square(cuts - np.median(cuts, axis=0)).sum(axis=1))
    return int(beats[best] - length // 2 + np.argmax(np.abs(cuts[best])))
