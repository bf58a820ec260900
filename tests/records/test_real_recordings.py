"""Every public sample against wfdb, edfio and NumPy."""

import re
import shutil

import edfio
import numpy as np
import pytest
import wfdb
from scipy.io import loadmat

from beatstack.errors import RecordError
from beatstack.records.discover import files_of, find_recordings
from beatstack.records.inspect import describe
from beatstack.records.options import Input
from beatstack.records.readers.wfdb.annotations import read_annotations
from beatstack.records.sheet import read_sheet
from beatstack.records.signals import open_recording

# Each lacks the file that its refusal names, or holds no signal.
INCOMPLETE = {
    "1003": "1003.dat",
    "12726": "12726.dat",
    "p000878-2137-10-26-16-57": "3269321_0003.hea",
    "s00001-2896-10-10-00-31": "3975656_0009.dat",
    "SC4001EC-Hypnogram": "annotations but no signal",
}


def recordings(data, *suffixes):
    found = [path for _, path in find_recordings(data).records if path.suffix in suffixes]
    assert found
    return [path for path in found if path.stem not in INCOMPLETE]


def whole(channel):
    return channel.read(0, channel.n_samples)


def test_incomplete_records_are_refused_with_a_true_reason(data, refusal):
    for stem, cause in INCOMPLETE.items():
        (path,) = (path for _, path in find_recordings(data).records if path.stem == stem)
        assert cause in refusal(path)
        assert not (path.parent / cause).exists()


@pytest.mark.slow
def test_every_recording_loads_or_says_what_to_set(data, load):
    for path in recordings(data, ".hea", ".edf", ".bdf", ".txt", ".csv"):
        if path.stem.endswith(("_labels", "_marks")):
            continue  # the raters' tables, which lie beside the recordings
        try:
            assert np.isfinite(load(path, time_range_s=(0, 600))["signal"]).any()
        except RecordError as error:
            only_a_gap = path.stem == "s00001-2896-10-09-01-56"
            assert ("no valid sample" if only_a_gap else "Set input.channels") in str(error)


@pytest.mark.slow
def test_wfdb_records_have_the_values_that_wfdb_gives(data):
    for path in recordings(data, ".hea"):
        channels = open_recording(path, Input()).channels
        if path.stem == "s00001-2896-10-09-01-56":  # one gap, which wfdb cannot read
            assert all(np.isnan(whole(channel)).all() for channel in channels)
            continue
        record = wfdb.rdrecord(str(path.with_suffix("")), smooth_frames=False)
        theirs = zip(channels, record.e_p_signal, record.samps_per_frame, strict=True)
        for channel, values, per_frame in theirs:
            assert channel.fs_hz == pytest.approx(record.fs * per_frame)
            # Where a header states no gain, wfdb takes 200 and beatstack keeps the counts.
            ours, values = whole(channel), values * (1 if channel.units else 200)
            assert np.allclose(ours, values, 1e-9, 0, equal_nan=True), (path, channel.name)
            low, high = channel.n_samples // 3, min(channel.n_samples // 3 + 101, channel.n_samples)
            np.testing.assert_array_equal(
                channel.read(low, high), ours[low:high], err_msg=str(path)
            )


def test_wfdb_annotations_are_those_that_wfdb_gives(data):
    files = [*data.glob("mitdb/20?.atr"), *data.glob("ludb/1.ii")]
    files += [data / "wfdb_formats" / name for name in ("03700181.gqrsh", "1003.atr", "12726.anI")]
    for file in files:
        theirs = wfdb.rdann(str(file.with_suffix("")), file.suffix[1:])
        frame_hz = wfdb.rdheader(str(file.with_suffix(""))).fs
        times, labels = zip(*read_annotations(file, frame_hz, []), strict=True)
        np.testing.assert_allclose(times, theirs.sample / theirs.fs)
        assert list(labels) == theirs.symbol


def test_edf_and_bdf_have_the_values_that_edfio_gives(data):
    for path in recordings(data, ".edf", ".bdf"):
        theirs = (edfio.read_bdf if path.suffix == ".bdf" else edfio.read_edf)(path)
        ours = open_recording(path, Input())
        for channel, signal in zip(ours.channels, theirs.signals, strict=True):
            assert (channel.name, channel.fs_hz) == (signal.label, signal.sampling_frequency)
            assert np.allclose(whole(channel), signal.data, 1e-9, 1e-9), (path, channel.name)
        spans = sorted((note.onset, note.duration or 0) for note in theirs.annotations)
        own = sorted((event.time_s, event.duration_s) for event in ours.events["edf"])
        np.testing.assert_allclose(own, spans, atol=1e-6)


def test_text_has_the_values_that_numpy_gives(data):
    for path in recordings(data, ".txt", ".csv"):
        if re.search("_labels|_marks", path.name):  # tables of labels, which lie among the signals
            continue
        rows = [line for line in path.read_text().splitlines() if re.match(r",?-?\d", line)]
        rows = [row.rpartition(";")[2] for row in rows]  # exercise/ has a clock time first
        columns = (1, 3) if path.name == "delsys.csv" else None  # each has a time column
        delimiter = "," if path.suffix == ".csv" else None
        theirs = np.loadtxt(rows, delimiter=delimiter, ndmin=2, usecols=columns)
        channels = open_recording(path, Input()).channels
        ours = np.array([whole(c) for c in channels if c.name != "MocapFrame"]).T
        ours = ours[~np.isnan(ours[:, 0])]
        np.testing.assert_array_equal(ours, theirs[:, -ours.shape[1] :], err_msg=str(path))


@pytest.mark.parametrize("take", ["06", "12"])
def test_motion_capture_text_has_the_rate_of_its_amplifier(take, data, load):
    path = data / f"ecg_emg/TrunkStability_DS_S20_EMG_Raw_{take}.csv"
    assert "Capture Frame Rate,1920.00" in path.read_text()
    assert load(path, channels="ESL").attrs["fs_hz"] == 1920


