"""Boundaries with a delta wave, P on T, pacing in one lead, in an infant and at a fast rate."""

import numpy as np
import pytest
import wfdb
from heartbeats import signals_of
from made_averages import P, T, heartbeat, hump, measured, one_lead

from beatstack import analyse
from beatstack.chain.measure_table import rows
from beatstack.methods.measures.figure import Missing

INTERVALS = "pr_ms", "qrs_ms", "qt_ms"


def real(source, overrides=(), part="all"):
    """PR, QRS and QT, each as its value or the reason for none."""
    analysis = analyse(source, settings={"align.methods": "weighted_ml"} | dict(overrides))
    found = {row["figure"]: row for row in rows(analysis["measures"]) if row["part"] == part}
    return [
        Missing(own["reason"]) if own["reason"] else own["value"]
        for own in map(found.get, INTERVALS)
    ]


def every(rr_ms, shape):
    """The beat between its neighbours."""
    return lambda lag: sum(shape(lag + beats * rr_ms) for beats in (-2, -1, 0, 1, 2))


@pytest.mark.parametrize("height", [0.25, 0.5])
def test_a_delta_wave_is_part_of_the_qrs(height):
    qrs = (-95, -25, -5, 20, 45), (0, height, 1.5, -0.4, 0)
    found = measured(one_lead((0.15, -210, -110), (0.3, *T), qrs=qrs))
    assert found["qrs_onset_ms"] == pytest.approx(-95, abs=12)
    assert found["pr_ms"] == pytest.approx(115, abs=12)


@pytest.mark.parametrize("height", [0.15, -0.15])
def test_a_p_wave_that_ends_just_before_the_qrs_is_no_delta_wave(height):
    near, far = (measured(one_lead((height, *p), (0.3, *T))) for p in ((-165, -65), P))
    assert near["qrs_onset_ms"] == pytest.approx(far["qrs_onset_ms"], abs=4)


def test_real_pre_excitation_shortens_pr_and_widens_the_qrs(data):
    """The figures are model-labelled."""
    phases = {
        "scores.phases": {"early": "271,327", "plain": "45,114"},
        "input.time_range_s": "0,330",
    }
    early, plain = (
        real(data / "mitdb/230.hea", phases, f"phase={name}") for name in ("early", "plain")
    )
    np.testing.assert_allclose(early[:2], [120, 160], atol=15)
    np.testing.assert_allclose(plain[:2], [168, 110], atol=10)


@pytest.mark.parametrize("rr_ms", [470, 500])
def test_a_p_wave_on_the_last_t_gives_neither_pr_nor_qt(rr_ms):
    found = measured(every(rr_ms, one_lead((0.15, *P), (0.3, *T))), rr_ms=rr_ms)
    assert found["pr_ms"] is Missing.NO_P_ONSET
    assert found["qt_ms"] is Missing.P_ON_T


def test_the_fall_of_a_real_p_wave_on_t_is_no_whole_p(data):
    assert real(data / "mitdb/109.hea", {"input.time_range_s": "0,60"})[0] is Missing.NO_P_ONSET


def test_a_stimulus_that_decays_slowly_starts_a_paced_qrs_that_stands_still_midway():
    times = -113, -111, -105, -90, -70, -45, -5, 10, 45
    qrs = times, (0, 0.6, 0.4, 0.15, 0, -0.5, -0.5, -0.8, 0)
    found = measured(one_lead((0.1, -340, -240), (0.2, *T), qrs=qrs))
    assert found["pr_ms"] is Missing.PACED
    assert found["qrs_onset_ms"] == pytest.approx(-105, abs=8)
    assert found["qrs_end_ms"] == pytest.approx(45, abs=15)


def test_real_pacing_is_seen_in_one_lead(data):
    """The cardiologists' marks of that lead give 152 and 488 ms."""
    read = wfdb.rdrecord(str(data / "ludb/104"), channel_names=["ii"])
    pr, *others = real(signals_of(read.p_signal.T, read.fs))
    assert pr is Missing.PACED
    np.testing.assert_allclose(others, [152, 488], atol=12)


def sharp(lag):
    """An adult's beat whose QRS turns as sharply as real ones do."""
    qrs = (-40, -22, -4, 16, 40), (0, -0.2, 1.5, -0.5, 0)
    return one_lead((0.15, *P), (0.3, 120, 300), qrs=qrs)(lag)


@pytest.mark.parametrize("fs_hz", [250, 1000])
def test_a_heart_of_half_the_size_has_half_the_intervals(fs_hz):
    adult = measured(sharp, rr_ms=840)
    infant = measured(every(420, lambda lag: sharp(2 * lag)), fs_hz, rr_ms=420)
    for name in INTERVALS:
        assert infant[name] == pytest.approx(adult[name] / 2, abs=4)


@pytest.mark.parametrize(("record", "adult"), [("s0010", "s0010_re"), ("s0303", "s0303lre")])
def test_a_real_record_played_twice_as_fast_has_half_the_intervals(data, record, adult):
    infant = real(data / f"faults/infants/P{record}_einf.hea")
    whole = real(data / f"ptbdb/{adult}.hea", {"input.time_range_s": "0,20"})
    np.testing.assert_allclose(infant, np.divide(whole, 2), atol=6)
    assert infant[1] <= {"s0010": 78, "s0303": 48}[record]


@pytest.mark.parametrize("fs_hz", [125, 500])
def test_an_adults_qrs_keeps_its_width_at_a_fast_rate(fs_hz):
    def shape(lag):
        return heartbeat(lag, p=None, t=(90, 230))

    slow, fast = (measured(every(rr, shape), fs_hz, rr)["qrs_ms"] for rr in (1000, 380))
    assert fast == pytest.approx(slow, abs=2)


def test_at_a_fast_rate_t_ends_before_the_rise_of_a_tall_p():
    def shape(lag):
        return heartbeat(lag, p=None, t=(170, 290)) + np.outer([0.2, 0.35, 0], hump(lag, P))

    found = measured(every(520, shape), rr_ms=520)
    assert found["t_end_ms"] == pytest.approx(290, abs=15)


def test_real_fast_rates_have_about_the_devices_intervals(data):
    assert real(data / "chapman/JS00327.hea")[2] == pytest.approx(358, abs=12)
    assert real(data / "chapman/JS00321.hea")[1] == pytest.approx(82, abs=10)


def test_a_real_t_wave_ends_where_its_last_limb_does(data):
    """Model-labelled. The device's 330 ms lie only 20 ms past T's apex in II, V5 and V6."""
    assert real(data / "chapman/JS00207.hea")[2] == pytest.approx(380, abs=12)
