import numpy as np
import pytest
import wfdb
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import butter, coherence, sosfiltfilt

from beatstack import nlms
from beatstack.methods import simulate
from beatstack.methods.denoising import averages, cancellation, diagnostics
from beatstack.methods.denoising.cancellation import cancel
from beatstack.studies import mixtures
from beatstack.studies.result import Trace
from benchmarks import real_emg

FS_HZ = 1000.0
PERFECT = {"sensor": 0, "drift": 0, "crosstalk": 0}


@pytest.fixture(scope="module")
def simulated():
    return mixtures.draw(np.random.default_rng(0), None, None)


@pytest.fixture(scope="module", params=["simulated", "real"])
def mixture(request):
    if request.param == "simulated":
        return request.getfixturevalue("simulated")
    data = request.getfixturevalue("data")
    ecg, noise = (
        mixtures.prepared(Trace(wfdb.rdrecord(data / name, sampto=108_000).p_signal[:, 0], 360, ""))
        for name in ("mitdb/119", "nstdb/ma")
    )
    return mixtures.draw(np.random.default_rng(0), ecg, noise)


def mixed(mixture, snr_db=-2.5, **flaws):
    rng = np.random.default_rng(1)
    noise, reference = simulate.couple(mixture.source(snr_db), mixture.clean, rng, **flaws)
    return (mixture.clean + noise).astype(np.float32), reference


def test_a_clean_reference_gains_15_db(mixture):
    noisy, reference = mixed(mixture, **PERFECT)
    assert mixture.gain_db(noisy, mixtures.clean_up(noisy, reference)) > 15
    assert mixture.gain_db(noisy, nlms(noisy, reference)) > 15


@pytest.mark.parametrize("snr_db", [-2.5, 25])
def test_an_unrelated_reference_costs_under_a_fifth_of_a_db(mixture, snr_db):
    noisy = mixed(mixture, snr_db)[0]
    result = cancel(noisy, mixture.unrelated, FS_HZ)
    assert mixture.gain_db(noisy, result.cleaned[0]) > -0.2


@pytest.mark.parametrize("snr_db", [-2.5, 25])
@pytest.mark.parametrize("share", [0.3, -0.3, 1.0])
def test_crosstalk_that_would_change_the_qrs_leaves_it_within_5_percent(mixture, snr_db, share):
    noisy, reference = mixed(mixture, snr_db, crosstalk=share)
    assert abs(mixture.qrs_percent(nlms(noisy, reference))) > 15
    assert abs(mixture.qrs_percent(mixtures.clean_up(noisy, reference))) < 5


def test_crosstalk_is_measured_and_the_noise_still_goes(simulated):
    noisy, reference = mixed(simulated, crosstalk=0.3)
    result = cancel(noisy, reference, FS_HZ)
    found = diagnostics.qrs_size(reference - result.references, result.beats, FS_HZ)
    assert found[0] == pytest.approx(0.3 * np.ptp(simulated.clean), rel=0.15)
    assert simulated.gain_db(noisy, result.cleaned[0]) > 15


def test_crosstalk_of_another_shape_than_the_leads_is_removed_too(simulated):
    noisy, reference = mixed(simulated, crosstalk=0)
    reference += 3 * np.gradient(simulated.clean) - 0.1 * simulated.clean
    cleaned = cancel(noisy, reference, FS_HZ).cleaned[0]
    assert abs(simulated.qrs_percent(cleaned)) < 5
    assert simulated.gain_db(noisy, cleaned) > 12


def test_beats_of_opposite_polarity_do_not_hide_crosstalk():
    times = np.arange(1.0, 119)
    ecg = simulate.mcsharry(times, 120) * (-1) ** np.rint(np.arange(120_000) / FS_HZ)
    source = 0.2 * np.random.default_rng(0).standard_normal(ecg.size)
    cleaned = cancel(ecg + source, source + 0.3 * ecg, FS_HZ).cleaned[0]
    assert cleaned @ ecg / (ecg @ ecg) == pytest.approx(1, abs=0.05)


def test_the_average_stays_even_if_the_reference_keeps_its_heart(simulated, monkeypatch):
    monkeypatch.setattr(averages, "_CLEAR", 1e9)
    noisy, reference = mixed(simulated, crosstalk=0.5)
    assert abs(simulated.qrs_percent(nlms(noisy, reference))) > 30
    assert abs(simulated.qrs_percent(cancel(noisy, reference, FS_HZ).cleaned[0])) < 5


@pytest.mark.parametrize("every", [4, 100])
def test_ectopic_beats_that_the_reference_sees_keep_their_size(every):
    """Common ones have their own average, however the reference sees them. A lone one has none."""
    second = np.rint(np.arange(120_000) / FS_HZ)
    odd = (second % every == 0) & (second > 0)
    normal = simulate.mcsharry(np.arange(1.0, 119), 120)
    ectopic = odd * 10 * np.gradient(normal)
    ecg = ~odd * normal + ectopic
    source = 0.1 * np.random.default_rng(0).standard_normal(ecg.size)
    cleaned = cancel(ecg + source, source + 0.3 * (ectopic if every == 4 else ecg), FS_HZ).cleaned[
        0
    ]
    assert cleaned @ ectopic / (ectopic @ ectopic) == pytest.approx(1, abs=0.05)
    assert np.var(cleaned - ecg) < source.var() / 10


