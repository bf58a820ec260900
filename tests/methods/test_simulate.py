import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from beatstack.methods import simulate, waves
from beatstack.methods.interpolation import cut


@pytest.fixture(scope="module")
def rower():
    return simulate.rower(1)


def test_the_rower_follows_celkas_protocol_at_the_stated_snrs(rower):
    assert list(rower.phases.values()) == [(0, 60), (60, 180), (180, 300), (300, 420), (420, 540)]
    for phase, snr_db in (("rowing_15", 5), ("rowing_25", -2.5)):
        noise = (rower.ecg - rower.clean)[slice(*(int(1000 * s) for s in rower.phases[phase]))]
        assert 10 * np.log10(rower.clean.var() / noise.var()) == pytest.approx(snr_db, abs=0.7)


def test_the_rowers_r_peaks_lie_at_its_beat_times(rower):
    left, top, right = cut(rower.clean, 1000 * rower.beat_times_s, -1, 2)[:, 0].T
    assert (top > np.maximum(left, right)).all()


def test_a_seed_fixes_the_record(rower):
    assert_array_equal(simulate.rower(1).ecg, rower.ecg)


def test_p_and_t_are_mcsharrys_equation_integrated():
    angle = 2 * np.pi * np.arange(-450, 450) / 1000
    p, t = angle - np.radians(-70), angle - np.radians(100)
    slope = -1.2 * p * np.exp(-(p**2) / (2 * 0.25**2)) - 0.75 * t * np.exp(-(t**2) / (2 * 0.4**2))
    outside_qrs = np.abs(angle) > 0.6
    ours = simulate.mcsharry(np.array([1.0, 2.0]), 3)[550:1450]
    assert np.corrcoef(ours[outside_qrs], np.cumsum(slope)[outside_qrs])[0, 1] > 0.999


def test_the_rowers_pq_and_qt_follow_the_root_of_rr():
    intervals = []
    for rr_s in (1.0, 0.64):
        times = np.arange(1, 9, rr_s)
        ecg = simulate.mcsharry(times, 10, simulate.HEALTHY)
        at = waves.locate(ecg, 1000, np.rint(1000 * times).astype(int), rr_s)
        intervals.append([np.median(at[wave] - at["R"]) for wave in "PT"])
    assert_allclose(np.divide(*intervals[::-1]), 0.8, atol=0.02)


def test_the_late_potential_has_its_stated_size_and_place():
    record, without = (simulate.xyz(1, late_uv=uv, duration_s=10) for uv in (12, 0))
    late = cut(record.leads - without.leads, 1000 * record.beat_times_s, 0, 150)
    size_uv = 1000 * np.linalg.norm(late, axis=1).mean(axis=0)
    assert_allclose(np.flatnonzero(size_uv > 6)[[0, -1]], record.late_ms, atol=1)
    assert_allclose(size_uv[50:80], 12, rtol=0.01)


@pytest.mark.parametrize("sign", [1, -1])
def test_waves_are_located_at_the_models_angles(sign):
    times = np.arange(0.1, 9) + 0.0004
    found = waves.locate(sign * simulate.mcsharry(times, 9), 1000, np.int64(1000 * times), 1.0)
    expected = {"P": -70 / 360, "Q": -15 / 360 * np.sqrt(0.6), "R": 0, "T": 100 / 360}
    for name, lag_s in expected.items():
        assert_allclose((found[name] - times)[1:], lag_s, atol=0.004 if name == "Q" else 0.001)
    assert np.isnan(found["P"][0])
