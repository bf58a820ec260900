"""The align stage: its delays, its jitter estimate and its warnings, against known truth."""

import runpy

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from beatstack.chain import settings
from beatstack.chain.settings.presets import PRESETS
from beatstack.chain.stages import script
from beatstack.errors import RecordError
from beatstack.methods import simulate
from beatstack.methods.alignment.checks import chance_of_mean, snr
from beatstack.methods.alignment.jitter import jitter
from beatstack.methods.alignment.stage import FLAGS
from beatstack.records import store
from beatstack.records.options import Input
from beatstack.records.signals import load_signals, signals_dataset

FEW = ["fiducial", "double_level", "woody", "weighted_ml"]
STAGES = {name: runpy.run_path(script(name))[name] for name in ("filter", "beats", "align")}


def stage(name, waveform, changes, *inputs):
    section = getattr(settings, name.title())(**PRESETS[waveform][name] | (changes or {}))
    result = STAGES[name](section, *inputs)
    return result.assign_attrs(fs_hz=inputs[0].attrs["fs_hz"], waveform=waveform)


def prepared(signals, waveform="ecg", *, filter=None, beats=None):
    filtered = stage("filter", waveform, filter, signals.assign_attrs(waveform=waveform))
    return stage("beats", waveform, beats, filtered), filtered


def aligned(beats, filtered, **changes):
    return stage("align", beats.waveform, changes, beats, filtered)


def heart(count=200, fs_hz=500.0, leads=1, noise=0.03, mains=0.0, seed=0):
    """A record with sharp beats at known times, and those times."""
    rng = np.random.default_rng(seed)
    times = np.cumsum(rng.uniform(0.8, 0.9, count))
    time = np.arange(round((times[-1] + 1) * fs_hz)) / fs_hz
    lag = time - times[np.searchsorted((times[1:] + times[:-1]) / 2, time)]
    waves = [(0, 0.008, 1), (0.02, 0.007, -0.4), (0.25, 0.04, 0.2)]  # R, S and T
    beat = sum(size * np.exp(-0.5 * ((lag - at) / width) ** 2) for at, width, size in waves)
    signal = beat + rng.normal(0, noise, (leads, len(time))) + mains * np.sin(100 * np.pi * time)
    return signals_dataset(signal, fs_hz, list("ABC"[:leads])), times


def true_jitter(result, times):
    places = result["time"].values + result["delay"].values
    nearest = np.abs(result["time"].values[:, None] - times).argmin(axis=1)
    return np.nanstd(places - times[nearest], axis=1)


@pytest.mark.parametrize("fs_hz", [125.0, 360.0, 1000.0, 4000.0])
def test_beats_are_timed_below_a_sample_at_any_rate(fs_hz):
    signals, times = heart(40, fs_hz, noise=0.005)
    result = aligned(*prepared(signals))
    errors = dict(zip(result["method"].values, true_jitter(result, times), strict=True))
    assert errors["weighted_ml"] < 1e-4 and errors["weighted_ml"] < errors["fiducial"] / 3
    assert_allclose(np.nanmedian(result["delay"], axis=1), 0, atol=0.2 / min(fs_hz, 2000))
    assert result.attrs["warnings"] == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("leads", "noise", "mains"), [(1, 0.02, 0), (1, 0.1, 0), (3, 0.1, 0), (1, 0.02, 0.1)]
)
def test_estimated_jitter_is_as_near_the_true_one_as_the_docs_say(leads, noise, mains):
    ratios = []
    for seed in range(16):
        signals, times = heart(250, leads=leads, noise=noise, mains=mains, seed=seed)
        result = aligned(*prepared(signals), methods=FEW)
        ratios.append(result["jitter"].values / true_jitter(result, times))
    *others, ours = typical = np.median(ratios, axis=0)
    assert 1 < ours < 4 / 3 and min(others) > 0.9 and max(others) < 1.5, typical
    assert np.min(ratios) > 1 / 2 and np.max(ratios) < 2