def test_delsys_text_is_in_volts(data, load):
    path = data / "ecg_emg/delsys.csv"
    signals = load(path, channels=["2", "4"])
    volts = np.loadtxt(path, delimiter=",", skiprows=6, usecols=(1, 3)).T
    assert signals["signal"].attrs["units"] == "mV"
    np.testing.assert_allclose(signals["signal"], 1000 * volts, rtol=1e-6)


def test_plux_text_and_edf_of_one_minute_agree(data, load):
    text, edf = (load(data / f"devices/opensignals_plux/supine_1min.{x}") for x in ("txt", "edf"))
    assert text.attrs["fs_hz"] == edf.attrs["fs_hz"] == 1000
    inside = edf["signal"].values[0] < 1.4699  # the EDF cuts 18 samples off at its maximum
    counts, millivolts = text["signal"].values[0, inside], edf["signal"].values[0, inside]
    assert inside.mean() > 0.999
    line = np.polyval(np.polyfit(counts.astype(float), millivolts, 1), counts)
    assert np.abs(line - millivolts).max() < 2.94 / 32767  # one step of the EDF


def test_labchart_blocks_are_separate_stretches(data, load):
    flow = load(data / "devices/labchart/labchart_file.example.txt", waveform="respiration")
    starts = np.flatnonzero(np.diff(np.isfinite(flow["signal"].values[0]) * 1, prepend=0) == 1)
    # The clock times in the six preambles, less the first.
    np.testing.assert_allclose(starts / 100, [0, 1377.43, 2865.34, 3535.08, 5330.11, 5499.96])


def test_the_oddball_eeg_has_its_rate_and_targets(data, load):
    (path,) = data.glob("evoked/*/*.csv")
    eeg, raw = load(path, waveform="evoked"), np.loadtxt(path, delimiter=",", skiprows=1)
    assert list(eeg["channel"].values) == ["TP9", "AF7", "AF8", "TP10"]
    targets = eeg["event_time"].values[eeg["event_label"].values == "2"]
    np.testing.assert_allclose(targets, raw[raw[:, -1] == 2, 0] - raw[0, 0], atol=0.002)


def test_each_channel_keeps_its_own_rate(data, load, refusal):
    assert load(data / "wfdb_formats/03700181").attrs["fs_hz"] == 500
    driver = data / "drivedb/drive17b"
    assert "too slow" in load(driver).attrs["no_reference"]
    assert "too slow" in refusal(driver, reference="EMG")
    assert "15.5 Hz" in describe(driver, Input())


def test_ludb_is_its_records_and_not_its_table_of_patients(data):
    found = find_recordings(data / "ludb")
    assert {name for name, _ in found.records} == set((data / "ludb/RECORDS").read_text().split())
    assert "RECORDS" in dict(found.passed_over)[data / "ludb/ludb.csv"]


def test_the_table_of_ludb_is_a_sample_sheet(data):
    rows = read_sheet(data / "ludb/ludb.csv", "ID")
    kept = [row.record for row in rows if not row.exclude]
    assert (len(rows), set(kept)) == (200, set((data / "ludb/RECORDS").read_text().split()))
    first = rows[0]
    assert (first.path, first.columns["Age"]) == (str(data / "ludb/1"), "51")


def test_wfdb_labels_beside_an_edf_file_are_read(data, load):
    path = data / "adfecgdb/r01.edf"
    dataset = load(path, annotations="qrs", channels="Direct_1")
    np.testing.assert_allclose(dataset["event_time"], wfdb.rdann(str(path), "qrs").sample / 1000)
    assert data / "adfecgdb/r01.edf.qrs" in files_of(path, "qrs")
    assert find_recordings(path.parent).passed_over == []


def test_a_missing_signal_file_matters_only_if_its_leads_are_used(data, tmp_path, load, refusal):
    whole = data / "wfdb_formats/s0010_re"
    for suffix in (".hea", ".dat"):
        shutil.copy(whole.with_suffix(suffix), tmp_path)
    part = load(tmp_path / "s0010_re", channels=["i", "ii"])
    np.testing.assert_allclose(part["signal"].T, wfdb.rdsamp(whole)[0][:, :2], atol=1e-6)
    assert "s0010_re.xyz is missing" in refusal(tmp_path / "s0010_re")
    assert "s0010_re.xyz is missing" in describe(tmp_path / "s0010_re", Input())


def test_opensignals_text_from_before_columns_were_named(data, load):
    path = data / "formats/opensignals/SamplePZT.txt"
    belt = load(path, waveform="respiration")
    assert belt.attrs["fs_hz"] == 1000
    np.testing.assert_array_equal(belt["signal"], [np.loadtxt(path)[:, 1]])


def test_bids_inherits_its_json_from_the_folder_above(data, load):
    (path,) = data.glob("formats/bids/sub-01/func/*.gz")
    belt = load(path, waveform="respiration")
    assert belt.attrs["fs_hz"] == 50
    np.testing.assert_array_equal(belt["signal"], [np.loadtxt(path)[:, 1]])
    assert files_of(path, None) == [path, path.parents[1] / "sub-01_task-rest_physio.json"]


def test_ecg_kit_matlab_has_the_rate_and_leads_of_its_header(data, load):
    path = data / "formats/mat/example_recording.mat"
    dataset = load(path)
    assert dataset.attrs["fs_hz"] == 250
    assert " ".join(dataset["channel"].values) == "I III V1 V2 V4 V5 V6 V3"
    np.testing.assert_allclose(dataset["signal"].T, loadmat(path)["signal"][:, 2:] / 1000, 1e-6)
