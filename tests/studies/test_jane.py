import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

from beatstack.studies import jane
from beatstack.studies.result import Trace


@pytest.fixture(scope="module")
def study():
    return jane.run(seed=1, runs=24)


def test_no_figure_disagrees_with_theory(study):
    assert [row for row in study.comparisons if not row.agrees] == []


def test_cutoffs_are_within_5_percent_of_theory_in_each_basis(study):
    np.testing.assert_allclose(study.data.cutoff.mean("run") * study.data.jitter, 132.5, rtol=0.05)


def test_impulses_converge_and_misadjust_as_exponential_averaging_does(study):
    impulse = study.data.sel(basis="impulse").mean("noisy_run")
    mu = impulse.mu
    np.testing.assert_allclose(impulse.time_constant, -1 / np.log(1 - 2 * mu), rtol=0.08)
    np.testing.assert_allclose(impulse.misadjustment, mu / (1 - mu), rtol=0.08)


@pytest.mark.parametrize("sd_ms", [1.5, 5])
def test_the_cutoff_of_a_known_gaussian_filter_is_measured(study, sd_ms):
    beat = study.data.waveform.values
    smooth = gaussian_filter1d(beat, sd_ms, mode="wrap")
    assert jane.cutoff_hz(smooth, beat) == pytest.approx(132.5 / sd_ms, rel=0.01)


def test_four_runs_on_a_users_waveform_are_labelled_and_seeded():
    own = Trace(np.exp(-(np.linspace(-6, 6, 80) ** 2)), 500.0, "my pulse")
    study = jane.run(seed=2, runs=4, waveform=own)
    assert "my pulse" in study.description
    assert all({"units", "long_name"} <= v.attrs.keys() for v in study.data.variables.values())
    assert study.data.identical(jane.run(seed=2, runs=4, waveform=own).data)
