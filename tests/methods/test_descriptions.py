"""The figures that describe a record or its average: rate, RR, axes, and what is no ECG."""

import heartbeats
import numpy as np
import pytest
from heartbeats import signals_of

from beatstack import analyse
from beatstack.chain.measure_table import rows
from beatstack.methods.averaging import average_beats

LEAN = {"detail": "lean"}
LIMBS = ["I", "II", "III", "aVR", "aVL", "aVF"]


def table(analysis):
    return {(row["part"], row["figure"], row["channel"]): row for row in rows(analysis["measures"])}


def test_the_rate_counts_early_beats_and_no_gap():
    times = 0.6 + np.cumsum(np.tile([1.0, 1.0, 0.5], 17)[:49])
    leads = heartbeats.ecg(times, 43, 250)
    leads[:, round(250 * (times[20] + 0.5)) : round(250 * (times[26] - 0.3))] = np.nan
    rate = analyse(signals_of(leads, 250), settings=LEAN)["beats"].figures["rate_per_min"]
    assert rate == pytest.approx(72, abs=0.5)  # the median interval would give 60


@pytest.mark.parametrize(("record", "rate"), [("JS00403", 101), ("JS00211", 72), ("JS00323", 109)])
def test_the_rate_of_an_irregular_heart_is_the_devices(data, record, rate):
    found = analyse(data / f"chapman/{record}.hea", settings=LEAN)["beats"].figures["rate_per_min"]
    assert found == pytest.approx(rate, abs=1)


@pytest.mark.parametrize(("kind", "least_ms"), [("mean", 990), ("weighted", 1200)])
def test_rr_is_weighted_as_the_average_is(kind, least_ms):
    """Slow and quiet beats, then fast and noisy ones. R grows with RR, and so shows the weights."""
    intervals = np.repeat([1.5, 0.75], [30, 60])
    times = np.cumsum(intervals)
    leads = heartbeats.ecg(times, 92, 250, gains=0.5 + intervals / 3, noise_mv=0)
    noise = np.where(np.arange(leads.shape[1]) < 250 * (times[29] + 0.45), 0.01, 0.08)
    leads += noise * np.random.default_rng(0).standard_normal(leads.shape)
    found = table(analyse(signals_of(leads, 250), settings=LEAN | {"average.kind": kind}))
    gain = found["all", "r_amplitude", "lead0"]["value"] / 1.2
    assert (
        least_ms < found["all", "rr_ms", ""]["value"] == pytest.approx(3000 * (gain - 0.5), abs=30)
    )


@pytest.mark.parametrize(("kind", "ratio"), [("mean", 1), ("weighted", 3.24), ("median", 1.8)])
def test_a_beat_with_less_noise_weighs_more(kind, ratio):
    """A mean's best weights go as one over the variance, and a median's pull as one over the SD."""
    noise = (
        np.random.default_rng(0).standard_normal((90, 2000))
        * np.repeat([1, 1.8], [30, 60])[:, None]
    )
    result = average_beats(noise.ravel(), 2000 * np.arange(90), 0, 2000, kind=kind, core=(0, 9))
    assert result.weights[:30].mean() / result.weights[30:].mean() == pytest.approx(ratio, rel=0.05)


def test_the_rowers_qtc_is_that_of_the_quiet_phases_which_make_its_average():
    found = table(analyse("demo:simulated_rower", settings=LEAN))
    quiet = [found[f"phase={name}", "qtc_ms", ""]["value"] for name in ("rest", "recovery_1")]
    # Beats of unlike rates widen the average's T wave a little. With a plain RR it is 30 ms off.
    assert found["all", "qtc_ms", ""]["value"] == pytest.approx(np.mean(quiet), abs=8)


def limb_leads(degrees):
    """From the potentials of the right arm, the left arm and the foot."""
    wave = heartbeats.ecg(heartbeats.sinus_times(10), 10, 250, noise_mv=0)[0]
    right, left, foot = np.outer(np.cos(np.radians(degrees - np.array([-150, -30, 90]))), wave)
    augmented = right - (left + foot) / 2, left - (right + foot) / 2, foot - (left + right) / 2
    leads = np.array([left - right, foot - right, foot - left, *augmented])
    return leads + 0.002 * np.random.default_rng(0).standard_normal(leads.shape)


@pytest.mark.parametrize(("degrees", "used"), [(-50, range(6)), (110, [0, 5]), (170, [2, 1])])
def test_any_two_limb_leads_give_the_axes(degrees, used):
    found = table(
        analyse(signals_of(limb_leads(degrees)[used], 250, [LIMBS[n] for n in used]), settings=LEAN)
    )
    for wave in ("p", "qrs", "t"):
        assert found["all", f"limb_{wave}_axis_deg", ""]["value"] == pytest.approx(degrees, abs=1)


def test_leads_that_are_each_scaled_to_their_range_give_no_axis_and_no_amplitude():
    leads = limb_leads(40)
    found = table(
        analyse(signals_of(leads / np.ptp(leads, 1, keepdims=True), 250, LIMBS), settings=LEAN)
    )
    for figure, lead in (("limb_qrs_axis_deg", ""), ("r_amplitude", "II"), ("st_level", "aVF")):
        assert found["all", figure, lead]["reason"] == "the leads are not on one scale"
    assert found["all", "qt_ms", ""]["value"] > 300


def test_noise_of_each_leads_own_is_not_taken_for_another_scale():
    leads = limb_leads(40) + 0.25 * np.random.default_rng(1).standard_normal((6, 2500))
    assert not table(analyse(signals_of(leads, 250, LIMBS), settings=LEAN))[
        "all", "r_amplitude", "I"
    ]["reason"]


def test_a_channel_that_is_no_ecg_gets_no_ecg_figure_and_moves_none():
    leads = heartbeats.ecg(heartbeats.sinus_times(20), 20, 250)
    pulse = np.roll(np.convolve(leads[0], np.hanning(80), "same"), 60)
    alone = table(analyse(signals_of(leads[0], 250, ["AUX 1"]), settings=LEAN))
    both = table(
        analyse(signals_of([leads[0], pulse / 20], 250, ["AUX 1", "Pleth"]), settings=LEAN)
    )
    assert both["all", "r_amplitude", "Pleth"]["reason"] == "the channel is no ECG"
    assert both["all", "qt_ms", ""]["value"] == pytest.approx(
        alone["all", "qt_ms", ""]["value"], abs=2
    )


def test_a_real_blood_pressure_gets_no_ecg_figure(data):
    path = data / "companions/bidmc_04.csv.gz"
    found = table(analyse(path, settings=LEAN | {"input.channels": "ABP"}))
    assert {row["reason"] for row in found.values()} == {"the channel is no ECG"}
