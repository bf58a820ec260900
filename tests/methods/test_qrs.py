import numpy as np
import pytest
import wfdb
from heartbeats import ecg, sinus_times
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.ndimage import uniform_filter1d
from scipy.signal import lfilter, resample_poly

from beatstack import detect_qrs
from beatstack.methods.beats.matching import score
from beatstack.methods.beats.qrs import detect
from beatstack.methods.filters import band_limit
from benchmarks.scoring import f1

FS = 360
TIMES = sinus_times(90)
CLEAN = ecg(TIMES, 90)


def errors(leads, times_s, fs_hz=FS, window_s=0.02):
    result = score(detect_qrs(leads, fs_hz) / fs_hz, times_s, window_s=window_s)
    return result.missed, result.false


def record(data, name, seconds=None):
    stop = seconds and seconds * FS
    leads = wfdb.rdrecord(str(data / name), sampto=stop).p_signal.T
    labels = wfdb.rdann(str(data / name), "atr", sampto=stop)
    return leads, labels.sample / FS, labels.symbol


@pytest.mark.parametrize("fs_hz", [100, 125, 200, 250, 256, 360, 1000, 4000])
def test_r_peaks_are_found_at_any_rate(fs_hz):
    times = sinus_times(30)
    assert errors(ecg(times, 30, fs_hz), times, fs_hz, window_s=0.004 + 0.5 / fs_hz) == (0, 0)


@pytest.mark.parametrize("fs_hz", [125, 250, 1000, 4000])
def test_a_resampled_arrhythmia_gives_the_same_beats(data, fs_hz):
    leads = record(data, "mitdb/119", 120)[0]
    resampled = resample_poly(leads, fs_hz, FS, axis=1, padtype="line")
    assert errors(resampled, detect_qrs(leads, FS) / FS, fs_hz, window_s=0.03) == (0, 0)


@settings(max_examples=25)
@given(st.floats(-12, 12), st.floats(-12, 12), st.sampled_from([-1, 1]), st.floats(-100, 100))
def test_scale_polarity_and_offset_of_each_lead_change_no_beat(first, second, sign, offset):
    changed = (CLEAN + offset) * np.array([[sign * 10**first], [10**second]])
    np.testing.assert_array_equal(detect_qrs(changed, FS), detect_qrs(CLEAN, FS))


@settings(max_examples=25)
@given(st.integers(0, 150))
def test_a_shift_of_the_signal_shifts_the_beats(shift):
    np.testing.assert_array_equal(detect_qrs(CLEAN[:, shift:], FS), detect_qrs(CLEAN, FS) - shift)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_single_lost_samples_cost_no_beat(bad):
    lead = CLEAN[0].copy()
    lead[np.round((TIMES + 0.01) * FS).astype(int)] = bad
    assert errors(lead, TIMES) == (0, 0)


FAULTS = {
    "gap": lambda noise: np.nan,
    "flat": lambda noise: 0,
    "at the rail": lambda noise: 5,
    "flicker": lambda noise: 0.005 * (noise > 2.8),
    "faint noise": lambda noise: 0.015 * noise,
    "noise": lambda noise: 0.3 * noise,
    "loud noise": lambda noise: 3 * noise,
    "slow noise": lambda noise: lfilter([0.05], [1, -0.95], noise),
    "mains": lambda noise: np.sin(2 * np.pi * 50 / FS * np.arange(noise.shape[1])),
}


@pytest.mark.parametrize("n_leads", [1, 2])
@pytest.mark.parametrize("seconds", [10, 150])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_bad_stretch_is_marked_and_has_no_beats_and_all_others_are_found(fault, seconds, n_leads):
    times = sinus_times(seconds + 60)
    leads = ecg(times, seconds + 60)[:n_leads]
    start, stop = 29.8, 29.8 + seconds
    stretch = leads[:, round(start * FS) : round(stop * FS)]
    stretch[:] = FAULTS[fault](np.random.default_rng(1).standard_normal(stretch.shape))
    found = detect(leads, FS)
    found_s = found.positions / FS
    assert not np.any((found_s > start + 0.3) & (found_s < stop - 0.3))
    outside = (t[(t < start - 0.7) | (t > stop + 0.7)] for t in (found_s, times))
    np.testing.assert_allclose(*outside, atol=0.01)
    np.testing.assert_allclose(found.unusable / FS, [[start, stop]], atol=1.2)


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("part", [np.s_[:], np.s_[10_000:20_000]])
def test_a_bad_lead_costs_no_beat_while_another_is_good(fault, part):
    leads = CLEAN.copy()
    leads[:1, part] = FAULTS[fault](np.random.default_rng(2).standard_normal(leads[:1, part].shape))
    assert errors(leads, TIMES) == (0, 0)


