"""The formats of the extra, on files that are written for the purpose."""

import logging
import pickle
import sys
import zipfile
from importlib.util import find_spec

import numpy as np
import pytest
from records import writers
from scipy.io import loadmat, savemat

from beatstack.errors import RecordError
from beatstack.records.discover import find_recordings
from beatstack.records.inspect import describe
from beatstack.records.options import Input
from beatstack.records.readers import guards
from beatstack.records.readers.formats import format_of

pytestmark = pytest.mark.skipif(not find_spec("mne"), reason="needs the extra: run `make setup`")
each_format = pytest.mark.parametrize("write", writers.ALL)


@each_format
def test_samples_rate_and_unit_are_those_written(write, ecg, tmp_path, load):
    path = write(tmp_path, ecg)
    dataset = load(path, channels="II")
    assert (dataset.attrs["fs_hz"], dataset["signal"].attrs["units"]) == (500, "mV")
    assert dataset.attrs["warnings"] == []
    np.testing.assert_allclose(dataset["signal"][0], ecg, atol=1e-6)
    part = load(path, channels="II", time_range_s=(1, 3))
    np.testing.assert_allclose(part["signal"][0], ecg[500:1500], atol=1e-6)
    found = find_recordings(tmp_path)
    assert ([path for _, path in found.records], found.passed_over) == ([path], [])
    told = describe(path, Input()) + repr(dataset.to_dict())
    assert not [word for word in writers.PRIVATE[:2] if word in told]


@pytest.mark.parametrize("write", writers.CLINICAL)
def test_the_limb_leads_are_derived_and_the_devices_figures_kept(write, ecg, tmp_path, load):
    dataset = load(write(tmp_path, ecg))
    assert " ".join(dataset["channel"].values) == "I II III aVR aVL aVF"
    # With the right arm at zero, the left arm is at I and the foot at II.
    right, left, foot = 0, ecg / 2, ecg
    augmented = [right - (left + foot) / 2, left - (right + foot) / 2, foot - (right + left) / 2]
    np.testing.assert_allclose(dataset["signal"][2:], [foot - left, *augmented], atol=6e-4)
    assert dataset.attrs.get("device") == (None if write is writers.ishne else writers.FIGURES)


def test_a_calibration_pulse_at_the_start_is_a_gap_and_a_flat_line_is_kept(ecg, tmp_path, load):
    pulse = np.repeat([0.0, 1.0, 0.0], 100)
    signal = load(writers.muse(tmp_path, np.r_[pulse, ecg, np.zeros(300)]), channels="II")["signal"]
    np.testing.assert_allclose(signal[0], np.r_[pulse * np.nan, ecg, np.zeros(300)], atol=1e-6)


def test_median_beats_alone_are_refused(ecg, tmp_path, refusal):
    text = writers.muse(tmp_path, ecg).read_text().replace(">Rhythm<", ">Median<")
    assert "no rhythm strip" in refusal(text, "r.xml")


@pytest.mark.parametrize("write", writers.WITH_EVENTS)
def test_events_keep_their_time_and_code_and_a_remark_is_withheld(write, ecg, tmp_path, load):
    dataset = load(write(tmp_path, ecg))
    np.testing.assert_allclose(dataset["event_time"], [1, 2.5, 4], atol=1e-4)
    assert [label.lstrip("S ") for label in dataset["event_label"].values] == ["7", "12", "note"]


def test_eeglab_keeps_a_boundary_apart_and_reads_its_other_layouts(ecg, tmp_path, load, refusal):
    path = writers.eeglab(tmp_path, ecg, [(3.0, "boundary"), (5.0, "1")])
    dataset = load(path)
    assert np.flatnonzero(np.isnan(dataset["signal"][0])).tolist() == [1500]
    assert "2 stretches" in dataset.attrs["warnings"][0]

    variables = loadmat(writers.eeglab(tmp_path, ecg))
    variables["data"].astype("<f4").tofile(tmp_path / "lab.fdt")
    savemat(path, {k: v for k, v in variables.items() if k[0] != "_"} | {"data": "lab.fdt"})
    np.testing.assert_allclose(load(tmp_path / "lab.fdt")["signal"][0], ecg, atol=1e-6)
    (tmp_path / "lab.fdt").unlink()
    assert "lab.fdt is missing" in refusal(path)
    hdf5 = writers.eeglab(tmp_path, ecg, fmt="v7.3")
    np.testing.assert_allclose(load(hdf5)["signal"][0], ecg, atol=1e-6)


