import numpy as np
import pytest
from heartbeats import signals_of
from scipy.signal import resample_poly

from beatstack import analyse
from beatstack.errors import NotApplicable
from beatstack.methods import simulate
from beatstack.methods.averaging import average_beats
from beatstack.methods.late_potentials import _threshold, measure, simson_passes
from beatstack.methods.lead_names import xyz_leads

LAG_MS = np.arange(-300, 450)


def burst(start_ms, stop_ms, size_uv):
    """Three phases of 100 Hz, whose vector magnitude is `size_uv`."""
    phase = 2 * np.pi * (0.1 * LAG_MS + np.arange(3)[:, None] / 3)
    return size_uv * np.sqrt(2 / 3) * np.sin(phase) * ((start_ms <= LAG_MS) & (stop_ms > LAG_MS))


def beat(noise_uv=0.3):
    return burst(-40, 40, 150) + np.random.default_rng(0).normal(0, noise_uv, (3, len(LAG_MS)))


def test_the_filter_rings_only_inside_the_qrs():
    forward, backward = simson_passes(burst(-40, 40, 150), 1000)
    assert not forward[:, LAG_MS < -40].any()
    assert not backward[:, LAG_MS > 40].any()


def test_the_noise_is_taken_from_the_st_segment_though_it_is_quieter_later():
    noise = np.random.default_rng(0).normal(0, 0.5, (3, len(LAG_MS))) * (LAG_MS < 270)
    result = measure(burst(-40, 40, 150) + noise, 1000, 300)
    assert 100 <= LAG_MS[result.noise_window[0]] < LAG_MS[result.noise_window[1]] <= 251


def test_the_threshold_is_three_sds_above_the_noises_mean_and_a_microvolt_at_least():
    assert _threshold(np.array([1.0, 3.0])) == 5 and _threshold(np.array([0.1, 0.3])) == 1


def test_a_plain_qrs_meets_no_criterion():
    result = measure(beat(), 1000, 300)
    assert result.filtered_qrs_ms == pytest.approx(80, abs=4)
    assert result.criteria_met == 0


@pytest.mark.parametrize("fs_hz", [1000, 2000])
def test_a_late_potential_meets_all_three(fs_hz):
    leads = resample_poly(beat() + burst(40, 85, 12), fs_hz, 1000, axis=1)
    result = measure(leads, fs_hz, round(0.3 * fs_hz))
    assert result.filtered_qrs_ms == pytest.approx(125, abs=6)
    assert result.rms40_uv == pytest.approx(12, rel=0.1)
    assert result.las40_ms == pytest.approx(45, abs=4)
    assert result.criteria_met == 3


@pytest.mark.parametrize(
    ("qrs_ms", "tail_ms", "tail_uv", "met"),
    [
        (110, 0, 0, 0),
        (111, 0, 0, 1),  # over 114 ms
        (60, 36, 30, 0),
        (60, 37, 30, 1),  # under 40 µV for over 38 ms
        (56, 50, 22, 1),
        (56, 50, 20.5, 2),  # and under 20 µV in the last 40 ms
    ],
)
def test_each_criterion_turns_at_breithardts_limit(qrs_ms, tail_ms, tail_uv, met):
    """Each end is that of a mean over 5 ms, and lies about 2 ms outside its burst."""
    end_ms = qrs_ms - 40
    leads = burst(-40, end_ms, 150) + burst(end_ms, end_ms + tail_ms, tail_uv)
    noise = np.random.default_rng(0).normal(0, 0.3, leads.shape)
    assert measure(leads + noise, 1000, 300).criteria_met == met


@pytest.mark.parametrize("hz", [20, 40, 100, 250, 350])
def test_the_filter_is_a_butterworth_with_four_poles_at_40_and_250_hz(hz):
    low, high, warped = np.tan(np.pi * np.array([40, 250, hz]) / 1000)
    gain = (1 + ((warped**2 - low * high) / (warped * (high - low))) ** 8) ** -0.5
    tone = np.sin(2 * np.pi * hz / 1000 * np.arange(2000))[None]
    for passed in simson_passes(tone, 1000):
        assert np.sqrt(2) * passed[0, 500:1500].std() == pytest.approx(gain, rel=1e-3)


def test_an_offset_does_not_ring():
    for passed in simson_passes(np.full((3, 750), 200.0), 1000):
        assert not passed.any()


@pytest.mark.parametrize(("tail_uv", "las40_ms"), [(33, 45), (44, 0)])
def test_las40_counts_a_tail_only_under_40_uv(tail_uv, las40_ms):
    leads = beat() + burst(40, 85, tail_uv)
    assert measure(leads, 1000, 300).las40_ms == pytest.approx(las40_ms + 4, abs=4)


