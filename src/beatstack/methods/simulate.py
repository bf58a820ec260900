"""Simulated records with known truth: a rower, and XYZ leads with a late potential.

Beats are sums of Gaussian waves, evaluated at exact beat times that fall between samples. That
is the solution of the model of McSharry et al. (2003) without its slow pull to the baseline.
"""

from dataclasses import dataclass

import numpy as np
from scipy import signal

FS_HZ = 1000.0

# Celka's protocol: name, seconds, strokes a minute. The heart rates aimed at, in beats a minute,
# are ours, and the SNRs in dB while rowing are the highest and lowest of the paper's tables.
_PROTOCOL = {
    "rest": (60, 0, 65, 30.0),
    "rowing_15": (120, 15, 110, 5.0),
    "recovery_1": (120, 0, 70, 30.0),
    "rowing_25": (120, 25, 140, -2.5),
    "recovery_2": (120, 0, 75, 30.0),
}
# P, Q, R, S and T at 60 beats a minute: centre and SD in s, height in mV, and the powers of the RR
# interval that scale centre and SD. First McSharry's own, scaled as in his ECGSYN, but with the
# QRS that it has there at 100 beats a minute, since a real one hardly narrows with effort.
_A = np.array([1.2, -5, 30, -7.5, 0.75])
_B = np.array([0.25, 0.1, 0.1, 0.1, 0.4])
_NARROWING = np.sqrt([1, 0.6, 0.6, 0.6, 1])
MCSHARRY = np.column_stack(
    [
        _NARROWING * [-70, -15, 0, 15, 100] / 360,
        _NARROWING * _B / (2 * np.pi),
        4 * _A * _B**2,
        [0.75, 0, 0, 0, 0.75],
        [0.5, 0, 0, 0, 0.5],
    ]
)
# His P and T are too large and move too far for a record whose rate doubles. These have the median
# size and place of lead II in five healthy PTB records. They follow the root of RR, as do QT
# (Bazett) and PR (Atterhög and Loogna 1977: from 167 to 136 ms between 90 and 140 a minute).
HEALTHY = np.vstack([[-0.187, 0.026, 0.12, 0.5, 0], MCSHARRY[1:4], [0.265, 0.045, 0.35, 0.5, 0.5]])
# Waves of the Frank leads: centre and SD in ms, then X, Y and Z in mV.
_XYZ_WAVES = np.array(
    [
        [-160, 22, 0.07, 0.10, -0.03],
        [-29, 5.5, -0.12, -0.06, -0.20],
        [-12, 7, 0.35, 0.25, -0.30],
        [0, 7.5, 1.15, 0.70, 0.25],
        [14, 6, -0.10, 0.12, 0.65],
        [28, 5, -0.28, -0.18, 0.22],
        [230, 55, 0.18, 0.11, -0.12],
        [275, 32, 0.18, 0.11, -0.10],
    ]
)


@dataclass(frozen=True)
class Rower:
    fs_hz: float
    ecg: np.ndarray  # (samples,) float32 in mV, as are the next two
    emg: np.ndarray
    clean: np.ndarray
    beat_times_s: np.ndarray
    phases: dict[str, tuple[float, float]]


@dataclass(frozen=True)
class Xyz:
    fs_hz: float
    leads: np.ndarray  # (3, samples) float32 in mV: X, Y and Z
    beat_times_s: np.ndarray
    late_ms: tuple[float, float]  # the late potential's start and end after the beat time
    late_uv: float  # the RMS of its vector magnitude


def rower(seed: int) -> Rower:
    """Nine minutes of rest and rowing, with an EMG reference that is imperfect as in `couple`."""
    rng = np.random.default_rng(seed)
    seconds, strokes, aims, snrs_db = np.transpose(list(_PROTOCOL.values()))
    edges = np.cumsum([0.0, *seconds]).tolist()
    lag = np.exp(-1 / 25)  # the heart follows the effort with a time constant of 25 s
    aim_bpm = np.repeat(aims, seconds.astype(int))
    rate_bpm = aims[0] + signal.lfilter([1 - lag], [1, -lag], aim_bpm - aims[0])
    times = beat_times(rate_bpm, rng)
    clean = mcsharry(times, edges[-1], HEALTHY)
    source = np.concatenate(
        [
            muscle_noise(duration_s, rate, rng) * clean.std() * 10 ** (-snr_db / 20)
            for duration_s, rate, snr_db in zip(seconds, strokes, snrs_db, strict=True)
        ]
    )
    noise, emg = couple(source, clean, rng)
    ecg = clean + noise + 0.005 * rng.standard_normal(clean.size)
    phases = {name: (edges[i], edges[i + 1]) for i, name in enumerate(_PROTOCOL)}
    return Rower(
        FS_HZ, ecg.astype(np.float32), emg.astype(np.float32), clean.astype("f4"), times, phases
    )


