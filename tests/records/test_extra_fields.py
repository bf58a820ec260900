"""Fields of the further formats that change what their samples or events mean."""

import re
import tracemalloc
from importlib.util import find_spec

import numpy as np
import pytest
from records import writers
from scipy.io import loadmat, savemat

from beatstack.records.readers import guards

pytestmark = pytest.mark.skipif(not find_spec("mne"), reason="needs the extra: run `make setup`")


def edited(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new))
    return path


def gaps(dataset):
    return np.flatnonzero(np.isnan(dataset["signal"][0])).tolist()


@pytest.fixture
def dicom(ecg, tmp_path):
    """The group of a rhythm strip, and a function that saves its file."""
    import pydicom

    path = writers.dicom(tmp_path, ecg)
    file = pydicom.dcmread(path)

    def save():
        file.save_as(path)
        return path

    return file.WaveformSequence[1], save


def test_dicom_padding_is_a_gap_in_its_lead_and_in_those_derived_from_it(dicom, ecg, load):
    group, save = dicom
    stored = writers.stored(ecg)
    stored[0, 1000:1003] = -30000
    group.WaveformData = stored.T.tobytes()
    group.add_new("WaveformPaddingValue", "OW", stored[0, 1000].tobytes())
    assert np.isnan(load(save())["signal"]).sum("time").values.tolist() == [3, 0, 3, 3, 3, 3]


@pytest.mark.parametrize("field", ["ChannelOffset", "ChannelTimeSkew", "ChannelSampleSkew"])
def test_dicom_leads_that_were_not_recorded_at_once_are_refused(field, dicom, refusal):
    group, save = dicom
    setattr(group.ChannelDefinitionSequence[1], field, 2.5)
    assert "not recorded at once" in refusal(save())


def test_a_pressure_among_dicom_leads_leaves_the_devices_figures(dicom, load):
    group, save = dicom
    group.ChannelDefinitionSequence[0].ChannelSensitivityUnitsSequence[0].CodeValue = "mm[Hg]"
    dataset = load(save())
    assert (list(dataset["channel"].values), dataset.attrs["device"]) == (["II"], writers.FIGURES)


@pytest.mark.parametrize("write", [writers.muse, writers.sierra, writers.ishne])
def test_the_lowest_16_bit_value_is_a_gap(write, ecg, tmp_path, load):
    off = ecg.copy()
    off[1000:1002] = -32.768
    assert gaps(load(write(tmp_path, off), channels="II")) == [1000, 1001]


def test_muse_names_a_lead_that_is_off_and_refuses_a_negative_scale(ecg, tmp_path, load, refusal):
    path = edited(writers.muse(tmp_path, ecg), "<LeadID>I<", "<LeadOff>TRUE</LeadOff><LeadID>I<")
    assert "found I off" in load(path).attrs["warnings"][0]
    assert "zero or below" in refusal(edited(path, "PerBit>1<", "PerBit>-10<"))


def test_the_longest_of_several_muse_strips_is_read(ecg, tmp_path, load):
    text = writers.muse(tmp_path, ecg).read_text()
    short = re.search("<Waveform>.*?</Waveform>", text)[0].replace("Median", "Rhythm")
    dataset = load(text.replace("</RestingECG>", f"{short}</RestingECG>"), "r.xml")
    assert dataset.sizes["time"] == ecg.size
    assert "2 sets" in dataset.attrs["warnings"][0]


@pytest.mark.parametrize(
    ("declared", "codec"), [("UTF-16", "utf-8-sig"), ("UTF-8", "cp1252"), ("Shift_JIS", "sjis")]
)
def test_xml_is_read_whatever_encoding_it_declares(declared, codec, ecg, tmp_path, load):
    text = writers.sierra(tmp_path, ecg).read_text("utf-16").replace("UTF-16", declared)
    dataset = load(text.replace("Quill", "§").encode(codec), "r.xml", channels="II")
    np.testing.assert_allclose(dataset["signal"][0], ecg, atol=1e-6)


@pytest.mark.parametrize("as_residuals", [True, False])
def test_unpacked_philips_limb_leads_may_be_stored_either_way(as_residuals, ecg, tmp_path, load):
    one, two = writers.stored(ecg)
    limbs = np.array([two - one, -(one + two) / 2, one - two / 2, two - one / 2])
    path = writers.sierra(tmp_path, ecg, 0 * limbs if as_residuals else limbs)
    np.testing.assert_allclose(load(path)["signal"][2:], limbs / 1000, atol=1e-3)