def test_leads_that_fail_in_turn_cost_no_beat():
    leads = CLEAN.copy()
    leads[0, :16_000] = np.nan
    leads[1, 16_000:] = np.random.default_rng(3).standard_normal(leads.shape[1] - 16_000)
    assert errors(leads, TIMES) == (0, 0)


def test_one_good_lead_is_enough_among_eleven_of_noise():
    leads = np.random.default_rng(4).standard_normal((12, CLEAN.shape[1]))
    leads[5] = CLEAN[0]
    assert errors(leads, TIMES) == (0, 0)


@pytest.mark.parametrize("fault", [name for name in FAULTS if name != "flicker"])
@pytest.mark.parametrize("seconds", [2, 10, 120])
def test_a_record_without_a_heart_has_no_beats(fault, seconds):
    noise = np.random.default_rng(5).standard_normal((1, seconds * FS))
    found = detect(np.broadcast_to(FAULTS[fault](noise), noise.shape), FS)
    assert found.positions.size == 0
    assert found.unusable.tolist() == [[0, seconds * FS]]


@pytest.mark.parametrize("length", [0, 1, 50, 180])
def test_a_few_samples_give_no_beats(length):
    assert detect_qrs(np.ones(length), FS).size == 0


@pytest.mark.parametrize(("times", "seconds"), [([0.5], 1), ([2], 4), ([1, 1.8], 3)])
def test_one_or_two_beats_are_found(times, seconds):
    assert errors(ecg(times, seconds), times) == (0, 0)


@pytest.mark.parametrize("name", ["41", "47", "66"])
def test_a_strip_that_opens_on_a_t_wave_or_ends_on_a_p_wave_gains_no_beat(data, name):
    path = str(next((data / "ludb").rglob(f"{name}.hea")).with_suffix(""))
    marks = wfdb.rdann(path, "ii")
    beats = marks.sample[np.equal(marks.symbol, "N")]
    start, stop = beats[0] + 40, beats[-1] - 30
    found = start + detect_qrs(wfdb.rdrecord(path).p_signal[start:stop].T, 500)
    assert found == pytest.approx(beats[1:-1], abs=20)


def test_beats_20_ms_from_the_ends_are_found():
    times = np.linspace(0.02, 19.98, 26)
    assert errors(ecg(times, 20), times) == (0, 0)


@pytest.mark.parametrize("per_minute", [25, 40, 120, 180, 240])
@pytest.mark.parametrize("shape", ["N", "V"])
def test_slow_and_fast_rhythms_are_followed(per_minute, shape):
    times = sinus_times(60, 60 / per_minute)
    assert errors(ecg(times, 60, shapes=shape)[0], times) == (0, 0)


def test_a_run_of_tachycardia_in_sinus_rhythm_is_nine_tenths_found():
    run = np.arange(100.3, 120, 0.3)
    times = np.concatenate([sinus_times(100.5), run, 120 + sinus_times(100)])
    shapes = np.where(np.isin(times, run), "V", "N")
    missed, false = errors(ecg(times, 220, shapes=shapes)[0], times)
    assert missed < 0.1 * len(run)
    assert false == 0


@pytest.mark.parametrize("gain", [0.5, 1, 4])
def test_bigeminy_is_followed_whichever_beat_is_larger(gain):
    early = np.arange(len(TIMES)) % 2 == 1
    times = TIMES - 0.3 * early
    leads = ecg(times, 90, shapes=np.where(early, "V", "N"), gains=np.where(early, gain, 1))
    assert errors(leads[0], times) == (0, 0)


