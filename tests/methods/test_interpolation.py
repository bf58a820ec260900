import numpy as np
import pytest

from beatstack.methods.interpolation import MARGIN, cut


def test_whole_positions_copy_their_samples_up_to_the_records_ends():
    signal = np.random.default_rng(0).normal(size=(2, 50)).astype(np.float32)
    windows = cut(signal, [3, 20, 45], -3, 5)
    assert windows.dtype == np.float32
    np.testing.assert_array_equal(windows, [signal[:, 0:8], signal[:, 17:25], signal[:, 42:50]])


@pytest.mark.parametrize("cycles_per_sample", [0.0, 0.01, 0.1, 0.25, 0.4, 0.45])
def test_a_tone_is_read_between_samples_within_two_thousandths(cycles_per_sample):
    positions = np.random.default_rng(1).uniform(100, 300, 200)
    tone = np.cos(2 * np.pi * cycles_per_sample * np.arange(400))
    truth = np.cos(2 * np.pi * cycles_per_sample * (positions[:, None] + np.arange(-10, 10)))
    np.testing.assert_allclose(cut(tone, positions, -10, 10)[:, 0], truth, atol=2e-3)


def test_a_window_that_leaves_the_record_is_nan_throughout():
    positions = [-1, MARGIN - 1.5, MARGIN - 0.5, 90.5 - MARGIN, 91.5 - MARGIN, 91, np.nan, np.inf]
    lost = np.isnan(cut(np.ones(100), positions, 0, 10)).mean(axis=(1, 2))
    assert lost.tolist() == [1, 1, 0, 0, 1, 1, 1, 1]


def test_a_gap_costs_only_the_windows_and_the_channel_that_touch_it():
    signal = np.ones((2, 300))
    signal[1, 100] = np.nan
    lost = np.isnan(cut(signal, [95, 101, 101.5, 200.5], 0, 10)).mean(axis=2)
    assert lost.tolist() == [[0, 1], [0, 0], [0, 1], [0, 0]]


@pytest.mark.parametrize(
    ("positions", "start", "stop"), [([[1]], 0, 2), ([1], 2, 2), ([1], 0.5, 2)]
)
def test_bad_shapes_and_windows_are_refused(positions, start, stop):
    with pytest.raises(ValueError, match="needs"):
        cut(np.ones(10), positions, start, stop)
