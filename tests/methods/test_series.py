import numpy as np
import pytest

from beatstack.methods.measures import series


@pytest.mark.parametrize(("limit", "least", "most"), [(0.3, 0, 0.15), (1.6, 0.85, 1)])
def test_a_wave_is_timed_if_the_limit_exceeds_its_cramer_rao_bound(limit, least, most):
    """Each beat's own noise gives its error, and so only roughly."""
    wave, sd = np.exp(-0.5 * ((np.arange(200) - 100) / 4) ** 2), 0.05
    bound = sd / np.linalg.norm(np.gradient(wave))
    signal = np.tile(wave, 100) + np.random.default_rng(0).normal(0, sd, 20_000)
    places = 200.0 * np.arange(100)
    found = series.delays(signal[None], places, (80, 120), 6, "woody", None, limit * bound)
    assert least <= np.isfinite(found).mean() <= most
