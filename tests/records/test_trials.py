"""From a laboratory's file to its trials and their average, and what bad stretches cost."""

import numpy as np
import pytest
from heartbeats import primary
from records import laboratory as lab

from beatstack import analyse
from beatstack.methods.beats.selection import REASONS
from beatstack.records.events import Timeline
from beatstack.records.signals import signals_dataset
from beatstack.report.view import View

mne = pytest.importorskip("mne")
PLAIN = {"waveform": "evoked", "average.kind": "mean", "align.methods": "fiducial"}
UNFILTERED = PLAIN | {"filter.highpass_hz": "off", "filter.lowpass_hz": "off"}
CLEAN = np.arange(30) % 5 > 0  # the others hold a blink, which is marked or else too noisy
ONE_METHOD = {"align.methods": "weighted_ml"}
MARKED = REASONS.index("marked_bad")


def by_hand(onsets, baseline=slice(0, 20)):
    trials = np.array([lab.eeg()[:, onset - 20 : onset + 80] for onset in onsets])
    return (trials - trials[..., baseline].mean(axis=2, keepdims=True)).mean(axis=0)


def parts_uv(analysis):
    averaged = analysis["averaged"]
    return dict(zip(averaged["part"].values, 1000 * averaged["part_average"].values, strict=True))


@pytest.mark.parametrize("write", lab.WITH_BAD + lab.WITHOUT_BAD)
def test_every_format_gives_the_same_trials_and_averages(write, tmp_path):
    settings = UNFILTERED | {"beats.labels": "1,2"}
    if write in lab.WITHOUT_BAD:
        settings["input.bad_stretches_s"] = [(at, at + length) for at, length in lab.BLINKS]
    analysis = analyse(write(tmp_path), settings=settings)
    assert analysis["beats"]["reason"].values.tolist() == np.where(CLEAN, 0, MARKED).tolist()
    assert analysis["beats"].figures["n_marked_bad"] == 6
    for part, chosen in {"all": True, "label=1": lab.CODES == 1, "label=2": lab.CODES == 2}.items():
        expected = by_hand(lab.ONSETS[CLEAN & chosen])
        np.testing.assert_allclose(parts_uv(analysis)[part], expected, atol=1e-3)


def test_a_marked_trial_has_no_score_latency_or_lms_update(tmp_path):
    analysis = analyse(lab.fif(tmp_path), settings=PLAIN | {"beats.labels": "1,2"})
    clean = np.flatnonzero(CLEAN)
    assert np.flatnonzero(np.isfinite(analysis["scores"]["s_index"]).any("signal")).tolist() == [
        *clean
    ]
    assert np.isnan(analysis["measures"]["response_latency_series"][::5]).all()
    assert analysis["adaptive"]["beat"].values.tolist() == [*clean]


def test_a_records_page_shows_eeg_in_microvolts(tmp_path):
    analysis = analyse(lab.fif(tmp_path), settings=UNFILTERED)
    made = {"signals": analysis["signals"], "filter": analysis["filtered"]}
    view = View(made.__getitem__, set(made))
    assert view.label == "Fz, µV"
    np.testing.assert_allclose(view.signal, lab.eeg()[0], atol=1e-3)


def test_a_label_that_a_record_lacks_is_a_warning_until_all_are_lacking(tmp_path):
    analysis = analyse(lab.text(tmp_path), settings=PLAIN | {"beats.labels": "1,7"})
    assert analysis["beats"].figures["n_beats"] == 15
    assert "no event has the label 7" in analysis["beats"].attrs["warnings"][0]
    with pytest.raises(ValueError, match=r"1 \(15 times\), 2 \(15 times\)"):
        analyse(lab.text(tmp_path), settings=PLAIN | {"beats.labels": "7"})["beats"]


def test_a_code_of_two_types_needs_its_type_which_serves_any_record(tmp_path):
    stimuli = [("Stimulus", "S  1", onset / 100, 0) for onset in lab.ONSETS]
    responses = [("Response", "S  1", onset / 100 + 0.4, 0) for onset in lab.ONSETS]
    for markers in (stimuli, stimuli + responses):
        path = lab.brainvision(tmp_path, markers=markers)
        analysis = analyse(path, settings=UNFILTERED | {"beats.labels": "Stimulus/S 1"})
        expected = by_hand(lab.ONSETS[CLEAN])
        np.testing.assert_allclose(parts_uv(analysis)["label=Stimulus/S 1"], expected, atol=1e-3)
    with pytest.raises(ValueError, match="Response/S  1 or Stimulus/S  1"):
        analyse(path, settings=PLAIN | {"beats.labels": "S  1"})["beats"]


def test_the_value_on_the_line_selects_as_the_code_from_its_rest_does(tmp_path):
    for label in ("65281", "1"):
        beats = analyse(lab.bdf(tmp_path), settings=PLAIN | {"beats.labels": label})["beats"]
        np.testing.assert_allclose(100 * beats["time"], lab.ONSETS[::2])


