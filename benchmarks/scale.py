"""Many short records, and one long one. It needs about 10 GB of scratch space."""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import wfdb

from benchmarks.measuring import Cost, at_most, cost, disk_mb

SLIM = ("--set", "keep_signals=false")


def short_records(data: Path, folder: Path, count: int) -> Path:
    """Copies of LUDB's ten-second, twelve-lead records, under names of their own."""
    headers = sorted((data / "ludb").rglob("*.hea"))
    folder.mkdir()
    for header in headers:
        shutil.copy(header.with_suffix(".dat"), folder)
    for number in range(count):
        _, rest = headers[number % len(headers)].read_text().split(" ", 1)
        (folder / f"r{number}.hea").write_text(f"r{number} {rest}")
    return folder


def holter(data: Path, folder: Path, hours: int) -> Cost:
    """MIT-BIH record 100, two leads at 360 Hz, repeated."""
    record = wfdb.rdrecord(str(data / "mitdb/100"), physical=False)
    samples = np.resize(record.d_signal.astype("<i2"), (hours * 3600 * 360, 2))
    samples.tofile(folder / "long.dat")
    lines = [f"long.dat 16 200(1024)/mV 11 0 0 0 0 {name}" for name in record.sig_name]
    (folder / "long.hea").write_text("\n".join([f"long 2 360 {len(samples)}", *lines, ""]))
    del samples  # a child's peak memory starts from its parent's
    return cost("run", folder / "long.hea", "-o", folder / f"{hours}h", "--cores", 1)


def main(data: Path) -> bool:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        quarter, half, day = (holter(data, folder, hours) for hours in (6, 12, 24))
        print(f"6, 12, 24 h: {quarter.cpu_s:.1f}, {half.cpu_s:.1f}, {day.cpu_s:.1f} CPU s")
        print(f"disk for 24 h: {disk_mb(folder / '24h'):.0f} MB")
        met = [
            at_most("24-hour Holter, peak memory, GB", day.peak_gb, 3),
            at_most("CPU for 24 h over that for 6 h", day.cpu_s / quarter.cpu_s, 4),
        ]
        each = {}
        for count in (1000, 10_000):
            words = ["run", short_records(data, folder / f"in{count}", count), *SLIM]
            words += ["-o", folder / f"out{count}"]
            each[count] = cost(*words).cpu_s / count
            met.append(at_most(f"CPU s for each of {count} short records", each[count], 0.25))
        met.append(at_most("for each of 10,000 over each of 1,000", each[10_000] / each[1000], 1))
        met.append(at_most("rerun of 10,000 with nothing to do, s wall", cost(*words).wall_s, 30))
        print(f"disk for each short record, without signals: {disk_mb(folder / 'out1000'):.0f} kB")
    return all(met)
