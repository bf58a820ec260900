"""Events, bad stretches and phases, as laboratories record them."""

import datetime
from collections import Counter
from importlib.util import find_spec

import numpy as np
import pytest
from records import laboratory as lab
from records.laboratory import CODES, FS_HZ, N_SAMPLES, ONSETS, trigger

from beatstack.records.discover import files_of, find_recordings
from beatstack.records.inspect import describe
from beatstack.records.options import Input
from beatstack.records.sheet import read_sheet

pytestmark = pytest.mark.skipif(not find_spec("mne"), reason="needs the extra: run `make setup`")
WRITTEN = {"1": ONSETS[::2].tolist(), "2": ONSETS[1::2].tolist()}


@pytest.fixture
def evoked(load):
    return lambda path, **settings: load(path, waveform="evoked", **settings)


def onsets(dataset):
    """The samples at which each label's events begin."""
    samples = np.rint(dataset["event_time"].values * FS_HZ).astype(int)
    labels = dataset["event_label"].values
    return {label: samples[labels == label].tolist() for label in set(labels)}


@pytest.mark.parametrize("write", lab.WITH_BAD + lab.WITHOUT_BAD)
def test_every_format_gives_the_samples_events_and_bad_stretches_written(write, tmp_path, evoked):
    dataset = evoked(write(tmp_path))
    np.testing.assert_allclose(1000 * dataset["signal"], lab.eeg(), atol=1e-3)
    assert (onsets(dataset), dataset.attrs["warnings"]) == (WRITTEN, [])
    if write in lab.WITH_BAD:
        blinks = [(start, start + length) for start, length in lab.BLINKS]
        np.testing.assert_allclose(dataset["bad_stretch"], blinks, atol=1e-5)


LINES = {
    "active low": 255 - trigger(),
    "unused bits high": 0xFF00 + trigger(),
    "taken for microvolts": trigger() * 1e-6,
    "blurred by a gain": trigger() * 1.0002 + 0.003,
    "held until the next": np.repeat([0, *CODES], np.diff([0, *ONSETS, N_SAMPLES])),
    "blank between events": trigger(length=1, rest=np.nan),
    "held for most of a trial": trigger(length=140),
}


@pytest.mark.parametrize("line", LINES)
def test_a_trigger_is_read_as_codes_from_its_resting_level(line, tmp_path, evoked):
    assert onsets(evoked(lab.text(tmp_path, LINES[line]))) == WRITTEN


@pytest.mark.parametrize(("rest", "pulse"), [(0, 5), (5, 0), (3.3, 0.1), (0, -4)])
@pytest.mark.parametrize("noise", [0, 0.05])
def test_a_pulse_counts_from_its_first_edge(rest, pulse, noise, tmp_path, evoked):
    line = trigger(pulse, rest=rest) + np.random.default_rng(0).normal(0, noise, N_SAMPLES)
    assert list(onsets(evoked(lab.text(tmp_path, line))).values()) == [ONSETS.tolist()]


def test_the_whole_counts_of_a_noisy_converter_are_no_codes(tmp_path, evoked):
    line = trigger(1000, rest=40) + np.random.default_rng(0).integers(-3, 4, N_SAMPLES)
    assert onsets(evoked(lab.text(tmp_path, line))) == {"1": ONSETS.tolist()}


@pytest.mark.parametrize("button", [4, 256])
@pytest.mark.parametrize(("after", "length"), [(30, 10), (70, 30), (-10, 20), (-10, 110)])
def test_a_buttons_bit_makes_no_trial_of_a_held_code(button, after, length, tmp_path, evoked):
    line = trigger(length=80) + np.roll(trigger(button, length), after)
    path = lab.fif(tmp_path, notes=[], line=line)
    assert onsets(evoked(path)) == WRITTEN | {str(button): (ONSETS + after).tolist()}
    assert onsets(evoked(path, marker_mask="0b11")) == WRITTEN


@pytest.mark.parametrize("length", [5, 150])
def test_codes_that_share_bits_stay_whole(length, tmp_path, evoked):
    codes = np.tile([1, 3, 1, 2, 3, 2], 5)
    found = onsets(evoked(lab.text(tmp_path, trigger(codes, length))))
    assert found == {str(code): ONSETS[codes == code].tolist() for code in (1, 2, 3)}


def test_bits_that_switch_a_sample_apart_make_one_code(tmp_path, evoked):
    line = trigger(1) + np.roll(trigger(2), 1)
    assert onsets(evoked(lab.text(tmp_path, line))) == {"3": ONSETS.tolist()}


