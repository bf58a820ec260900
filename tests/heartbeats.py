"""A two-lead ECG of Gaussian waves, with known beat times and shapes."""

import numpy as np

from beatstack.records.signals import signals_dataset

# Each wave's centre and SD in s, then its height in mV in each lead.
SHAPES = {
    "N": [
        (-0.17, 0.022, 0.12, 0.07),
        (-0.025, 0.007, -0.1, 0.05),
        (0, 0.009, 1.2, -0.6),
        (0.026, 0.008, -0.3, 0.15),
        (0.26, 0.05, 0.3, 0.15),
    ],
    "V": [(0, 0.028, -1.5, 1.1), (0.06, 0.02, 0.4, -0.2), (0.24, 0.06, 0.5, -0.4)],
    "paced": [(-0.06, 0.002, 1.5, 1.0), (0, 0.03, -1.0, -0.9), (0.28, 0.06, 0.5, 0.4)],
    "block": [(0, 0.011, 0.7, 0.5), (0.05, 0.014, 0.8, 0.6), (0.28, 0.05, -0.25, -0.2)],
    "P": [(-0.17, 0.022, 0.12, 0.07)],
    "tall T": [(0, 0.009, 1.0, -0.6), (0.026, 0.008, -0.3, 0.15), (0.28, 0.04, 1.0, 0.7)],
}


def sinus_times(duration_s, interval_s=0.8):
    times = np.arange(0.6, duration_s - 0.6, interval_s)
    return times + 0.04 * interval_s * np.sin(1.3 * np.arange(len(times)))


def ecg(times_s, duration_s, fs_hz=360, shapes="N", gains=1.0, noise_mv=0.015, seed=0):
    """(2, samples) in mV, with white noise and wander."""
    time = np.arange(round(duration_s * fs_hz)) / fs_hz
    leads = noise_mv * np.random.default_rng(seed).standard_normal((2, len(time)))
    leads += 0.1 * np.sin(2 * np.pi * 0.2 * time)
    for at, shape, gain in np.broadcast(times_s, shapes, gains):
        near = slice(*np.searchsorted(time, (at - 0.3, at + 0.55)))
        waves = np.array(SHAPES[shape])
        bells = np.exp(-0.5 * ((time[near] - at - waves[:, :1]) / waves[:, 1:2]) ** 2)
        leads[:, near] += gain * waves[:, 2:].T @ bells
    return leads


def signals_of(leads_mv, fs_hz, names=None):
    """A dataset for `analyse`, from (channels, samples). All are leads, whatever their names."""
    leads = np.atleast_2d(leads_mv)
    return signals_dataset(leads, fs_hz, list(names or [f"lead{n}" for n in range(len(leads))]))


def primary(analysis, variable="average"):
    """A variable of the primary method's average."""
    averaged = analysis["averaged"]
    return averaged[variable].sel(alignment=averaged.attrs["primary_method"])
