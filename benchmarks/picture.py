"""Draw the manual's picture of a simulated walker: python -m benchmarks.picture"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.signal import butter, sosfilt

from beatstack.methods import simulate
from beatstack.methods.denoising.ensemble import from_like_beats
from beatstack.methods.filters import band_limit

DURATION_S, BLOCKED, STEPS_HZ = 90, 68, 1.9
FS_HZ = simulate.FS_HZ


def walker() -> tuple[np.ndarray, np.ndarray, float]:
    """The heart with one beat blocked, the same with a jolt at each step, and the block's time."""
    rng = np.random.default_rng(0)
    times_s = simulate.beat_times(np.full(DURATION_S, 90.0), rng)
    heart = simulate.mcsharry(times_s, DURATION_S, simulate.HEALTHY)
    at = round(times_s[BLOCKED] * FS_HZ)
    heart[at - 70 : at + 400] = 0
    steps = np.arange(0.3, DURATION_S - 1, 1 / STEPS_HZ)
    steps += 0.04 * rng.standard_normal(len(steps))
    jolts = np.zeros(len(heart))
    jolts[(steps * FS_HZ).astype(int)] = rng.normal(1, 0.8, len(steps))
    motion = sosfilt(butter(2, (0.7, 5), "bandpass", fs=FS_HZ, output="sos"), jolts)
    noise = 0.2 * motion / motion.std() + 0.04 * simulate.muscle_noise(DURATION_S, 57, rng)
    leads = band_limit(np.array([heart, heart + noise]), FS_HZ, highpass_hz=0.5, lowpass_hz=100)
    return leads[0], leads[1], times_s[BLOCKED]


def main() -> None:
    heart, noisy, block_s = walker()
    cleaned = from_like_beats(noisy, FS_HZ)
    rows = {"True, mV": heart, "Input, mV": noisy, "Cleaned, mV": cleaned.signal[0]}
    shown = np.arange(round((block_s - 4) * FS_HZ), round((block_s + 4) * FS_HZ))
    figure = Figure(figsize=(9, 5), layout="constrained")
    *panels, last = figure.subplots(4, sharex=True, height_ratios=[3, 3, 3, 2])
    for panel, (label, row) in zip(panels, rows.items(), strict=True):
        panel.plot(shown / FS_HZ, row[shown], "k", linewidth=0.7)
        panel.set(ylabel=label, ylim=(-0.9, 1.9))
    last.plot(shown / FS_HZ, cleaned.own_share[0, shown], "k", linewidth=0.7)
    last.set(ylabel="Own share", ylim=(0, 1.1), xlabel="Time, s", xmargin=0)
    figure.savefig(Path(__file__).parents[1] / "docs/methods/motion.png", dpi=80)


if __name__ == "__main__":
    main()
