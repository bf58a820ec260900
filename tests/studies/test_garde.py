import numpy as np
import pytest
import xarray as xr
from verdicts import unexpected

from beatstack.studies import garde, garde_tables
from beatstack.studies.disagreements import GARDE
from beatstack.studies.result import Trace


@pytest.fixture(scope="module")
def study():
    return garde.run(seed=1, runs=4)


def test_errors_fall_with_the_noise_for_every_method(study):
    means = study.data.error_variance.sel(trials=5).mean("run")
    assert (means.sel(lowest_snr=25) < means.sel(lowest_snr=5)).all()


def test_no_search_exceeds_brute_forces_ratio(study):
    ratio = study.data.eigenvalue_ratio.sel(trials=5)
    assert (ratio.loc[:, garde_tables.ROUNDED] <= ratio.loc[:, "eigen_brute"] * (1 + 1e-9)).all()


def test_every_method_is_timed(study):
    timed = {row.quantity.split()[-1] for row in study.comparisons if row.table == "Run time"}
    assert timed == set(garde.METHODS)


@pytest.mark.slow
def test_at_full_size_every_claim_is_decided_and_the_disagreements_are_those_listed():
    rows = garde.run(seed=1).comparisons
    assert all(row.agrees is not None for row in rows if row.table.startswith("Claim"))
    assert unexpected(rows) == []
    assert all(any(entry.covers(row) for row in rows if row.agrees is False) for entry in GARDE)


def test_all_but_the_run_times_repeats_with_a_users_waveform_and_noise():
    wave = Trace(np.hanning(200), 100.0, "bump")
    noise = Trace(np.random.default_rng(0).standard_normal(10_000), 100.0, "hiss")
    both = [garde.run(seed=1, runs=2, waveform=wave, noise=noise) for _ in range(2)]
    xr.testing.assert_identical(*(study.data for study in both))
    first, second = (
        [repr(c) for c in s.comparisons if c.table != garde_tables.TIMED] for s in both
    )
    assert first == second
    np.testing.assert_allclose(both[0].data.waveform[23:48], np.hanning(26)[:25], atol=0.02)
