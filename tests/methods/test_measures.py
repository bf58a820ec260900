"""The measures of an average, on waveforms whose figures are known in closed form."""

import numpy as np
import pytest
from made_averages import QRS, P, T, heartbeat, hump, measured, one_lead
from scipy.ndimage import uniform_filter1d

from beatstack.methods.measures import breaths, evoked, series, vectors
from beatstack.methods.measures.figure import Missing
from beatstack.methods.measures.resampling import margin, replicates, resampled_mean
from beatstack.methods.species import SPECIES


def test_each_boundary_lies_just_outside_its_wave():
    found = measured(heartbeat)
    for wave, (start, stop) in zip(("p", "qrs", "t"), (P, QRS, T), strict=True):
        assert 0 < start - found[f"{wave}_onset_ms"] < 20
        assert 0 < found[f"{wave}_end_ms"] - stop < 20


@pytest.mark.parametrize("fs_hz", [250, 1000])
def test_intervals_follow_the_waves_and_not_the_sampling_rate(fs_hz):
    usual = measured(heartbeat, 500)
    long = measured(lambda lag: heartbeat(lag, (-380, -280), (350, 550)), fs_hz, 1331)
    assert long["pr_ms"] - usual["pr_ms"] == pytest.approx(180, abs=2)
    assert long["qt_ms"] - usual["qt_ms"] == pytest.approx(200, abs=2)
    assert long["qrs_ms"] == pytest.approx(usual["qrs_ms"], abs=2)
    assert long["qtc_ms"] == pytest.approx(long["qt_ms"] / 1.1)


def test_amplitudes_count_from_pr_and_angles_are_those_of_the_areas():
    found = measured(heartbeat)
    np.testing.assert_allclose(found["p_amplitude"], [0.1, 0.1, 0], atol=0.005)
    np.testing.assert_allclose(found["r_amplitude"], [1.5, 0.5, 0.25], atol=0.01)
    np.testing.assert_allclose(found["s_amplitude"], [-0.4, -0.5, -0.25], atol=0.01)
    np.testing.assert_allclose(found["t_amplitude"], [0.2, 0.346, 0], atol=0.005)
    angles = [found[f"{name}_deg"] for name in ("p_axis", "qrs_axis", "t_axis", "qrs_t_angle")]
    np.testing.assert_allclose(angles, [45, 0, 60, 60], atol=1)
    raised = measured(lambda lag: heartbeat(lag, st=0.1))
    np.testing.assert_allclose(raised["st_level"], 0.1, atol=0.003)


def test_a_pacing_spike_moves_no_amplitude():
    found = measured(lambda lag: heartbeat(lag, p=None, st=0.1) + 2 * (np.abs(lag + 55) <= 1))
    assert found["pr_ms"] is Missing.PACED
    np.testing.assert_allclose(found["st_level"], 0.1, atol=0.003)


def test_a_q_wave_is_no_s_wave_but_a_qs_wave_is():
    def shape(lag):
        leads = heartbeat(lag)
        leads[1] = np.interp(lag, (-45, -25, 10, 45), (0, -0.4, 1, 0))
        leads[2] = np.interp(lag, (-45, 0, 45, 200, 350), (0, -1, 0.1, 0.1, 0))
        return leads

    np.testing.assert_allclose(measured(shape)["s_amplitude"][1:], [0, -1], atol=0.015)


def fibrillation(lag, rng):
    return np.outer([0.03, 0.06, 0.08], np.sin(2 * np.pi * (lag / 160 + rng.random())))


def flutter(lag, _):
    return np.outer([0.02, 0.06, 0.03], np.sin(2 * np.pi * lag / 200))


@pytest.mark.parametrize(
    ("atrial", "irregular"), [(None, 0), (fibrillation, 0.2), (fibrillation, 0), (flutter, 0)]
)
def test_there_is_no_pr_without_a_p_wave(atrial, irregular):
    found = measured(lambda lag: heartbeat(lag, p=None), irregular=irregular, atrial=atrial)
    assert found["pr_ms"] is found["p_amplitude"] is found["p_axis_deg"] is Missing.NO_P
    assert found["qrs_ms"] == pytest.approx(measured(heartbeat)["qrs_ms"], abs=10)