@pytest.mark.parametrize(("size_uv", "qrs_ms"), [(1.1, 80), (2.8, 140)])
def test_a_wave_beside_the_qrs_counts_only_beyond_3_sds_of_the_noise(size_uv, qrs_ms):
    """Where there is no wave, the magnitude swings about 0.85 µV with an SD of 0.35."""
    swing_uv = 0.85 + 0.5 * np.sin(2 * np.pi * LAG_MS / 20)
    sizes_uv = np.select([np.abs(LAG_MS + 0.5) < 40, np.abs(LAG_MS) < 70], [150, size_uv], swing_uv)
    result = measure(burst(-300, 450, sizes_uv), 1000, 300)
    assert result.filtered_qrs_ms == pytest.approx(qrs_ms, abs=8)


@pytest.mark.parametrize("fiducial_ms", [-39, 84])
def test_any_fiducial_point_in_the_qrs_gives_its_ends(fiducial_ms):
    """The next beat's QRS lies in the window too."""
    leads = beat() + burst(40, 85, 12) + burst(400, 450, 150)
    result = measure(leads, 1000, 300 + fiducial_ms)
    assert (result.onset - 300, result.offset - 300) == pytest.approx((-42, 86), abs=2)
    assert result.noise_window == measure(leads, 1000, 300).noise_window


@pytest.mark.parametrize(("lull_ms", "end_ms"), [(5, 90), (25, 40)])
def test_a_faint_wave_joins_the_qrs_only_across_a_short_lull(lull_ms, end_ms):
    leads = burst(-40, 20, 150) + burst(20, 40, 2) + burst(40 + lull_ms, 90, 2)
    assert measure(leads, 1000, 300).offset - 300 == pytest.approx(end_ms, abs=8)


def test_the_passes_meet_40_ms_into_the_qrs():
    leads = burst(-40, 85, np.interp(LAG_MS, (-40, 0, 85), (60, 150, 20)))
    result = measure(leads, 1000, 300)
    meeting = round(result.onset) + 40
    forward, backward = (np.linalg.norm(one, axis=0) for one in simson_passes(leads, 1000))
    magnitude = result.vector_magnitude_uv
    np.testing.assert_allclose(magnitude[: meeting - 1], forward[: meeting - 1], atol=0.01)
    np.testing.assert_allclose(magnitude[meeting + 1 :], backward[meeting + 1 :], atol=0.01)


def test_an_average_needs_150_ms_before_the_qrs():
    assert measure(beat()[:, 140:], 1000, 160).filtered_qrs_ms == pytest.approx(82, abs=3)
    with pytest.raises(NotApplicable, match=r"0\.15 s before"):
        measure(beat()[:, 160:], 1000, 140)


def test_a_late_potential_counts_after_a_lull():
    assert measure(beat() + burst(90, 115, 8), 1000, 300).offset == pytest.approx(415, abs=3)


@pytest.mark.parametrize("mains_hz", [50, 60])
def test_a_remnant_of_the_mains_changes_no_figure(mains_hz):
    leads = beat() + burst(40, 85, 12)
    hum = np.outer([3, -2, 1], np.sin(2 * np.pi * mains_hz / 1000 * LAG_MS + 1))
    plain, hummed = measure(leads, 1000, 300), measure(leads + hum, 1000, 300)
    assert hummed.filtered_qrs_ms == plain.filtered_qrs_ms
    assert hummed.rms40_uv == pytest.approx(plain.rms40_uv, rel=0.01)


def test_an_early_p_wave_is_not_taken_for_the_mains():
    phase = 2 * np.pi * (0.05 * LAG_MS + np.arange(3)[:, None] / 3)
    p_wave = 8 * np.sin(phase) * np.exp(-0.5 * ((LAG_MS - 320) / 15) ** 2)
    plain, fast = measure(beat(), 1000, 300), measure(beat() + p_wave, 1000, 300)
    assert fast.filtered_qrs_ms == pytest.approx(plain.filtered_qrs_ms, abs=1)
    assert fast.noise_uv == pytest.approx(plain.noise_uv, rel=0.2)


def test_figures_are_withheld_in_noise():
    result = measure(beat(noise_uv=2), 1000, 300)
    assert "must be under 1 µV" in result.withheld
    assert np.isnan([result.filtered_qrs_ms, result.rms40_uv, result.las40_ms]).all()


