"""A recorder's square pulses are no beats, in whichever format they come."""

import numpy as np
import pytest

import beatstack
from beatstack.records.inspect import describe
from beatstack.records.options import Input

# Twenty pulses of 1 mV and 150 ms, whose edges a filter has rounded.
TRAIN = np.convolve(np.tile(np.repeat([0.0, 1, 0], [200, 75, 225]), 20), np.ones(8) / 8, "same")


def text(values, heading="ECG (mV)"):
    return "\n".join([heading, *map(str, values)]) + "\n"


@pytest.mark.parametrize(("heading", "gain"), [("ECG (mV)", 1), ("ECG", 1), ("ECG", 1000)])
def test_a_train_of_pulses_at_either_end_is_left_out(heading, gain, ecg, load, tmp_path):
    dataset = load(text(gain * np.r_[TRAIN, ecg, TRAIN[:1500]], heading), sampling_rate=500)
    np.testing.assert_allclose(dataset["signal"][0], gain * np.r_[TRAIN * np.nan, ecg], 1e-6)
    beats = beatstack.detect_qrs(dataset["signal"].values, 500)
    np.testing.assert_allclose(beats, TRAIN.size + np.arange(250, 4000, 400), atol=2)
    assert "first 20 s hold calibration" in dataset.attrs["warnings"][0]
    assert "Read: 0 to 28 s" in describe(tmp_path / "record.csv", Input(sampling_rate=500))


def test_pulses_alone_are_read_with_a_warning(load):
    dataset = load(text(TRAIN), sampling_rate=500)
    np.testing.assert_allclose(dataset["signal"][0], TRAIN)
    assert "no heartbeats" in dataset.attrs["warnings"][0]


def test_the_steps_of_a_coarse_converter_are_no_pulses(ecg, load):
    slow = np.round(np.sin(np.arange(2000) / 100) * 2) / 100
    values = np.r_[slow, np.round(ecg, 2)]
    dataset = load(text(values), sampling_rate=500)
    np.testing.assert_allclose(dataset["signal"][0], values, 1e-6)


def test_a_ventilators_square_flow_is_kept(ecg, load):
    values = np.r_[TRAIN, ecg]
    dataset = load(text(values, "Flow"), waveform="respiration", sampling_rate=500)
    np.testing.assert_allclose(dataset["signal"][0], values, 1e-6)