def test_an_ecg_with_too_few_beats_to_check_by_is_left_as_it_was(simulated):
    noisy, reference = (x[:3000] for x in mixed(simulated, 6, crosstalk=1))
    assert_array_equal(cancel(noisy, reference, FS_HZ).cleaned[0], noisy)


def test_bursts_of_noise_are_not_taken_for_beats_in_any_piece(simulated, monkeypatch):
    monkeypatch.setattr(cancellation, "_PIECE_S", 60.0)
    noisy, reference = mixed(simulated, -10, **PERFECT)
    distance = np.abs(cancel(noisy, reference, FS_HZ).beats[:, None] - simulated.beats)
    assert (distance.min(axis=0) < 50).mean() > 0.95  # a piece's first and last are not kept
    assert (distance.min(axis=1) > 50).sum() <= 3  # the mixture lists none near its ends


@pytest.mark.parametrize("part", ["hum", "band", "burst"])
def test_a_reference_that_is_useful_in_part_is_used_for_that_part(simulated, part):
    time_s = np.arange(simulated.clean.size) / FS_HZ
    shared, junk = 0.2 * np.random.default_rng(0).standard_normal((2, time_s.size))
    if part == "burst":
        during = (time_s > 40) & (time_s < 55)
        shared, junk = shared * during, junk * ~during
    else:
        junk = 5 * sosfiltfilt(butter(4, 12, fs=FS_HZ, output="sos"), junk)
        shared = sosfiltfilt(butter(4, (60, 120), "band", fs=FS_HZ, output="sos"), shared)
    if part == "hum":
        shared = 0.1 * np.sin(2 * np.pi * 50.03 * time_s)
    noisy = simulated.clean + np.roll(shared, 1)
    assert simulated.gain_db(noisy, cancel(noisy, shared + junk, FS_HZ).cleaned[0]) > 8


def test_real_emgs_lower_the_scatter_and_leave_the_average(data):
    rows, fs_hz, ten_uv = real_emg.read(data / "ecg_emg/breathing.hea", ["ECG", "EMG1", "EMG2"])
    cleaned = cancel(rows[0], rows[1:], fs_hz).cleaned[0]
    before, after, moved, _ = real_emg.judge(rows[0], cleaned, fs_hz)
    assert after < before and moved < ten_uv
    assert np.abs(cleaned - rows[0]).max() < 0.15  # no wave is invented
    assert real_emg.judge(rows[0], nlms(rows[0], rows[1:]), fs_hz)[1] > 2 * before


def test_hum_as_large_as_the_qrs_does_not_pass_for_part_of_the_average(mixture):
    phase = 2 * np.pi * 50 * np.arange(mixture.clean.size) / FS_HZ
    noisy = mixture.clean + np.ptp(mixture.clean) * np.sin(phase)
    assert mixture.gain_db(noisy, cancel(noisy, np.cos(phase), FS_HZ).cleaned[0]) > 15


def test_a_mains_reference_cancels_the_hum(data):
    assert real_emg.mains_gain_db(data) > 15


def test_the_first_seconds_are_cleaned_too(simulated):
    noisy, reference = (x[:5000] for x in mixed(simulated, **PERFECT))
    left = cancel(noisy, reference, FS_HZ, heart=False).cleaned[0] - simulated.clean[:5000]
    assert left[:1000].var() < 0.1 * (noisy[:1000] - simulated.clean[:1000]).var()


def test_a_path_that_changes_sign_has_no_coherence_but_is_followed():
    source, own = np.random.default_rng(0).standard_normal((2, 120_000))
    lead = np.repeat([1, -1], 60_000) * source + 0.1 * own
    result = cancel(lead, source, FS_HZ, heart=False)
    assert diagnostics.coherence(lead, source, FS_HZ)[1] < 0.01
    assert result.cleaned[0, -30_000:].std() == pytest.approx(0.1, rel=0.05)


def test_coherence_is_scipys_and_the_coherent_share_is_the_noises(simulated):
    noisy, reference = mixed(simulated, 0, **PERFECT)
    found, explained = diagnostics.coherence(noisy, reference, FS_HZ)
    hz, expected = coherence(noisy, reference, FS_HZ, nperseg=500, noverlap=0)
    assert_allclose(diagnostics.frequencies_hz(FS_HZ), hz)
    assert_allclose(found[:125], expected[:125], atol=1e-3)
    assert explained == pytest.approx(0.5, abs=0.03)


def test_gaps_and_dead_channels_spoil_only_themselves(simulated):
    noisy, reference = mixed(simulated)
    noisy[50_000:60_000], reference[70_000] = np.nan, np.nan
    dead = np.full(noisy.size, np.nan)
    cleaned = cancel([dead, noisy], [reference, dead], FS_HZ).cleaned
    assert_array_equal(np.isnan(cleaned), np.isnan([dead, noisy]))
    after, before = (np.nanvar(x - simulated.clean) for x in (cleaned[1], noisy))
    assert after < before / 30


@settings(max_examples=5)
@given(st.sampled_from([-1e3, -1, 1e-3]), st.sampled_from([-1e-4, 1, 1e4]))
def test_scale_and_polarity_do_not_matter(simulated, own, other):
    noisy, reference = (x[:30_000] for x in mixed(simulated, crosstalk=0.3))
    scaled = cancel(own * noisy, other * reference, FS_HZ).cleaned
    assert_allclose(scaled / own, cancel(noisy, reference, FS_HZ).cleaned, atol=1e-3)
