"""Take pacing spikes and other impulses out of a lead, before they are filtered to a QRS's width.

A spike rises and falls within 6 ms, as no QRS does. A pacemaker then recharges through the same
electrode, which leaves a tail of the opposite sign: a step that decays exponentially.
"""

import numpy as np

from beatstack.methods.arrays import median

_LEAST_RATE_HZ = 200.0  # below this a narrow QRS is as brief as a spike
_EDGE_S = 0.006
_STARK = 12.0  # times the lead's mean curvature, which spares noise the closer look
_BRIEF = 0.8  # of its height, lost within an edge on both sides; an infant's QRS loses up to 0.7
_MOST_HZ = 5.0  # more such waves are a rodent's beats, at a human's settings
_TAILS_S = np.geomspace(0.004, 0.064, 13)  # time constants
_FITTED_S = 0.04  # of a tail; a paced QRS takes over after that


def without_spikes(lead: np.ndarray, fs_hz: float) -> np.ndarray:
    """A finite lead with a straight line across each spike, and less the spike's tail."""
    if fs_hz < _LEAST_RATE_HZ:
        return lead
    edge = round(_EDGE_S * fs_hz)
    spikes, signs = _find(lead, fs_hz, edge)
    if not len(spikes):
        return lead
    starts, stops = spikes - 2 * edge, spikes + 2 * edge
    decays = np.exp(-np.arange(round(5 * _TAILS_S[-1] * fs_hz)) / fs_hz / _TAILS_S[:, None])
    kinds, sizes = _tails(lead, starts, stops, decays[:, : round(_FITTED_S * fs_hz)])
    cleaned = lead.copy()
    for spike in np.flatnonzero(sizes * signs < 0):
        tail = cleaned[stops[spike] :][: decays.shape[1]]
        tail -= sizes[spike] * decays[kinds[spike], : len(tail)]
    lines = np.linspace(cleaned[starts], cleaned[stops], 4 * edge + 1, axis=1)
    cleaned[starts[:, None] + np.arange(4 * edge + 1)] = lines
    return cleaned


def _find(lead: np.ndarray, fs_hz: float, edge: int) -> tuple[np.ndarray, np.ndarray]:
    """The sample and the sign of each spike."""
    slopes = lead[edge:] - lead[:-edge]
    bend = np.abs(slopes[edge:] - slopes[:-edge])
    at = np.flatnonzero(bend > _STARK * bend.mean()) + edge
    at = at[(at >= 4 * edge) & (at < len(lead) - 4 * edge)]
    at = at[slopes[at - edge] * slopes[at] < 0]
    around = lead[at[:, None] + np.arange(-4 * edge, 4 * edge + 1)]
    around -= median(around, axis=1)[:, None]
    tallest = np.abs(around).argmax(axis=1) == 4 * edge
    height = around[:, 4 * edge]
    drop = np.minimum(np.abs(slopes[at - edge]), np.abs(slopes[at]))
    found = tallest & (drop > _BRIEF * np.abs(height))
    if found.any():
        sharp = np.flatnonzero(bend > np.median(bend[at[found] - edge]) / 2)
        found &= np.sum(np.diff(sharp) > 4 * edge) < _MOST_HZ * len(lead) / fs_hz
    return at[found], np.sign(height[found])


def _tails(
    lead: np.ndarray, starts: np.ndarray, stops: np.ndarray, decays: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The row of `decays` that best follows each spike, and its size.

    They are fitted to slopes, from the step across the spike on, so that slow waves count little.
    """
    after = lead.take(stops[:, None] + np.arange(decays.shape[1]), mode="clip")
    shapes = np.diff(decays, prepend=0)
    shared = np.diff(after, prepend=lead[starts, None]) @ shapes.T
    sizes = shared / np.sum(shapes**2, axis=1)
    kinds = np.argmax(shared * sizes, axis=1)
    return kinds, sizes[np.arange(len(kinds)), kinds]