def test_figures_are_withheld_without_a_qrs():
    assert "no QRS" in measure(beat() - burst(-40, 40, 150), 1000, 300).withheld


@pytest.mark.parametrize(("fs_hz", "size", "why"), [(500, 750, "1000 Hz"), (1000, 500, "0.25 s")])
def test_a_low_rate_or_a_short_window_is_not_applicable(fs_hz, size, why):
    with pytest.raises(NotApplicable, match=why):
        measure(beat()[:, :size], fs_hz, 300)


def test_frank_leads_are_recognised_by_name():
    assert xyz_leads(["i", "vz", "VX", "vy"]) == (2, 3, 1)
    assert xyz_leads(["ECG X", "ECG Y", "ECG Z"]) == (0, 1, 2)
    assert xyz_leads(["acc x", "acc y", "acc z"]) is None


def test_the_simulated_late_potential_is_recovered_and_none_is_invented():
    def measured(record):
        places = 1000 * record.beat_times_s
        result = average_beats(record.leads, places, -300, 450, kind="weighted", core=(-75, 75))
        return measure(1000 * result.average, 1000, 300)

    record = simulate.xyz(1)
    result = measured(record)
    assert result.rms40_uv == pytest.approx(record.late_uv, rel=0.1)
    assert result.offset - 300 == pytest.approx(record.late_ms[1], abs=4)
    assert measured(simulate.xyz(1, late_uv=0)).criteria_met == 0


def ptb_figures(data, record, **settings):
    overrides = {"align.methods": "weighted_ml", "input.channels": "vx,vy,vz"} | settings
    analysis = analyse(data / f"{record}.hea", settings=overrides)
    assert analysis["late_potentials"].attrs["warnings"] == []
    return analysis["late_potentials"].figures


@pytest.mark.parametrize("change", [{"input.channels": "v3,vx,vy,vz"}, {"filter.notch_hz": 50}])
@pytest.mark.parametrize("record", ["ptbdb/s0010_re", "ptbdb/s0291lre", "ptbdb_more/s0336lre"])
def test_a_further_lead_or_the_notch_changes_no_figure(data, record, change):
    plain, changed = ptb_figures(data, record), ptb_figures(data, record, **change)
    assert changed["filtered_qrs_ms"] == pytest.approx(plain["filtered_qrs_ms"], abs=2)
    assert changed["rms40_uv"] == pytest.approx(plain["rms40_uv"], rel=0.05)
    assert changed["late_criteria_met"] == plain["late_criteria_met"]


@pytest.mark.parametrize(("record", "met"), [("ptbdb/s0291lre", 0), ("ptbdb_more/s0014lre", 3)])
def test_a_healthy_heart_and_an_infarct_with_a_late_potential_are_told_apart(data, record, met):
    assert ptb_figures(data, record)["late_criteria_met"] == met


def test_strong_mains_withholds_the_figures_until_the_notch_is_set(data):
    settings = {"align.methods": "weighted_ml"}
    clean = analyse(data / "ptbdb/s0460_re.hea", channels=["vx", "vy", "vz"], settings=settings)
    signals = clean["signals"].copy(deep=True)
    time = signals["time"].values
    phase = 2 * np.pi * 50.03 * time + 2 * np.sin(time / 10)
    signals["signal"].values[:] += np.outer([0.2, -0.1, 0.05], np.sin(phase))
    assert "set filter.notch_hz" in analyse(signals, settings=settings)["late_potentials"].withheld
    notched = analyse(signals, settings=settings | {"filter.notch_hz": 50})["late_potentials"]
    assert notched.figures == pytest.approx(clean["late_potentials"].figures, rel=0.05)


def test_an_animal_is_skipped():
    record = simulate.xyz(1)
    signals = signals_of(record.leads[:, :20_000], 1000 / 0.6, "xyz")
    analysis = analyse(signals, settings={"species": "dog", "align.methods": "weighted_ml"})
    with pytest.raises(ValueError, match=r"does not apply.*humans only"):
        analysis["late_potentials"]


@pytest.mark.parametrize("denoiser", ["projection", "ensemble"])
def test_a_denoiser_that_distorts_microvolts_is_skipped(denoiser):
    signals = signals_of(simulate.xyz(1).leads[:, :12_000], 1000, "xyz")
    settings = {"analysis_signal": "denoised", "denoise.method": denoiser}
    analysis = analyse(signals, settings=settings | {"align.methods": "weighted_ml"})
    with pytest.raises(ValueError, match=f"does not apply.*{denoiser} distorts"):
        analysis["late_potentials"]
