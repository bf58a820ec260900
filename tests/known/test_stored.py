"""What the stages store beside the tables has known answers too."""

import numpy as np
import pytest
from known import theory
from known.answers import SCORED
from known.records import EXERCISE, HEARTS, LATE, MUSCLE, ODDBALL, SHORT, TRIGGERED, framed
from known.shapes import Beat, Drawn, Spike, Trial
from pytest import approx

CROPPED = {"input.time_range_s": (2, 99)}


def test_each_beats_delay_is_its_own():
    delays_ms = 1000 * TRIGGERED.results.datasets["align"]["delay"].values[2, 1:-1]
    errors = delays_ms - [spike.late for spike in TRIGGERED.repetitions[1:-1]]
    assert np.abs(errors - errors.mean()).max() < 0.3


def test_each_phase_counts_from_the_records_baseline():
    averaged = HEARTS.results.datasets["average"]
    start, stop = averaged["baseline_window"].values
    zero = averaged["part_average"].sel(part_lag=slice(start - 1e-6, stop - 1e-6))
    assert np.abs(zero.mean("part_lag")).max() < 1e-6


def test_a_part_keeps_its_span():
    measures = EXERCISE.results.datasets["measures"].sel(part=["all", "phase=work"])
    assert measures["part_start"].values == approx([0, 24.5])
    assert measures["part_stop"].values == approx([37.8, 60])


def test_a_parts_band_is_students():
    band = SHORT.results.datasets["average"]["part_noise"]
    # The allowance for what neighbours share can only widen it.
    assert 1 < np.sqrt(np.mean(band.values**2)) / (2.131 / 1.96 * 0.01 / 4) < 1.12


def test_the_filtered_qrs_lies_about_its_burst_and_the_noise_in_40_ms_of_st():
    late = LATE.results.datasets["late_potentials"]
    assert (late["onset"], late["offset"]) == approx((-0.041, 0.086), abs=0.0015)
    first, last = late["noise_window"].values
    assert last - first == approx(0.039) and 0.1 <= first < last <= 0.25


def test_lms_is_exponential_averaging_of_the_beats_that_a_lead_may_use():
    def burst_in_v1(signals, time_s):
        signals[1] += 2 * np.sin(300 * time_s) * (np.abs(time_s - SHORT.times_s[5]) < 0.2)

    record = SHORT.but({"adaptive.mu": 0.1}, fault=burst_in_v1)
    weights = record.results.datasets["adaptive"]["weights_impulse"].values[:, 1]
    lead, state = record.signals()[1], np.zeros(375)
    for beat, at in enumerate(np.rint(500 * record.times_s[1:-1]).astype(int)):
        if beat != 4:
            state += 0.2 * (lead[at - 150 : at + 225] - state)
            np.testing.assert_allclose(weights[beat], state, atol=1e-5)
    noise = record.but({"scores.lead": "V1"}).results.summary["noise_before_uv"]
    assert noise == approx(10, rel=0.05)


def test_the_lms_estimate_scores_as_a_beat_with_that_much_less_noise():
    scores = MUSCLE.results.datasets["scores"]
    sds = np.repeat(np.hypot(MUSCLE.OWN_MV, MUSCLE.MUSCLE_MV), 50)
    shares = 0.98 ** np.arange(100)[::-1]
    left = np.linalg.norm(shares * sds) / shares.sum()
    truth = theory.s_index(SCORED, sds[0] / 4, left)
    assert scores["s_index"].sel(signal="lms_impulse")[-2] == approx(truth, abs=0.03)
    assert scores.attrs["window_ms"] == [-300, 300]
    assert 500 * scores.attrs["embedding_lag_s"] == approx(theory.embedding_lag(SCORED), abs=1)


@pytest.mark.parametrize(
    ("settings", "span_s"),
    [({"scores.template_range_s": (6, 10)}, (6, 10)), ({"scores.phases.rest": (0, 4)}, (0, 4))],
)
def test_the_template_is_made_of_the_beats_asked_for(settings, span_s):
    scores = SHORT.but(settings).results.datasets["scores"]
    times_s = scores["time"].values[scores["in_template"].values > 0]
    assert len(times_s) >= 2 and span_s[0] < times_s.min() < times_s.max() < span_s[1]


def test_crosstalk_is_the_qrs_in_the_reference():
    def reference(signals, time_s):
        muscle = 0.02 * np.random.default_rng(0).normal(size=len(time_s))
        signals[:3] += muscle
        signals[3] = muscle + 0.2 * signals[0]

    settings = {"input.reference": "EMG"}
    record = SHORT.but(settings, channels=(*SHORT.channels, "EMG"), fault=reference)
    height = np.ptp(Spike().leads(np.arange(-60, 60))[0])
    assert record.results.datasets["denoise"]["crosstalk"].item() == approx(0.2 * height, rel=0.1)


