import numpy as np
import pytest
from heartbeats import ecg, sinus_times
from scipy.signal import butter, filtfilt, iirnotch, sosfiltfilt

from beatstack.methods.filters import band_limit, decimate

FS = 1000
TIME = np.arange(100 * FS) / FS
ECG_BAND = {"highpass_hz": 0.5, "lowpass_hz": 250}


@pytest.mark.parametrize(
    ("tone_hz", "gain"), [(0.05, 0), (0.5, 0.5), (20, 1), (250, 0.5), (450, 0)]
)
def test_a_tone_keeps_its_phase_and_gets_the_stated_gain(tone_hz, gain):
    tone = np.sin(2 * np.pi * tone_hz * TIME + 1)
    middle = slice(10 * FS, -10 * FS)
    filtered = band_limit(tone, FS, **ECG_BAND)
    np.testing.assert_allclose(filtered[middle], gain * tone[middle], atol=1e-3)


def test_the_high_pass_agrees_with_scipys_up_to_the_ends():
    noise = np.random.default_rng(0).standard_normal((2, len(TIME)))
    sections = butter(2, 0.5, "highpass", fs=FS, output="sos")
    expected = sosfiltfilt(sections, noise, padtype="even", padlen=20 * FS)
    filtered = band_limit(noise, FS, highpass_hz=0.5, lowpass_hz=None)
    np.testing.assert_allclose(filtered, expected, atol=5e-3)


@pytest.mark.parametrize("mains_hz", [50, 60])
def test_the_notch_removes_the_mains_up_to_the_ends(mains_hz):
    hum = np.sin(2 * np.pi * mains_hz * TIME + 1)
    assert np.abs(band_limit(hum, FS, **ECG_BAND, notch_hz=mains_hz)).max() < 0.02


@pytest.mark.parametrize("off_hz", [-0.2, 0.1])
def test_the_notch_follows_mains_that_is_off_its_frequency(off_hz):
    hum = np.sin(2 * np.pi * (50 + off_hz) * TIME)
    assert np.abs(band_limit(hum, FS, **ECG_BAND, notch_hz=50)[2 * FS : -2 * FS]).max() < 0.005


@pytest.mark.parametrize("hum_mv", [0, 0.3])
def test_the_notch_does_not_ring_around_a_qrs(hum_mv):
    leads = ecg(sinus_times(20), 20, FS, noise_mv=0.002)
    hummed = leads + hum_mv * np.sin(2 * np.pi * 50 * TIME[: 20 * FS])
    change = band_limit(hummed, FS, **ECG_BAND, notch_hz=50) - band_limit(leads, FS, **ECG_BAND)
    assert np.abs(change[:, FS:-FS]).max() < 0.001
    linear = filtfilt(*iirnotch(50, 30, FS), leads) - leads
    assert np.abs(linear[:, FS:-FS]).max() > 0.003


def test_a_long_record_is_filtered_without_seams():
    noise = np.random.default_rng(1).standard_normal(300_000)
    expected = sosfiltfilt(butter(4, 100, fs=FS, output="sos"), noise, padtype="even", padlen=FS)
    filtered = band_limit(noise, FS, highpass_hz=None, lowpass_hz=100)
    np.testing.assert_allclose(filtered, expected, atol=5e-3)


def test_a_gap_stays_as_it_is_and_a_step_across_it_does_not_ring():
    leads = np.zeros((2, 5000))
    leads[0, 2000], leads[0, 2001:] = np.nan, 5
    expected = np.where(np.isnan(leads), np.nan, 0)
    np.testing.assert_array_equal(band_limit(leads, FS, **ECG_BAND), expected)


def test_an_edge_above_nyquist_is_refused_with_both_named():
    with pytest.raises(ValueError, match=r"250 Hz.*180 Hz"):
        band_limit(TIME, 360, **ECG_BAND)


@pytest.mark.parametrize("factor", [2, 3, 8])
def test_decimation_does_not_delay(factor):
    coarse = decimate(np.arange(240, dtype=np.float32)[None], factor)[0]
    np.testing.assert_allclose(coarse[1:], np.arange(factor, 240, factor), rtol=1e-5)
