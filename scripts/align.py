"""Estimate each kept beat's delay by each method, and the jitter that the method leaves."""

import numpy as np
import xarray as xr

from beatstack.chain import alignment_doubts as doubts
from beatstack.chain.leads import kept_in_lead, leads_of, positions, samples
from beatstack.chain.settings import Align
from beatstack.chain.stages import Stage
from beatstack.errors import RecordError
from beatstack.methods.alignment import checks
from beatstack.methods.alignment.jitter import CUTOFF, FEWEST
from beatstack.methods.alignment.stage import FLAGS, align_beats, cut_beats
from beatstack.records.store import assembled, coded, labelled

STAGE = Stage(
    folder="aligned",
    needs=["beats", "analysed"],
    section="align",
    figures={
        "snr_estimate": ("1", "power of the waveform over that of one beat's noise"),
        "primary_method": ("text", "the alignment that the later stages used"),
    },
    by_method={
        "delay_sd_ms": ("ms", "standard deviation of the delays"),
        "jitter_ms": (
            "ms",
            "remaining jitter, from data that the method did not see",
            "Jitter, ms",
        ),
        "bandwidth_hz": ("Hz", "bandwidth that this jitter leaves"),
    },
)

OVERSAMPLING = 8  # times the low-pass edge; a higher rate adds only work
FURTHEST = 0.25  # of the usual interval; a larger shift could align a beat on its neighbour
NO_JITTER = f"The jitter estimate needs {FEWEST} beats, and a waveform that shows in three bands."


def align(
    settings: Align, beats: xr.Dataset, filtered: xr.Dataset, denoised: xr.Dataset | None = None
) -> xr.Dataset:
    leads = leads_of(filtered, denoised)
    fs_hz, band_hz = beats.attrs["fs_hz"], filtered.attrs["band_hz"]
    methods, primary, kept = settings.methods, settings.primary, _kept(beats)
    places = positions(beats["time"].values[kept], leads, fs_hz)
    span, core = samples(beats.attrs["window_ms"], fs_hz), samples(settings.window_ms, fs_hz)
    thinned = band_hz[1] and settings.woody_subsample  # whole samples mean the record's own
    step = max(1, int(fs_hz / (OVERSAMPLING * band_hz[1]))) if thinned else 1
    interval_s = float(np.median(np.diff(beats["time"].values)))
    max_shift = min(settings.max_shift_ms / 1000, FURTHEST * interval_s) * fs_hz
    usable = kept_in_lead(beats, len(leads))
    ensemble = cut_beats(
        leads.values, places, span, core, max_shift, step, settings.woody_subsample, usable[kept]
    )
    result = align_beats(ensemble, methods)

    events = filtered["event_time"].values if "event_time" in filtered else np.empty(0)
    by_events = bool(np.isin(places, positions(events, leads, fs_hz)).all())
    mains = checks.mains_left(leads.values, fs_hz, places, result.delay, span, core)
    sharp = beats.attrs["waveform"] == "ecg"
    weak = doubts.about_waveform(ensemble, result, places, by_events=by_events, sharp=sharp)
    warnings = [
        *(weak or doubts.about_filter(ensemble, result, fs_hz, band_hz)),
        *doubts.about_primary(primary, result.flag[methods.index(primary)], result.skipped),
        *doubts.about_mains(methods, mains, primary),
        *(f"{method} is skipped: {reason}" for method, reason in result.skipped.items()),
    ]
    # Aligning trials that the noise hides would pass some of that noise off as waveform.
    trials = ensemble.values if by_events and weak else result.guided
    snr = checks.snr(trials[..., slice(*ensemble.core)])

    delay = np.full((len(methods), len(kept)), np.nan)
    flag = np.full(delay.shape, FLAGS.index("not kept"))
    delay[:, kept], flag[:, kept] = result.delay / fs_hz, result.flag
    jitter = result.jitter / fs_hz
    bandwidth = CUTOFF / jitter
    timed = np.isfinite(delay)
    by_method = {
        method: {
            "delay_sd_ms": 1000 * delay[row, timed[row]].std() if timed[row].any() else np.nan,
            "jitter_ms": 1000 * jitter[row],
            "bandwidth_hz": bandwidth[row],
        }
        for row, method in enumerate(methods)
    }
    variables = {
        "delay": labelled("method beat", delay, "s", "delay from the fiducial point"),
        "flag": coded("method beat", flag, FLAGS, "why a method gives no delay"),
        "kept_in_lead": labelled("beat channel", usable, "1", "1 where a lead uses a beat"),
        "jitter": labelled("method", jitter, "s", "remaining jitter, from bands held out"),
        "bandwidth": labelled("method", bandwidth, "Hz", "bandwidth that the jitter leaves"),
    }
    coords = {
        "time": beats.variables["time"],
        "channel": leads.coords.variables["channel"],
        "method": labelled("method", methods, "1", "alignment method"),
    }
    figures = {"primary_method": primary, "snr_estimate": snr, "by_method": by_method}
    attrs = {
        "window_ms": beats.attrs["window_ms"],
        "core_ms": settings.window_ms,
        "primary_method": primary,
        "band_hz": band_hz,
        "notch_hz": filtered.attrs["notch_hz"],
        "skipped_methods": result.skipped,
        "warnings": warnings,
        "note": NO_JITTER if np.isnan(jitter).all() else "",
        "figures": figures,
    }
    return assembled(variables, coords, attrs)


def _kept(beats: xr.Dataset) -> np.ndarray:
    kept = beats["kept"].values.astype(bool)
    if kept.sum() < 2:
        names = beats["reason"].attrs["flag_meanings"].split()
        counts = np.bincount(beats["reason"].values[~kept])
        why = ", ".join(f"{names[code]} {n}" for code, n in enumerate(counts) if n)
        raise RecordError(
            f"alignment needs two beats, and {kept.sum()} of {len(kept)} are kept (left out: {why})"
        )
    return kept
