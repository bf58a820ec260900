"""Eigenvalues of many small symmetric matrices at once, by cyclic Jacobi rotations.

LAPACK spends its time on each call when the matrices are 4 by 4. Here the innermost loops run
across the matrices, so the processor turns several in one instruction.
"""

import numpy as np
from numba import njit

_NEGLIGIBLE = 1e-12  # off the diagonal; no eigenvalue is further off than the size times this
_MAX_SWEEPS = 50  # convergence is quadratic, and takes about five


def eigenvalues(matrices: np.ndarray) -> np.ndarray:
    """Unsorted eigenvalues (size, count) of finite `matrices` (size, size, count).

    The tolerance is absolute: it suits entries of about 1, such as correlations.
    """
    turned = np.array(matrices, dtype=float, order="C")
    above, scratch = np.triu_indices(len(turned), 1), np.empty((2, turned.shape[2]))
    for _ in range(_MAX_SWEEPS):
        if np.abs(turned[above]).max(initial=0) < _NEGLIGIBLE:
            break
        _sweep(turned, *scratch)
    return np.diagonal(turned).T


@njit(cache=True, error_model="numpy")
def _sweep(a: np.ndarray, cos: np.ndarray, sin: np.ndarray) -> None:
    """Rotate each entry above the diagonal to zero once, in place. Those below are not kept up."""
    for p in range(len(a)):
        for q in range(p + 1, len(a)):
            pp, qq, pq = a[p, p], a[q, q], a[p, q]
            for k in range(cos.size):
                gap = (qq[k] - pp[k]) / 2
                radius = np.sqrt(gap * gap + pq[k] * pq[k]) + 1e-100
                tan = pq[k] / (gap + radius if gap >= 0 else gap - radius)
                cos[k] = 1 / np.sqrt(1 + tan * tan)
                sin[k] = tan * cos[k]
                pp[k] -= tan * pq[k]
                qq[k] += tan * pq[k]
                pq[k] = 0
            for r in range(len(a)):
                if r != p and r != q:
                    x, y = a[min(r, p), max(r, p)], a[min(r, q), max(r, q)]
                    for k in range(cos.size):
                        x[k], y[k] = cos[k] * x[k] - sin[k] * y[k], sin[k] * x[k] + cos[k] * y[k]
