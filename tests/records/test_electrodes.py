"""Which of a laboratory's channels are leads, and in what unit."""

import numpy as np
import pytest
from records import laboratory as lab

from beatstack.records.options import Input
from beatstack.records.signals import to_signals

mne = pytest.importorskip("mne")


@pytest.fixture
def leads(load):
    """The names of an evoked recording's leads, and its warnings."""

    def read(path, waveform="evoked", **settings):
        dataset = load(path, waveform=waveform, **settings)
        return dataset["channel"].values.tolist(), " ".join(dataset.attrs["warnings"])

    return read


@pytest.mark.parametrize(
    "cap", ["spherical_1005", "biosemi256", "biosemi64", "GSN-HydroCel-257", "easycap-M10"]
)
def test_every_electrode_of_the_usual_caps_is_a_lead(cap, tmp_path, leads, refusal):
    names = mne.channels.make_standard_montage(cap).ch_names
    path = lab.brainvision(tmp_path, names, signal=lab.eeg(1)[[0] * len(names), :200], markers=[])
    assert leads(path) == (names, "")
    assert "or set waveform to evoked" in refusal(path)


def test_an_unknown_name_among_electrodes_is_left_out_and_named(tmp_path, leads):
    used, said = leads(lab.edf(tmp_path, ["Iz", "M1", "E62", "CB1", "VEOG", "ECG", "Nose"]))
    assert used == ["Iz", "M1", "E62", "CB1"]
    assert "not known to be EEG: Nose." in said


def test_a_stated_type_counts_before_the_name(tmp_path, leads):
    names, types = ["Fz", "Cz", "Nose", "V1"], ["eog", "ecg", "eeg", "eeg"]
    for write in (lab.fif, lab.eeglab):
        path = write(tmp_path, names=names, types=types)
        assert leads(path) == (["Nose", "V1"], "")
        assert leads(path, "ecg")[0] == ["Cz"]
    assert leads(lab.xdf(tmp_path, types=["EOG", "EEG", "EEG"]))[0] == ["Cz", "Pz"]


def test_a_default_type_yields_to_a_name_that_says_otherwise(tmp_path, leads):
    path = lab.fif(tmp_path, names=["Cz", "ECG"])
    assert leads(path)[0] == ["Cz"] and "ECG." in leads(path)[1]
    assert leads(path, "ecg") == (["ECG"], "")


def test_bad_channels_are_left_out_and_named_unless_asked_for(tmp_path, leads):
    raw = lab.raw()
    raw.info["bads"] = ["Cz"]
    raw.save(tmp_path / "r_raw.fif", verbose="error")
    used, said = leads(tmp_path / "r_raw.fif")
    assert used == ["Fz", "Pz"] and "marked bad: Cz." in said
    used, said = leads(tmp_path / "r_raw.fif", channels="Cz")
    assert used == ["Cz"] and "Marked as bad" in said


def test_an_electrode_with_no_position_is_used(tmp_path, leads):
    places = "[Coordinates]\nCh1=1,45,90\nCh2=0,0,0\nCh3=1,45,-90\n"
    assert leads(lab.brainvision(tmp_path, more=places)) == (lab.NAMES, "")


@pytest.mark.parametrize("units", [None, "uV"])
def test_a_channel_that_mne_calls_misc_keeps_its_unit(units, tmp_path, load):
    dataset = load(lab.eeglab(tmp_path, ["Cz", "ECG"], ["EEG", "MISC"]), units=units)
    assert (dataset["signal"].attrs["units"], dataset.attrs["warnings"]) == ("mV", [])
    np.testing.assert_allclose(dataset["signal"][0], lab.eeg(2)[1] / 1000, atol=1e-7)


def test_a_stored_average_reference_is_applied(tmp_path, load):
    raw = lab.raw().set_eeg_reference(projection=True, verbose="error")
    raw.save(tmp_path / "r_raw.fif.gz", verbose="error")
    signal = load(tmp_path / "r_raw.fif.gz", waveform="evoked")["signal"]
    np.testing.assert_allclose(1000 * signal, lab.eeg() - lab.eeg().mean(axis=0), atol=1e-3)


@pytest.mark.parametrize("write", [lab.fif_with_trigger, lab.brainvision, lab.eeglab, lab.edf])
def test_a_raw_in_memory_reads_as_its_file_does(write, tmp_path, load):
    from beatstack.records.readers.laboratory.eeg import from_raw

    path = write(tmp_path)
    raw = mne.io.read_raw(path, preload=True, verbose="error")
    ours, theirs = (
        to_signals(from_raw(raw, Input()), Input(), "evoked"),
        load(path, waveform="evoked"),
    )
    for name in ("signal", "event_time", "bad_stretch"):
        np.testing.assert_allclose(ours[name], theirs[name], atol=1e-6)
    for name in ("channel", "channel_units", "event_label"):
        assert ours[name].values.tolist() == theirs[name].values.tolist()


def test_a_raw_with_no_file_is_read_and_left_as_it_is():
    from beatstack.records.readers.laboratory.eeg import from_raw

    raw = lab.raw().set_eeg_reference(projection=True, verbose="error").crop(1)
    dataset = to_signals(from_raw(raw, Input()), Input(), "evoked")
    np.testing.assert_allclose(dataset["event_time"], lab.ONSETS / lab.FS_HZ - 1)
    np.testing.assert_allclose(1e6 * raw.get_data(), lab.eeg()[:, 100:])
    assert not raw.proj


def test_brainvision_as_ahdr_is_read_and_vectorized_text_is_named(tmp_path, load, refusal):
    header = lab.brainvision(tmp_path, signal=lab.eeg(4)).read_text("utf-8")
    (tmp_path / "r.vmrk").rename(tmp_path / "r.amrk")
    dataset = load(header.replace(".vmrk", ".amrk"), "r.ahdr", "evoked")  # it hides one channel
    np.testing.assert_allclose(1000 * dataset["signal"], lab.eeg(4)[:3], atol=1e-3)
    assert dataset.sizes["event"] == 30
    as_text = header.replace("=BINARY", "=ASCII").replace("MULTIPLEXED", "VECTORIZED")
    assert "a channel in each row" in refusal(as_text, "r.vhdr")
