"""The whole default workflow on MIT-BIH, beside NeuroKit2's chain on one lead."""

import tempfile
import time
import warnings
from pathlib import Path

import neurokit2
import wfdb

from benchmarks.measuring import at_least, at_most, cost, disk_mb

BULKY = ("signals", "filtered", "denoised")


def peer_cpu_s(header: Path) -> tuple[float, float]:
    """To clean and find the peaks; and to cut the beats and judge them."""
    record = wfdb.rdrecord(str(header.with_suffix("")), channels=[0])
    started = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        clean = neurokit2.ecg_clean(record.p_signal[:, 0], record.fs)
        peaks = neurokit2.ecg_peaks(clean, record.fs)[1]["ECG_R_Peaks"]
        found = time.process_time()
        neurokit2.ecg_segment(clean, peaks, record.fs)
        neurokit2.ecg_quality(clean, peaks, record.fs)
    return found - started, time.process_time() - found


def main(data: Path) -> bool:
    headers = sorted((data / "mitdb").glob("*.hea"))
    count = len(headers)
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch)
        cold = {"NUMBA_CACHE_DIR": str(out / "empty")}
        first_demo = cost("run", "-o", out / "first", "--cores", 2, env=cold)
        cost("run", "-o", out / "warming", "--cores", 1)
        demo = cost("run", "-o", out / "demo", "--cores", 2)
        single = cost("run", headers[0], "-o", out / "single", "--cores", 1)
        one = cost("run", data / "mitdb", "-o", out / "one", "--cores", 1)
        two = cost("run", data / "mitdb", "-o", out / "two", "--cores", 2)
        whole, slim = disk_mb(out / "one"), disk_mb(out / "one", leave_out=BULKY)
    finding, judging = map(sum, zip(*map(peer_cpu_s, headers), strict=True))
    peer = finding + judging
    further = (one.cpu_s - single.cpu_s) / (count - 1)
    print(f"NeuroKit2 {neurokit2.__version__}: {peer:.1f} CPU s for {count} records")
    print(f"of that, ecg_segment and ecg_quality: {judging / peer:.0%}")
    print(f"beatstack, 1 core: {one.cpu_s:.1f} CPU s, {one.wall_s:.1f} s wall")
    print(f"beatstack, 2 cores: {two.cpu_s:.1f} CPU s, {two.wall_s:.1f} s wall")
    print(f"one record alone: {single.cpu_s:.1f} CPU s; each further one: {further:.2f} CPU s")
    print(f"disk for each record: {whole / count:.1f} MB; without signals: {slim / count:.1f} MB")
    met = [
        at_most("CPU over the peer's, whole run", max(one.cpu_s, two.cpu_s) / peer, 1 / 3),
        at_most("CPU over the peer's, each further record", further / (peer / count), 1 / 5),
        at_least("speed on two cores over one", one.wall_s / two.wall_s, 1.6),
        at_most("demo, first run with compiling, s wall", first_demo.wall_s, 60),
        at_most("demo, later runs, s wall", demo.wall_s, 10),
        at_most("--help, s wall", cost("--help").wall_s, 0.5),
    ]
    return all(met)
