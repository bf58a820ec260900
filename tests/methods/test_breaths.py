import numpy as np
import pytest

from beatstack.methods.beats.breaths import detect_breaths


def breathing(fs_hz, period_s=4.0):
    """Five minutes of breaths of changing depth, and the times at which each rises through 0."""
    time = np.arange(300 * fs_hz) / fs_hz
    wave = (1 + 0.4 * np.sin(time / 9)) * np.sin(2 * np.pi * (time / period_s - 0.5))
    ripple = 0.05 * np.sin(2 * np.pi * 1.2 * time)  # the heart's
    noise = np.random.default_rng(0).normal(0, 0.05, len(time))
    return 20 + wave + ripple + noise, np.arange(period_s / 2, 300, period_s)


@pytest.mark.parametrize("fs_hz", [10, 100, 1000])
@pytest.mark.parametrize("period_s", [1.5, 4, 10])
def test_each_breath_is_marked_on_its_rise(fs_hz, period_s):
    signal, times = breathing(fs_hz, period_s)
    np.testing.assert_allclose(detect_breaths(signal, fs_hz) / fs_hz, times, atol=0.08 * period_s)


@pytest.mark.parametrize("scale", [1e-6, 1000])
def test_units_change_no_breath(scale):
    signal = breathing(100)[0]
    np.testing.assert_array_equal(detect_breaths(scale * signal, 100), detect_breaths(signal, 100))


@pytest.mark.parametrize("depth", [np.nan, 0, 0.03])
def test_a_gap_or_an_apnoea_has_no_breaths(depth):
    signal, times = breathing(100)
    signal[10_000:20_000] = 20 + depth * np.random.default_rng(1).standard_normal(10_000)
    expected = times[(times < 100) | (times > 200)]
    np.testing.assert_allclose(detect_breaths(signal, 100) / 100, expected, atol=0.3)


@pytest.mark.parametrize("size", [0, 1])
def test_a_flat_line_or_white_noise_has_no_breaths(size):
    assert detect_breaths(np.random.default_rng(2).normal(0, size, 30_000), 100).size == 0