def test_own_share_is_given_every_tenth_of_a_second():
    denoised = SHORT.but({"denoise.method": "ensemble"} | CROPPED).results.datasets["denoise"]
    assert denoised["moment"].values == approx(2.049 + 0.1 * np.arange(118))
    assert denoised.attrs["warnings"] == []


def test_a_flat_stretch_is_a_gap_and_a_clipped_one_keeps_the_records_time():
    def faults(signals, time_s):
        signals[1, (time_s >= 5) & (time_s < 8)] = 0.1
        signals[2, (time_s >= 10) & (time_s < 10.1)] = 3

    filtered = SHORT.but(CROPPED, fault=faults).results.datasets["filter"]
    gap_s = filtered["time"].values[np.isnan(filtered["signal"].values[1])]
    assert gap_s == approx(np.arange(2500, 4000) / 500)
    assert filtered["clipped"].values.ravel() == approx([10, 10.1])


def test_a_stretch_without_beats_is_unusable_and_no_interval():
    spikes = [Spike()] * 10 + [Spike(6000)] + [Spike()] * 8
    record = SHORT.but({"beats.detector": "qrs"} | CROPPED, repetitions=spikes)
    last, first = record.times_s[9:11]
    beats = record.results.datasets["beats"]
    assert beats["unusable"].values.ravel() == approx([last + 0.4, first - 0.4], abs=0.4)
    assert record.results.summary["rate_per_min"] == approx(75, abs=0.05)
    share = np.ptp(beats["unusable"].values) / (record.time_s[-1] - 2)
    assert any(f"made out in {share:.0%} of" in text for text in beats.attrs["warnings"])


def test_each_beats_pr_and_qt_move_with_its_waves():
    moves = np.random.default_rng(0).uniform(-8, 8, (16, 2))
    moves[3, 0], moves[9, 1] = -60, 110  # beyond the reach of 40 and 80 ms
    beats = [Beat(1200, -210 + p, -110 + p, -40, 50, 170 + t, 370 + t) for p, t in moves]
    results = HEARTS.but(repetitions=framed(beats)).results
    assert results.summary["n_kept"] == 16
    measures = results.datasets["measures"]
    for name, truth, lost in (("pr", -moves[:, 0], 3), ("qt", moves[:, 1], 9)):
        errors = measures[f"{name}_series"].values[1:-1] - truth
        assert np.flatnonzero(np.isnan(errors)).tolist() == [lost]
        assert np.nanmax(errors) - np.nanmin(errors) < 1


def test_the_series_of_qt_passes_through_the_averages():
    beats = [Beat(t_onset=170 + late, t_end=370 + late) for late in [0, 0, 0, 12] * 3]
    results = HEARTS.but(repetitions=framed(beats)).results
    assert results.datasets["measures"]["qt_series"].mean() == approx(results.summary["qt_ms"])


def test_a_beat_has_a_qt_only_if_its_t_wave_can_be_timed_to_5_ms():
    """In this noise a T of 0.5 mV can be timed to 0.4 ms, and one of 0.02 mV to 10."""
    heights = np.full(26, 0.5)
    heights[[5, 12]] = 0.4, 0.02
    beats = [Drawn((-40, 0, 40, 150, 250, 350), [(0, 2, 0, 0, t, 0)]) for t in heights]
    record = SHORT.but(repetitions=beats, channels=("V2",), noise=0.02)
    series = record.results.datasets["measures"]["qt_series"].values
    assert record.results.summary["n_kept"] == 24
    assert np.flatnonzero(np.isnan(series)).tolist() == [0, 12, 25]


def test_a_trials_latency_is_its_own_within_a_quarter_of_the_window():
    latencies = np.random.default_rng(0).uniform(385, 415, 34)
    latencies[7] = 465
    # A higher peak lies outside the window. It varies, so that no one trial stands out as noisy.
    trials = [Trial(n1=0.008 + 0.004 * (-1) ** n, p3_at=at) for n, at in enumerate(latencies)]
    record = ODDBALL.but({"average.by": "none"}, repetitions=trials, noise=1e-4)
    assert record.results.summary["n_kept"] == 32
    found = record.results.datasets["measures"]["P3_latency_series"].values
    assert np.flatnonzero(np.isnan(found)).tolist() == [0, 7, 33]
    assert np.nanmax(np.abs(found - latencies)) < 4
