import numpy as np
import pytest

from beatstack import align
from beatstack.methods.alignment.integrals import slopes_of, snr_of

TIME = np.arange(100) - 50
PULSE = np.exp(-(TIME**2) / 50)
PAIRS = 4000

# Laguna et al. 1994, Table I, experimental rows: mean and SD in ms of 500 pairs, by SNR.
TABLE_I = {
    "integral": {5: (10.07, 4.27), 10: (10.05, 3.02), 100: (10.01, 0.96), 1000: (10.00, 0.30)},
    "integral_squared": {5: (8.36, 0.99), 10: (9.11, 0.57), 100: (9.91, 0.11), 1000: (9.99, 0.03)},
    "integral_corrected": {
        5: (10.05, 1.12),
        10: (10.03, 0.60),
        100: (10.00, 0.11),
        1000: (10.00, 0.03),
    },
}


def pairs(snr, wave=PULSE):
    """The references and the records 10 samples later."""
    noise = np.random.default_rng(snr).normal(0, np.sqrt(np.mean(wave**2) / snr), (2, PAIRS, 100))
    return wave + noise[0], np.roll(wave, 10) + noise[1]


@pytest.mark.parametrize("method", TABLE_I)
@pytest.mark.parametrize("snr", [5, 10, 100, 1000])
def test_table_i_is_met_within_three_standard_errors(method, snr):
    first, second = pairs(snr)
    delays = align(second, method, max_shift=10, reference=first)
    mean, sd = TABLE_I[method][snr]
    error = delays.std() * np.sqrt(1 / 500 + 1 / PAIRS)
    assert delays.mean() == pytest.approx(mean, abs=3 * error + 0.005)
    assert delays.std() == pytest.approx(sd, abs=3 * error / np.sqrt(2) + 0.005)


@pytest.mark.parametrize(("method", "power"), [("integral", 1), ("integral_squared", 2)])
def test_the_delay_is_the_area_between_the_normalized_integrals(method, power):
    first, second = pairs(10)
    early, late = (np.cumsum(x**power, axis=1) for x in (first, second))
    area = (early / early[:, -1:] - late / late[:, -1:]).sum(axis=1)
    np.testing.assert_allclose(align(second, method, max_shift=10, reference=first), area)


def test_the_corrected_delay_is_intercept_over_slope_at_the_papers_shifts():
    first, second = (x[:20] for x in pairs(1000))
    shifts = np.arange(-20, 1)
    raw = [
        align(np.roll(second, shift, axis=1), "integral_squared", max_shift=20, reference=first)
        for shift in shifts
    ]
    alpha, beta = np.polyfit(shifts, raw, 1)
    delays = align(second, "integral_corrected", max_shift=20, reference=first)
    np.testing.assert_allclose(delays, beta / alpha)


def test_the_correction_also_works_in_a_window_with_margin_and_no_reference():
    rng = np.random.default_rng(0)
    delays = rng.uniform(-10, 10, PAIRS)
    ensemble = np.exp(-((np.arange(160) - 80 - delays[:, None]) ** 2) / 50)
    ensemble += rng.normal(0, np.sqrt(np.mean(PULSE**2) / 5), ensemble.shape)
    for method, gain in (("integral_squared", 5 / 6), ("integral_corrected", 1)):
        found = align(ensemble, method, max_shift=12, window=(30, 130))
        assert np.polyfit(delays, found, 1)[0] == pytest.approx(gain, abs=0.01)


@pytest.mark.parametrize("snr", [5, 10, 100])
def test_the_slope_gives_the_snr(snr):
    first, second = pairs(snr)
    slope = slopes_of(second, max_shift=20, reference=first)
    assert slope.mean() == pytest.approx(snr / (1 + snr), abs=0.005)
    assert snr_of(slope.mean()) == pytest.approx(snr, rel=0.04)
    assert np.nanmedian(snr_of(slope)) == pytest.approx(snr, rel=0.1)  # skewed in a single pair


@pytest.mark.parametrize(
    "wave", [TIME * PULSE / 3, (1 - TIME**2 / 25) * PULSE], ids=["odd", "even"]
)
@pytest.mark.parametrize(("noise", "wander"), [(0, 0), (0.05, 0), (0.01, 0.2)])
def test_a_waveform_without_net_area_gets_no_integral_delay(wave, noise, wander):
    rng = np.random.default_rng(0)
    ensemble = np.stack([np.roll(wave, delay) for delay in rng.integers(-5, 6, 200)])
    ensemble += noise * rng.standard_normal(ensemble.shape)
    ensemble += wander * np.sin(TIME / 200 + rng.uniform(0, 2 * np.pi, (200, 1)))
    assert np.isnan(align(ensemble, "integral", max_shift=10)).all()
    assert np.isfinite(align(ensemble, "integral_squared", max_shift=10)).all()


def test_only_the_trial_without_area_is_flagged_whatever_the_others_gains():
    ensemble = np.stack([PULSE, -9 * np.roll(PULSE, 3), TIME * PULSE, 0.1 * np.roll(PULSE, -2)])
    delays = align(ensemble, "integral", max_shift=10, reference=PULSE)
    np.testing.assert_allclose(delays, [0, 3, np.nan, -2], atol=1e-9)
