"""Real files in the formats of the extra, against a second reader or the file's own figures."""

import re
import struct
import zipfile
from importlib.util import find_spec

import numpy as np
import pytest

from beatstack.records.options import Input
from beatstack.records.signals import open_recording

pytestmark = pytest.mark.skipif(not find_spec("mne"), reason="needs the extra: run `make setup`")
# Leads, samples, and the figures that stand in the file: rate, PR, QRS, QT and QTc.
CLINICAL = {
    "muse_xml/example1.xml": (12, 5000, [48, 138, 96, 452, 403]),
    "muse_xml/example2.xml": (12, 5000, None),
    "sierra_xml/129DYPRG.XML": (12, 5264, [41, 151, 135, 476, 393]),
    "aecg/subject1_0.xml": (12, 5000, [148, 120, 420, 443]),
    "dicom/waveform_ecg.dcm": (12, 10_000, [161, 75, 368, 370]),
    "ishne/1-300m.ecg": (3, 300_000, []),
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", CLINICAL)
def test_a_clinical_file_has_the_leads_that_ecgdatakit_gives(name, data, load):
    from ecgdatakit import FileParser

    n_leads, n_samples, figures = CLINICAL[name]
    ours = load(data / "formats" / name)
    assert ours["signal"].shape == (n_leads, n_samples)
    theirs = FileParser().parse(data / "formats" / name).leads
    assert len(theirs) >= min(n_leads, 8)
    for lead in theirs:
        assert (lead.sampling_rate, lead.units) == (ours.attrs["fs_hz"], "mV")
        signal = ours["signal"].sel(channel=lead.label)
        np.testing.assert_allclose(signal, lead.samples[:n_samples], atol=1e-6)
    if figures is not None:
        assert sorted(ours.attrs.get("device", {}).values()) == sorted(figures)


def test_all_that_is_cut_from_the_philips_strip_is_its_pulse_of_1_mv(data):
    import sierraecg

    leads = sierraecg.read_file(str(data / "formats/sierra_xml/129DYPRG.XML")).leads
    assert {5 * int(value) for lead in leads for value in lead.samples[5264:]} == {0, 1000}


def test_brainvision_has_the_values_and_markers_of_its_files(data, load):
    path = data / "formats/brainvision/test.vhdr"
    eeg = load(path, waveform="evoked")
    stored = np.fromfile(path.with_suffix(".eeg"), "<i2").reshape(-1, 32).T
    assert eeg.attrs["fs_hz"] == 1000
    np.testing.assert_allclose(eeg["signal"], stored[:26] * 0.5e-3, atol=1e-7)
    places = re.findall(r"S255,(\d+)", path.with_suffix(".vmrk").read_text())
    times = eeg["event_time"].values[eeg["event_label"].values == "S255"]
    np.testing.assert_allclose(times, (np.array(places, int) - 1) / 1000)


def test_biopac_has_the_values_that_its_bytes_give(data):
    path = data / "formats/biopac/iso_8859_1.acq"
    raw = path.read_bytes()
    channels = open_recording(path, Input()).channels
    # Each header gives its own length, and the samples follow the last of them.
    (first,), (step_ms,) = struct.unpack_from("<i", raw, 6), struct.unpack_from("<d", raw, 16)
    (each,) = struct.unpack_from("<i", raw, first)
    (foreign,) = struct.unpack_from("<h", raw, first + 4 * each)
    stored = np.frombuffer(raw, "<f8", 4 * 2455, first + 4 * each + foreign + 16).reshape(-1, 4)
    assert [channel.name for channel in channels] == ["Débit", "Poeso", "Paw", "Pgast"]
    for at, channel in enumerate(channels):
        assert channel.fs_hz == 1000 / step_ms
        np.testing.assert_allclose(channel.read(0, 2455), stored[:, at])


def test_packed_biopac_gives_each_channel_its_own_rate(data, load, refusal):
    path = data / "formats/biopac/physio-5.0.1-c.acq"
    channels = open_recording(path, Input()).channels
    assert [channel.fs_hz for channel in channels] == [2000, 1000, 2000 / 512, 2000]
    ecg = load(path)
    assert list(ecg["channel"].values) == ["EKG - ERS100C"]
    np.testing.assert_allclose(ecg["event_time"], [0.2515, 0.2515, 19.614])
    for share in (0.01, 0.5, 0.9):
        raw = path.read_bytes()
        assert "Copy" in refusal(raw[: int(share * len(raw))], "r.acq")


def test_xdf_has_the_values_that_its_authors_list(data, load):
    eeg = load(data / "formats/xdf/minimal.xdf", waveform="evoked")
    assert eeg.attrs["fs_hz"] == 10
    assert eeg["signal"].values[0].tolist() == [192, 12, 13, 14, 15, 12, 13, 14, 15]
    # The signal's clock is 0.1 s ahead, so that the first marker falls on its second sample.
    np.testing.assert_allclose(eeg["event_time"][:8], np.arange(1, 9) / 10)


def test_matlab_7_3_without_a_waveform_is_refused_for_that(data, refusal):
    assert "holds no real vector or matrix" in refusal(data / "formats/mat73/testfile1.mat")


@pytest.mark.slow
def test_a_workbook_has_the_values_of_its_cells_and_names_its_shifted_headings(data, load):
    path = data / "formats/xlsx/fractal_ecg.xlsx"
    ecg = load(path, channels="ch1")
    sheet = zipfile.ZipFile(path).read("xl/worksheets/sheet1.xml").decode()
    cells = re.findall(r'<c r="C\d+"(?: s="\d+")?><v>([^<]+)', sheet)
    assert ecg.attrs["fs_hz"] == 128
    # Its first two minutes are the recorder's calibration, a pulse each second.
    expected = np.array(cells, float)
    n_lost = int(np.isnan(ecg["signal"][0]).sum())
    assert 119 * 128 <= n_lost <= 120 * 128
    expected[:n_lost] = np.nan
    np.testing.assert_allclose(ecg["signal"][0], expected, atol=1e-6)
    assert "headings are shifted" in ecg.attrs["warnings"][0]
