"""The onsets and ends of P, QRS and T, from all leads of an average together.

A wave is where the leads move. Each lead is scaled to its own range, and the RMS of their smoothed
slopes is the spatial speed. From inside a wave, its boundary is where the speed falls for good to a
level: a share of the wave's own speed, above the slowest that the neighbouring segment reaches. The
noise's power is taken out of the speed, and sets the level only where it would hide it. So noise
scatters a boundary, and hardly moves it.

In this package times are an adult human's ms, heights are shares of a lead's range, and a smoothing
is a Gaussian's SD. The constants were chosen on LUDB and on the first half of the Chapman records.
The benchmark `constants` shows what each does.
"""

import numpy as np

from beatstack.methods.measures.boundaries import p_wave, qrs, t_wave
from beatstack.methods.measures.boundaries.beat import Beat, Rhythm
from beatstack.methods.measures.figure import Figure, Missing

__all__ = ["NAMES", "Rhythm", "delineate"]

NAMES = ("p_onset", "p_end", "qrs_onset", "qrs_end", "t_onset", "t_end")

_PAUSE = 1.1  # of the interval before; after an early beat's pause, the next P is clear of T


def delineate(waves: np.ndarray, lag: np.ndarray, rhythm: Rhythm) -> dict[str, Figure]:
    """Each of NAMES, in ms. `waves` is finite (replicate, lead, lag), with the QRS at lag 0."""
    beat = Beat.of(waves, lag, rhythm)
    scale = qrs.time_scale(beat)
    beat = beat.slowed(scale)
    onset, end, paced = qrs.find(beat)
    if end[0] - onset[0] < qrs.BRIEFEST:
        return dict.fromkeys(NAMES, Missing.NO_QRS)
    t_onset, t_end, t_over = t_wave.find(beat, onset[0], end[0])
    # A paced beat's PR would be a pacemaker's setting, and no conduction time.
    p = Missing.PACED if paced else p_wave.find(beat, t_over - beat.rhythm.usual, onset[0])
    if p is Missing.NO_P_ONSET and rhythm.after < _PAUSE * rhythm.usual:
        t_end = Missing.P_ON_T
    p_onset, p_end = (p, p) if isinstance(p, Missing) else p
    marks = zip(NAMES, (p_onset, p_end, onset, end, t_onset, t_end), strict=True)
    return {name: mark if isinstance(mark, Missing) else scale * mark for name, mark in marks}
