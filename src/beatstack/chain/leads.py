"""From the stages' labelled datasets to the plain arrays and sample counts that methods take."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from beatstack.errors import RecordError
from beatstack.methods.stretches import touches
from beatstack.records.store import labelled

WHOLE_RECORD = "all"
SHARED_PARTS = ("phase=", "label=")  # those that mean the same in every record


def leads_of(filtered: xr.Dataset, denoised: xr.Dataset | None = None) -> xr.DataArray:
    """The leads to analyse: the denoised ones where given, and never a reference.

    A bad stretch is a gap in them. But trials lie where their events are and need no search, so
    they keep it, and one that ends just short of it is not lost for want of a margin.
    """
    leads = whole_leads(filtered if denoised is None else denoised)
    if "bad_stretch" in filtered and filtered.attrs["waveform"] != "evoked":
        leads = leads.copy(deep=False, data=leads.values.copy())
        for start, stop in bad_stretches(filtered):
            leads.values[:, start:stop] = np.nan
    return leads


def bad_stretches(filtered: xr.Dataset) -> np.ndarray:
    """(n, 2) half-open ranges of samples, each of one at least."""
    if "bad_stretch" not in filtered:
        return np.empty((0, 2), dtype=np.int64)
    spans = positions(filtered["bad_stretch"].values, filtered["signal"], filtered.attrs["fs_hz"])
    return np.maximum(spans, spans[:, :1] + (0, 1))


def within(times_s: np.ndarray, spans_s: ArrayLike) -> np.ndarray:
    """Whether each time lies in [start, stop), or in any of several such pairs, as a phase has."""
    return touches(spans_s, times_s, np.nextafter(times_s, np.inf))


def whole_leads(dataset: xr.Dataset) -> xr.DataArray:
    count = int((dataset.variables["role"].values == "lead").sum())  # the leads come first
    signal = dataset["signal"]
    return signal if count == signal.shape[0] else signal.isel(channel=slice(count))


def channel_coords(signal: xr.DataArray) -> dict[str, xr.Variable]:
    return {name: signal.coords.variables[name] for name in ("channel", "channel_units")}


def seconds(window_ms: tuple[float, float]) -> tuple[float, float]:
    return window_ms[0] / 1000, window_ms[1] / 1000


def samples(window_ms: tuple[float, float], fs_hz: float) -> tuple[int, int]:
    start, stop = seconds(window_ms)
    return round(start * fs_hz), round(stop * fs_hz)


def origin_s(signal: xr.DataArray) -> float:
    """The time of the first sample, which is not zero in a cropped record."""
    return float(signal.coords.variables["time"].values[0])


def positions(times_s: np.ndarray, signal: xr.DataArray, fs_hz: float) -> np.ndarray:
    """The whole sample nearest to each time."""
    return np.rint((times_s - origin_s(signal)) * fs_hz).astype(np.int64)


def aligned_positions(aligned: xr.Dataset, signal: xr.DataArray) -> dict[str, np.ndarray]:
    """Where each method puts each beat, in fractional samples; NaN for a beat left out."""
    fs_hz = aligned.attrs["fs_hz"]
    places = positions(aligned["time"].values, signal, fs_hz) + aligned["delay"].values * fs_hz
    return dict(zip(map(str, aligned["method"].values), places, strict=True))


def primary_positions(aligned: xr.Dataset, signal: xr.DataArray) -> np.ndarray:
    """Those of the primary method, without which the record fails."""
    method = aligned.attrs["primary_method"]
    places = aligned_positions(aligned, signal)[method]
    if np.isnan(places).all():
        raise RecordError(f"{method} (align.primary) kept no beat")
    return places


def lag_coord(start: int, stop: int, fs_hz: float, dim: str = "lag") -> xr.Variable:
    return labelled(dim, np.arange(start, stop) / fs_hz, "s", "time from the fiducial point")


def kept_in_lead(dataset: xr.Dataset, n_leads: int) -> np.ndarray:
    """(beats, leads): whether each lead may use each beat. A file that does not say allows all."""
    if "kept_in_lead" in dataset:
        return dataset["kept_in_lead"].values.astype(bool)
    return np.ones((dataset.sizes["beat"], n_leads), dtype=bool)
