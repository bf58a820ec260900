"""The leads as they go into an average, and the stretch that their amplitudes count from."""

import numpy as np
import xarray as xr

from beatstack.chain.leads import positions, samples
from beatstack.errors import RecordError
from beatstack.methods.alignment.stage import FLAGS
from beatstack.methods.baseline import pr_segment, restored
from beatstack.methods.species import species_of


def levelled(
    leads: xr.DataArray,
    aligned: xr.Dataset,
    filtered: xr.Dataset,
    baseline_ms: tuple[float, float] | None = None,
) -> tuple[np.ndarray, tuple[int, int] | None]:
    """The `signal` and `zero` for `average_beats`.

    An ECG counts from PR, an evoked potential from the time before the stimulus, and a breath from
    the filtered signal's zero, unless `baseline_ms` is given. Heartbeats and breaths get back what
    the high-pass took from them.
    """
    fs_hz, waveform = aligned.attrs["fs_hz"], aligned.attrs["waveform"]
    start, stop = samples(aligned.attrs["window_ms"], fs_hz)
    given = samples(baseline_ms, fs_hz) if baseline_ms else None
    if given and given[0] == given[1]:
        raise RecordError(f"average.baseline_ms holds no sample at {fs_hz:g} Hz; widen it")
    if waveform == "evoked":
        return leads.values, given or ((start, min(stop, 0)) if start < 0 else None)
    # Not by the delays, or one method's average would depend on which others ran.
    untimed = [FLAGS.index("not kept"), FLAGS.index("gap")]
    timed = ~np.isin(aligned["flag"].values, untimed).any(axis=0)
    knots, zero = np.unique(positions(aligned["time"].values[timed], leads, fs_hz)), given
    if waveform == "ecg":
        zero = given or pr_segment(leads.values, species_of(aligned.attrs).human_hz(fs_hz), knots)
        knots += sum(zero) // 2
    if "slow_wave" not in filtered:
        return leads.values, zero
    slow = filtered["slow_wave"]
    return restored(leads.values, slow.values[: len(leads)], slow.attrs["step"], knots), zero
