import json

import numpy as np
import pytest
from heartbeats import signals_of

from beatstack import analyse
from beatstack.methods.beats.breaths import detect_breaths
from beatstack.methods.beats.matching import match
from beatstack.methods.beats.selection import REASONS


def breathing(fs_hz, period_s=4.0):
    """Five minutes of breaths of changing depth, and the times at which each rises through 0."""
    time = np.arange(300 * fs_hz) / fs_hz
    wave = (1 + 0.4 * np.sin(time / 9)) * np.sin(2 * np.pi * (time / period_s - 0.5))
    ripple = 0.05 * np.sin(2 * np.pi * 1.2 * time)  # the heart's
    noise = np.random.default_rng(0).normal(0, 0.05, len(time))
    return 20 + wave + ripple + noise, np.arange(period_s / 2, 300, period_s)


@pytest.mark.parametrize("fs_hz", [10, 100, 1000])
@pytest.mark.parametrize("period_s", [1.5, 4, 10])
def test_each_breath_is_marked_on_its_rise(fs_hz, period_s):
    signal, times = breathing(fs_hz, period_s)
    np.testing.assert_allclose(detect_breaths(signal, fs_hz) / fs_hz, times, atol=0.08 * period_s)


@pytest.mark.parametrize("scale", [1e-6, 1000])
def test_units_change_no_breath(scale):
    signal = breathing(100)[0]
    np.testing.assert_array_equal(detect_breaths(scale * signal, 100), detect_breaths(signal, 100))


@pytest.mark.parametrize("depth", [np.nan, 0, 0.03])
def test_a_gap_or_an_apnoea_has_no_breaths(depth):
    signal, times = breathing(100)
    signal[10_000:20_000] = 20 + depth * np.random.default_rng(1).standard_normal(10_000)
    expected = times[(times < 100) | (times > 200)]
    np.testing.assert_allclose(detect_breaths(signal, 100) / 100, expected, atol=0.3)


@pytest.mark.parametrize("size", [0, 1])
def test_a_flat_line_or_white_noise_has_no_breaths(size):
    assert detect_breaths(np.random.default_rng(2).normal(0, size, 30_000), 100).size == 0


@pytest.mark.parametrize(
    ("rate_per_min", "depth", "fs_hz"),
    [(4, 1, 100), (6, 0.3, 10), (15, 0.15, 50), (60, 0.15, 100), (100, 1, 10), (200, 0.3, 200)],
)
@pytest.mark.parametrize("belt", [False, True])
def test_shallow_breaths_among_deep_ones_are_found_at_any_rate(rate_per_min, depth, fs_hz, belt):
    """A belt's shallow breaths rise from the level of rest, far below the mean."""
    rng = np.random.default_rng(0)
    starts = np.r_[0, np.cumsum(60 / rate_per_min * rng.normal(1, 0.08, 60))]
    phase = np.interp(np.arange(starts[-1] * fs_hz) / fs_hz, starts, np.arange(61))
    shape = 1 - np.cos(2 * np.pi * phase) if belt else -np.sin(2 * np.pi * phase)
    signal = np.where(phase % 10 < 3, 1, depth) * shape + rng.normal(0, 0.01, len(phase))
    rises = starts[:-1] + np.diff(starts) * (0.25 if belt else 0.5)
    np.testing.assert_allclose(detect_breaths(signal, fs_hz) / fs_hz, rises, atol=9 / rate_per_min)


@pytest.mark.parametrize("period_s", [3, 8, 20])
def test_a_ventilators_breath_is_marked_where_the_flow_starts_after_the_pause(period_s):
    since = (np.arange(0, 30 * period_s, 0.02) - period_s / 2) % period_s
    flow = np.where(since < 1, 1, -np.exp((1 - since) / 0.4) / 0.4)
    flow += np.random.default_rng(0).normal(0, 0.02, len(flow))
    starts = (np.arange(30) + 0.5) * period_s
    np.testing.assert_allclose(detect_breaths(flow, 50) / 50, starts, atol=0.15)


def test_the_hearts_ripple_on_slow_breaths_is_no_breath():
    signal, times = breathing(100, 5)
    signal += 0.15 * np.sin(7.3 * np.arange(len(signal)) / 100)
    np.testing.assert_allclose(detect_breaths(signal, 100) / 100, times, atol=0.5)


@pytest.mark.parametrize(("name", "within_s"), [("shallow", 0.5), ("panting", 0.1)])
def test_shallow_and_panting_breaths_are_all_found_and_kept(data, name, within_s):
    analysis = analyse(data / f"faults/breaths/{name}.csv.gz", settings={"waveform": "respiration"})
    true = np.array(json.loads((data / "faults/truth.json").read_text())[name])
    risen = true[true < analysis["signals"]["time"].values[-1] - within_s]
    np.testing.assert_allclose(analysis["beats"]["time"], risen, atol=within_s)
    assert {REASONS[code] for code in analysis["beats"]["reason"].values} == {"kept", "edge"}
    assert analysis["aligned"].attrs["warnings"] == []


@pytest.mark.parametrize(("record", "share"), [("0017", 0.93), ("0149", 0.97)])
def test_a_ventilators_own_count_of_breaths_is_met(data, record, share):
    flow, starts = [], []
    for line in next(data.glob(f"ventmap/{record}*")).read_text().splitlines():
        if line.startswith("BS"):
            starts.append(len(flow) / 50)
        elif line.count(",") == 1:
            flow.append(float(line.split(",")[0]))
    beats = analyse(signals_of(flow, 50), settings={"waveform": "respiration"})["beats"]
    matched = np.sum(match(beats["time"].values, np.array(starts), 0.5) >= 0)
    assert matched > share * max(len(starts), beats.sizes["beat"])
    assert beats["kept"].sum() > share * len(starts)
