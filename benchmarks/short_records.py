"""What a further ten-second, twelve-lead record costs, beside NeuroKit2 on one of its leads."""

import tempfile
import time
import warnings
from contextlib import suppress
from pathlib import Path

import neurokit2
import numpy as np
import wfdb

from beatstack import analyse
from benchmarks.measuring import at_most, copies_of_ludb, cost, folder_kb

FEW = 10  # records in the smaller run. Both write this many pages, as their number is bounded
FURTHER = 2  # copies of LUDB that the larger run adds


def peer_cpu_s(leads: list[np.ndarray]) -> list[float]:
    """For each lead that it finishes."""
    times = []
    for lead in leads:
        started = time.process_time()
        # It raises where it finds too few beats.
        with warnings.catch_warnings(action="ignore"), suppress(ValueError, IndexError):
            neurokit2.ecg_process(lead, sampling_rate=500)
            times.append(time.process_time() - started)
    return times


def in_memory(names: list[str], leads: list[np.ndarray]) -> bool:
    """Record by record in turn with the peer, since a machine's speed drifts."""
    ours_s, peer_s = [], []
    for name, lead in zip([names[0], *names], [leads[0], *leads], strict=True):
        started = time.process_time()
        assert len(analyse(f"{name}.hea", settings={"detail": "lean"}).table)
        ours_s.append(time.process_time() - started)
        peer_s += peer_cpu_s([lead])
    ours, peer = np.mean(ours_s[1:]), np.mean(peer_s[1:])  # the first loads the libraries
    print(f"analyse: {1000 * ours:.0f} CPU ms; NeuroKit2: {1000 * peer:.0f}")
    return at_most("analyse, lean: CPU over the peer's", ours / peer, 0.6)


def main(data: Path) -> bool:
    names = [str(header.with_suffix("")) for header in sorted((data / "ludb").rglob("*.hea"))]
    leads = [wfdb.rdrecord(name, channel_names=["ii"]).p_signal[:, 0] for name in names]
    sizes = FEW, FEW + FURTHER * len(names)
    peer_cpu_s(leads[:1])  # its imports do not count
    met = [in_memory(names, leads)]
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        inputs = [copies_of_ludb(data, folder / f"in{size}", size) for size in sizes]
        cost("run", f"{names[0]}.hea", "-o", folder / "warming", "--cores", 1)
        for detail, share in (("full", 1.6), ("lean", 0.8)):
            cpu_s, disk_kb, peer_s = [], [], []
            for turn, records in enumerate(inputs):  # in turns, since a machine's speed drifts
                out = folder / f"{detail}{turn}"
                words = "run", records, "-o", out, "--cores", 1, "--set", f"detail={detail}"
                cpu_s.append(cost(*words, f"report.max_pages={FEW}").cpu_s)
                disk_kb.append(folder_kb(out))
                peer_s += peer_cpu_s(leads[turn::2])
            each_s, each_kb = (np.ptp(pair) / np.ptp(sizes) for pair in (cpu_s, disk_kb))
            print(f"{detail}: {cpu_s[0]:.1f} and {cpu_s[1]:.1f} CPU s for {sizes} records")
            print(f"a further record: {1000 * each_s:.0f} CPU ms, {each_kb:.0f} kB")
            print(f"NeuroKit2 {neurokit2.__version__}: {1000 * np.mean(peer_s):.0f} CPU ms")
            print(f"it finished {len(peer_s)} of {len(leads)} records")
            met.append(at_most(f"{detail}: CPU over the peer's", each_s / np.mean(peer_s), share))
        met.append(at_most("lean: disk for a further record, kB", each_kb, 120))
    return all(met)