def test_xdf_samples_keep_to_their_markers_through_drift_and_a_pause(tmp_path, load):
    times = np.arange(20_000) / 499.5
    times[12_000:] += 7
    pulses = np.arange(500, 20_000, 1000)
    signal = np.isin(np.arange(20_000), pulses) * 1.0
    dataset = load(writers.xdf(tmp_path, signal, times, [(time, "1") for time in times[pulses]]))
    found = dataset["time"].values[dataset["signal"].values[0] > 0.5]
    np.testing.assert_allclose(found, times[pulses], atol=0.0011)
    np.testing.assert_allclose(found, dataset["event_time"], atol=0.0011)


def test_a_worksheet_is_chosen_by_name_or_number(ecg, tmp_path, load, refusal):
    path = writers.excel(tmp_path, ecg[:500], copies=2)
    assert refusal(path).endswith("or to its number: 2, 3.")
    for variable in ("3", "Quillfeather 1"):
        np.testing.assert_allclose(load(path, variable=variable)["signal"][0], 2 * ecg[:500], 1e-6)


def test_a_workbook_of_subjects_is_no_record(tmp_path):
    import xlsxwriter

    with xlsxwriter.Workbook(tmp_path / "list.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["subject", "age"])
        sheet.write_column(1, 0, range(3000))
    assert find_recordings(tmp_path).records == []


@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_a_plain_array_needs_a_rate_and_may_lie_either_way(turn, ecg, tmp_path, load, refusal):
    np.save(tmp_path / "r.npy", turn([ecg, -ecg]))
    assert "input.sampling_rate" in refusal(tmp_path / "r.npy")
    dataset = load(tmp_path / "r.npy", sampling_rate=500, channels="2", units="mV")
    np.testing.assert_allclose(dataset["signal"][0], -ecg, atol=1e-6)


@pytest.mark.parametrize(
    "write", [w for w in writers.ALL if w not in (writers.ishne, writers.brainvision)]
)
@pytest.mark.parametrize("share", [0.3, 0.9])
def test_a_truncated_file_is_refused(write, share, ecg, tmp_path, refusal):
    path = write(tmp_path, ecg)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    assert "truncated" in refusal(path)


def test_a_short_file_that_states_no_reliable_length_gets_a_warning(ecg, tmp_path, load):
    for path in (
        writers.ishne(tmp_path, ecg),
        writers.brainvision(tmp_path, ecg).with_suffix(".eeg"),
    ):
        path.write_bytes(path.read_bytes()[:-10_000])
        assert "may be truncated" in load(path).attrs["warnings"][0]


def test_what_a_library_says_of_a_file_is_withheld(capfd, caplog, recwarn):
    with pytest.raises(RecordError) as caught, guards.through_library("DICOM"):
        logging.getLogger("pydicom").error(writers.REMARK)
        np.float64(1) / 0
        raise ValueError(writers.REMARK)
    assert "Quillfeather" not in f"{caught.value}{capfd.readouterr()}{caplog.text}"
    assert caught.value.__suppress_context__
    assert not recwarn


@pytest.mark.parametrize("write", [writers.muse, writers.aecg, writers.sierra])
@pytest.mark.parametrize("entity", ['"Quillfeather"', 'SYSTEM "secret.txt"'])
def test_xml_entities_are_refused(write, entity, ecg, tmp_path, refusal):
    text = write(tmp_path, ecg).read_text("utf-16" if write is writers.sierra else "utf-8")
    root = min(at for tag in ("<Resting", "<resting", "<Annot") if (at := text.find(tag)) >= 0)
    assert "entities" in refusal(f"<!DOCTYPE a [<!ENTITY b {entity}>]>{text[root:]}", "r.xml")


def test_entities_within_xdf_and_excel_are_refused(ecg, tmp_path, refusal):
    entity = '<!DOCTYPE a [<!ENTITY b "c">]>'
    assert "entities" in refusal(writers.xdf(tmp_path, ecg, more=entity))
    path = writers.excel(tmp_path, ecg[:300])
    with zipfile.ZipFile(path, "a") as book:
        book.writestr("xl/more.xml", entity)
    assert "entities" in refusal(path)


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_a_pickle_is_never_loaded(tmp_path, refusal):
    trap = Trap(tmp_path / "sprung")
    np.save(tmp_path / "r.npy", np.array([trap]))
    assert "pickled" in refusal(tmp_path / "r.npy")
    for name in ("p.npy", "p.pkl", "p.dat"):
        assert "pickle" in refusal(pickle.dumps(trap), name)
    assert not trap.path.exists()


def test_bombs_are_refused_before_they_are_unpacked(ecg, tmp_path, refusal, monkeypatch):
    import h5py

    monkeypatch.setattr(guards, "_ANY_EXPANSION_BYTES", 1 << 20)
    zeros = bytes(1 << 23)
    bombs = [writers.excel(tmp_path, ecg[:300]), tmp_path / "r.mat", tmp_path / "r.set"]
    with zipfile.ZipFile(bombs[0], "a", zipfile.ZIP_DEFLATED) as book:
        book.writestr("xl/worksheets/sheet3.xml", zeros)
    for path in bombs[1:]:
        savemat(path, {"EEG": {"data": np.frombuffer(zeros)}}, do_compression=True)
    bombs.append(writers.dicom(tmp_path, ecg, deflated=True, EncapsulatedDocument=zeros))
    bombs.append(writers.matlab73(tmp_path, ecg))
    with h5py.File(bombs[-1], "a") as file:
        file.create_dataset("unwritten", (10**8,), "f8", chunks=True)
    for path in bombs:
        assert "expands over 100 times" in refusal(path), path


def test_one_far_cell_does_not_make_a_worksheet_fill_the_memory(tmp_path, refusal):
    import xlsxwriter

    with xlsxwriter.Workbook(tmp_path / "r.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write(0, 0, 1)
        sheet.write(1_000_000, 1000, 1)
    assert "expands over" in refusal(tmp_path / "r.xlsx")


@each_format
def test_the_limit_on_values_holds(write, ecg, tmp_path, refusal, monkeypatch):
    for module in ("readers.guards", "signals"):
        monkeypatch.setattr(f"beatstack.records.{module}.MAX_VALUES", 1000)
    assert "the limits are" in refusal(write(tmp_path, ecg))


def test_a_file_may_not_draw_on_files_elsewhere(ecg, tmp_path, refusal):
    import h5py

    path = writers.brainvision(tmp_path, ecg)
    assert "outside its folder" in refusal(path.read_text().replace("File=", "File=../"), "r.vhdr")
    path = writers.matlab73(tmp_path, ecg)
    with h5py.File(path, "a") as file:
        file["linked"] = h5py.ExternalLink("other.mat", "data")
    assert "refers to other files" in refusal(path)


@pytest.mark.parametrize("write", [writers.muse, writers.dicom, writers.fif, writers.excel])
def test_without_the_extra_the_message_says_what_to_install(
    write, ecg, tmp_path, refusal, monkeypatch
):
    path = write(tmp_path, ecg)
    kind = format_of(path)
    monkeypatch.setitem(sys.modules, kind.libraries.split()[0], None)
    assert "pip install 'beatstack[formats]'" in refusal(path)


@pytest.mark.parametrize(
    ("content", "name", "called"),
    [
        ('<?xml version="1.0"?><study>1 2 3</study>', "r.xml", "XML other than GE MUSE"),
        (bytes(128) + b"DICM" + bytes(100), "r", "DICOM with no waveform"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), "r.xls", "old Office file"),
    ],
)
def test_a_format_that_is_not_read_is_named(content, name, called, refusal):
    assert called in refusal(content, name)