@pytest.mark.slow
def test_jitter_in_bursts_of_noise_is_at_most_a_half_too_high():
    ratios = []
    for rower in map(simulate.rower, range(8)):
        signals = signals_dataset(rower.ecg[None], rower.fs_hz, ["II"])
        result = aligned(*prepared(signals), methods=["weighted_ml"])
        ratios.append(result["jitter"].values / true_jitter(result, rower.beat_times_s))
    assert 1 < np.median(ratios) < 1.5


def test_a_rower_with_quiet_and_noisy_phases_is_timed_as_well_as_by_woody():
    rower = simulate.rower(1)
    result = aligned(*prepared(signals_dataset(rower.ecg[None], rower.fs_hz, ["II"])), methods=FEW)
    *_, woody, ours = true_jitter(result, rower.beat_times_s)
    assert ours < 1.05 * woody
    assert 0.7 < result["jitter"].values[-1] / ours < 1.9
    assert_allclose(result["bandwidth"], 132.5 / (1000 * result["jitter"]), rtol=1e-3)


def test_the_hat_finds_a_known_jitter_behind_noisier_referees():
    rng = np.random.default_rng(0)
    true = rng.normal(0, 5, 20_000)
    referees = true + rng.normal(0, [[1], [2]], (2, 20_000))
    assert jitter(true + rng.normal(3, 0.7, 20_000), referees) == pytest.approx(0.7, rel=0.05)
    assert jitter(true[:30], referees[:, :30]) > 0.3  # thirty beats cannot show that it is zero


def test_a_short_record_has_delays_but_no_jitter_and_says_why():
    result = aligned(*prepared(heart(8)[0]))
    assert np.isfinite(result["delay"].sel({"method": "weighted_ml"})).all()
    assert np.isnan(result["jitter"]).all() and "20 beats" in result.attrs["note"]


def test_snr_estimate_is_the_power_ratio_in_the_window():
    clean = heart(100, noise=0)[0]
    beats, filtered = prepared(heart(100, noise=0.08)[0], filter={"highpass_hz": None})
    around = np.rint(beats["time"].values[:, None] * 500).astype(int) + np.arange(-38, 38)
    true = np.mean(clean["signal"].values[0, around] ** 2) / 0.08**2
    assert aligned(beats, filtered).figures["snr_estimate"] == pytest.approx(true, rel=0.25)


@pytest.mark.parametrize("noise_uv", [1, 100])
def test_snr_estimate_of_a_real_beat_repeated_measures_the_noise_and_not_the_shape(data, noise_uv):
    signals = load_signals(data / "ptbdb/s0010_re.hea", Input(), "ecg")
    beats, filtered = prepared(signals)
    at = np.rint(beats["time"].values[beats["kept"].values] * 1000).astype(int)
    beat = filtered["signal"].values[:, at[:, None] + np.arange(-300, 450)].mean(axis=1)
    beat -= np.linspace(beat[:, 0], beat[:, -1], 750).T
    true = np.mean((1000 * beat[:, 225:375]) ** 2) / noise_uv**2
    leads = np.tile(beat, 40) + np.random.default_rng(0).normal(0, noise_uv / 1000, (15, 30_000))
    repeated = signals_dataset(leads, 1000.0, list(signals["channel"].values))
    # The default low-pass, at half of Nyquist, takes out about half of the noise.
    for band, expected in (({"lowpass_hz": None}, true), ({}, 2 * true)):
        result = aligned(*prepared(repeated, filter=band), methods=["weighted_ml"])
        assert result.figures["snr_estimate"] == pytest.approx(expected, rel=0.2)


def test_trials_of_pure_noise_have_no_snr_estimate():
    assert np.isnan(snr(np.random.default_rng(0).standard_normal((100, 2, 50))))


def test_beats_that_lack_a_lead_are_timed_by_the_rest_on_the_same_clock():
    signals, times = heart(120, leads=3, noise=0.01)
    signals["signal"].values[1] = np.roll(signals["signal"].values[1], 4)
    for lead, (start, stop) in enumerate([(5, 45), (30, 60), (80, 85)]):
        signals["signal"].values[lead, 500 * start : 500 * stop] = np.nan
    result = aligned(*prepared(signals), methods=FEW)
    assert (result["flag"] == FLAGS.index("aligned")).all()
    assert (true_jitter(result, times)[2:] < 1e-4).all()


