import numpy as np
import pytest
import xarray as xr
from verdicts import unexpected

from beatstack.errors import UsageError
from beatstack.studies import laguna, laguna_theory
from beatstack.studies.result import Trace

PULSE = np.exp(-((np.arange(100) - 50) ** 2) / 50)


@pytest.fixture(scope="module")
def study():
    return laguna.run(seed=1, runs=1000)


def test_table_i_agrees_from_an_snr_of_5(study):
    rows = [
        row
        for row in study.comparisons
        if row.table == "1994 Table I" and not row.condition.endswith("SNR 1")
    ]
    assert [row.agrees for row in rows] == 24 * [True]


def test_every_disagreement_is_an_expected_one(study):
    assert unexpected(study.comparisons) == []


def test_the_1990_corrected_mean_is_reported_as_a_disagreement_with_its_reason(study):
    (row,) = [
        row
        for row in study.comparisons
        if row.published == 9.89 and row.condition == "Gaussian, SNR 100000"
    ]
    assert row.agrees is False
    assert "trial shifts" in row.note


def test_theory_predicts_the_spread_for_both_waveforms(study):
    data = study.data.sel(snr=slice(10, None))
    np.testing.assert_allclose(data.delay.std("run"), data.theory_sd, rtol=0.1)


@pytest.mark.parametrize(("snr", "mean", "sd"), [(5, 10.11, 4.48), (100, 10.01, 0.99)])
def test_theory_for_the_plain_integral_is_the_papers(snr, mean, sd):
    assert laguna_theory.moments("integral", PULSE, 10, snr) == pytest.approx((mean, sd), abs=0.015)


def test_the_corrected_estimator_beats_the_matched_filter_when_both_records_carry_mains(study):
    rows = [row for row in study.comparisons if row.table == "Claim about mains"]
    assert [row.high < 1 for row in rows if "noisy" in row.condition] == [True, True]


def test_four_runs_repeat_exactly_with_a_waveform_that_has_no_area_and_a_noise_record():
    wave = Trace(np.gradient(PULSE[::2]), 500.0, "biphasic")
    noise = Trace(np.random.default_rng(0).standard_normal(2000), 500.0, "hiss")
    first, second = (laguna.run(seed=1, runs=4, waveform=wave, noise=noise) for _ in range(2))
    xr.testing.assert_identical(first.data, second.data)
    assert first.data.delay.sel(shape="QRS", estimator="integral", snr=10).isnull().all()
    assert "recorded" in first.data.noise
    assert unexpected(first.comparisons)  # no entry speaks for this waveform


def test_a_short_noise_record_is_refused():
    with pytest.raises(UsageError, match=r"studies\.noise at least 1 s"):
        laguna.run(seed=1, runs=4, noise=Trace(PULSE, 1000.0, "short"))