def test_an_aecg_interval_of_one_lead_is_not_the_devices_figure(ecg, tmp_path, load):
    note = (
        '<component><annotation><code code="MDC_ECG_TIME_PD_QT"/><value value="333" unit="ms"/>'
        '<support><supportingROI><component><boundary><code code="MDC_ECG_LEAD_II"/></boundary>'
        "</component></supportingROI></support></annotation></component>"
    )
    path = edited(writers.aecg(tmp_path, ecg), "<annotationSet>", f"<annotationSet>{note}")
    assert load(path).attrs["device"] == writers.FIGURES


def test_fif_pauses_bad_channels_and_unit_multipliers(ecg, tmp_path, load):
    import mne

    info = mne.create_info(["I", "II"], 500, "ecg")
    info["bads"], info["chs"][1]["unit_mul"] = ["I"], mne.io.constants.FIFF.FIFF_UNITM_M
    raw = mne.io.RawArray([ecg / 1000, ecg], info, verbose="error")
    raw.set_annotations(mne.Annotations([2], [2], ["BAD_ACQ_SKIP"]))
    raw.save(tmp_path / "r_raw.fif", buffer_size_sec=1, verbose="error")
    dataset = load(tmp_path / "r_raw.fif")
    assert list(dataset["channel"].values) == ["II"]
    assert dataset["signal"].attrs["units"] == "counts"
    assert gaps(dataset) == list(range(1000, 2000))


@pytest.mark.parametrize(
    ("field", "cause"),
    [
        ("DataPoints=5000", "claims 5,000 samples"),
        ("UseBigEndianOrder=YES", "big-endian"),
        ("DataType=FREQUENCYDOMAIN", "spectrum"),
    ],
)
def test_brainvision_fields_that_mne_reads_past_are_heeded(field, cause, ecg, tmp_path, refusal):
    path = edited(writers.brainvision(tmp_path, ecg), "DataFormat=", f"{field}\nDataFormat=")
    assert cause in refusal(path)


@pytest.mark.parametrize("unit", ["l/s", "µS"])
def test_brainvision_keeps_a_unit_that_is_no_voltage(unit, ecg, tmp_path, load):
    signal = load(edited(writers.brainvision(tmp_path, ecg), ",µV", f",{unit}"), channels="II")
    assert signal["signal"].attrs["units"] == unit
    np.testing.assert_allclose(signal["signal"][0], 1000 * ecg, atol=1e-3)


def test_eeglab_events_whose_types_are_numbers(ecg, tmp_path, load):
    path = writers.eeglab(tmp_path, ecg)
    fields = [np.array([7.0, -99.0], object), [501.0, 1001.0], [0.0, 0.0]]
    events = np.rec.fromarrays(fields, names="type,latency,duration")
    savemat(path, {k: v for k, v in loadmat(path).items() if k[0] != "_"} | {"event": events})
    dataset = load(path)
    assert (dataset["event_time"].item(), dataset["event_label"].item()) == (1, "7")
    assert gaps(dataset) == [1000]


@pytest.mark.parametrize(("n_lost", "jitter_s"), [(12, 0), (300, 0), (300, 0.003)])
def test_a_short_loss_in_xdf_is_a_gap_and_moves_no_event(n_lost, jitter_s, tmp_path, load):
    times = np.delete(np.arange(10_000), np.s_[3000 : 3000 + n_lost]) / 500
    pulses = np.arange(250, times.size, 500)
    signal = np.isin(np.arange(times.size), pulses) * 1.0
    stamps = times + np.random.default_rng(0).normal(0, jitter_s, times.size)
    dataset = load(writers.xdf(tmp_path, signal, stamps, [(time, "1") for time in times[pulses]]))
    assert (dataset.attrs["fs_hz"], len(gaps(dataset))) == (500, n_lost)
    found = dataset["time"].values[dataset["signal"].values[0] > 0.5]
    np.testing.assert_allclose(found, dataset["event_time"], atol=0.001)


def test_an_xdf_stream_far_from_its_stated_rate_says_so(ecg, tmp_path, load):
    dataset = load(writers.xdf(tmp_path, ecg, np.arange(ecg.size) / 250))
    assert dataset.attrs["fs_hz"] == pytest.approx(250)
    assert "states 500 Hz" in dataset.attrs["warnings"][0]


def workbook(folder, *columns, time_format=None):
    import xlsxwriter

    with xlsxwriter.Workbook(folder / "r.xlsx") as book:
        sheet, style = book.add_worksheet(), book.add_format({"num_format": time_format})
        for at, column in enumerate(columns):
            sheet.write_column(0, at, column, style if time_format and not at else None)
    return folder / "r.xlsx"


def test_a_worksheets_numbers_do_not_depend_on_the_decimal_setting(tmp_path, load):
    values = [2.001, 2.345] * 200 + [0] * 300
    dataset = load(workbook(tmp_path, ["ECG (mV)", *values]), sampling_rate=500, decimal=",")
    np.testing.assert_allclose(dataset["signal"][0], values, 1e-6)


