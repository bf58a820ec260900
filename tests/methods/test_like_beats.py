"""The ensemble denoiser: what it removes, and what it must leave."""

import numpy as np
import pytest
from heartbeats import ecg, sinus_times
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import butter, sosfilt

from beatstack.methods.denoising import ensemble
from beatstack.methods.denoising.bands import Bank
from beatstack.methods.denoising.ensemble import from_like_beats
from beatstack.methods.denoising.frames import Frames
from beatstack.methods.filters import band_limit

FS_HZ = 360
TIMES = sinus_times(60)


def heart(times_s=TIMES, fs_hz=FS_HZ, **options):
    leads = ecg(times_s, 60, fs_hz, noise_mv=0, **options)
    return band_limit(leads, fs_hz, highpass_hz=0.5, lowpass_hz=None)


def muscle(size_mv, fs_hz=FS_HZ):
    """Two unrelated leads of 15-45 Hz noise, in bursts."""
    white = np.random.default_rng(0).standard_normal((2, 60 * fs_hz))
    noise = sosfilt(butter(2, (15, 45), "band", fs=fs_hz, output="sos"), white)
    noise *= 0.2 + np.sin(np.arange(60 * fs_hz) / fs_hz) ** 2
    return size_mv * noise / noise.std()


def motion(size_mv):
    """Two unrelated leads of noise, mostly from 0.7 to 3 Hz and falling off to 10."""
    white = np.random.default_rng(1).standard_normal((2, 60 * FS_HZ))
    noise = sosfilt(butter(1, (0.7, 2), "band", fs=FS_HZ, output="sos"), white)
    noise = band_limit(noise, FS_HZ, highpass_hz=0.5, lowpass_hz=10)
    return size_mv * noise / noise.std()


def cleaned_at(times_s, signal):
    return from_like_beats(signal, FS_HZ, np.rint(times_s * FS_HZ).astype(int))


def survives(change, times_s, signal):
    with_it, without = (cleaned_at(times_s, x).signal[0] for x in (signal + change, signal))
    return (with_it - without) @ change / (change @ change)


def gain_db(clean, noisy, cleaned):
    return 10 * np.log10(np.nanmean((noisy - clean) ** 2) / np.nanmean((cleaned - clean) ** 2))


def during(start_s, stop_s):
    return slice(round(start_s * FS_HZ), round(stop_s * FS_HZ))


@pytest.mark.parametrize(("length", "fs_hz"), [(7, 10.0), (3001, 100.0), (20_000, 2148.148)])
def test_the_bands_add_up_to_the_signal(length, fs_hz):
    signal, bank = np.random.default_rng(0).standard_normal(length), Bank(length, fs_hz)
    assert_allclose(bank.join(bank.split(signal)), signal, atol=1e-5)


def test_rows_cut_between_samples_are_laid_back_where_they_were():
    bank = Bank(60 * FS_HZ, FS_HZ)
    band, part = bank.bands[4], bank.split(heart()[0])[4]
    frames = Frames(TIMES, band)
    inner = slice(round(band.rate_hz), round(58 * band.rate_hz))
    assert_allclose(frames.lay(frames.cut(part))[inner], part[inner], atol=0.003 * part.max())


@pytest.mark.parametrize("fs_hz", [100, 360, 1000])
def test_bursts_of_muscle_noise_go_at_any_rate(fs_hz):
    clean = heart(fs_hz=fs_hz)
    noisy = clean + muscle(0.1, fs_hz)
    assert gain_db(clean, noisy, from_like_beats(noisy, fs_hz).signal) > 10


def test_a_clean_second_lead_helps_a_very_noisy_one():
    clean = heart(shapes=np.where(np.arange(len(TIMES)) % 5 == 2, "block", "N"))
    noisy = clean + muscle(0.5) * [[1], [0.02]]
    alone, helped = (from_like_beats(x, FS_HZ).signal[0] for x in (noisy[0], noisy))
    assert gain_db(clean[0], alone, helped) > 2


def test_a_lone_ectopic_beat_keeps_its_size_and_is_marked_as_the_records_own():
    clean = heart(shapes=np.where(np.arange(len(TIMES)) == 30, "V", "N"))[0]
    result = from_like_beats(clean + muscle(0.1)[0], FS_HZ)
    beat = during(TIMES[30] - 0.1, TIMES[30] + 0.35)
    cleaned, true = result.signal[0, beat], clean[beat]
    assert cleaned @ true / (true @ true) == pytest.approx(1, abs=0.05)
    assert result.own_share[0, beat].mean() > 0.6 > 0.4 > np.median(result.own_share)


def test_electrode_motion_goes():
    clean = heart()
    noisy = clean + motion(0.15)
    assert gain_db(clean, noisy, from_like_beats(noisy, FS_HZ).signal) > 8


