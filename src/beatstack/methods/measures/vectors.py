"""The heart's vector: X to the left, Y to the feet, Z to the back."""

from collections.abc import Sequence

import numpy as np

from beatstack.methods.late_potentials import xyz_leads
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
# What I + III may differ from II by, as a share of their size. Less would refuse sound leads that
# keep different beats, which reach 0.03 in LUDB's stored counts.
_MISFIT = 0.06


def to_xyz(qrs: np.ndarray, names: Sequence[str], units: Sequence[str]) -> np.ndarray | Missing:
    """The matrix (3, lead) that gives X, Y and Z: Frank's leads themselves, or else Kors's.

    `qrs` (lead, lag) shows whether each lead has been scaled on its own, which turns the vector.
    """
    plain = ["".join(filter(str.isalnum, name.lower())) for name in names]
    plain = [name.removeprefix("ecg").removeprefix("lead") for name in plain]
    matrix = np.zeros((3, len(names)))
    if frank := xyz_leads(names):
        matrix[:, frank] = np.eye(3)
    elif all(plain.count(name) == 1 for name in KORS):
        matrix[:, [plain.index(name) for name in KORS]] = np.transpose(list(KORS.values()))
    if len(set(np.asarray(units)[matrix.any(axis=0)])) != 1:
        return Missing.NO_VECTOR
    if not frank and "iii" in plain:
        one, two, three = limbs = qrs[[plain.index(name) for name in ("i", "ii", "iii")]]
        if np.linalg.norm(one + three - two) > _MISFIT * np.linalg.norm(limbs):  # Einthoven's law
            return Missing.UNEVEN_LEADS
    return matrix


def frontal_axis(vectors: np.ndarray) -> np.ndarray:
    """Degrees from the left towards the feet, of (replicate, 3); all on the first's side of 180."""
    degrees = np.degrees(np.arctan2(vectors[:, 1], vectors[:, 0]))
    return degrees[0] + (degrees - degrees[0] + 180) % 360 - 180


def angle(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Degrees between two sets of vectors, (replicate, 3)."""
    across = np.linalg.norm(np.cross(first, second), axis=1)
    return np.degrees(np.arctan2(across, np.vecdot(first, second)))