def test_a_pacing_stimulus_is_neither_p_nor_qrs():
    found = measured(lambda lag: heartbeat(lag, p=None) + 2 * hump(lag, (-58, -54)))
    assert found["pr_ms"] is Missing.PACED
    assert found["qrs_onset_ms"] == pytest.approx(-45, abs=3)


def test_neither_a_faint_wave_of_the_baseline_nor_noise_is_a_t_wave():
    faint = one_lead((0.15, *P), (0.01, *T))
    assert measured(lambda lag: 100 * faint(lag))["qt_ms"] is Missing.NO_T

    def noise(lag, rng):
        return uniform_filter1d(rng.normal(0, 0.5, (3, len(lag))), 40)

    assert (
        measured(lambda lag: heartbeat(lag, t=(2000, 2200)), atrial=noise)["qt_ms"] is Missing.NO_T
    )


def test_there_is_no_qt_without_a_t_wave():
    found = measured(lambda lag: heartbeat(lag, t=(2000, 2200)))
    assert found["qt_ms"] is found["qtc_ms"] is found["qrs_t_angle_deg"] is Missing.NO_T


@pytest.mark.parametrize(
    "humps",
    [
        [(0.3, 150, 330), (0.3, 380, 520)],  # U is as large as T
        [(-0.3, 130, 300), (0.25, 300, 560)],  # biphasic
    ],
)
def test_a_t_wave_with_two_ends_gets_no_qt(humps):
    found = measured(one_lead((0.15, *P), *humps))
    assert found["qt_ms"] is found["qtc_ms"] is Missing.VAGUE_T
    assert found["pr_ms"] == pytest.approx(155, abs=15)


def test_a_small_u_wave_leaves_qt_as_it_is():
    plain, with_u = (measured(one_lead((0.3, *T), (u, 380, 520)))["qt_ms"] for u in (0, 0.04))
    assert with_u == pytest.approx(plain, abs=3)


def test_half_of_a_split_p_wave_gives_no_pr():
    found = measured(one_lead((0.1, -250, -200), (0.15, -165, -95), (0.3, *T)))
    assert found["pr_ms"] is Missing.VAGUE_P


def test_a_sharp_r_wave_is_no_stimulus():
    qrs = (-40, -20, -6, 0, 6, 25, 45), (0, -0.1, 0.5, 1.5, 0.4, -0.2, 0)
    found = measured(one_lead((0.15, *P), (0.3, *T), qrs=qrs))
    assert found["qrs_onset_ms"] == pytest.approx(-40, abs=10)
    assert found["pr_ms"] == pytest.approx(160, abs=15)


def test_noise_alone_has_no_figure():
    assert set(measured(lambda lag: np.zeros((3, len(lag)))).values()) == {Missing.NO_QRS}


def test_a_mouse_has_a_scaled_humans_intervals_and_no_qtc():
    human, mouse = (measured(heartbeat, species=name) for name in ("human", "mouse"))
    for name in ("pr_ms", "qrs_ms", "qt_ms", "rr_ms"):
        assert mouse[name] == pytest.approx(SPECIES["mouse"].scale * human[name], rel=0.01)
    assert mouse["qtc_ms"] is Missing.HUMANS_ONLY


def test_the_vector_needs_its_leads_in_one_unit():
    names = ["V6", "ECG I", "II", "aVR", "V1", "V2", "V3", "V4", "V5"]
    to_x = vectors.to_xyz(names, ["mV"] * 9)[0]
    np.testing.assert_allclose(to_x[:4], [0.54, 0.38, -0.07, 0])
    assert vectors.to_xyz(names[1:], ["mV"] * 8) is Missing.NO_VECTOR
    assert vectors.to_xyz(names, ["1"] + ["mV"] * 8) is Missing.NO_VECTOR