def test_several_codes_make_one_condition_and_the_baseline_can_be_set(tmp_path):
    codes = 1 + np.arange(30) % 4
    settings = {"beats.conditions.target": "2,3", "beats.conditions.standard": 1}
    settings["average.baseline_ms"] = "-50,0"
    analysis = analyse(lab.text(tmp_path, lab.trigger(codes)), settings=UNFILTERED | settings)
    for name, own in (("target", (2, 3)), ("standard", (1,))):
        expected = by_hand(lab.ONSETS[np.isin(codes, own) & CLEAN], slice(15, 20))
        np.testing.assert_allclose(parts_uv(analysis)[f"label={name}"], expected, atol=1e-3)
    assert analysis["measures"]["part"].values[-1] == "difference=target-standard"


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"beats.conditions": {"a": [1], "b": [1, 2]}}, "one condition only"),
        ({"average.baseline_ms": [-300, 0]}, "inside beats.window_ms"),
    ],
)
def test_conditions_and_baselines_that_cannot_hold_are_refused(settings, cause):
    with pytest.raises(ValueError, match=cause):
        analyse("none.fif", settings=PLAIN | settings)


def rr_ms(analysis):
    measures = analysis["measures"]
    return measures["value"].values[:, list(measures["figure"].values).index("rr_ms")]


def heart(rates_per_min, each_s, fs_hz=250):
    """Beats of one shape, in mV, and their times."""
    times = np.concatenate(
        [n * each_s + np.arange(0.5, each_s, 60 / rate) for n, rate in enumerate(rates_per_min)]
    )
    time = np.arange(len(rates_per_min) * each_s * fs_hz) / fs_hz
    signal = np.random.default_rng(0).normal(0, 0.005, time.size)
    for lag_s, width_s, height in ((-0.16, 0.025, 0.15), (0, 0.012, 1), (0.25, 0.05, 0.3)):
        signal += height * np.exp(-(((time - times[:, None] - lag_s) / width_s) ** 2)).sum(axis=0)
    return signal, time, times


def test_what_a_bad_stretch_of_an_ecg_holds_reaches_no_figure():
    """In it the heart seems twice as fast and half again as tall, under noise."""
    signal, time, _ = heart([60, 120, 60], 20)
    inside = (time > 20) & (time < 40)
    signal[inside] = 1.5 * signal[inside] + np.random.default_rng(1).normal(0, 0.05, inside.sum())
    marked = signals_dataset(signal[None], 250, ["II"], found=Timeline(bad=[(19.9, 40.1)]))
    analysis = analyse(marked, settings=ONE_METHOD)
    beats, times = analysis["beats"].figures, analysis["beats"]["time"].values
    assert beats["rate_per_min"] == pytest.approx(60, abs=0.1)
    assert (beats["n_marked_bad"], analysis["beats"].attrs["warnings"]) == (
        39 + 1,
        [],
    )  # and one before it
    assert primary(analysis).max() == pytest.approx(1, abs=0.02)
    assert rr_ms(analysis)[0] == pytest.approx(1000, abs=1)
    inside = (times > 19.9) & (times < 40.1)
    assert np.isnan(analysis["scores"]["s_index"][:, inside]).all()
    assert np.isnan(analysis["measures"]["qt_series"][inside]).all()


def test_a_marked_spike_between_two_kept_beats_reaches_no_interval_and_no_wider_average():
    signal, time, beats_s = heart([40], 45)
    spikes_s = beats_s[2::4] + 0.65
    signal += np.exp(-(((time - spikes_s[:, None]) / 0.012) ** 2)).sum(axis=0)
    bad = Timeline(bad=[(at - 0.05, at + 0.05) for at in spikes_s])
    analysis = analyse(signals_dataset(signal[None], 250, ["II"], found=bad), settings=ONE_METHOD)
    assert analysis["beats"].figures["n_marked_bad"] == len(spikes_s)
    assert analysis["beats"].figures["n_kept"] == len(beats_s)
    assert rr_ms(analysis)[0] == pytest.approx(1500, abs=1)
    wide = analysis["averaged"]["part_average"].values[0, 0]
    assert np.abs(wide[analysis["averaged"]["part_lag"].values > 0.55]).max() < 0.02


@pytest.mark.parametrize("waveform", ["ecg", "evoked"])
def test_a_huge_artefact_in_a_bad_stretch_changes_nothing_beside_it(waveform):
    signal, time, _ = heart([60], 20)
    inside, filtered = (time >= 9) & (time < 11), []
    for height in (0, 100):
        spoilt = (signal + height * inside)[None]
        marked = signals_dataset(spoilt, 250, ["II"], found=Timeline(bad=[(9, 11)]))
        filtered.append(
            analyse(marked, settings={"waveform": waveform})["filtered"]["signal"].values[0]
        )
    np.testing.assert_array_equal(filtered[0][~inside], filtered[1][~inside])
    assert np.abs(filtered[1][inside]).max() > 10


