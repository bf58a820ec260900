import numpy as np
import pytest

from beatstack.methods.averaging import average_beats

KINDS = ["mean", "weighted", "median"]
SIZE, CORE = 400, (-40, 40)
LAG = np.arange(-SIZE // 2, SIZE // 2)


def wave(lag):
    return np.exp(-0.5 * (lag / 12) ** 2) * np.cos(2 * np.pi * 0.2 * lag)


def average(beats, kind):
    """The average of (beats, SIZE), laid end to end as one lead."""
    places = SIZE * np.arange(len(beats)) + SIZE // 2
    return average_beats(beats.ravel(), places, LAG[0], LAG[-1] + 1, kind=kind, core=CORE)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.mark.parametrize("kind", KINDS)
def test_fractional_delays_keep_a_wave_at_a_fifth_of_the_rate(kind):
    places = SIZE * np.arange(1, 21) + np.random.default_rng(0).random(20)
    signal = wave(np.arange(22 * SIZE) - places[:, None]).sum(axis=0)
    result = average_beats(signal, places, -100, 100, kind=kind, core=CORE)
    np.testing.assert_allclose(result.average[0], wave(np.arange(-100, 100)), atol=2e-3)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("loud", [1, 5])
def test_the_waveform_is_unbiased_and_the_stated_noise_is_its_error(kind, loud):
    rng = np.random.default_rng(1)
    levels = 0.2 * np.where(np.arange(100) % 3 == 0, loud, 1)[:, None]
    results = [average(wave(LAG) + levels * rng.normal(size=(100, SIZE)), kind) for _ in range(30)]
    averages = np.array([result.average[0] for result in results])
    assert averages.mean(axis=0) @ wave(LAG) / np.sum(wave(LAG) ** 2) == pytest.approx(1, abs=0.01)
    stated = rms([result.residual_noise for result in results])
    assert stated == pytest.approx(rms(averages - wave(LAG)), rel=0.07)


def test_weighting_reaches_the_inverse_variance_bound():
    rng = np.random.default_rng(2)
    levels = np.exp(rng.uniform(-0.7, 1.5, (400, 1)))
    result = average(wave(LAG) + levels * rng.normal(size=(400, SIZE)), "weighted")
    assert rms(result.average - wave(LAG)) == pytest.approx(np.sum(levels**-2) ** -0.5, rel=0.1)


def test_weighting_does_not_strengthen_a_remnant_of_the_mains():
    phases = np.random.default_rng(3).uniform(0, 2 * np.pi, (20, 100, 1))
    hums = np.sin(2 * np.pi * 0.05 * LAG + phases)
    left = rms([average(hum, "weighted").average for hum in hums])
    assert left < 1.1 * rms(hums.mean(axis=1))


def test_a_slow_wave_that_varies_from_beat_to_beat_gets_its_mean_size():
    rng = np.random.default_rng(4)
    sizes, slow = rng.exponential(1, (300, 1)), np.exp(-0.5 * ((LAG - 120) / 30) ** 2)
    result = average(sizes * slow + 0.05 * rng.normal(size=(300, SIZE)), "weighted")
    assert result.average.max() == pytest.approx(sizes.mean(), rel=0.03)


@pytest.mark.parametrize("count", [2, 30, 600])
def test_the_eigenvalue_ratio_is_that_of_a_singular_value_decomposition(count):
    beats = wave(LAG) + np.random.default_rng(5).normal(0, 0.1, (count, SIZE))
    values = np.linalg.svd(beats[:, (CORE[0] <= LAG) & (CORE[1] > LAG)], compute_uv=False) ** 2
    ratio = average(beats, "mean").eigenvalue_ratio
    assert ratio == pytest.approx(values[0] / values[1:].sum(), rel=1e-4)


@pytest.mark.parametrize("kind", KINDS)
def test_a_gap_costs_its_own_lead_a_beat_and_an_end_costs_every_lead(kind):
    leads = np.ones((3, 1000))
    leads[0], leads[1, 500] = np.nan, np.nan
    result = average_beats(leads, [20, 200, 500, 700, np.nan, 990], -50, 50, kind=kind, core=CORE)
    assert (result.count, list(result.counts)) == (3, [0, 2, 3])
    np.testing.assert_allclose(result.average, np.tile([[np.nan], [1], [1]], 100), rtol=1e-6)


def test_a_beat_that_is_unusable_in_one_lead_stays_in_the_others():
    leads = np.tile(np.repeat([1.0, 2.0, 6.0], 200), (2, 1))
    usable = [[True, True], [True, True], [True, True], [True, False]]
    result = average_beats(leads, [np.nan, 100, 300, 500], -50, 50, core=CORE, usable=usable)
    np.testing.assert_allclose(result.average[:, 0], [3, 1.5], rtol=1e-6)


@pytest.mark.parametrize("places", [[], [np.nan, np.nan], [5.0]])
def test_no_beat_gives_nan_and_a_count_of_zero(places):
    result = average_beats(np.ones(1000), places, -50, 50, core=CORE)
    assert result.count == 0
    assert np.isnan(result.average).all()
    assert np.isnan(result.residual_noise).all()


@pytest.mark.parametrize("kind", KINDS)
def test_the_band_is_no_wider_than_it_needs_to_be_in_white_noise(kind):
    rng = np.random.default_rng(6)
    levels = np.where(np.arange(200) % 3 == 0, 5, 1)[:, None]
    results = [average(levels * rng.normal(size=(200, SIZE)), kind) for _ in range(10)]
    stated, true = (rms([getattr(r, name) for r in results]) for name in ("noise", "average"))
    assert stated == pytest.approx(true, rel=0.12)


def test_a_few_beats_have_the_textbooks_standard_error_and_the_core_is_not_residual_noise():
    core = (CORE[0] <= LAG) & (CORE[1] > LAG)
    beats = np.random.default_rng(7).normal(size=(4, SIZE)) * np.where(core, 10, 1)
    errors = beats.std(axis=0, ddof=1) / 2
    assert average(beats, "mean").residual_noise == pytest.approx(rms(errors[~core]), rel=1e-4)


def test_a_weighted_averages_error_is_the_weighted_scatter():
    beats = np.random.default_rng(8).normal(size=(5, SIZE)) * np.c_[[1, 1, 1, 4, 20]]
    result = average(beats, "weighted")
    w = result.weights
    assert w[:, 0] == pytest.approx(np.array([1, 1, 1, 0.5, 0.04]) / 3.54, abs=0.05)
    variance = np.sum(w**2 * (beats - w.T @ beats) ** 2 / (1 - w), axis=0)
    outside = (CORE[0] > LAG) | (CORE[1] <= LAG)
    assert result.residual_noise == pytest.approx(np.sqrt(variance[outside].mean()), rel=1e-4)


def test_no_beat_weighs_over_four_times_the_usual():
    beats = np.random.default_rng(9).normal(size=(41, SIZE))
    beats[0] = 0
    weights = average(beats, "weighted").weights[:, 0]
    assert weights[0] / np.median(weights) == pytest.approx(4)


def test_a_beat_that_differs_only_in_its_core_keeps_its_weight():
    beats = np.random.default_rng(9).normal(size=(8, SIZE))
    beats[0] += 30 * wave(LAG)
    assert average(beats, "weighted").weights[:, 0] == pytest.approx([1 / 8] * 8)


@pytest.mark.parametrize("kind", KINDS)
def test_one_beat_is_its_own_average_with_no_noise_estimate(kind):
    result = average(wave(LAG)[None], kind)
    np.testing.assert_allclose(result.average[0], wave(LAG), atol=1e-6)
    assert result.weights == 1 and np.isnan(result.residual_noise)


@pytest.mark.parametrize(("size", "ratio"), [(0.01, np.inf), (0, np.nan)])
def test_equal_beats_have_an_endless_eigenvalue_ratio_and_flat_ones_none(size, ratio):
    np.testing.assert_equal(
        average(size * np.tile(wave(LAG), (3, 1)), "mean").eigenvalue_ratio, ratio
    )