def test_scale_polarity_and_a_dead_lead_change_no_delay():
    beats, filtered = prepared(heart(30, leads=2)[0])
    one = aligned(beats.isel(channel=[0]), filtered.isel(channel=[0]))
    filtered["signal"].values *= np.array([[-1000], [np.nan]], dtype=np.float32)
    assert_allclose(aligned(beats, filtered)["delay"], one["delay"], atol=2e-6)


def test_each_beat_without_a_delay_has_a_flag_that_says_why(tmp_path):
    signals, times = heart(40, leads=2)
    beats, filtered = prepared(signals)
    beats["kept"].values[3] = False
    filtered["signal"].values[:, round(times[5] * 500)] = np.nan
    beats["time"].values[7] += 0.03
    store.write(aligned(beats, filtered, methods=[*FEW, "eigen_brute"]), tmp_path / "a.nc")
    result = store.read(tmp_path / "a.nc")
    flags = np.array(FLAGS)[result["flag"].values]
    assert (
        list(flags[1, [3, 5, 7]])
        == list(flags[3, [3, 5, 7]])
        == ["not kept", "gap", "out of range"]
    )
    assert (flags[3] == "aligned").sum() == 37
    assert_array_equal(np.isfinite(result["delay"]), flags == "aligned")
    assert list(result.attrs["skipped_methods"]) == ["eigen_brute"] and flags[4, 0] == "skipped"
    assert [w for w in result.attrs["warnings"] if "eigen_brute is skipped" in w]


def test_whole_sample_woody_stays_on_the_records_samples():
    beats, filtered = prepared(heart(30, 4000.0, noise=0.1)[0])
    result = aligned(beats, filtered, methods=["woody"], primary="woody", woody_subsample=False)
    delays = result["delay"].values * 4000
    assert_allclose(delays, np.rint(delays), atol=1e-6)
    assert (np.rint(delays) % 2 == 1).any()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"methods": ["eigen_brute"], "primary": "eigen_brute"}, "align.primary"),
        ({"window_ms": (0, 3)}, "align.window_ms"),
        ({"max_shift_ms": 500}, "align.max_shift_ms"),
    ],
)
def test_settings_that_do_not_suit_the_record_are_named(changes, message):
    with pytest.raises(RecordError, match=message):
        aligned(*prepared(heart(30)[0]), **changes)


def test_one_kept_beat_is_refused_with_the_others_reasons():
    beats, filtered = prepared(heart(10)[0])
    beats["kept"].values[1:], beats["reason"].values[1:] = False, 1
    with pytest.raises(RecordError, match=r"1 of 10 are kept \(left out: edge 9\)"):
        aligned(beats, filtered)


@pytest.mark.parametrize("leads", [1, 3])
@pytest.mark.parametrize("lowpass_hz", [40, 200])
def test_peaks_picked_from_pure_noise_are_refused(leads, lowpass_hz):
    noise = np.random.default_rng(0).standard_normal((leads, 50_000))
    signals = signals_dataset(noise, 500.0, list("ABC"[:leads]))
    band = {"lowpass_hz": lowpass_hz}
    with pytest.raises(RecordError, match="pure noise"):
        aligned(*prepared(signals, filter=band, beats={"detector": "sleepecg"}))


def test_peaks_picked_from_real_muscle_noise_are_refused(data):
    options = Input(channels=["noise1"], time_range_s=(0, 300))
    signals = load_signals(data / "nstdb" / "ma.hea", options, "ecg")
    with pytest.raises(RecordError, match="pure noise"):
        aligned(*prepared(signals, beats={"detector": "sleepecg"}))


def test_noise_seldom_passes_the_sign_flip_test():
    rng = np.random.default_rng(0)
    chances = [chance_of_mean(rng.standard_t(3, (30, 2, 40)).cumsum(axis=2)) for _ in range(200)]
    assert_allclose(np.quantile(chances, [0.1, 0.5, 0.9]), [0.1, 0.5, 0.9], atol=0.08)


