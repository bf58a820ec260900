import numpy as np
import pytest
from numpy.testing import assert_allclose

from beatstack.methods.jacobi import eigenvalues


@pytest.mark.parametrize("size", [1, 2, 4, 40])
def test_eigenvalues_are_lapacks_also_when_repeated_or_zero(size):
    rows = np.random.default_rng(0).standard_normal((50, size, size + 1)) / np.sqrt(size)
    matrices = np.array([*(rows @ rows.mT), np.eye(size), np.ones((size, size)), 0 * np.eye(size)])
    ours = np.sort(eigenvalues(matrices.T).T)
    assert_allclose(ours, np.linalg.eigvalsh(matrices), atol=1e-10)
