import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from beatstack.methods import simulate
from beatstack.methods.denoising.projection import project

RNG = np.random.default_rng(0)
CLEAN = simulate.mcsharry(simulate.beat_times(np.full(50, 70.0), RNG), 50)[::4]
NOISY = CLEAN + 0.1 * RNG.standard_normal(CLEAN.size)


def test_white_noise_falls_by_6_db_without_a_reference():
    assert np.var(project(NOISY, 250) - CLEAN) < np.var(NOISY - CLEAN) / 4


def test_a_clean_ecg_keeps_its_shape():
    assert np.abs(project(CLEAN, 250) - CLEAN).max() < 0.03 * np.ptp(CLEAN)


def test_a_beat_unlike_any_other_keeps_most_of_its_height():
    odd = 2 * np.exp(-(((np.arange(CLEAN.size) - 3000) / 8) ** 2))
    assert project(NOISY - odd, 250)[3000] == pytest.approx(CLEAN[3000] - 2, rel=0.15)


def test_scale_and_polarity_do_not_matter():
    assert_allclose(project(-1024 * NOISY, 250) / -1024, project(NOISY, 250), atol=1e-4)


def test_gaps_stay_gaps_and_what_is_too_short_passes_unchanged():
    holed = NOISY.copy()
    holed[1000:2000] = holed[5000] = np.nan
    assert_array_equal(np.isnan(project(holed, 250)), np.isnan(holed))
    assert np.isnan(project(np.full(1000, np.nan), 250)).all()
    assert_allclose(project(NOISY[:60], 250), NOISY[:60], atol=1e-6)