def xyz(seed: int, *, late_uv: float = 12.0, duration_s: int = 180) -> Xyz:
    """Frank leads at rest, with 6 µV of white noise, wander, and a late potential of 45 ms."""
    rng = np.random.default_rng(seed)
    times = beat_times(np.full(duration_s, 70.0), rng)
    start_ms, stop_ms = 42.0, 87.0
    clean = np.zeros((3, round(duration_s * FS_HZ)))
    centres, widths, heights = _XYZ_WAVES[:, :1], _XYZ_WAVES[:, 1:2], _XYZ_WAVES[:, 2:].T
    for time in times:
        span, lag_s = _around(time, clean.shape[1])
        lag_ms = 1000 * lag_s
        breath = 1 + 0.02 * np.sin(2 * np.pi * 0.25 * time)
        clean[:, span] += breath * heights @ np.exp(-(((lag_ms - centres) / widths) ** 2) / 2)
        # Three phases of one chirp have a steady vector magnitude; its edges take 4 ms.
        inside = np.clip(np.minimum(lag_ms - start_ms, stop_ms - lag_ms) / 4 + 0.5, 0, 1)
        cycles = 90 * lag_s + 200 * lag_s**2 + np.arange(3)[:, None] / 3
        clean[:, span] += late_uv / 1000 * np.sqrt(2 / 3) * inside * np.sin(2 * np.pi * cycles)
    time_s = np.arange(clean.shape[1]) / FS_HZ
    wander = 0.05 * np.sin(2 * np.pi * (0.25 * time_s + rng.random((3, 1))))
    leads = clean + wander + 0.006 * rng.standard_normal(clean.shape)
    return Xyz(FS_HZ, leads.astype(np.float32), times, (start_ms, stop_ms), late_uv)


def beat_times(rate_bpm: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Times in s for a heart rate given second by second, with Mayer and breathing waves."""
    mayer, breath = rng.random(2)
    times, time = [], 0.5 + 0.1 * rng.random()
    while time < len(rate_bpm) - 0.6:
        times.append(time)
        waves = np.sin(2 * np.pi * np.array([0.1 * time + mayer, 0.25 * time + breath]))
        rr_s = 60 / rate_bpm[int(time)]
        time += rr_s * (1 + rr_s * (waves @ [0.02, 0.03] + 0.01 * rng.standard_normal()))
    return np.array(times)


def mcsharry(times_s: np.ndarray, duration_s: float, waves: np.ndarray = MCSHARRY) -> np.ndarray:
    """An ECG in mV with R waves of about 1.2 mV at `times_s`."""
    ecg, heights = np.zeros(round(duration_s * FS_HZ)), waves[:, 2]
    for time, rr_s in zip(times_s, np.gradient(times_s), strict=True):
        centres, widths = (waves[:, :2] * rr_s ** waves[:, 3:]).T
        span, lag_s = _around(time, ecg.size)
        breath = 1 + 0.03 * np.sin(2 * np.pi * 0.25 * time)
        ecg[span] += breath * np.exp(-(((lag_s[:, None] - centres) / widths) ** 2) / 2) @ heights
    return ecg


def muscle_noise(duration_s: float, strokes_per_min: float, rng: np.random.Generator) -> np.ndarray:
    """EMG (20-150 Hz) and motion (1-10 Hz) of unit variance, swelling with each stroke."""
    samples = round(duration_s * FS_HZ)
    noise = np.zeros(samples)
    for band_hz, power in (((20, 150), 0.8), ((1, 10), 0.2)):
        sections = signal.butter(2, band_hz, "bandpass", fs=FS_HZ, output="sos")
        part = signal.sosfilt(sections, rng.standard_normal(samples))
        noise += np.sqrt(power) * part / part.std()
    noise *= 0.5 + np.sin(np.pi * strokes_per_min / 60 * np.arange(samples) / FS_HZ) ** 2
    return noise / noise.std()


def couple(
    source: np.ndarray,
    ecg: np.ndarray,
    rng: np.random.Generator,
    *,
    sensor: float = 0.05,
    drift: float = 0.2,
    crosstalk: float = 0.1,
) -> tuple[np.ndarray, np.ndarray]:
    """The noise that a muscle `source` puts into the ECG, at equal power, and its reference.

    The path has three taps, each of which swings by the share `drift` over 40 to 80 s. The
    reference has white noise of `sensor` times the source's SD, and `crosstalk` times the ECG,
    2 ms late.
    """
    time_s = np.arange(source.size) / FS_HZ
    noise = np.zeros(source.size)
    for delay, tap in enumerate((0.7, 0.4, -0.2)):
        swing = np.sin(2 * np.pi * (time_s / rng.uniform(40, 80) + rng.random()))
        noise += tap * (1 + drift * swing) * np.roll(source, delay)
    own = sensor * source.std() * rng.standard_normal(source.size)
    return noise * source.std() / noise.std(), source + own + crosstalk * np.roll(ecg, 2)


def _around(time_s: float, samples: int) -> tuple[slice, np.ndarray]:
    """The samples that a beat reaches, and their times from it in s."""
    start = max(round((time_s - 0.45) * FS_HZ), 0)
    stop = min(round((time_s + 0.65) * FS_HZ), samples)
    return slice(start, stop), np.arange(start, stop) / FS_HZ - time_s