def test_an_ecg_has_a_part_for_each_condition_in_its_marker_column(tmp_path):
    signal, time, _ = heart([60, 90, 60, 90], 12)
    table = np.column_stack([time, signal, 1 + time // 12 % 2])
    np.savetxt(tmp_path / "r.csv", table, "%.4f", ",", header="time,ECG (mV),Marker", comments="")
    analysis = analyse(
        tmp_path / "r.csv", settings={"input.marker": "Marker", "align.methods": "weighted_ml"}
    )
    assert analysis["measures"]["part"].values.tolist() == ["all", "phase=1", "phase=2"]
    np.testing.assert_allclose(rr_ms(analysis)[1:], [1000, 667], atol=25)
    assert analysis["averaged"]["n_in_part"].values[1:, 0].min() > 20
    assert analysis["scores"].figures["s_before_2"] > 0.5


def test_a_channel_that_its_file_calls_an_ecg_gets_an_ecgs_figures(tmp_path):
    info = mne.create_info(["EEG 063"], 250, "ecg")
    raw = mne.io.RawArray(heart([60], 12)[0][None] / 1000, info, verbose="error")
    raw.save(tmp_path / "r_raw.fif", verbose="error")
    analysis = analyse(tmp_path / "r_raw.fif", settings=ONE_METHOD)
    assert 40 < analysis["measures"].figures["qrs_ms"] < 120


# Each file's label, its trials, and how many of those MNE keeps. In d_overlap the second stimulus
# comes while the first one's code is held, so the line shows 79.
REAL = {
    "eeglab_rt/eeglab_data.set": ("square", 80, 80),
    "faults/lab/a_base_raw.fif": ("1", 80, 80),
    "faults/lab/d_overlap_raw.fif": ("1", 79, 79),
    "faults/lab/f_bad_raw.fif": ("1", 80, 52),
    "faults/lab/g_badint.vhdr": ("S  1", 80, 52),
    "faults/lab/h_proj_raw.fif": ("1", 80, 80),
    "faults/lab/l_names.vhdr": ("S  1", 80, 80),
    "faults/lab/m_types.vhdr": ("Stimulus/1", 80, 80),
    "faults/lab/n_biosemi.bdf": ("1", 80, 80),
    "faults/lab/one0.vhdr": ("S  1", 23, 23),
    "faults/lab/c2.set": ("1", 59, 59),
    "faults/lab/c20.set": ("1", 6, 6),
    "faults/lab/bv2.vhdr": ("1", 59, 59),
    "faults/lab/bids/sub-01/eeg/sub-01_task-a_eeg.vhdr": ("square", 80, 80),
    "faults/lab/k_activelow.csv": ("5", 80, 80),
    "faults/lab/x2.xdf": ("stimuli/1", 80, 80),
    "faults/lab/x3.xdf": ("1", 80, 80),
}


def epochs_of(path, label, names):
    """By MNE alone. Where it cannot read a file's events, they are those of the control."""
    if path.suffix in (".csv", ".xdf") or "bids" in path.parts:
        path, label = next(p for p in path.parents if p.name == "lab") / "a_base_raw.fif", "1"
    raw = mne.io.read_raw(path, preload=True)
    if "Trigger" in raw.ch_names:
        raw.apply_function(lambda volts: np.round(1e6 * volts), "Trigger")
        raw.set_channel_types({"Trigger": "stim"})
    if "stim" in raw:
        events = mne.pick_events(mne.find_events(raw, mask=255, initial_event=True), int(label))
    else:
        events, _ = mne.events_from_annotations(raw, regexp=f"(.*/)?{label}$")
    for band, order in (((0.1, None), 2), ((None, 30), 4)):
        butterworth = {"order": order, "ftype": "butter", "output": "sos"}
        raw.filter(*band, picks=names, method="iir", iir_params=butterworth)
    step_s = 1 / raw.info["sfreq"]
    start, stop = (round(edge / step_s) * step_s for edge in (-0.2, 0.8))
    epochs = mne.Epochs(raw, events, None, start, stop - step_s, None, preload=True).pick(names)
    if "misc" in epochs:  # an electrode with no position
        epochs.set_channel_types(dict.fromkeys(names, "eeg"))
    return epochs.apply_baseline((None, -step_s))


@pytest.mark.parametrize("name", REAL)
def test_the_plain_mean_is_mnes_within_half_a_microvolt(name, data):
    label, n_trials, n_kept = REAL[name]
    analysis = analyse(data / name, settings=PLAIN | {"beats.labels": label})
    with mne.use_log_level("error"):
        epochs = epochs_of(data / name, label, analysis["signals"]["channel"].values.tolist())
    beats = analysis["beats"]
    onsets = np.rint(beats["time"].values * beats.attrs["fs_hz"])
    assert (len(onsets), len(epochs)) == (n_trials, n_kept)
    np.testing.assert_array_equal(onsets[beats["kept"].values > 0], epochs.events[:, 0])
    for lead, kept in enumerate(beats["kept_in_lead"].values.T > 0):  # a lead drops noisy trials
        theirs = epochs[np.isin(epochs.events[:, 0], onsets[kept])].average(picks=[lead])
        np.testing.assert_allclose(1e3 * primary(analysis)[lead], 1e6 * theirs.data[0], atol=0.5)
