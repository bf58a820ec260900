"""Hearts, artefacts and noises that a detector tuned on resting adults gets wrong."""

import json

import numpy as np
import pytest
import wfdb
from heartbeats import ecg, sinus_times
from scipy.io import loadmat
from scipy.signal import resample_poly

from beatstack import analyse, detect_qrs
from beatstack.methods.beats.matching import is_beat, score
from beatstack.methods.beats.qrs import detect
from beatstack.methods.filters import band_limit
from benchmarks.scoring import f1

FS = 500


def waves(times_s, shape, duration_s, fs_hz=FS):
    """One lead of Gaussians, each (centre, SD, height), about every time."""
    lags = np.arange(round(duration_s * fs_hz)) / fs_hz - np.asarray(times_s)[:, None]
    return sum(h * np.exp(-0.5 * ((lags - at) / sd) ** 2).sum(axis=0) for at, sd, h in shape)


def train(interval_s, duration_s, seed=0, jitter=0.015):
    changes = jitter * np.random.default_rng(seed).standard_normal(int(duration_s / interval_s))
    times = 0.2 + np.cumsum(interval_s * (1 + changes))
    return times[times < duration_s - 0.3]


def complex_of(interval_s, width_s):
    """A QRS, and a T wave that comes sooner at a higher rate."""
    root = np.sqrt(min(interval_s, 1.3))
    t_wave = (0.27 * root + 2 * width_s, 0.05 * root, 0.3)
    return [(0, width_s, 1), (2.6 * width_s, width_s, -0.4), t_wave]


def noisy(lead):
    return lead + 0.015 * np.random.default_rng(1).standard_normal(len(lead))


def errors(found_s, times_s, window_s=0.03):
    result = score(found_s, times_s, window_s=window_s)
    return result.missed, result.false


def excerpt(data, name, start_s, stop_s):
    """The leads at 360 Hz, high-passed, and the times of their beats."""
    span = {"sampfrom": 360 * start_s, "sampto": 360 * stop_s}
    leads = wfdb.rdrecord(str(data / name), **span).p_signal.T
    leads = band_limit(leads, 360, highpass_hz=0.5, lowpass_hz=None)
    if not (data / f"{name}.atr").exists():
        return leads, None
    labels = wfdb.rdann(str(data / name), "atr", **span)
    return leads, labels.sample[is_beat(labels.symbol)] / 360 - start_s


@pytest.mark.parametrize(
    ("name", "species", "per_minute"),
    [
        ("infant", "human", 290),
        ("rat", "rat", 360),
        ("heart_block", "human", 35),
        ("atrial_pacing", "human", 74),
        ("scanner", "human", 74),
    ],
)
def test_the_stage_gives_every_true_beat_and_no_other(data, name, species, per_minute):
    truth = json.loads((data / "faults/truth.json").read_text())[name]
    beats = analyse(data / f"faults/ecg/{name}.csv.gz", settings={"species": species})["beats"]
    times = beats["time"].values
    assert errors(times[times < truth[-1] + 0.05], truth, window_s=0.02) == (0, 0)
    assert beats.attrs["figures"]["rate_per_min"] == pytest.approx(per_minute, rel=0.01)
    assert any("periodic artefact" in w for w in beats.attrs["warnings"]) == (name == "scanner")


@pytest.mark.parametrize("path", ["faults/ecg/rat.csv.gz", "physiozoo/Mouse_24.hea"])
def test_a_rodent_taken_for_a_human_is_named_with_the_setting(data, path):
    with pytest.raises(ValueError, match="species"):
        analyse(data / path, settings={"input.time_range_s": [0, 20]})["beats"]


@pytest.mark.parametrize(("name", "scale"), [("Mouse_24", 0.16), ("Dog_example", 0.6)])
def test_a_mouse_and_a_dog_agree_with_their_labels(data, name, scale):
    record = wfdb.rdrecord(str(data / "physiozoo" / name))
    labels = wfdb.rdann(str(data / "physiozoo" / name), "qrs").sample
    found = detect_qrs(record.p_signal.T, record.fs * scale)
    assert f1(score(found / record.fs, labels / record.fs, window_s=0.025)) > 0.99


