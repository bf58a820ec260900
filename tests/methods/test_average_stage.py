"""What the filter and average stages together keep of a waveform, and what their band covers."""

import numpy as np
import pytest
import wfdb
from heartbeats import ecg, primary, signals_of, sinus_times

from beatstack import analyse
from beatstack.methods.averaging import average_beats
from beatstack.methods.baseline import restored
from beatstack.methods.filters import band_limit, slow_wave

FIDUCIAL = {"align.methods": "fiducial", "align.primary": "fiducial"}


def resting(times_s, duration_s, shapes="N"):
    """Beats at 500 Hz on a level line, with no noise."""
    silence = ecg([], duration_s, 500, noise_mv=0)
    return ecg(times_s, duration_s, 500, shapes, noise_mv=0) - silence


def unfiltered_average(analysis, leads):
    """The plain mean of the kept beats in `leads`, less its level in the baseline window."""
    fs_hz, averaged = analysis["averaged"].attrs["fs_hz"], analysis["averaged"]
    kept = analysis["beats"]["time"].values[analysis["beats"]["kept"].values > 0]
    lag = averaged["lag"].values
    mean = leads[:, np.rint((kept[:, None] + lag) * fs_hz).astype(int)].mean(axis=1)
    start, stop = averaged["baseline_window"].values
    return mean - mean[:, (start <= lag) & (lag < stop)].mean(axis=1, keepdims=True)


@pytest.mark.parametrize(
    ("interval_s", "pattern"), [(2.4, "N"), (1.5, "N"), (0.8, "N"), (1, "NNV")]
)
def test_the_whole_beat_is_kept_within_5_uv_in_wander(interval_s, pattern):
    times = sinus_times(60, interval_s)
    clean = resting(times, 60, np.resize(list(pattern), len(times)))
    time = np.arange(clean.shape[1]) / 500
    noise = np.random.default_rng(0).normal(0, 0.002, clean.shape)
    analysis = analyse(
        signals_of(clean + noise + 2 + 0.2 * np.sin(0.5 * time), 500), settings=FIDUCIAL
    )
    start, stop = analysis["averaged"]["baseline_window"].values
    assert -0.11 < start < stop < -0.035  # P ends and Q starts there
    assert np.abs(primary(analysis).values - unfiltered_average(analysis, clean)).max() < 0.005


@pytest.mark.parametrize("species", ["human", "rat"])
def test_a_real_beat_at_40_a_minute_keeps_its_st_against_pr(data, species):
    beat = primary(
        analyse(data / "ptbdb/s0275lre.hea", settings=FIDUCIAL | {"input.channels": "ii,v3"})
    )
    fade = np.interp(np.arange(750), [0, 50, 700, 749], [0, 1, 1, 0])
    leads = np.tile(np.pad(beat.values * fade, ((0, 0), (375, 375))), 20)
    leads += np.random.default_rng(0).normal(0, 0.001, leads.shape)
    signals = signals_of(leads, 1000 if species == "human" else 4000)
    analysis = analyse(signals, settings=FIDUCIAL | {"species": species})
    truth = unfiltered_average(analysis, leads)
    assert np.abs(primary(analysis).values - truth).max() < 0.005

    plain = analyse(signals, settings=FIDUCIAL | {"species": species, "average.baseline": False})
    assert np.ptp(primary(plain).values - truth, axis=1).max() > 0.02  # the high-pass's doing


def test_a_jump_across_a_gap_does_not_reach_the_average():
    clean = resting(sinus_times(40), 40)
    leads = clean + np.random.default_rng(0).normal(0, 0.002, clean.shape)
    leads[1, 9000:11_000], leads[1, 11_000:] = np.nan, leads[1, 11_000:] + 30
    analysis = analyse(signals_of(leads, 500), settings=FIDUCIAL)
    assert np.abs(primary(analysis).values - unfiltered_average(analysis, clean)).max() < 0.005


def test_breaths_at_4_a_minute_keep_their_depth():
    time = np.arange(30_000) / 50
    flow = np.sin(2 * np.pi * time / 15)
    drift = 0.5 * np.sin(time / 40) + np.random.default_rng(0).normal(0, 0.01, len(time))
    analysis = analyse(
        signals_of(flow + drift, 50), settings=FIDUCIAL | {"waveform": "respiration"}
    )
    marks = analysis["beats"]["time"].values[analysis["beats"]["kept"].values > 0]
    truth = np.sin(2 * np.pi * (marks[:, None] + primary(analysis)["lag"].values) / 15).mean(axis=0)
    assert np.ptp(primary(analysis).values - truth) < 0.03


def test_a_p300_keeps_its_10_uv_and_gets_no_false_trough(data):
    analysis = analyse(
        data / "faults/evoked/p300.csv.gz", settings=FIDUCIAL | {"waveform": "evoked"}
    )
    average_uv = 1000 * primary(analysis).values
    assert average_uv.max() == pytest.approx(10, abs=0.4)
    assert average_uv.min() > -0.7


def test_the_evoked_preset_leaves_a_real_oddball_average_as_it_is_with_no_high_pass(data):
    path = next(data.glob("evoked/muse_p300/*.csv"))
    settings = FIDUCIAL | {"waveform": "evoked", "beats.labels": "2", "input.units": "uV"}
    preset, none = (
        analyse(path, settings=settings),
        analyse(path, settings=settings | {"filter.highpass_hz": "off"}),
    )
    assert np.abs(primary(preset) - primary(none)).max() < 0.05 * primary(none).max()


@pytest.mark.parametrize(
    ("noise", "count", "runs"),
    [
        ("em", 9, 100),
        ("em", 100, 40),
        pytest.param("em", 600, 6, marks=pytest.mark.slow),
        pytest.param("ma", 600, 6, marks=pytest.mark.slow),
        pytest.param("bw", 30, 40, marks=pytest.mark.slow),
    ],
)
def test_every_kinds_band_covers_the_true_beat_in_real_noise(data, noise, count, runs):
    record = 0.3 * wfdb.rdrecord(data / "nstdb" / noise).p_signal.T
    rng, covered = np.random.default_rng(0), {"mean": [], "weighted": [], "median": []}
    for _ in range(runs):
        places = np.cumsum(rng.uniform(280, 400) * rng.normal(1, 0.04, count)).round()
        size = int(places[-1]) + 360
        start = rng.integers(record.shape[1] - size)
        recorded = record[:, start : start + size].astype(np.float32)  # so the true beat is zero
        filtered = band_limit(recorded, 360, highpass_hz=0.5, lowpass_hz=None)
        leads = restored(filtered, *slow_wave(recorded, 360, 0.5), places - 26)
        for kind, shares in covered.items():
            result = average_beats(
                leads, places, -108, 162, kind=kind, core=(-27, 27), zero=(-30, -23)
            )
            shares.append(np.mean(np.abs(result.average) < 1.96 * result.noise))
    coverage = {kind: np.mean(shares) for kind, shares in covered.items()}
    assert all(0.9 <= share < 0.998 for share in coverage.values()), coverage
