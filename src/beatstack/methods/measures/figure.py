"""What every measurement returns: its value in each replicate, or why there is none."""

from dataclasses import dataclass
from enum import Enum

import numpy as np


class Missing(Enum):
    """Stored by position, so add new reasons at the end."""

    TOO_FEW = "under three beats"
    NO_P = "no P wave"
    NO_P_ONSET = "the P wave starts in the last T wave"
    PACED = "the QRS is paced"
    NO_T = "no T wave"
    NO_T_END = "the T wave has no end before the next beat"
    NO_VECTOR = "needs Frank leads or twelve leads in one unit"
    HUMANS_ONLY = "defined for humans only"
    NO_PEAK = "no peak inside the window"
    NO_BREATH = "no whole inspiration in the average"
    NO_LABEL = "the record lacks one of the two labels"
    NO_QRS = "no QRS stands out from the noise"
    VAGUE_P = "the onset of the P wave is ambiguous"
    VAGUE_T = "the end of the T wave is ambiguous"
    UNEVEN_LEADS = "the leads are not on one scale"
    NO_LIMB_LEADS = "needs two limb leads in one unit"
    NOT_ECG = "the channel is no ECG"
    NO_INTERVAL = "the neighbouring beats are unknown"
    P_ON_T = "the next P wave hides the end of the T wave"
    NO_WAVE = "no wave stands out from the noise"
    NOT_DZDT = "the signal looks like Z and not its derivative"
    NO_FOOT = "the rise has no start"
    NO_X = "no trough ends the ejection"


# (replicate,) or (replicate, channel); the first replicate is the average itself.
Figure = np.ndarray | Missing


@dataclass(frozen=True)
class Measured:
    whole: dict[str, Figure]  # from all leads together
    by_lead: dict[str, Figure]
    why_nan: Missing = Missing.TOO_FEW  # for a figure that only some leads lack


def between(start: Figure, stop: Figure) -> Figure:
    if isinstance(start, Missing):
        return start
    return stop if isinstance(stop, Missing) else stop - start
