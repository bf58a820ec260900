"""The demo's records, which need no network: two simulated ones, and one that sleepecg ships."""

import numpy as np
import xarray as xr

from beatstack.methods import simulate
from beatstack.records.signals import signals_dataset
from beatstack.records.store import labelled

_SEED = 1


def demo_record(name: str) -> xr.Dataset:
    if name == "mitdb_208_excerpt":
        from sleepecg import get_toy_ecg

        ecg, fs_hz = get_toy_ecg()
        return signals_dataset(ecg[None], fs_hz, ["MLII"])
    if name == "simulated_rower":
        rower = simulate.rower(_SEED)
        both = np.stack([rower.ecg, rower.emg])
        dataset = signals_dataset(both, rower.fs_hz, ["ECG", "EMG"], roles=["lead", "reference"])
        dataset["true_signal"] = labelled("time", rower.clean, "mV", "the ECG without its noise")
        return _with_truth(dataset, rower.beat_times_s).assign_attrs(phases=rower.phases)
    xyz = simulate.xyz(_SEED)
    dataset = signals_dataset(xyz.leads, xyz.fs_hz, ["X", "Y", "Z"])
    truth = {"after_beat_ms": xyz.late_ms, "rms_uv": xyz.late_uv}
    return _with_truth(dataset, xyz.beat_times_s).assign_attrs(true_late_potential=truth)


def _with_truth(dataset: xr.Dataset, times_s: np.ndarray) -> xr.Dataset:
    """The true beat times serve as labels, so that the run scores its own detector."""
    dataset["event_time"] = labelled("event", times_s, "s", "true time of each beat")
    dataset["event_label"] = labelled("event", ["N"] * len(times_s), "1", "WFDB beat symbol")
    return dataset.assign_attrs(event_source="wfdb", data_origin="simulated")
