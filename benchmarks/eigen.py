"""The cost of `eigen` against the number of beats, on real beats moved by known delays."""

import time
from pathlib import Path

import numpy as np
import wfdb

from beatstack import align
from beatstack.methods.interpolation import cut
from benchmarks.measuring import at_most

MAX_SHIFT = 7  # 20 ms at 360 Hz
HALF = 27  # 75 ms
MARGIN = 10


def main(data: Path) -> bool:
    record = str(data / "mitdb" / "100")
    leads, labels = wfdb.rdrecord(record).p_signal.T, wfdb.rdann(record, "atr")
    normal = labels.sample[np.array(labels.symbol) == "N"][1:-1]
    rng = np.random.default_rng(1)

    def aligned(positions: np.ndarray) -> tuple[np.ndarray, float]:
        beats = cut(leads, positions, -HALF - MARGIN, HALF + MARGIN)
        beats -= beats[..., :MARGIN].mean(axis=2, keepdims=True)
        began = time.process_time()
        delays = align(beats, "eigen", max_shift=MAX_SHIFT, window=(MARGIN, MARGIN + 2 * HALF))
        return delays, time.process_time() - began

    own, _ = aligned(normal)
    print("MIT-BIH record 100, two leads, its normal beats repeated with delays within ±4 samples")
    print(f"{'beats':>8}{'CPU s':>8}{'µs a beat':>11}{'error SD, samples':>19}")
    for count in (1000, 10_000, 100_000):
        which, added = np.arange(count) % normal.size, rng.uniform(-4, 4, count)
        delays, seconds = aligned(normal[which] - added)
        error = np.std(delays - own[which] - added)
        print(f"{count:8}{seconds:8.3f}{1e6 * seconds / count:11.1f}{error:19.3f}")
    return at_most("CPU s for 100,000 beats", seconds, 10)
