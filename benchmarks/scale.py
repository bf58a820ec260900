"""Many short records, and one long one. At full size: 20 GB of scratch space, and 20 minutes."""

import shutil
import tempfile
from concurrent.futures import ThreadPoolExecutor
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


def main(data: Path, records: int) -> bool:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        quarter, half, day = (holter(data, folder, hours) for hours in (6, 12, 24))
        print(f"6, 12, 24 h: {quarter.cpu_s:.1f}, {half.cpu_s:.1f}, {day.cpu_s:.1f} CPU s")
        print(f"disk for 24 h: {disk_mb(folder / '24h'):.0f} MB")
        met = [
            at_most("24-hour Holter, peak memory, GB", day.peak_gb, 3),
            at_most("CPU for 24 h over that for 6 h", day.cpu_s / quarter.cpu_s, 4),
        ]
        tenth = records // 10
        few, many = (short_records(data, folder / f"in{n}", n) for n in (tenth, records))
        words = ["run", many, "-o", folder / "many", *SLIM]
        # A shared machine's speed drifts by more than the effect sought, so the two sizes run side
        # by side: the small one again and again, until the large one is done.
        with ThreadPoolExecutor(1) as pool:
            large, small_s = pool.submit(cost, *words), []
            while not large.done():
                shutil.rmtree(folder / "few", ignore_errors=True)
                small_s.append(cost("run", few, "-o", folder / "few", "--cores", 1, *SLIM).cpu_s)
        of_few, of_many = float(np.mean(small_s)) / tenth, large.result().cpu_s / records
        print(f"runs of {tenth:,}: {', '.join(f'{seconds:.0f}' for seconds in small_s)} CPU s")
        each_kb = 1000 * disk_mb(folder / "few") / tenth
        print(f"disk for each short record, without signals: {each_kb:.0f} kB")
        met += [
            at_most(f"CPU s for each of {tenth:,} short records", of_few, 0.25),
            at_most(f"CPU s for each of {records:,}", of_many, 0.25),
            at_most("the second over the first", of_many / of_few, 1),
            at_most(f"rerun of {records:,} with nothing to do, s wall", cost(*words).wall_s, 30),
        ]
    return all(met)
