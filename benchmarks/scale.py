"""Many short records with `detail: lean`, and one long one. At full size: 4 GB of scratch space."""

import shutil
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import wfdb

from benchmarks.measuring import Cost, at_most, copies_of_ludb, cost, disk_mb, folder_kb

LEAN = ("--cores", 1, "--set", "detail=lean")


def holter(data: Path, folder: Path, hours: int, *options: str) -> Cost:
    """MIT-BIH record 100, two leads at 360 Hz, repeated."""
    record = wfdb.rdrecord(str(data / "mitdb/100"), physical=False)
    samples = np.resize(record.d_signal.astype("<i2"), (hours * 3600 * 360, 2))
    samples.tofile(folder / "long.dat")
    lines = [f"long.dat 16 200(1024)/mV 11 0 0 0 0 {name}" for name in record.sig_name]
    (folder / "long.hea").write_text("\n".join([f"long 2 360 {len(samples)}", *lines, ""]))
    del samples  # a child's peak memory starts from its parent's
    return cost("run", folder / "long.hea", "-o", folder / f"{hours}h", "--cores", 1, *options)


def long_record(data: Path, folder: Path) -> list[bool]:
    quarter, half, day = (holter(data, folder, hours) for hours in (6, 12, 24))
    print(f"6, 12, 24 h: {quarter.cpu_s:.1f}, {half.cpu_s:.1f}, {day.cpu_s:.1f} CPU s")
    print(f"disk for 24 h: {disk_mb(folder / '24h'):.0f} MB")
    return [
        at_most("24-hour Holter, peak memory, GB", day.peak_gb, 3),
        at_most("CPU for 24 h over that for 6 h", day.cpu_s / quarter.cpu_s, 4),
    ]


def many_records(data: Path, folder: Path, records: int) -> list[bool]:
    tenth = records // 10
    few, many = (copies_of_ludb(data, folder / f"in{n}", n) for n in (tenth, records))
    words = ["run", many, "-o", folder / "many", *LEAN]
    # A shared machine's speed drifts by more than the effect sought, so the two sizes run side
    # by side: the small one again and again, until the large one is done.
    with ThreadPoolExecutor(1) as pool:
        running, small_s = pool.submit(cost, *words), []
        while not running.done():
            shutil.rmtree(folder / "few", ignore_errors=True)
            small_s.append(cost("run", few, "-o", folder / "few", *LEAN).cpu_s)
    large, again = running.result(), cost(*words)
    of_few, of_many = float(np.mean(small_s)) / tenth, large.cpu_s / records
    print(f"runs of {tenth:,}: {', '.join(f'{seconds:.0f}' for seconds in small_s)} CPU s")
    print(f"CPU ms each: {1000 * of_few:.0f} of {tenth:,}, {1000 * of_many:.0f} of {records:,}")
    print(f"disk for each: {folder_kb(folder / 'many') / records:.0f} kB")
    print(f"largest process: {large.peak_gb:.2f} GB; the rerun: {again.cpu_s:.1f} CPU s")
    return [
        at_most(f"CPU for each of {records:,} over each of {tenth:,}", of_many / of_few, 1),
        at_most("main process, peak memory, GB", max(large.main_gb, again.main_gb), 1),
        at_most(f"rerun of {records:,} with nothing to do, s wall", again.wall_s, 30),
    ]


def main(data: Path, records: int) -> bool:
    with tempfile.TemporaryDirectory() as scratch:
        return all(long_record(data, Path(scratch)) + many_records(data, Path(scratch), records))
