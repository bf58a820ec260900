"""A companion's figures do not depend on what should not matter, nor the ECG's on a companion."""

from functools import cache

import numpy as np
import pytest
import xarray as xr
from methods.test_invariance import TOLERANCES, Within
from scipy.signal import resample_poly

from beatstack import analyse

SETTINGS = {"align.methods": "weighted_ml", "measures.series": False}
RECORDS = {"217Task1_DZ.acq": 60, "bidmc_09.csv.gz": 60, "ECGPCG0003.mat": 20}  # seconds of each
OWN = TOLERANCES | {"dzdt_max": Within(relative=0.02)}
OWN |= dict.fromkeys(("b_ms", "c_ms", "x_ms", "pulse_foot_ms", "pulse_peak_ms"), Within(3))
GAIN = 0.3


def with_gap(ecg, companions, fs_hz):
    companions = companions.copy()
    companions[:, round(7 * fs_hz) : round(7.5 * fs_hz)] = np.nan
    return ecg, companions, fs_hz


CHANGES = {
    "gain": lambda ecg, own, fs: (GAIN * ecg, GAIN * own, fs),
    "polarity": lambda ecg, own, fs: (ecg, -own, fs),
    "ECG's polarity": lambda ecg, own, fs: (-ecg, own, fs),
    "order": lambda *unchanged: unchanged,
    "notch": lambda *unchanged: unchanged,
    "rate": lambda *both: (
        *(
            resample_poly(own, 3, 2, axis=1, window=("kaiser", 10), padtype="line")
            for own in both[:2]
        ),
        1.5 * both[2],
    ),
    "crop": lambda ecg, own, fs: (ecg[:, round(1.3 * fs) :], own[:, round(1.3 * fs) :], fs),
    "gap": with_gap,
}
EXACT = ("gain", "polarity", "ECG's polarity", "order")


def figures_of(result):
    rows = result.table[result.table["channel"].isin(result["signals"]["companion"].values)]
    return {(row.channel, row.figure): row.value for row in rows.itertuples()}


@cache
def as_recorded(path):
    result = analyse(path, settings=SETTINGS | {"input.time_range_s": (0, RECORDS[path.name])})
    return result["signals"], figures_of(result)


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("record", RECORDS)
def test_a_companions_figures_stay_within_their_tolerances(data, record, change):
    signals, before = as_recorded(data / "companions" / record)
    arrays = signals["signal"].values, signals["companion_signal"].values
    *arrays, fs_hz = CHANGES[change](*arrays, signals.attrs["fs_hz"])
    names = np.append(signals["channel"].values, signals["companion"].values)
    order = slice(None, None, -1 if change == "order" else 1)
    settings = SETTINGS | {"filter.notch_hz": 60 if change == "notch" else None}
    result = analyse(np.vstack(arrays)[order], fs_hz, channels=names[order], settings=settings)
    after = figures_of(result)
    assert after.keys() == before.keys()
    for (channel, figure), old in before.items():
        gain = GAIN if change == "gain" and not figure.endswith("_ms") else 1
        limit = max(OWN[figure].absolute, OWN[figure].relative * old) / (
            10 if change in EXACT else 1
        )
        assert after[channel, figure] / gain == pytest.approx(old, abs=limit), (channel, figure)


def test_every_result_of_the_ecg_is_the_same_to_the_last_bit(data):
    path = data / "companions/217Task1_DZ.acq"
    settings = {"input.time_range_s": (0, 40), "denoise.method": "ensemble", "average.by": "20s"}
    alone = analyse(path, settings=settings | {"input.companions": "none"})
    listed = analyse(path, channels=["ECG - ECG100C", "dZ/dt"], settings=settings)
    assert len(listed["averaged"]["companion"]) == 2
    for folder in set(alone) - {"late_potentials"}:
        assert not [name for name in alone[folder].variables if "companion" in name]
        for name, variable in alone[folder].variables.items():
            xr.testing.assert_identical(listed[folder].variables[name], variable)