def test_a_line_that_rests_on_minus_one_keeps_its_codes(tmp_path, evoked):
    assert onsets(evoked(lab.text(tmp_path, trigger(rest=-1)))) == WRITTEN


def test_events_that_a_file_states_twice_count_once(tmp_path, evoked):
    assert onsets(evoked(lab.fif(tmp_path, line=trigger()))) == WRITTEN


def test_inspect_counts_a_markers_events_whatever_the_waveform(tmp_path):
    told = describe(lab.fif_with_trigger(tmp_path), Input())
    assert "Events: 30 from marker: 1 (15), 2 (15)\nMarked as bad: 1.8 s in 6 stretches" in told


def test_the_resting_level_can_be_set(tmp_path, evoked):
    path = lab.text(tmp_path, trigger(2, rest=1))
    assert onsets(evoked(path)) == {"2": ONSETS.tolist()}
    found = onsets(evoked(path, marker_rest=0))
    assert found == {"1": [0, *(ONSETS + 5)], "2": ONSETS.tolist()}


@pytest.mark.parametrize("write", [lab.eeglab, lab.brainvision])
def test_twenty_codes_in_a_channel_of_microvolts_stay_codes(write, tmp_path, evoked):
    codes = 1 + np.arange(30) % 20
    none = {"notes": []} if write is lab.eeglab else {"markers": []}
    path = write(
        tmp_path, ["Cz", "Trigger"], signal=np.vstack([lab.eeg(1), trigger(codes)]), **none
    )
    assert evoked(path)["event_label"].values.tolist() == list(map(str, codes))


def test_events_of_two_types_streams_or_channels_never_merge(tmp_path, evoked):
    times = {"Stimulus": ONSETS, "Response": ONSETS[:20] + 40}
    markers = [(kind, "1", at / FS_HZ, 0) for kind, own in times.items() for at in own]
    streams = [(kind, ["m"], [(at / FS_HZ, 1) for at in own]) for kind, own in times.items()]
    for path in (lab.brainvision(tmp_path, markers=markers), lab.xdf(tmp_path, streams)):
        assert onsets(evoked(path)) == {f"{kind}/1": own.tolist() for kind, own in times.items()}
        assert "Stimulus/1 (30), Response/1 (20)" in describe(path, Input(), "evoked")
    path = lab.text(tmp_path, Stim=trigger(1), TTL=np.roll(trigger(1), 40))
    assert onsets(evoked(path)) == {"Stim/1": ONSETS.tolist(), "TTL/1": (ONSETS + 40).tolist()}


def test_a_marker_stream_of_several_channels_gives_its_codes(tmp_path, evoked):
    rows = np.column_stack([ONSETS / FS_HZ, ONSETS / FS_HZ, CODES, np.arange(30)])
    path = lab.xdf(tmp_path, [("stimuli", ["MarkerTime", "MarkerValue", "Trial"], rows)])
    assert onsets(evoked(path)) == WRITTEN


def test_a_stimulus_may_be_called_bad_and_the_marks_may_be_named(tmp_path, evoked):
    notes = [(at, 0, "bad") for at in (1, 2, 3)] + [(5, 1, "blink"), (7, 1, "Artefact")]
    path = lab.edf(tmp_path, notes=notes)
    assert evoked(path)["bad_stretch"].values.tolist() == [[7, 8]]
    assert onsets(evoked(path))["bad"] == [100, 200, 300]
    assert evoked(path, bad_labels="blink")["bad_stretch"].values.tolist() == [[5, 6]]
    assert "bad_stretch" not in evoked(path, bad_labels="none")
    assert "input.bad_labels" in evoked(path, bad_labels="blnk").attrs["warnings"][0]


@pytest.mark.parametrize("cell", ["1-2.5; 30-45", '"1-2.5, 30-45"', '"1-2,5|30 to 45 s"'])
def test_the_sample_sheet_adds_bad_stretches(cell, tmp_path, evoked):
    (tmp_path / "sheet.csv").write_text(f"path,bad stretches\nr.edf,{cell}\n")
    (row,) = read_sheet(tmp_path / "sheet.csv")
    dataset = evoked(lab.edf(tmp_path, notes=[(2, 1, "BAD")]), time_range_s=(0, 40), **row.input)
    assert dataset["bad_stretch"].values.tolist() == [[1, 3], [30, 40]]


