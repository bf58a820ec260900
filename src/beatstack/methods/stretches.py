"""Find the stretches and leads that hold no signal: gaps, flat lines and clipping.

A set of stretches is an integer array (n, 2) of half-open sample ranges.
"""

from collections.abc import Iterator
from itertools import compress

import numpy as np
from numpy.typing import ArrayLike

_FLAT_S = 2.0  # no heart leaves a lead on one value for this long
_FLICKER_VALUES = 3  # of a converter with nothing connected
_CLIPPED_S = 0.008  # a real peak does not rest on one value for this long...
_CLIPPED_STEPS = 4  # ...and then leave it by this many steps of the converter
_RAIL_PLAY = 0.005  # of a lead's range
_PILE_UP = 4  # times the values just inside that; the round peaks of a sine reach 1.4


def as_leads(signal: ArrayLike, fs_hz: float | None = None) -> np.ndarray:
    """`signal` as float32 (channels, samples), after checking its shape and any rate."""
    leads = np.atleast_2d(np.asarray(signal, dtype=np.float32))
    if leads.ndim != 2 or not len(leads) or len(leads) > max(leads.shape[1], 512):
        raise ValueError(f"a signal is (samples,) or (channels, samples), not {leads.shape}")
    if fs_hz is not None and not 0 < fs_hz < np.inf:
        raise ValueError(f"the sampling rate must be a positive number of Hz, not {fs_hz}")
    return leads


def runs(mask: np.ndarray) -> np.ndarray:
    """The stretches in which `mask` is true."""
    padded = np.concatenate([[False], mask, [False]])
    return np.flatnonzero(padded[1:] != padded[:-1]).reshape(-1, 2)


def runs_by_lead(mask: np.ndarray) -> Iterator[tuple[slice, int, int]]:
    """The leads, start and stop of each run in (leads, samples): all at once, if they agree."""
    together = (mask == mask[0]).all()
    for rows in [slice(None)] if together else [slice(n, n + 1) for n in range(len(mask))]:
        for start, stop in runs(mask[rows][0]):
            yield rows, start, stop


def touches(stretches: ArrayLike, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """Whether each range [start, stop) overlaps any of the stretches, which may be in any order."""
    begins, ends = np.sort(np.reshape(stretches, (-1, 2)), axis=0).T
    return np.searchsorted(begins, stops, "left") > np.searchsorted(ends, starts, "right")


def flat(lead: np.ndarray, fs_hz: float) -> np.ndarray:
    """The long stretches in which one ECG lead holds one value, as when an electrode is off."""
    shortest = round(_FLAT_S * fs_hz)
    probes = lead[:: max(1, shortest // 16)]
    if b"\1" * 14 not in (probes[1:] == probes[:-1]).tobytes():  # spares most leads the search
        return np.empty((0, 2), dtype=np.intp)
    steady = runs(lead[1:] == lead[:-1]) + np.array([0, 1])
    return steady[steady[:, 1] - steady[:, 0] >= shortest]


def bridge(lead: np.ndarray, fs_hz: float) -> np.ndarray:
    """One ECG lead with straight lines across gaps and flat stretches, whose steps would ring."""
    missing = ~np.isfinite(lead)
    for start, stop in flat(lead, fs_hz):
        missing[start:stop] = True
    if not missing.any():
        return lead
    if missing.all():
        return np.zeros_like(lead)
    ends = np.unique(runs(~missing) - np.array([0, 1]))
    bridged = lead.copy()
    bridged[missing] = np.interp(np.flatnonzero(missing), ends, lead[ends])
    return bridged


def lifeless(leads: np.ndarray) -> np.ndarray:
    """Whether each lead holds one value or none, or only flickers while another has a signal."""
    probes = np.sort(leads[:, :: leads.shape[1] // 1000 + 1], axis=1)
    few = np.count_nonzero(probes[:, 1:] > probes[:, :-1], axis=1) < _FLICKER_VALUES
    found = np.zeros(len(leads), dtype=bool)
    for index in np.flatnonzero(few):
        values = np.unique(leads[index][np.isfinite(leads[index])])
        found[index] = len(values) <= (1 if few.all() else _FLICKER_VALUES)
    return found


def dead_leads(signal: ArrayLike, block: int = 1) -> np.ndarray:
    """Whether each lead is lifeless, or records for under a tenth of the time that another does.

    A gap counts for its whole `block` of samples, as it costs a whole beat.
    """
    leads = as_leads(signal)
    present = np.array([_whole_blocks(np.isfinite(lead), block) for lead in leads])
    present[lifeless(leads)] = 0
    return (present == 0) | (10 * present < present.max())


def first_whole_lead(leads: np.ndarray) -> int:
    """The first live lead that has about as few gaps as any, for a method that takes only one."""
    present = np.array([np.isfinite(lead).sum() for lead in leads]) * ~dead_leads(leads)
    return int(np.argmax(present >= 0.9 * present.max()))


def _whole_blocks(finite: np.ndarray, block: int) -> int:
    """The samples in blocks with no gap, and at least one if any sample is known."""
    if block == 1 or finite.all() or not finite.any():
        return int(np.count_nonzero(finite))
    return max(
        int(finite[: len(finite) // block * block].reshape(-1, block).all(1).sum()) * block, 1
    )


def clipped(signal: ArrayLike, fs_hz: float) -> np.ndarray:
    """The stretches in which a lead rests on, or piles up at, its highest or lowest value.

    Filtering tilts such a plateau, so this needs the signal as it was recorded.
    """
    leads = as_leads(signal, fs_hz)
    shortest = max(3, round(_CLIPPED_S * fs_hz))
    found = [np.empty((0, 2), dtype=np.intp)]
    for lead in compress(leads, ~dead_leads(leads)):
        probes = lead[:: len(lead) // 100_000 + 1]
        probes = probes[np.isfinite(probes)]
        rails = np.fmin.reduce(lead), np.fmax.reduce(lead)
        for rail in rails:
            play = _play(probes, rail, rails[1] - rails[0])
            at_rail = np.abs(lead - rail) <= play if play else lead == rail
            if np.count_nonzero(at_rail) < shortest:
                continue
            plateaus = runs(at_rail)
            plateaus = plateaus[plateaus[:, 1] - plateaus[:, 0] >= shortest]
            if len(plateaus) and not play:
                # A smooth peak, coarsely rounded, has a plateau too, but leaves it step by step.
                beside = lead[np.clip(plateaus + np.array([-1, 0]), 0, len(lead) - 1)]
                steep = np.abs(beside - rail) >= _CLIPPED_STEPS * _resolution(probes)
                plateaus = plateaus[steep.any(axis=1)]
            found.append(plateaus)
    return np.concatenate(found)


def _play(values: np.ndarray, rail: float, extent: float) -> float:
    """How far noise that is added after the clipping moves a signal off `rail`; mostly zero.

    Values then pile up near the rail. They do so at a baseline too, but that holds most of them.
    """
    play, distance = _RAIL_PLAY * extent, np.abs(values - rail)
    near, next_in = np.count_nonzero(distance <= play), np.count_nonzero(distance <= 3 * play)
    next_in -= near
    if near < _PILE_UP * (next_in + 10) or np.median(distance) < extent / 4:
        return 0.0
    return play if play > 2 * _resolution(values) else 0.0


def _resolution(values: np.ndarray) -> float:
    """The converter's step: the least difference between two of these finite values."""
    steps = np.diff(np.unique(values))
    return float(steps.min()) if len(steps) else 0.0
