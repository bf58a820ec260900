import os
import subprocess
import sys
from pathlib import Path

import edfio
import numpy as np
import pytest

from beatstack.records.inspect import describe
from beatstack.records.kinds import kind_of_name
from beatstack.records.options import Input
from beatstack.records.readers.units import standard

NAMES = {
    "ecg": "ECG|ekg|ECG1|ecg_raw|MLII|aVR|v6|vx|Lead II|III|MCL1|ECG LL-RA|Aux ECG|DII|CM5|V1-V2",
    "emg": "EMG|emg2|sEMG|EMG temporalis|EMG adductor magnus|Chin EMG",
    "other": "HR|ECG_Rate|ECG_R_Peaks|acc_x|AccelZ|PPG|SpO2|Temp|ABP|EOG left",
    "auxiliary": "Right AUX|AUX 1",
    "marker": "Marker|TRIG|ECG status|event_id|DI",
    "counter": "nSeq|Sample Index|Unnamed: 0|sample #",
    "time": "Time|t|timestamps|Zeit|Elapsed time|time_stamp",
    "eeg": "Cz|TP9|EEG Fpz-Cz|Fp1-A2",
    "": "CH1|value|signal 2",
}


@pytest.mark.parametrize("kind", NAMES)
def test_usual_names_are_recognised(kind):
    assert {name: kind_of_name(name) for name in NAMES[kind].split("|")} == dict.fromkeys(
        NAMES[kind].split("|"), kind
    )


def test_voltages_become_millivolts_and_counts_stay_uncalibrated():
    factors = {"V": 1e3, "Volts": 1e3, "mV": 1, "mv": 1, "µV": 1e-3, "μV": 1e-3, "uV": 1e-3}
    for units, factor in factors.items():
        assert standard(units) == ("mV", pytest.approx(factor))
    assert {standard(units) for units in ("", "adu", "NU", "counts")} == {("counts", 1)}
    assert standard("mmHg") == ("mmHg", 1)


@pytest.fixture
def study(tmp_path):
    """An ECG at 500 Hz, and a 13 Hz tone in an EMG at 2 kHz and in sensors at 100 and 10 Hz."""

    def channel(label, fs_hz, units, alias_hz=0):
        time = np.arange(8 * fs_hz) / fs_hz
        tones = np.sin(2 * np.pi * 13 * time) + np.sin(2 * np.pi * alias_hz * time)
        return edfio.EdfSignal(tones, fs_hz, label=label, physical_dimension=units)

    channels = [channel("ecg", 500, "mV"), channel("EMG", 2000, "mV", alias_hz=470)]
    channels += [channel("X", 100, "g"), channel("Y", 100, "g"), channel("Tilt", 10, "deg")]
    edfio.Edf(channels).write(tmp_path / "study.edf")
    return tmp_path / "study.edf"


@pytest.mark.parametrize(("setting", "used"), [([], ["EMG"]), ("x, y, emg", ["X", "Y", "EMG"])])
def test_references_are_resampled_without_delay_or_aliasing(setting, used, study, load):
    dataset = load(study, reference=setting, time_range_s=(1, 7))
    assert list(dataset["channel"].values) == ["ecg", *used]
    assert list(dataset["role"].values) == ["lead"] + ["reference"] * len(used)
    assert np.abs(dataset["signal"] - np.sin(2 * np.pi * 13 * dataset["time"])).max() < 2e-3


def test_wrong_choices_of_channels_say_why(study, load, refusal):
    assert load(study, reference="none").attrs["no_reference"] == "input.reference is none"
    assert "too slow" in refusal(study, reference="Tilt")
    assert "none of its channels: ecg, EMG, X, Y, Tilt" in refusal(study, channels="II")
    assert "in both" in refusal(study, channels="ecg", reference="ecg")
    assert "one unit" in refusal(study, channels=["ecg", "X"])
    assert "holds no sample" in refusal(study, time_range_s=(9, 10))


def test_a_channel_that_is_a_lead_is_not_also_a_reference(study, load):
    assert list(load(study, channels="EMG")["role"].values) == ["lead"]


def test_two_unnamed_signals_are_not_taken_for_ecg(ecg, refusal):
    text = "".join(f"{n / 500},{v},{-v}\n" for n, v in enumerate(ecg))
    assert "input.channels to one or more of: column 2, column 3" in refusal(text)


def test_channel_names_stay_text_and_distinct(ecg, load):
    text = "t,<b>ECG</b> $(x) {0},ECG,ECG\n"
    text += "".join(f"{n / 500},{v},{v},{v}\n" for n, v in enumerate(ecg))
    assert list(load(text)["channel"].values) == ["<b>ECG</b> $(x) {0}", "ECG", "ECG (2)"]


def test_inspect_shows_each_channel_and_its_use(study):
    rows = [" ".join(line.split()) for line in describe(study, Input()).splitlines()]
    assert "ecg 500 Hz mV 4000 8 s lead" in rows
    assert "EMG 2000 Hz mV 16000 8 s reference, resampled to 500 Hz" in rows
    assert "X 100 Hz g 800 8 s not used (unknown)" in rows
    assert "Cannot be processed" in describe(study, Input(channels="II"))


def test_inspect_works_on_a_terminal_with_ascii_alone(tmp_path):
    (tmp_path / "r.csv").write_text("fs=500\nECG\n" + "1\n2\n0\n" * 30)
    command = [Path(sys.executable).with_name("beatstack"), "inspect", "r.csv"]
    ascii_only = os.environ | {"PYTHONIOENCODING": "ascii"}
    done = subprocess.run(command, capture_output=True, cwd=tmp_path, env=ascii_only, check=True)
    assert rb"no \xb5V figures" in done.stdout


def test_inspect_is_quiet_when_its_reader_has_left(study):
    reading, writing = os.pipe()
    os.close(reading)  # as `head -1` does, but before the first line, so that there is no race
    command = [Path(sys.executable).with_name("beatstack"), "inspect", study]
    done = subprocess.run(command, stdout=writing, stderr=subprocess.PIPE, cwd=study.parent)
    os.close(writing)
    assert (done.returncode, done.stderr) == (0, b"")


def test_the_limb_leads_of_the_european_database_are_leads(data, load):
    assert list(load(data / "qtdb/sele0106.hea")["channel"].values) == ["D3", "V3"]