def test_an_axis_near_180_degrees_keeps_a_narrow_interval():
    assert np.ptp(vectors.frontal_axis(np.array([[-1, 0.01, 0], [-1, -0.01, 0]]))) < 2


@pytest.mark.parametrize("beats", [5, 16, 300])
def test_the_interval_of_a_mean_covers_the_truth_95_times_in_100(beats):
    trials = np.random.default_rng(beats).standard_normal((beats, 1, 4000))
    places, usable = 4000 * np.arange(beats), np.ones((beats, 1), bool)
    waves = replicates(trials.mean(axis=0), trials.reshape(1, -1), places, 0, usable)
    assert np.mean(np.abs(waves[0]) < margin(waves, beats)) == pytest.approx(0.95, abs=0.015)


def test_the_interval_of_a_mean_of_few_beats_is_students():
    assert margin(resampled_mean(np.array([1.0, 2, 3, 6])), 4) == pytest.approx(3.437, abs=0.001)


def test_a_windows_name_chooses_the_peak_and_a_slope_is_none():
    lag = np.arange(0, 600, 4.0)
    wave = 2 * np.exp(-(((lag - 301) / 30) ** 2)) - np.exp(-(((lag - 153) / 20) ** 2))
    waves = np.array([[wave, -wave, lag]])
    windows = dict.fromkeys(("P3", "N1", "peak"), (100, 400))
    found = evoked.measure(waves, lag, windows).by_lead
    np.testing.assert_allclose(found["P3_latency_ms"][0], [301, 153, np.nan], atol=0.1)
    np.testing.assert_allclose(found["N1_latency_ms"][0], [153, 301, np.nan], atol=0.1)
    np.testing.assert_allclose(found["peak_latency_ms"][0], [301, 301, np.nan], atol=0.1)
    assert found["P3_amplitude"][0, 0] == pytest.approx(40 * np.pi**0.5 / 304, rel=0.01)


@pytest.mark.parametrize("is_flow", [True, False])
def test_flow_and_volume_give_the_same_inspiration(is_flow):
    lag = np.arange(-2400, 3600, 20.0)
    flow = hump(lag % 4000, (0, 1200)) - 0.6 * hump(lag % 4000, (1200, 3200))
    wave = flow if is_flow else np.cumsum(flow) * 0.02
    found = breaths.measure(np.tile(wave, (16, 1, 1)), lag, np.full(20, 4000.0), is_flow)
    assert found.whole["inspiration_ms"][0] == pytest.approx(1200, abs=40)
    assert found.whole["expiration_ms"][0] == pytest.approx(2800, abs=40)
    assert found.by_lead["swing"][0, 0] == pytest.approx(1.6 if is_flow else 2.4 / np.pi, rel=0.01)


def test_a_wave_is_timed_below_a_sample_and_a_beat_with_a_gap_is_not():
    rng = np.random.default_rng(1)
    late, lag = rng.normal(0, 1, 30), np.arange(200)
    beats = np.exp(-(((lag - 100 - late[:, None]) / 8) ** 2)) + rng.normal(0, 0.01, (30, 200))
    beats[7, 100] = np.nan
    found = series.delays(beats.reshape(1, -1), 200.0 * np.arange(30), (80, 120), 6, "weighted_ml")
    assert np.isnan(found).nonzero()[0].tolist() == [7]
    assert np.nanstd(found - late) < 0.1


def test_a_beat_whose_wave_is_hidden_or_absent_is_not_timed():
    rng = np.random.default_rng(1)
    late, lag = rng.normal(0, 1, 40), np.arange(200)
    beats = np.exp(-(((lag - 100 - late[:, None]) / 8) ** 2))
    beats[3] = 0
    beats += rng.normal(0, 0.01, beats.shape)
    beats[10:16] += uniform_filter1d(rng.normal(0, 2, (6, 200)), 5)
    places = 200.0 * np.arange(40)
    found = series.delays(beats.reshape(1, -1), places, (80, 120), 6, "weighted_ml", None, 0.6)
    assert np.isnan(found).nonzero()[0].tolist() == [3, *range(10, 16)]
    assert np.nanstd(found - late) < 0.1