@pytest.mark.parametrize("shape", ["paced", "block", "tall T"])
@pytest.mark.parametrize("gain", [0.3, 1, 5])
def test_a_change_of_shape_and_size_is_followed(shape, gain):
    later = TIMES > 45
    leads = ecg(TIMES, 90, shapes=np.where(later, shape, "N"), gains=np.where(later, gain, 1))
    assert errors(leads, TIMES, window_s=0.07) == (0, 0)


def test_a_true_pause_costs_not_even_an_odd_beat_beside_it():
    times = np.append(sinus_times(40, 0.5), 46 + sinus_times(40, 0.5))
    last = times == times[times < 45][-1]
    lead = ecg(times, 86, shapes=np.where(last, "V", "N"), gains=np.where(last, 0.6, 1))[0]
    lead += 0.05 * np.random.default_rng(6).standard_normal(len(lead))
    assert errors(lead, times, window_s=0.07) == (0, 0)


def test_a_faint_run_of_alternating_ventricular_beats_is_kept(data):
    leads, times, symbols = record(data, "mitdb/223", 840)
    gain = np.ones(leads.shape[1])
    for time in times[np.array(symbols) == "V"]:
        gain[round((time - 0.11) * FS) : round((time + 0.36) * FS)] = 0.4
    leads = band_limit(leads, FS, highpass_hz=0.5, lowpass_hz=None) * uniform_filter1d(gain, 10)
    found_s = 600 + detect_qrs(leads[:, 600 * FS :], FS) / FS
    result = score(found_s, times[times > 600], np.array(symbols)[times > 600])
    assert result.missed + result.false < 5


def test_p_waves_in_a_pause_are_no_beats():
    blocked = ((TIMES > 40) & (TIMES < 47)) | ((TIMES > 60) & (np.arange(len(TIMES)) % 2 == 0))
    assert errors(ecg(TIMES, 90, shapes=np.where(blocked, "P", "N"))[0], TIMES[~blocked]) == (0, 0)


@pytest.mark.parametrize("mains_hz", [50, 60])
@pytest.mark.parametrize("fs_hz", [250, 1000])
def test_mains_as_large_as_the_qrs_costs_no_beat(mains_hz, fs_hz):
    lead = ecg(TIMES, 90, fs_hz)[0]
    lead += np.sin(2 * np.pi * mains_hz / fs_hz * np.arange(len(lead)))
    assert errors(lead, TIMES, fs_hz) == (0, 0)


@pytest.mark.parametrize(
    ("signal", "fs_hz", "message"),
    [
        (CLEAN.T, FS, "channels, samples"),
        (CLEAN[None], FS, "channels, samples"),
        (CLEAN, 0, "positive"),
        (CLEAN, np.nan, "positive"),
        (CLEAN, 50, "80 Hz or more"),
    ],
)
def test_bad_input_is_named(signal, fs_hz, message):
    with pytest.raises(ValueError, match=message):
        detect_qrs(signal, fs_hz)


@pytest.mark.parametrize(
    ("names", "least"),
    [([f"mitdb/{n}" for n in (104, 108, 203, 207, 208)], 0.995), (["nstdb/118e00"], 0.97)],
)
def test_hard_records_agree_with_their_labels(data, names, least):
    records = (record(data, name) for name in names)
    scores = [score(detect_qrs(x, FS) / FS, *labels) for x, *labels in records]
    assert f1(*scores) > least


def test_beats_that_only_the_rhythm_supports_are_in_doubt_and_true_ones_are_not():
    times = sinus_times(120)
    blocked = np.arange(len(times)) % 9 == 4
    found = detect(ecg(times, 120, shapes=np.where(blocked, "P", "N"), noise_mv=0.2)[0], 360)
    true = np.abs(found.positions[:, None] / 360 - times[~blocked]).min(axis=1) < 0.05
    assert (~true).sum() >= 3
    assert found.doubt[~true].min() > 0.5 > found.doubt[true].max()
