"""Exported signals, read back by libraries that did not write them."""

import hashlib
import shutil

import mne
import numpy as np
import pandas as pd
import pytest
from ecgdatakit import FileParser
from numpy.testing import assert_allclose, assert_array_equal
from running import beatstack, write_ecg

from beatstack.errors import UsageError
from beatstack.records import store
from beatstack.records.export import export
from beatstack.records.readers.wfdb.annotations import read_annotations
from beatstack.records.signals import signals_dataset

pytestmark = pytest.mark.filterwarnings("ignore:auto_scale=False")
FORMATS = ("hea", "edf", "csv")


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """A run on 2 to 18.5 s of a record, so that neither end lies where an export's would."""
    folder = tmp_path_factory.mktemp("export")
    true_s = write_ecg(folder / "in", "a", seed=0)
    settings = ("denoise.method=ensemble", "input.time_range_s=[2,18.5]")
    words = ("--set", *settings, "--cores", 1, "--", "beats", "denoise")
    beatstack("run", folder / "in", "-o", folder / "out", *words)
    return folder / "out", true_s[(true_s > 2) & (true_s < 18.5)] - 2


def read_back(path):
    """The signal with NaN in gaps, its rate, its channels' labels, and the beats' times."""
    if path.suffix == ".csv":
        table = pd.read_csv(path, comment="#", index_col="time (s)")
        time, beats = table.index - table.index[0], table.pop("beat").notna()
        return table.to_numpy().T, (len(time) - 1) / time[-1], list(table), time[beats]
    if path.suffix == ".edf":
        raw = mne.io.read_raw_edf(path, verbose="error")
        units = [raw._orig_units[name] for name in raw.ch_names]
        signal, notes = raw.get_data(units="mV"), raw.annotations
        for note in notes:
            if note["description"].startswith("gap "):
                span = np.array([note["onset"], note["onset"] + note["duration"]])
                row = raw.ch_names.index(note["description"][4:])
                signal[row, slice(*raw.time_as_index(span, use_rounding=True))] = np.nan
        labels = [f"{name} ({unit})" for name, unit in zip(raw.ch_names, units, strict=True)]
        beats = [note["onset"] for note in notes if note["description"].startswith("beat ")]
        return signal, raw.info["sfreq"], labels, beats
    leads, marks = FileParser().parse(path, auto_scale=False).leads, path.with_suffix(".qrs")
    fs_hz = float(path.read_text().split()[2])
    beats = [at for at, _ in read_annotations(marks, fs_hz, [])] if marks.exists() else []
    labels = [f"{lead.label} ({lead.resolution_unit})" for lead in leads]
    missing = np.array([lead.samples for lead in leads]) == -32768  # WFDB's code in format 16
    signal = [lead.to_physical().samples for lead in leads]
    return np.where(missing, np.nan, signal), fs_hz, labels, beats


def assert_equal_within_16_bits(found, signal):
    assert np.isnan(found[:, signal.shape[1] :]).all()  # EDF's last record is filled up
    step = (np.nanmax(signal) - np.nanmin(signal)) / 65_000
    assert_allclose(found[:, : signal.shape[1]], signal, atol=step, rtol=0)


@pytest.mark.parametrize("stage", ["signals", "filtered", "denoised"])
@pytest.mark.parametrize("suffix", FORMATS)
def test_a_result_comes_back_with_its_units_beats_and_hash(results, tmp_path, stage, suffix):
    (folder, true_s), out = results, tmp_path / f"a.{suffix}"
    export(result := folder / stage / "a.nc", out)
    signal, fs_hz, labels, beats_s = read_back(out)
    assert_equal_within_16_bits(signal, store.read(result)["signal"].values)
    assert (fs_hz, labels) == (pytest.approx(500), ["II (mV)", "V1 (mV)"])
    assert_allclose(beats_s, true_s, atol=0.005)
    line = f"from 2 s; sha256 {hashlib.sha256(result.read_bytes()).hexdigest()}"
    assert line.encode() in out.read_bytes()


@pytest.mark.parametrize("fs_hz", [0.8, 499.7, 2148.148148])
@pytest.mark.parametrize("suffix", FORMATS)
def test_gaps_dead_leads_and_odd_rates_come_back(tmp_path, suffix, fs_hz):
    signal = np.random.default_rng(0).standard_normal((4, 5001)).astype(np.float32)
    signal[0, 100:900], signal[0, 2000], signal[1], signal[2] = np.nan, np.nan, np.nan, 0.25
    data = signals_dataset(signal, fs_hz, ["I", "II", "III", "chest belt"])
    store.write(data.assign_attrs(record="a", stage="signals"), tmp_path / "a.nc")
    out = tmp_path / f"a.{suffix}"
    assert "no beats" in export(tmp_path / "a.nc", out)
    found, found_hz, *_ = read_back(out)
    assert_equal_within_16_bits(found, signal)
    assert found_hz == pytest.approx(fs_hz, rel=1e-6)


@pytest.mark.parametrize("there", ["a.hea", "a.dat", "a.qrs"])
def test_nothing_is_overwritten_unasked(results, tmp_path, there):
    (tmp_path / there).write_text("mine")
    with pytest.raises(UsageError, match=f"{there} exists already.*--force"):
        export(results[0] / "denoised/a.nc", tmp_path / "a.hea")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {there: "mine"}


def test_the_beats_of_another_signal_are_not_exported_nor_left_behind(results, tmp_path):
    shutil.copytree(results[0] / "beats", tmp_path / "beats")
    other = store.read(results[0] / "denoised/a.nc")
    export(results[0] / "denoised/a.nc", tmp_path / "out/a")
    store.write(other.assign_attrs(inputs={"filtered/a.nc": "0"}), tmp_path / "denoised/a.nc")
    said = beatstack("export", tmp_path / "denoised/a.nc", tmp_path / "out/a", "--force").stdout
    assert "no beats" in said
    assert_array_equal(sorted(path.name for path in tmp_path.glob("out/*")), ["a.dat", "a.hea"])


@pytest.mark.parametrize(
    ("result", "out", "said"),
    [
        ("beats/a.nc", "a.csv", "holds no signal"),
        ("signals/b.nc", "a.csv", "cannot be read: No such file"),
        ("../in/a.hea", "a.csv", "cannot be read"),
        ("signals/a.nc", "a.mat", "names no format"),
        ("signals/a.nc", "my run.hea", "only letters"),
    ],
)
def test_a_wrong_name_is_refused_and_nothing_is_written(results, tmp_path, result, out, said):
    with pytest.raises(UsageError, match=said):
        export(results[0] / result, tmp_path / out)
    assert not list(tmp_path.iterdir())
