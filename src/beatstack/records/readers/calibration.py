"""The square pulses with which a recorder begins or ends an ECG. They would pass for beats."""

import numpy as np

MOST = 1 << 20  # samples that are searched at either end
# No heart holds every lead quite still for this long, steps this quickly, and holds still again.
# The pulses of a Philips cart and of a Holter recorder last over 100 ms, and rise within 40.
_PLATEAU_S = _EDGE_S = 0.06
_LEAST_STEPS = 8  # of the converter, which turns a slow wave into plateaus one step apart


def calibration(head: np.ndarray, tail: np.ndarray, fs_hz: float, warnings: list[str]) -> list[int]:
    """How many samples to leave out at each end, given the (leads, samples) that lie there."""
    counts = []
    for end, signal in (("first", head[:, :MOST]), ("last", tail[:, ::-1][:, :MOST])):
        count = _pulses(signal, fs_hz)
        if count and signal.shape[1] - count <= (_PLATEAU_S + _EDGE_S) * fs_hz:
            warnings.append("It holds square pulses, as of a calibration. Those are no heartbeats.")
            count = 0  # a test signal, which is read as it stands
        elif count > 2 * fs_hz:  # one pulse is routine
            warnings.append(f"Its {end} {count / fs_hz:.0f} s hold calibration pulses, left out.")
        counts.append(count)
    return counts


def _pulses(signal: np.ndarray, fs_hz: float) -> int:
    """How many of the first samples are square pulses and the flat line around them."""
    shortest, edge = max(round(_PLATEAU_S * fs_hz), 4), round(_EDGE_S * fs_hz)
    if not _plateaus(signal[:, : edge + shortest], shortest)[0].size:
        return 0
    starts, stops = _plateaus(signal, shortest)
    breaks = np.flatnonzero(starts[1:] - stops[:-1] > edge)
    n_plateaus = breaks[0] + 1 if breaks.size else starts.size
    steps, end = np.diff(signal[:, starts[:n_plateaus]]), int(stops[n_plateaus - 1])
    rest = np.abs(np.diff(signal[:, end : end + round(10 * fs_hz)]))
    least = _LEAST_STEPS * rest[rest > 0].min() if (rest > 0).any() else 0
    rises_and_falls = (steps > least).any(axis=1) & (steps < -least).any(axis=1)
    return end if rises_and_falls.any() else 0


def _plateaus(signal: np.ndarray, shortest: int) -> tuple[np.ndarray, np.ndarray]:
    """Starts and stops of the stretches in which no lead changes."""
    differs = (np.abs(np.diff(signal)) > 0) | np.diff(np.isnan(signal))
    changes = np.flatnonzero(differs.any(axis=0)) + 1
    starts, stops = np.append(0, changes), np.append(changes, signal.shape[1])
    long = stops - starts >= shortest
    return starts[long], stops[long]
