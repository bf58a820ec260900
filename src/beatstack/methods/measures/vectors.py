"""The heart's vector: X to the left, Y to the feet, Z to the back."""

from collections.abc import Sequence

import numpy as np

from beatstack.methods.lead_names import plain_name, xyz_leads
from beatstack.methods.measures.figure import Missing

# The regression of Kors et al. 1990: each lead's share in X, Y and Z.
KORS = {
    "i": (0.38, -0.07, 0.11),
    "ii": (-0.07, 0.93, -0.23),
    "v1": (-0.13, 0.06, -0.43),
    "v2": (0.05, -0.02, -0.06),
    "v3": (-0.01, -0.05, -0.14),
    "v4": (0.14, 0.06, -0.20),
    "v5": (0.06, -0.17, -0.11),
    "v6": (0.54, 0.13, 0.31),
}
# What each limb lead sees of X and Y, in Einthoven's triangle with Goldberger's augmented leads.
_HEIGHT = np.sqrt(3) / 2
LIMBS = {
    "i": (1, 0),
    "ii": (0.5, _HEIGHT),
    "iii": (-0.5, _HEIGHT),
    "avr": (-0.75, -_HEIGHT / 2),
    "avl": (0.75, -_HEIGHT / 2),
    "avf": (0, _HEIGHT),
}
# The share of the limb leads' QRS that no one vector need explain. Less would refuse sound leads
# that keep different beats, which reach 0.016. Scaled each to its range, they start at 0.07.
_MISFIT = 0.04
_BEYOND_NOISE = 3.0  # times what the average's own noise leaves unexplained


def to_xyz(names: Sequence[str], units: Sequence[str]) -> np.ndarray | Missing:
    """The matrix (3, lead) that gives X, Y and Z: Frank's leads themselves, or else Kors's."""
    plain = list(map(plain_name, names))
    matrix = np.zeros((3, len(names)))
    if frank := xyz_leads(names):
        matrix[:, frank] = np.eye(3)
    elif all(plain.count(name) == 1 for name in KORS):
        matrix[:, [plain.index(name) for name in KORS]] = np.transpose(list(KORS.values()))
    used_units = set(np.asarray(units)[matrix.any(axis=0)])
    return matrix if len(used_units) == 1 else Missing.NO_VECTOR


def to_frontal(names: Sequence[str], units: Sequence[str]) -> np.ndarray | Missing:
    """The matrix (2, lead) that gives the X and Y which best explain the limb leads."""
    views = _limb_views(names)
    limbs = views.any(axis=1)
    if limbs.sum() < 2 or len(set(np.asarray(units)[limbs])) > 1:
        return Missing.NO_LIMB_LEADS
    return np.linalg.pinv(views)


def uneven(qrs: np.ndarray, names: Sequence[str], units: Sequence[str]) -> bool:
    """Whether the limb leads of `qrs` (replicate, lead, lag) break Einthoven's law.

    They do where each lead has been scaled on its own.
    """
    frontal, views = to_frontal(names, units), _limb_views(names)
    if isinstance(frontal, Missing):
        return False
    limbs = views.any(axis=1)
    unexplained = (qrs - views @ frontal @ qrs)[:, limbs]
    noise = np.linalg.norm(unexplained - unexplained[0]) / np.sqrt(len(qrs))
    allowed = max(_MISFIT * np.linalg.norm(qrs[0, limbs]), _BEYOND_NOISE * noise)
    return bool(np.linalg.norm(unexplained[0]) > allowed)


def _limb_views(names: Sequence[str]) -> np.ndarray:
    """(lead, 2), with zeros for a lead that is no limb's, or whose name is not its alone."""
    plain = list(map(plain_name, names))
    return np.array([LIMBS.get(n, (0, 0)) if plain.count(n) == 1 else (0, 0) for n in plain], float)


def frontal_axis(vectors: np.ndarray) -> np.ndarray:
    """Degrees from the left towards the feet, of (replicate, axis); none wraps past 180."""
    degrees = np.degrees(np.arctan2(vectors[:, 1], vectors[:, 0]))
    return degrees[0] + (degrees - degrees[0] + 180) % 360 - 180


def angle(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Degrees between two sets of vectors, (replicate, 3)."""
    across = np.linalg.norm(np.cross(first, second), axis=1)
    return np.degrees(np.arctan2(across, np.vecdot(first, second)))