@pytest.mark.parametrize(
    ("late_s", "verdict"), [(0, "fiducial average stands"), (30, "no waveform")]
)
def test_a_real_evoked_response_is_told_from_the_same_eeg_at_wrong_times(data, late_s, verdict):
    signals = load_signals(next(data.glob("evoked/muse_p300/*.csv")), Input(), "evoked")
    signals["event_time"].values += np.random.default_rng(0).uniform(
        0, late_s, signals.sizes["event"]
    )
    result = aligned(*prepared(signals, "evoked", beats={"labels": ["2"]}), methods=FEW)
    about_noise = [text for text in result.attrs["warnings"] if "mains" not in text]
    assert [verdict in text for text in about_noise] == [True]


def test_real_airflow_is_aligned_without_a_warning(data):
    signals = load_signals(next(data.glob("devices/labchart/*.txt")), Input(), "respiration")
    result = aligned(*prepared(signals, "respiration"))
    assert result.attrs["warnings"] == []
    assert result["jitter"].sel({"method": "weighted_ml"}) < result["jitter"].sel(
        {"method": "fiducial"}
    )


def test_real_belts_are_not_taken_for_noise(data):
    belts = sorted(data.glob("resp/*.txt"))
    results = [
        aligned(*prepared(load_signals(path, Input(), "respiration"), "respiration"))
        for path in belts
    ]
    assert [any("noise" in text for text in r.attrs["warnings"]) for r in results] == [False] * 2


@pytest.mark.parametrize("seconds", [120, 600])
def test_breaths_picked_from_slow_noise_get_a_warning(seconds):
    walk = np.random.default_rng(0).standard_normal((1, 50 * seconds)).cumsum(axis=1)
    result = aligned(*prepared(signals_dataset(walk, 50.0, ["RESP"]), "respiration"))
    assert "picked from noise" in result.attrs["warnings"][0]


def test_a_mains_tone_that_drives_the_alignment_is_named_and_the_notch_mends_it():
    signals, times = heart(100, mains=0.4)
    results = [aligned(*prepared(signals, filter={"notch_hz": hz})) for hz in (None, 50)]
    (warning,) = [text for text in results[0].attrs["warnings"] if "mains" in text]
    assert "50 Hz" in warning and "filter.notch_hz" in warning
    assert results[1].attrs["warnings"] == []
    before, after = (true_jitter(result.sel({"method": ["woody"]}), times) for result in results)
    assert before > 5 * after


@pytest.mark.parametrize(("count", "mains", "hurt"), [(9, 0.005, False), (9, 0.3, True)])
def test_mains_is_named_only_where_it_shows_in_the_average(count, mains, hurt):
    result = aligned(*prepared(heart(count, noise=0.001, mains=mains)[0]))
    assert any("mains" in text for text in result.attrs["warnings"]) == hurt


@pytest.mark.parametrize(
    ("band_hz", "drives"), [((5, 15), True), ((40, 60), True), ((0.5, 45), False)]
)
def test_a_filter_that_shapes_the_beat_is_named(band_hz, drives):
    band = dict(zip(("highpass_hz", "lowpass_hz"), band_hz, strict=True))
    beats, _ = prepared(signals := heart(40, noise=0.005)[0])
    filtered = stage("filter", "ecg", band, signals.assign_attrs(waveform="ecg"))
    warnings = aligned(beats, filtered).attrs["warnings"]
    assert any("the filter drives" in text for text in warnings) == drives


@pytest.mark.parametrize(
    "record", ["mitdb/100", "mitdb/109", "mitdb/203", "ptbdb/s0010_re", "ludb/1"]
)
def test_ordinary_records_raise_no_alarm(data, record):
    result = aligned(*prepared(load_signals(data / f"{record}.hea", Input(), "ecg")))
    assert result.attrs["warnings"] == []


def test_the_same_input_gives_the_same_numbers():
    inputs = prepared(heart(300)[0])
    xr.testing.assert_equal(aligned(*inputs), aligned(*inputs))