@pytest.mark.parametrize("noise", [muscle(0.5), motion(0.15) + muscle(0.1)], ids=["muscle", "both"])
def test_a_beat_that_only_the_rhythm_expects_is_not_drawn(noise):
    blocked = np.arange(len(TIMES)) % 9 == 4
    noisy = (heart(shapes=np.where(blocked, "P", "N")) + noise)[0]
    result = cleaned_at(TIMES, noisy)
    for time_s in TIMES[blocked]:
        beat = during(time_s - 0.04, time_s + 0.04)
        assert_allclose(result.signal[0, beat], noisy[beat], atol=0.1)
    own = result.own_share[0, np.rint(TIMES * FS_HZ).astype(int)]
    assert own[blocked].mean() > 0.9 > 0.6 > own[~blocked].mean()


def test_in_motion_a_pause_keeps_its_p_wave():
    conducted, p_wave = np.delete(TIMES, 30), heart(TIMES[30:31], shapes="P") - heart(TIMES[:0])
    assert survives(p_wave[0], conducted, (heart(conducted) + motion(0.1))[0]) > 0.8


def test_in_motion_an_irregular_rhythm_keeps_its_fibrillatory_waves():
    times = np.cumsum(np.random.default_rng(0).uniform(0.55, 1.0, 75))
    time = np.arange(60 * FS_HZ) / FS_HZ
    waves = 0.04 * np.sin(2 * np.pi * 6.3 * time + 3 * np.sin(time))
    assert survives(waves, times, (heart(times) + motion(0.15))[0]) > 0.8


def test_at_rest_a_regular_rhythm_keeps_flutter_waves_that_are_not_in_step_with_it():
    waves = 0.1 * np.sin(2 * np.pi * 4.4 * np.arange(60 * FS_HZ) / FS_HZ)
    assert survives(waves, TIMES, (heart() + motion(0.005))[0]) > 0.9


def test_a_stretch_with_no_beats_is_the_input():
    noisy = heart(TIMES[(TIMES < 25) | (TIMES > 35)])[0] + muscle(0.02)[0]
    result, pause = from_like_beats(noisy, FS_HZ), during(28.5, 32.5)
    assert_allclose(result.signal[0, pause], noisy[pause], atol=0.002)
    assert_allclose(result.own_share[0, pause], 1, atol=1e-5)


@pytest.mark.parametrize("samples", [1, 100, 1000])
def test_too_few_beats_leave_the_input(samples):
    noisy = (heart() + muscle(0.05))[:1, :samples].astype(np.float32)
    assert_array_equal(from_like_beats(noisy, FS_HZ).signal, noisy)


def test_gaps_and_dead_leads_spoil_only_themselves():
    clean = heart()
    noisy = np.vstack([clean + muscle(0.1), np.full(clean.shape[1], np.nan)])
    noisy[0, during(10, 35)], noisy[1, 15_000] = np.nan, np.nan
    result = from_like_beats(noisy, FS_HZ)
    assert_array_equal(np.isnan(result.signal), np.isnan(noisy))
    assert_array_equal(np.isnan(result.own_share), np.isnan(noisy))
    assert all(gain_db(*rows) > 10 for rows in zip(clean, noisy, result.signal, strict=False))


def test_gain_and_polarity_do_not_matter():
    noisy = heart() + muscle(0.1)
    gains, beats = np.array([[-1e3], [1e-4]]), np.rint(TIMES * FS_HZ).astype(int)
    scaled, plain = (from_like_beats(x, FS_HZ, beats).signal for x in (gains * noisy, noisy))
    assert_allclose(scaled / gains, plain, atol=0.002)


def test_pieces_join_without_a_step(monkeypatch):
    monkeypatch.setattr(ensemble, "_PIECE_S", 20.0)
    clean = heart()
    noisy = clean + muscle(0.1)
    cleaned = from_like_beats(noisy, FS_HZ).signal
    for seam in (during(19, 21), during(39, 41)):
        assert gain_db(clean[:, seam], noisy[:, seam], cleaned[:, seam]) > 8


@pytest.mark.slow
def test_real_muscle_noise_goes_and_what_is_real_stays(data):
    from benchmarks import ensemble as judged

    rng = np.random.default_rng(0)
    records = [judged.read(data, name, rng, channel=1) for name in ("101", "112", "122", "220")]
    assert np.median([judged.gain_db(record, 0) for record in records]) > 9.5
    assert np.median([judged.st_episode(record) for record in records]) > 0.8
    assert np.median([judged.alternans(record) for record in records]) > 0.7
    assert judged.ventricular_sizes(judged.read(data, "208", rng)).mean() > 0.9
    assert judged.gained_p(judged.read(data, "201", rng, duration_s=None)) < 0.1


@pytest.mark.slow
def test_real_motion_goes_and_no_blocked_beat_is_drawn(data):
    from benchmarks import ensemble as mixed
    from benchmarks import motion as judged

    rng, names = np.random.default_rng(0), ("100", "116", "209", "220")
    em, ma = ([mixed.read(data, name, rng, kind=kind) for name in names] for kind in ("em", "ma"))
    assert np.median([mixed.gain_db(record, 0) for record in em]) > 7
    assert np.concatenate([judged.drawn(record, 0) for record in em + ma]).mean() <= 0.01