@pytest.mark.parametrize(
    ("levels", "phases"),
    [
        ([0, 1, 0, 2, 1], {"1": [10, 20, 40, 50], "2": [30, 40]}),
        ([1, 1, 2, 1, 1], {"1": [0, 20, 30, 50], "2": [20, 30]}),
        ([1, 2, 3, 3, 0], {"1": [0, 10], "2": [10, 20], "3": [20, 40]}),
        (["rest", "rest", "task", "0", "0"], {"rest": [0, 20], "task": [20, 30]}),
    ],
)
def test_conditions_in_a_column_become_phases(levels, phases, load):
    columns = zip(lab.eeg(1)[0], np.repeat(levels, 1000), strict=True)
    text = "fs=100\nECG,Marker\n" + "".join(f"{value},{code}\n" for value, code in columns)
    assert load(text, marker="Marker").attrs["phases"] == phases


def test_events_that_last_become_phases_and_stimuli_do_not(tmp_path, evoked):
    notes = [(0, 20, "eyes open"), (20, 30, "eyes closed")] + [(t, 2, "face") for t in (1, 5, 9)]
    phases = evoked(lab.edf(tmp_path, notes=notes)).attrs["phases"]
    assert phases == {"eyes open": [0, 20], "eyes closed": [20, 50]}


def test_a_label_that_holds_the_subject_or_the_birth_date_is_withheld(tmp_path, evoked):
    def thrice(*labels):
        return [(at, 0, label) for label in (*labels, "go") for at in (1, 2, 3)]

    raw = lab.raw(notes=thrice("go 19610307", "go_610307"))
    raw.info["subject_info"] = {"birthday": datetime.date(1961, 3, 7)}
    raw.save(tmp_path / "r_raw.fif", verbose="error")
    eeglab = lab.eeglab(tmp_path, notes=thrice("Quill_go", "QuillStop"), subject="Quill")
    streams = [(name, ["m"], [(1, 1)]) for name in ("Patient Quill", "keys")]
    for path in (tmp_path / "r_raw.fif", eeglab):
        assert Counter(evoked(path)["event_label"].values) == {"note": 6, "go": 3}
    for path in (tmp_path / "r_raw.fif", eeglab, lab.xdf(tmp_path, streams)):
        told = repr(evoked(path).drop_vars(["signal", "time"]).to_dict())
        assert "Quill" not in told and "610307" not in told


def test_bids_tables_describe_their_recording_and_are_no_records(tmp_path, evoked):
    path = lab.bids(tmp_path, markers=[("Stimulus", "S  1", 3, 0)])
    channels = tmp_path / "task-a_channels.tsv"  # which applies to every subject
    channels.write_text("name\ttype\tstatus\nFz\tVEOG\tgood\nCz\tEEG\tbad\nPz\tEEG\tn/a\n")
    dataset = evoked(path)
    assert dataset["channel"].values.tolist() == ["Pz"]
    assert "marked bad: Cz." in dataset.attrs["warnings"][0]
    assert (onsets(dataset), dataset.attrs["event_source"]) == (WRITTEN | {"S  1": [300]}, "bids")
    assert [found for _, found in find_recordings(tmp_path).records] == [path]
    assert {channels, path.with_name("sub-01_task-a_events.tsv")} < set(files_of(path, None))


@pytest.mark.parametrize(
    ("table", "cause"),
    [("onset,duration\n1,0\n", "tab-separated"), ("onset\tduration\n1\t0\n2,5\t0\n", "line 3")],
)
def test_a_faulty_table_of_events_is_named(table, cause, tmp_path, refusal):
    path = lab.bids(tmp_path)
    path.with_name("sub-01_task-a_events.tsv").write_text(table)
    reason = refusal(path, waveform="evoked")
    assert "events.tsv" in reason and cause in reason


def test_bids_events_count_from_the_scan_and_not_from_the_physiology(tmp_path, load):
    about = '{"SamplingFrequency": 100, "StartTime": -2.5, "Columns": ["cardiac"]}'
    (tmp_path / "sub-1_task-a_physio.json").write_text(about)
    (tmp_path / "sub-1_task-a_events.tsv").write_text("onset\tduration\ttrial_type\n0\t10\trest\n")
    dataset = load("\n".join(map(str, lab.eeg(1)[0])), "sub-1_task-a_physio.tsv")
    assert dataset.attrs["phases"] == {"rest": [2.5, 12.5]}
