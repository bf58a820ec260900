"""Known answers for other shapes, leads and settings, and for what is withheld."""

from unittest.mock import patch

import numpy as np
import pytest
from known import theory
from known.answers import mean_between
from known.records import (
    BELT,
    FLOW,
    HEARTS,
    LATE,
    MUSCLE,
    ODDBALL,
    PLAIN,
    SHORT,
    TRIGGERED,
    Record,
    framed,
)
from known.shapes import TWELVE, Beat, Breath, Drawn, Spike, degrees_between, frontal_deg
from pytest import approx

from beatstack.chain.stages import loaded
from beatstack.methods.alignment.stage import cut_beats
from beatstack.methods.measures import resampling

SIX = Record("six", framed([Beat()] * 6), HEARTS.channels, 500, 0.0004, PLAIN)


def warnings(record):
    datasets = filter(None, record.results.datasets.values())
    return [text for dataset in datasets for text in dataset.attrs["warnings"]]


@pytest.mark.parametrize("record", [HEARTS, TRIGGERED, MUSCLE, LATE, ODDBALL, FLOW, BELT])
def test_a_sound_record_has_no_warning(record):
    assert warnings(record) == []


@pytest.mark.parametrize("record", [HEARTS, ODDBALL, FLOW])
def test_no_figure_depends_on_the_order_of_the_replicates(record, monkeypatch):
    """So each is measured on the average itself, and on no replicate in its place."""

    def figures(results):
        return [[row[key] for key in ("value", "high")] for row in results.measures]

    before = figures(record.results)
    monkeypatch.setattr(resampling, "_SIGNS", resampling._SIGNS[[0, *range(15, 0, -1)]])
    np.testing.assert_allclose(figures(record.but().results), before, rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize(("lowpass_hz", "step"), [(32, 1), (30, 2)])
def test_alignment_reaches_a_quarter_of_the_interval_on_eight_samples_a_cycle(lowpass_hz, step):
    settings = {"align.window_ms": (-300, 300), "align.max_shift_ms": 290}
    with patch.object(loaded("align"), "cut_beats", wraps=cut_beats) as cut:
        assert SHORT.but(settings | {"filter.lowpass_hz": lowpass_hz}).results
    assert cut.call_args.args[4:6] == (approx(0.8 / 4 * SHORT.fs_hz), step)


def test_a_lead_of_noise_and_a_useless_reference_are_warned_of():
    settings = {"input.channels": "V2,V1,V6,V5", "input.reference": "EMG", "scores.lead": "V5"}
    useless, noise = warnings(SHORT.but(settings, channels=(*SHORT.channels, "V5", "EMG")))
    assert "explains none of the noise" in useless and "V5 looks like noise" in noise


def test_a_cropped_record_has_the_figures_and_intervals_of_that_phase():
    start_s = HEARTS.times_s[16] - 0.1
    cropped = HEARTS.but({"input.time_range_s": (start_s, HEARTS.time_s[-1])})
    for key in (("qt_ms", ""), ("t_amplitude", "V2")):
        row, phase = cropped.row("all", *key), HEARTS.row("phase=second", *key)
        assert [row["low"], row["high"]] == approx([phase["low"], phase["high"]], rel=1e-3)


def test_a_rat_is_scored_against_its_labels_in_its_own_time():
    class Rat(Spike):
        def leads(self, lag):
            return super().leads(4 * lag)

    class LateLabels(Record):
        def labels(self):
            late_s = np.resize([0.03, 0.03, 0.03, 0.045], 20)  # a rat is allowed 37.5 ms
            return self.times_s + late_s, ["N"] * 20

    settings = {"species": "rat", "align.methods": "weighted_ml", "adaptive.bases": "impulse"}
    record = LateLabels("rat", [Rat(200)] * 20, SHORT.channels, 2000, 0.01, settings)
    summary = record.results.summary
    assert (summary["species"], summary["sensitivity"], summary["precision"]) == ("rat", 75, 75)
    assert summary["rate_per_min"] == approx(300, abs=0.1)
    assert record.row("all", "rr_ms")["value"] == approx(200, abs=0.1)


def test_an_interval_that_hides_a_beat_is_no_rr():
    record = SHORT.but(repetitions=[Spike()] * 8 + [Spike(1600)] + [Spike()] * 8)
    assert record.row("all", "rr_ms")["value"] == approx(800)


def test_the_default_low_pass_stays_where_the_rate_allows_it():
    record = SHORT.but({"filter.lowpass_hz": "auto"}, fs_hz=600)
    assert record.results.summary["lowpass_hz"] == 250


@pytest.mark.parametrize(
    ("record", "settings", "message"),
    [
        (SHORT, {"filter.lowpass_hz": 300}, "Nyquist frequency, 250 Hz"),
        (SHORT, {"scores.template_range_s": (0.5, 1)}, "under two kept beats"),
        (SHORT, {"beats.labels": "V"}, "events are N .18 times"),
        (ODDBALL, {"measures.windows_ms": {"N1": (100, 106)}}, "under 3 samples"),
    ],
)
def test_a_setting_that_the_record_cannot_meet_gives_no_figures(record, settings, message):
    with pytest.raises(ValueError, match=message):
        warnings(record.but(settings))


@pytest.mark.parametrize("settings", [{"filter.highpass_hz": 20}, {"filter.lowpass_hz": 240}])
def test_a_filter_that_cuts_into_simsons_band_leaves_no_late_potentials(settings):
    record = LATE.but(settings, repetitions=LATE.repetitions[:5])
    assert "rms40_uv" not in record.results.summary


def test_franks_leads_are_the_vector_itself():
    class Frank(Beat):
        def leads(self, lag):
            return self.dipole(lag)[::-1]

    beat = Frank()
    record = SIX.but(repetitions=[beat] * 8, channels=("Z", "Y", "X"))
    axis, angle = (record.row("all", name)["value"] for name in ("qrs_axis_deg", "qrs_t_angle_deg"))
    assert axis == approx(frontal_deg(beat.qrs_area), abs=0.2)
    assert angle == approx(degrees_between(beat.qrs_area, beat.t), abs=0.3)


@pytest.mark.parametrize(("gain", "noise"), [(1.1, 0.02), (1.6, 0.0004), (2.5, 0.02)])
@pytest.mark.parametrize("size", [0.2, 10])
def test_a_limb_lead_on_another_scale_is_found_at_any_size(gain, noise, size):
    def scaled(signals, time_s):
        signals[2, (time_s - 0.05) % 1 < 0.11] *= gain  # in the QRS alone
        signals *= size

    record = SIX.but(fault=scaled, noise=noise)
    reason = "the leads are not on one scale" if gain > 1.1 else ""
    assert record.row("all", "r_amplitude", "I")["reason"] == reason


# The heights at -30, -10, 10, 30 and 50 ms, the level of ST after them, and then R and S.
COMPLEXES = {
    "qRs": ((-0.3, 1, 1, -0.2, -0.2), 0, 1, -0.2),
    "rS": ((0.1, 0.1, -1.5, -1.5, 0), 0, 0.1, -1.5),
    "small_qRs": ((-0.04, 0.1, 0.1, -0.02, -0.02), 0, 0.1, -0.02),
    "rSR": ((0.3, -0.6, -0.6, 1, 1), 0, 1, -0.6),
    "QS_under_a_raised_ST": ((-1, -1, -1, -1, 0.2), 0.2, 0.2, -1),
    "QR_under_a_raised_ST": ((-1, -1, 0.5, 0.5, 0.5), 0.5, 0.5, 0),
    "QrS_under_a_raised_ST": ((-1, 0.15, -0.3, -0.3, 0.25), 0.25, 0.25, -0.3),
    "R_under_a_raised_ST": ((1, 1, 1, 0.2, 0.2), 0.2, 1, 0),
}


def test_r_and_s_are_those_of_each_kind_of_complex():
    corners = (-45, -30, -10, 10, 30, 50, 60, 150, 400)
    heights = [(0, *qrs, st, st, 0) for qrs, st, _, _ in COMPLEXES.values()]
    settings = {"input.channels": list(COMPLEXES)}
    record = SIX.but(
        settings, repetitions=[Drawn(corners, heights)] * 6, channels=tuple(COMPLEXES), fs_hz=1000
    )
    for name, (_, _, r, s) in COMPLEXES.items():
        found = [record.row("all", f"{wave}_amplitude", name)["value"] for wave in "rs"]
        assert found == approx([r, s], abs=0.012), name


def test_a_pointed_t_wave_is_its_mean_over_8_ms():
    beat = Drawn((-40, 0, 40, 150, 250, 350), [(0, 2, 0, 0, -1, 0)])
    record = SIX.but(repetitions=[beat] * 6, channels=("V2",), fs_hz=1000)
    assert record.row("all", "t_amplitude", "V2")["value"] == approx(-0.98, abs=0.001)


def test_an_r_between_two_samples_has_its_full_height():
    class Round(Spike):
        def leads(self, lag):
            return np.clip(1 - ((lag - 2) / 20) ** 2, 0, None)[None]

    record = SIX.but(repetitions=[Round()] * 6, channels=("V2",), fs_hz=250, noise=1e-4)
    assert record.row("all", "r_amplitude", "V2")["value"] == approx(1, abs=3e-4)


def test_st_is_a_mean_over_one_cycle_of_50_hz():
    class Humming(Beat):
        def leads(self, lag):
            """A sine and a cosine, which no one shift of the window can both hide."""
            hum = np.sin(2 * np.pi * lag / 20 + np.c_[[0, np.pi / 2]])
            return super().leads(lag)[[9, 9]] + 0.01 * hum * (np.abs(lag - 130) < 40)

    record = SIX.but(repetitions=[Humming()] * 6, channels=("V3", "V4"), noise=1e-4)
    truth = Beat().leads(np.array([record.row("all", "qrs_end_ms")["value"] + 60]))[9, 0]
    for lead in record.channels:
        assert record.row("all", "st_level", lead)["value"] == approx(truth, abs=3e-4)


def test_a_beat_with_a_gap_is_not_in_its_leads_interval():
    def gap(signals, time_s):
        signals[9, np.abs(time_s - 2.7) < 0.01] = np.nan  # between two of the narrow windows

    gains = [1, 0.9, 1, 1, 1.1, 1.05, 0.95, 1]
    record = SIX.but(repetitions=[Beat(gain=gain) for gain in gains], fault=gap)
    row, truths = record.row("all", "r_amplitude", "V4"), TWELVE[9] @ Beat().r * np.array(gains)
    assert row["n_beats"] == 4
    assert row["high"] - row["value"] == approx(theory.student_margin(truths[[1, 4, 5, 6]]), 0.02)


def test_amplitudes_count_from_the_pr_segment_and_not_from_before_p():
    corners = (-260, -200, -160, -120, -40, 0, 40, 60, 150, 250, 350)
    beat = Drawn(corners, [(0, 0.2, 0.2, -0.1, -0.1, 1, 0, 0, 0, 0.3, 0)])
    record = SIX.but({"average.baseline": False}, repetitions=[beat] * 6, channels=("V2",))
    assert record.row("all", "r_amplitude", "V2")["value"] == approx(1.1, abs=0.002)
    assert record.row("all", "st_level", "V2")["value"] == approx(0.1, abs=0.002)


@pytest.mark.parametrize("count", [3, 5])
def test_a_few_trials_have_students_interval(count):
    trials = ODDBALL.parts["label=N"][:count]
    record = Record("few", framed(trials), ODDBALL.channels, 250, 1e-6, ODDBALL.settings)
    row = record.row("all", "P3_amplitude", "Cz")
    margin = theory.student_margin([mean_between(trial, 298, 502)[0] for trial in trials])
    assert row["high"] - row["value"] == approx(margin, rel=0.02)


def test_only_the_chosen_label_is_averaged_and_two_marker_codes_need_a_choice():
    def codes(signals, time_s):
        since_s = time_s - ODDBALL.times_s[0] + 1e-6
        signals[2] = (since_s % 1.5 < 0.02) * (1 + since_s // 1.5 % 2)

    marked = ODDBALL.but({"input.marker": "Marker"}, channels=("Cz", "Pz", "Marker"), fault=codes)
    for record in (ODDBALL.but({"beats.labels": "V"}), marked.but({"beats.labels": "1"})):
        assert record.row("all", "P3_latency_ms", "Cz")["value"] == approx(402, abs=0.2)
    with pytest.raises(ValueError, match="Choose among them"):
        warnings(marked)


def test_a_windows_name_says_which_way_its_peak_points():
    record = ODDBALL.but({"measures.windows_ms": {"P3b": (80, 500), "any": (80, 500)}})
    found = [record.row("label=N", f"{name}_latency_ms", "Cz")["value"] for name in ("P3b", "any")]
    assert found == approx([383, 121], abs=0.2)


def test_a_difference_with_an_absent_label_is_of_no_trials():
    row = ODDBALL.but({"measures.difference": "A,N"}).row("difference=A-N", "P3_amplitude", "Cz")
    assert row["n_beats"] == 0 and np.isnan(row["value"])


@pytest.mark.parametrize(
    ("record", "signal", "units"), [(FLOW, "flow", "L"), (BELT, "volume", "L/s")]
)
def test_breath_signal_overrules_the_units(record, signal, units):
    told = record.but({"measures.breath_signal": signal}, units=units)
    assert told.row("all", "inspiration_ms")["value"] == approx(1200, abs=6)


def test_the_inspiration_is_the_one_at_the_mark_though_a_cough_is_faster():
    corners = (-2000, -1800, -1600, -500, 100, 700, 1000, 1300)
    breath = Drawn(corners, [(0, 0.9, 0, 0, 0.5, 0, -0.3, 0)], 4000)
    record = FLOW.but(repetitions=[breath] * 8)
    assert record.row("all", "inspiration_onset_ms")["value"] == approx(-500, abs=3)


def test_a_breath_marked_late_has_its_inspiration_and_a_swing_without_its_neighbours():
    shallow, deep = Breath(onset=-900, end=300, peak=0.3), Breath(onset=-500, end=700)
    breaths = framed([shallow, deep] * 16)
    record = ODDBALL.but(repetitions=breaths, channels=("flow",), noise=2e-4, fs_hz=50)
    record.settings = FLOW.settings
    assert record.row("label=N", "inspiration_ms")["value"] == approx(1200, abs=3)
    assert record.row("label=N", "swing", "flow")["value"] == approx(0.3 + 0.3 / 1.6, abs=0.005)


def test_breaths_are_neither_scored_nor_cleaned_as_heartbeats():
    results = FLOW.but({"beats.detector": "breaths", "denoise.method": "ensemble"}).results
    assert "sensitivity" not in results.summary and results.datasets["denoise"] is None


def test_a_flow_that_never_stops_has_a_swing_but_no_inspiration():
    breath = Drawn((-1000, 0, 1000), [(0, 0.3, 0)], 4000)
    record = FLOW.but(repetitions=[breath] * 8, fault=lambda flow, _: np.add(flow, 1, out=flow))
    assert record.row("all", "inspiration_ms")["reason"] == "no whole inspiration in the average"
    assert record.row("all", "swing", "mouth")["value"] == approx(0.3, abs=0.001)


@pytest.mark.parametrize(("record", "kept"), [(FLOW, 16), (SHORT, 15)])
def test_a_deep_breath_is_kept_and_a_beat_of_that_size_is_not(record, kept):
    def larger(signals, time_s):
        at, length = record.times_s[8], record.repetitions[8].before / 1000
        signals *= np.where(np.abs(time_s - at - length / 4) < length / 2, 3, 1)

    assert record.but(fault=larger).results.summary["n_kept"] == kept


def test_two_beats_are_enough_for_an_average():
    results = SHORT.but(repetitions=[Spike(900)] * 4).results
    assert results.methods["fiducial"]["n_averaged"] == 2
    assert {row["reason"] for row in results.measures} == {"under three beats"}


def test_another_shape_counts_from_its_own_pr_segment():
    """The wide beats are already under way where the others' PR segment lies."""
    narrow = Drawn((-30, 0, 30, 150, 250, 350), [(0, 1, 0, 0, 0.3, 0)])
    wide = Drawn((-90, -10, 10, 90, 150, 250, 350), [(0, -1.5, -1.5, 0, 0, 0.5, 0)])
    settings = {"beats.by_shape": True, "average.by": "class"}
    record = SHORT.but(settings, repetitions=[narrow, wide, narrow] * 6, channels=("V2",))
    average = record.results.datasets["average"]["part_average"].sel(part="class=1")
    assert [average.min(), average.max()] == approx([-1.5, 0.5], abs=0.01)
