"""The eigenvalue ratio's whole-sample optimum for a few trials, by moving one trial at a time.

Among few trials each one shapes the eigenvector, which then holds it in place. So a step frees the
trial's own weight as well as its shift. All the work is done on `Lags.gram`.
"""

import numpy as np
from numba import njit

_ALL_STARTS = 100
_BETTER = 1 + 1e-10  # rounding must not choose between equals


def search(gram: np.ndarray) -> np.ndarray:
    """The index of each trial's shift, after climbing from several starts."""
    trials, count = gram.shape[:2]
    middle = count // 2
    energy = np.einsum("ikik->ik", gram) + 1e-12 * gram.max()
    offsets = np.array(sorted(range(1 - count, count), key=abs))[:, None]
    # No shift, and then the best match with each trial in turn, at each of its shifts if cheap
    anchors = middle + offsets[: count if trials * count <= _ALL_STARTS else 1, 0]
    matches = (gram.swapaxes(0, 1)[anchors] ** 2 / energy).argmax(axis=3)
    starts = np.vstack([np.full(trials, middle), *matches])
    best, record = starts[0], 0.0
    while True:
        before = record
        for shifts in starts:
            share = _climb(gram, shifts)
            if share > record * _BETTER:
                best, record = shifts, share
        if record == before:
            return best
        # One trial at a time cannot find the best common shift.
        moved = best + offsets
        starts = moved.clip(0, count - 1)
        starts = starts[np.abs(moved - starts).max(axis=1) <= 2]


@njit(cache=True)
def _climb(gram: np.ndarray, shifts: np.ndarray) -> float:
    """Change `shifts` until no step raises λ₁ / trace, and return that share.

    The eigenvector is Σ v_i x_i. A step takes the best shift of trial i, with λ₁ from the 2 by 2
    matrix of x_i and the others' weighted sum. Repeated steps make v and λ₁ exact.
    """
    trials, count = gram.shape[:2]
    v, cross = np.zeros(trials), np.zeros(count)
    v[0] = 1.0
    top, trace, share = gram[0, shifts[0], 0, shifts[0]], 0.0, 0.0
    for i in range(trials):
        trace += gram[i, shifts[i], i, shifts[i]]
    for sweep in range(200):
        before = share
        for i in range(trials):
            held, rest = shifts[i], 0.0
            for k in range(count):
                cross[k] = 0.0
            for j in range(trials):
                if j != i:
                    rest += v[j] ** 2
                    for k in range(count):
                        cross[k] += v[j] * gram[j, shifts[j], i, k]
            if rest < 1e-9:
                continue
            own = gram[i, held, i, held]
            others = (top - 2 * v[i] * cross[held] - v[i] ** 2 * own) / rest
            trace -= own
            share = 0.0
            for step in range(count if sweep else 1):  # the first sweep only finds v
                k = (held + step) % count
                energy = gram[i, k, i, k]
                gap = (others - energy) / 2
                largest = others - gap + np.sqrt(gap**2 + cross[k] ** 2 / rest)
                if largest > share * _BETTER * (trace + energy):
                    top, share, shifts[i] = largest, largest / (trace + energy), k
            own = gram[i, shifts[i], i, shifts[i]]
            trace += own
            angle = np.arctan2(2 * cross[shifts[i]] / np.sqrt(rest), others - own) / 2
            scale = np.cos(angle) / np.sqrt(rest)
            for j in range(trials):
                v[j] *= scale
            v[i] = np.sin(angle)
        if sweep and share <= before * _BETTER:
            break
    return top / trace
