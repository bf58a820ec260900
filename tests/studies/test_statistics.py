import numpy as np
import pytest
from scipy import stats

from beatstack.errors import UsageError
from beatstack.studies import statistics, waveforms
from beatstack.studies.result import Trace
from beatstack.studies.statistics import Interval


def test_the_means_interval_is_students():
    runs = [1.0, 2.0, 4.0, 8.0]
    assert statistics.mean(runs)[1:] == pytest.approx(
        stats.ttest_1samp(runs, 0).confidence_interval()
    )


def test_the_sds_interval_widens_with_heavy_tails_and_still_covers_the_truth():
    samples = np.random.default_rng(0).laplace(scale=np.sqrt(0.5), size=(1000, 500))
    covered = [low < 1 < high for _, low, high in map(statistics.sd, samples)]
    assert 0.91 < np.mean(covered) < 0.98  # the chi-square interval would cover 0.78


def test_the_bootstrap_of_a_mean_nears_students_interval_and_keeps_pairs():
    runs = np.random.default_rng(0).normal(5, 1, 400)
    assert statistics.bootstrap(np.mean, runs) == pytest.approx(statistics.mean(runs), abs=0.015)
    assert statistics.ratio(2 * runs, runs) == pytest.approx((2, 2, 2))


@pytest.mark.parametrize(
    ("allowance", "limit"),
    [({}, 1), ({"rounding": 1}, 1.5), ({"runs_ratio": 3}, 2), ({"family": 5}, 2.576 / 1.96)],
)
def test_agreement_ends_where_its_allowances_do(allowance, limit):
    assert statistics.agrees(Interval(0, -1, 1), limit - 0.01, **allowance)
    assert not statistics.agrees(Interval(0, -1, 1), limit + 0.01, **allowance)


@pytest.mark.parametrize("runs", [[1.0], [1.0, np.nan]])
def test_an_interval_needs_two_finite_runs(runs):
    with pytest.raises(ValueError, match="two runs"):
        statistics.mean(runs)


def test_a_resampled_tone_keeps_its_phase_and_offset():
    tone = Trace(100 + np.sin(2 * np.pi * 20 * np.arange(720) / 360), 360.0, "")
    expected = 100 + np.sin(2 * np.pi * 20 * np.arange(2000) / 1000)
    assert waveforms.resample(tone, 1000).samples[50:-50] == pytest.approx(
        expected[50:-50], abs=1e-3
    )


def test_the_real_qrs_is_centred_narrow_and_ends_at_zero():
    qrs = waveforms.real_qrs(1000, 0.15).samples
    assert (qrs.size, qrs[0], qrs[-1]) == (150, 0, 0)
    assert abs(qrs.argmax() - 75) <= 1
    assert 10 < np.sum(qrs > qrs.max() / 2) < 40


def test_a_flat_waveform_is_refused():
    with pytest.raises(UsageError, match="flat"):
        waveforms.pulse(Trace(np.zeros(100), 360.0, "mine"), 1000, 0.15)