@pytest.mark.parametrize("per_minute", [20, 270, 320])
@pytest.mark.parametrize("width_s", [0.005, 0.009, 0.016])
def test_humans_are_followed_from_20_to_320_a_minute(per_minute, width_s):
    times = train(60 / per_minute, seconds := 600 // per_minute + 8)
    found = detect(noisy(waves(times, complex_of(60 / per_minute, width_s), seconds)), FS)
    assert errors(found.positions / FS, times) == (0, 0)
    assert (found.faster_per_min, found.artefact_per_min, found.unusable.size) == (None, None, 0)


def test_a_paroxysm_at_300_a_minute_is_followed_and_is_no_artefact():
    sinus = np.append(train(0.7, 10), 20 + train(0.7, 10))
    run = 9.8 + train(0.2, 10.5, jitter=0.002)
    lead = waves(sinus, complex_of(0.7, 0.009), 30) + waves(run, complex_of(0.2, 0.009), 30)
    found = detect(noisy(lead), FS)
    assert errors(found.positions / FS, np.append(sinus, run)) == (0, 0)
    assert found.artefact_per_min is None


@pytest.mark.parametrize("per_minute", [370, 500, 700])
def test_a_faster_heart_is_named_with_its_rate(per_minute):
    times = train(60 / per_minute, 5)
    lead = noisy(waves(times, [(0, 0.003, 1), (0.008, 0.003, -0.3), (0.03, 0.01, 0.2)], 5, 1000))
    assert detect(lead, 1000).faster_per_min == pytest.approx(per_minute, rel=0.02)
    with pytest.warns(UserWarning, match="times a minute"):
        detect_qrs(lead, 1000)


@pytest.mark.parametrize("per_minute", [24, 45])
@pytest.mark.parametrize("width_s", [0.009, 0.024])
@pytest.mark.parametrize("p_wave", [0.25, 0.45])
def test_tall_p_waves_in_complete_block_are_no_beats(per_minute, width_s, p_wave):
    times = train(60 / per_minute, 25)
    atria = waves(train(0.63, 25, seed=2), [(0, 0.02, p_wave)], 25)
    lead = noisy(waves(times, complex_of(60 / per_minute, width_s), 25) + atria)
    assert errors(detect_qrs(lead, FS) / FS, times) == (0, 0)


@pytest.mark.parametrize("every", [1, 2, 3])
def test_tall_p_waves_that_are_conducted_late_or_seldom_are_no_beats(every):
    atria = train(0.75, 25)
    times = atria[:-1:every] + 0.3
    lead = waves(times, complex_of(0.75 * every, 0.022), 25) + waves(atria, [(0, 0.02, 0.45)], 25)
    assert errors(detect_qrs(noisy(lead), FS) / FS, times) == (0, 0)


def test_small_wide_beats_between_large_ectopic_ones_are_no_p_waves():
    sinus = train(1.5, 25)[:-1]
    lead = 0.4 * waves(sinus, complex_of(0.8, 0.018), 25)
    lead -= waves(sinus + 0.55, complex_of(0.8, 0.024), 25)
    assert errors(detect_qrs(noisy(lead), FS) / FS, np.append(sinus, sinus + 0.55)) == (0, 0)


def test_a_t_wave_far_above_a_small_qrs_is_not_taken_for_it():
    times = train(0.8, 20)
    lead = waves(times, [(0, 0.006, 0.15), (0.014, 0.006, -0.15), (0.26, 0.035, 1)], 20)
    lead += 0.05 * np.random.default_rng(3).standard_normal(len(lead))
    assert errors(detect_qrs(lead, FS) / FS, times, window_s=0.075) == (0, 0)


@pytest.mark.parametrize("fs_hz", [250, 1000])
@pytest.mark.parametrize(("size", "tail_s"), [(3, 0.01), (-30, 0.035)])
@pytest.mark.parametrize("ahead_s", [[0.14], [0.28], [0.2, 0.05]])
def test_pacing_spikes_and_their_tails_are_no_beats(fs_hz, size, tail_s, ahead_s):
    times = sinus_times(15)
    lead = ecg(times, 15, fs_hz)[0]
    for at in np.round(np.subtract.outer(times, ahead_s).ravel() * fs_hz).astype(int):
        lead[at] += size
        lead[at + 1 :] -= 0.1 * size * np.exp(-np.arange(len(lead) - at - 1) / fs_hz / tail_s)
    assert errors(detect_qrs(lead, fs_hz) / fs_hz, times, window_s=0.01) == (0, 0)


@pytest.mark.parametrize("name", ["100", "109"])
@pytest.mark.parametrize(("period_s", "size"), [(0.113, 2), (0.47, 8), (1.27, 3)])
def test_a_periodic_artefact_is_named_and_the_heart_found_beneath_it(data, name, period_s, size):
    leads, times = excerpt(data, f"mitdb/{name}", 60, 90)
    pulse = [(-0.006, 0.006, size), (0.006, 0.006, -size)]
    lead = resample_poly(leads[0], FS, 360) + waves(np.arange(0.1, 30, period_s), pulse, 30)
    found = detect(lead, FS)
    assert sum(errors(found.positions / FS, times)) <= 1
    assert found.artefact_per_min == pytest.approx(60 / period_s, rel=0.01)


@pytest.mark.parametrize("name", ["34", "45", "74", "90"])
def test_a_paced_heart_is_no_artefact_in_any_lead(data, name):
    path = str(next(data.glob(f"ludb/**/{name}.hea")).with_suffix(""))
    labels = wfdb.rdann(path, "ii")
    times = labels.sample[is_beat(labels.symbol)] / 500
    for lead in wfdb.rdrecord(path).p_signal.T[::2]:
        found = detect(lead, 500)
        assert found.artefact_per_min is None
        assert score(found.positions / 500, times).missed <= 1


@pytest.mark.parametrize("name", ["108", "114", "104"])
def test_in_rising_muscle_noise_a_low_qrs_fades_without_a_cliff(data, name):
    leads, times = excerpt(data, f"mitdb/{name}", 0, 90)
    noise = excerpt(data, "nstdb/ma", 600, 690)[0][0]
    for snr_db, least in [(6, 0.95), (0, 0.9), (-6, 0.7)]:
        lead = leads[0] + noise * leads[0].std() / noise.std() * 10 ** (-snr_db / 20)
        assert f1(score(detect_qrs(lead, 360) / 360, times)) > least


def test_every_hard_wearable_record_has_beats_and_few_are_wrong(data):
    scores = []
    for path in sorted(data.glob("cpsc2019/data_*.mat")):
        times = loadmat(path.with_name(path.name.replace("data", "R")))["R_peak"].ravel() / 500
        found = detect_qrs(loadmat(path)["ecg"].ravel(), 500) / 500
        assert len(found) > 3
        scores.append(score(*(t[(t >= 0.5) & (t <= 9.5)] for t in (found, times)), window_s=0.075))
    assert f1(*scores) > 0.955


@pytest.mark.parametrize(("kind", "seconds", "size"), [("ma", 1, 4), ("em", 0.5, 4), ("em", 3, 30)])
def test_bursts_that_ruin_one_of_two_leads_cost_under_one_beat_in_200(data, kind, seconds, size):
    noise = excerpt(data, f"nstdb/{kind}", 0, 90)[0][0]
    noise *= size / noise.std() * (np.arange(len(noise)) / 360 % (seconds + 3.3) < seconds)
    labelled = by_both = by_noisy_lead = 0
    for name in ("101", "119", "209"):
        leads, times = excerpt(data, f"mitdb/{name}", 600, 690)
        leads[1] += leads[1].std() * noise
        labelled += len(times)
        by_both += sum(errors(detect_qrs(leads, 360) / 360, times, 0.15))
        by_noisy_lead += sum(errors(detect_qrs(leads[1], 360) / 360, times, 0.15))
    assert by_both < labelled / 200 < by_noisy_lead


@pytest.mark.parametrize("lead", [0, 1])
def test_short_gaps_in_one_lead_cost_no_beat(data, lead):
    leads, times = excerpt(data, "mitdb/109", 60, 120)
    leads[lead, np.arange(leads.shape[1]) % 2000 > 1820] = np.nan
    assert errors(detect_qrs(leads, 360) / 360, times, 0.15) == (0, 0)