def test_an_empty_cell_of_a_single_column_is_a_lost_sample(ecg, tmp_path, load):
    path = workbook(tmp_path, ["ECG (mV)", *ecg[:100], None, None, *ecg[102:300]])
    assert gaps(load(path, sampling_rate=500)) == [100, 101]


def test_a_worksheets_dates_may_pass_midnight(ecg, tmp_path, load):
    days = 45000 + np.arange(-200, 200) / 500 / 86400
    columns = ["Time", *days], ["ECG (mV)", *ecg[:400]]
    dataset = load(workbook(tmp_path, *columns, time_format="yyyy-mm-dd hh:mm:ss.000"))
    assert (dataset.attrs["fs_hz"], dataset.sizes["time"]) == (500, 400)


def test_a_remark_beside_the_headings_is_not_quoted(ecg, tmp_path, refusal):
    path = workbook(tmp_path, ["A", *ecg[:300]], ["B", *ecg[:300]], [writers.REMARK])
    assert refusal(path, sampling_rate=500).endswith("one or more of: A, B.")


def test_no_other_worksheet_is_read_than_the_one_asked_for(ecg, tmp_path, refusal):
    path = writers.excel(tmp_path, ecg[:300])
    assert "none of its 2 worksheets" in refusal(path, variable="Shet2")
    assert "sampling rate" in refusal(path, variable="1")


def test_cells_that_all_refer_to_one_array_count_as_many(ecg, tmp_path, refusal, monkeypatch):
    import h5py

    monkeypatch.setattr(guards, "_ANY_EXPANSION_BYTES", 1 << 20)
    path = writers.matlab73(tmp_path, ecg)
    with h5py.File(path, "a") as file:
        cells = file.create_dataset("c", data=np.array([[file["data"].ref] * 500], h5py.ref_dtype))
        cells.attrs["MATLAB_class"] = np.bytes_("cell")
    assert "expands over 100 times" in refusal(path)


def test_dicom_padding_of_zero_is_a_gap_only_in_long_runs(dicom, ecg, load):
    group, save = dicom
    stored = writers.stored(ecg)
    stored[1, 500:505] = stored[1, 1000:1100] = 0
    stored[1, [999, 1100]] = 1
    group.WaveformData = stored.T.tobytes()
    group.add_new("WaveformPaddingValue", "OW", bytes(2))
    assert gaps(load(save(), channels="II")) == list(range(1000, 1100))


@pytest.mark.parametrize("status", ["DISCONNECTED", ["OK", "UNCALIBRATED"]])
def test_a_dicom_channel_in_doubt_gets_a_warning(status, dicom, load):
    group, save = dicom
    group.ChannelDefinitionSequence[0].ChannelStatus = "OK"
    group.ChannelDefinitionSequence[1].ChannelStatus = status
    (warning,) = load(save()).attrs["warnings"]
    assert f"II the status {np.atleast_1d(status)[-1]}." in warning


def test_muse_leads_may_share_an_offset_but_not_differ_in_it(ecg, tmp_path, load, refusal):
    offset = "<LeadTimeOffset>1000</LeadTimeOffset>"
    path = edited(writers.muse(tmp_path, ecg), "<LeadID>", f"{offset}<LeadID>")
    np.testing.assert_allclose(load(path, channels="II")["signal"][0], ecg, atol=1e-6)
    assert "not recorded at once" in refusal(edited(path, f"{offset}<LeadID>I<", "<LeadID>I<"))


@pytest.mark.parametrize("far", [(0, 16383), (1048575, 4)])
def test_a_format_on_a_far_empty_cell_is_passed_over(far, ecg, tmp_path, load):
    import xlsxwriter

    with xlsxwriter.Workbook(tmp_path / "r.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_column(0, 0, ["ECG (mV)", *ecg[:500]])
        sheet.write_blank(*far, None, book.add_format({"border": 1}))
    dataset = load(tmp_path / "r.xlsx", sampling_rate=500)
    np.testing.assert_allclose(dataset["signal"][0], ecg[:500], atol=1e-6)


@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
@pytest.mark.parametrize("order", "CF")
def test_of_a_long_array_only_the_range_is_loaded(turn, order, tmp_path, load):
    values = np.random.default_rng(0).normal(size=(2, 2_000_000)).astype("f4")
    np.save(tmp_path / "r.npy", np.asarray(turn(values), order=order))
    tracemalloc.start()
    dataset = load(tmp_path / "r.npy", sampling_rate=500, channels="2", time_range_s=(3000, 3010))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    np.testing.assert_array_equal(dataset["signal"][0], values[1, 1_500_000:1_505_000])
    assert dataset["time"][0] == 3000 and peak < values.nbytes / 2
