"""Estimate each kept beat's delay by each method, and the jitter that the method leaves."""

import numpy as np
import xarray as xr

from beatstack.errors import RecordError
from beatstack.methods.beat_alignment import FLAGS, align_beats
from beatstack.pipeline.datasets import leads_of, positions, samples
from beatstack.pipeline.settings import Align
from beatstack.records.store import coded, labelled


def align(
    settings: Align, beats: xr.Dataset, filtered: xr.Dataset, denoised: xr.Dataset | None = None
) -> xr.Dataset:
    leads, fs_hz = leads_of(filtered, denoised), beats.attrs["fs_hz"]
    kept = beats["kept"].values.astype(bool)
    if kept.sum() < 2:
        raise RecordError(f"{kept.sum()} of {len(kept)} beats are kept, which is too few to align")
    result = align_beats(
        leads.values,
        positions(beats["time"].values[kept], leads, fs_hz),
        settings.methods,
        samples(settings.window_ms, fs_hz),
        settings.max_shift_ms * fs_hz / 1000,
        settings.woody_subsample,
    )
    if reason := result.skipped.get(settings.primary):
        raise RecordError(f"{settings.primary} cannot align this record: {reason}")
    delay = np.full((len(settings.methods), len(kept)), np.nan)
    flag = np.full(delay.shape, FLAGS.index("not kept"))
    delay[:, kept], flag[:, kept] = result.delay / fs_hz, result.flag
    jitter = result.jitter / fs_hz
    bandwidth = 0.1325 / jitter
    by_method = {
        method: {
            "delay_sd_ms": 1000 * np.nanstd(delay[row]) if (flag[row] == 0).any() else np.nan,
            "jitter_ms": 1000 * jitter[row],
            "bandwidth_hz": bandwidth[row],
        }
        for row, method in enumerate(settings.methods)
    }
    variables = {
        "delay": labelled("method beat", delay, "s", "delay from the fiducial point"),
        "flag": coded("method beat", flag, FLAGS, "why a method gives no delay"),
        "jitter": labelled("method", jitter, "s", "remaining jitter, from data held out"),
        "bandwidth": labelled("method", bandwidth, "Hz", "bandwidth that the jitter leaves"),
    }
    coords = {
        "time": beats.variables["time"],
        "method": labelled("method", settings.methods, "1", "alignment method"),
    }
    figures = {"primary_method": settings.primary, "snr_estimate": np.nan, "by_method": by_method}
    attrs = {
        "window_ms": beats.attrs["window_ms"],
        "core_ms": settings.window_ms,
        "primary_method": settings.primary,
        "band_hz": filtered.attrs["band_hz"],
        "notch_hz": filtered.attrs["notch_hz"],
        "skipped_methods": result.skipped,
        "warnings": [f"{method} is skipped: {why}" for method, why in result.skipped.items()],
        "figures": figures,
    }
    return xr.Dataset(variables, coords, attrs)
