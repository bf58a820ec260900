"""WFDB, EDF, MATLAB and NetCDF, on files that other libraries write."""

import datetime

import edfio
import numpy as np
import pytest
import wfdb
import xarray as xr
from scipy.io import savemat

import beatstack
from beatstack.errors import RecordError
from beatstack.records import store
from beatstack.records.discover import find_recordings
from beatstack.records.events import Timeline
from beatstack.records.inspect import describe
from beatstack.records.options import Input
from beatstack.records.readers.recording import Event
from beatstack.records.signals import signals_dataset


def as_wfdb(folder, ecg, fmt="16"):
    wfdb.wrsamp(
        "r", 500, ["mV"], ["II"], ecg[:, None], fmt=[fmt], adc_gain=[1000], baseline=[0],
        comments=["Jane Doe, born 05/02/1952"], write_dir=folder,
    )  # fmt: skip
    return folder / "r.hea"


def as_edf(folder, ecg, annotations=(), bdf=False, more=()):
    whole, signal = (edfio.Bdf, edfio.BdfSignal) if bdf else (edfio.Edf, edfio.EdfSignal)
    ranges = {"physical_range": (-3e4, 3e4), "digital_range": (-30000, 30000)}
    lead = signal(ecg * 1000, 500, label="EKG II", physical_dimension="uV", **ranges)
    patient = edfio.Patient(name="Jane_Doe", birthdate=datetime.date(1952, 2, 5))
    notes = [edfio.EdfAnnotation(time, None, text) for time, text in annotations]
    path = folder / ("r.bdf" if bdf else "r.edf")
    whole([lead, *more], patient=patient, annotations=notes).write(path)
    return path


def as_matlab(folder, variables, **options):
    savemat(folder / "r.mat", variables, **options)
    return folder / "r.mat"


def as_netcdf(folder, ecg):
    store.write(signals_dataset(ecg[None], 500, ["II"]), folder / "r.nc")
    return folder / "r.nc"


def as_text(folder, ecg):
    rows = "".join(f"{n / 500},{v}\n" for n, v in enumerate(ecg))
    (folder / "r.csv").write_text(f"Name,Jane Doe\nBorn,1952\ntime,II (mV)\n{rows}")
    return folder / "r.csv"


SAVERS = {
    "WFDB 16": as_wfdb,
    "WFDB 212": lambda folder, ecg: as_wfdb(folder, ecg, "212"),
    "WFDB 24": lambda folder, ecg: as_wfdb(folder, ecg, "24"),
    "WFDB FLAC": lambda folder, ecg: as_wfdb(folder, ecg, "516"),
    "EDF": as_edf,
    "BDF": lambda folder, ecg: as_edf(folder, ecg, bdf=True),
    "MATLAB": lambda f, ecg: as_matlab(
        f, {"ecg": ecg, "Fs": 500, "units": "mV", "who": "Jane Doe"}
    ),
    "NetCDF": as_netcdf,
    "text": as_text,
}


@pytest.mark.parametrize("name", SAVERS)
def test_every_format_gives_the_same_samples_and_beats(name, ecg, tmp_path, load):
    dataset = load(SAVERS[name](tmp_path, ecg))
    assert (dataset.attrs["fs_hz"], dataset["signal"].attrs["units"]) == (500, "mV")
    np.testing.assert_allclose(dataset["signal"], ecg[None], atol=1e-6)
    beats = beatstack.detect_qrs(dataset["signal"].values, 500)
    np.testing.assert_allclose(beats, np.arange(250, 4000, 400), atol=2)
    np.testing.assert_array_equal(beats, beatstack.detect_qrs(ecg, 500))


@pytest.mark.parametrize("name", SAVERS)
def test_a_time_range_is_half_open_and_keeps_the_origin(name, ecg, tmp_path, load, monkeypatch):
    monkeypatch.setattr("beatstack.records.signals._CHUNK", 333)
    dataset = load(SAVERS[name](tmp_path, ecg), time_range_s=(1.102, 5.3))
    np.testing.assert_allclose(dataset["time"], np.arange(551, 2650) / 500)
    np.testing.assert_allclose(dataset["signal"][0], ecg[551:2650], atol=1e-6)


@pytest.mark.parametrize("name", SAVERS)
def test_reading_tells_nothing_of_the_patient_and_writes_nothing(name, ecg, tmp_path, load):
    path = SAVERS[name](tmp_path, ecg)
    before = {file: (file.read_bytes(), file.stat().st_mtime_ns) for file in tmp_path.iterdir()}
    told = f"{load(path).drop_vars(['signal', 'time']).to_dict()} {describe(path, Input())}"
    assert not any(word in told for word in ("Jane", "Doe", "1952"))
    assert before == {f: (f.read_bytes(), f.stat().st_mtime_ns) for f in tmp_path.iterdir()}


@pytest.mark.parametrize("share", [0.01, 0.5, 0.97])
@pytest.mark.parametrize("name", list(SAVERS)[:-1])
def test_a_truncated_file_is_refused(name, share, ecg, tmp_path, refusal):
    path = SAVERS[name](tmp_path, ecg)
    file = path.with_suffix(".dat") if path.suffix == ".hea" else path
    file.write_bytes(file.read_bytes()[: int(share * file.stat().st_size)])
    assert any(word in refusal(path) for word in ("truncated", "no valid FLAC"))


@pytest.mark.parametrize("name", ["WFDB 212", "EDF", "text"])
def test_a_damaged_header_never_ends_in_a_traceback(name, ecg, tmp_path, load):
    path, rng = SAVERS[name](tmp_path, ecg[:500]), np.random.default_rng(2)
    whole, refused = np.frombuffer(path.read_bytes(), np.uint8), 0
    for _ in range(60):
        damaged = whole.copy()
        places = rng.integers(0, 768 if name == "EDF" else 60, 4)
        damaged[places] = rng.choice(list(b'0199-+.,; e\n"#/x\xff'), 4)
        path.write_bytes(damaged)
        try:
            load(path)
        except RecordError:
            refused += 1
    assert refused


def test_a_header_that_claims_too_much_is_refused_unread(ecg, tmp_path, refusal):
    header = as_wfdb(tmp_path, ecg)
    header.write_text(header.read_text().replace(" 4000", " 900000000000"))
    assert "claims 900,000,000,000 samples" in refusal(header)
    raw = as_edf(tmp_path, ecg).read_bytes()
    assert "claims 99,999,999 data records" in refusal(raw[:236] + b"9" * 8 + raw[244:], "r.edf")


def test_a_week_is_within_the_limits_and_a_year_is_not(tmp_path, refusal):
    (tmp_path / "l.hea").write_text("l 3 1000 0\n" + "~ 0 200/mV 16 0 0 0 0 ECG\n" * 3)
    for days in (7, 365):
        (tmp_path / f"{days}.hea").write_text(f"r/2 3 1000\nl 0\n~ {days * 86400_000}\n")
    assert "Read: 0 to 604800 s" in describe(tmp_path / "7.hea", Input())
    assert "limits are 31 days" in refusal(tmp_path / "365.hea")


def test_wfdb_without_rate_or_gain_is_given_neither(ecg, tmp_path, load, refusal):
    header = as_wfdb(tmp_path, ecg)
    header.write_text("r 1\nr.dat 16\n")
    assert "input.sampling_rate" in refusal(header)
    dataset = load(header, sampling_rate=500)
    assert dataset["signal"].attrs["units"] == "counts"
    np.testing.assert_allclose(dataset["signal"][0], ecg * 1000, atol=1e-3)


def test_wfdb_annotations_at_another_rate_share_the_origin(ecg, tmp_path, load):
    header = as_wfdb(tmp_path, ecg)
    wfdb.wrann(
        "r", "atr", np.array([500, 2000, 3300, 6000]), [*"NVAN"], fs=1000, write_dir=tmp_path
    )
    dataset = load(header, time_range_s=(2, 6))
    assert dataset["event_time"].values.tolist() == [2, 3.3]
    assert dataset["event_label"].values.tolist() == ["V", "A"]


def test_a_changed_wfdb_sample_fails_the_checksum(ecg, tmp_path, load):
    header = as_wfdb(tmp_path, ecg)
    (tmp_path / "r.dat").write_bytes(b"\x01\x02" + (tmp_path / "r.dat").read_bytes()[2:])
    assert "checksum" in load(header).attrs["warnings"][0]


def test_edf_annotations_are_events_and_remarks_are_withheld(ecg, tmp_path, load):
    notes = [(t + 0.25, "target") for t in range(3)] + [(t, "Jane coughs") for t in (4, 5, 6)]
    dataset = load(as_edf(tmp_path, ecg, [*notes, (7, "call Dr Roe")]))
    assert dataset["event_time"].values.tolist() == [0.25, 1.25, 2.25, 4, 5, 6, 7]
    assert dataset["event_label"].values.tolist() == ["target"] * 3 + ["note"] * 4


def test_discontinuous_edf_keeps_its_stretches_apart(ecg, tmp_path, load, refusal):
    raw = as_edf(tmp_path, ecg, [(7.5, "1")]).read_bytes().replace(b"EDF+C", b"EDF+D")
    for old, new in (
        (b"+7\x14\x14", b"+9\x14\x14"),
        (b"+6\x14\x14", b"+8\x14\x14"),
        (b"+7.5", b"+9.5"),
    ):
        raw = raw.replace(old, new)
    dataset = load(raw, "r.edf")
    expected = [*ecg[:3000], *[np.nan] * 1000, *ecg[3000:]]
    np.testing.assert_allclose(dataset["signal"][0], expected, atol=1e-6)
    assert dataset["event_time"].values.tolist() == [9.5]
    assert "out of order" in refusal(raw.replace(b"+9\x14\x14", b"+2\x14\x14"), "r.edf")


def test_an_edf_that_was_never_closed_is_read(ecg, tmp_path, load):
    raw = as_edf(tmp_path, ecg).read_bytes()
    assert load(raw[:236] + b"-1      " + raw[244:], "r.edf").sizes["time"] == 4000


def test_biosemi_triggers_are_the_lower_16_bits_of_status(ecg, tmp_path, load):
    status = np.full(4000, 7 << 16)
    status[1000:1010] += 5
    status[2000:] += 1 << 20
    channel = edfio.BdfSignal.from_digital(status.astype(np.int32), 500, label="Status")
    dataset = load(as_edf(tmp_path, ecg, bdf=True, more=[channel]), marker="Status")
    assert (dataset["event_time"].item(), dataset["event_label"].item()) == (2, "5")


MATLAB = {
    "struct": lambda x: {
        "run": {"data": x.T, "srate": 500.0, "labels": np.array(["I", "II"], object)}
    },
    "vectors and time": lambda x: {"I": x[0], "II": x[1], "t": np.arange(4000) / 500},
    "BIOPAC": lambda x: {"data": x.T, "isi": 2, "isi_units": "ms", "labels": ["I", "II"]},
    "rows": lambda x: {"val": x, "fs": np.uint16(500), "channel_names": ["I", "II"]},
}


@pytest.mark.parametrize("name", MATLAB)
def test_matlab_layouts_give_channels_and_rate(name, ecg, tmp_path, load):
    both = np.stack([ecg, -ecg])
    dataset = load(as_matlab(tmp_path, MATLAB[name](both), do_compression=True))
    assert (dataset.attrs["fs_hz"], list(dataset["channel"].values)) == (500, ["I", "II"])
    np.testing.assert_allclose(dataset["signal"], both, atol=1e-6)


def test_matlab_asks_for_what_it_lacks(ecg, tmp_path, load, refusal):
    path = as_matlab(tmp_path, {"a": ecg, "run": {"b": np.stack([ecg, -ecg])}})
    assert "input.variable to one of: a (4000), run.b (2×4000)" in refusal(path)
    assert "no samples in c" in refusal(path, variable="c")
    assert "input.sampling_rate" in refusal(path, variable="run.b")
    dataset = load(path, variable="run.b", sampling_rate=500, channels=2)
    np.testing.assert_allclose(dataset["signal"][0], -ecg, atol=1e-6)


def test_own_netcdf_comes_back_as_it_was_written(ecg, tmp_path, load):
    original = signals_dataset(
        np.stack([ecg, -ecg, ecg]), 500, ["chest", "back", "sway"], units=["mV", "mV", "g"],
        roles=["lead", "lead", "reference"], start_s=60,
        found=Timeline({"wfdb": [Event(61.5, "N", label="N")]}),
    ).assign_attrs(data_origin="simulated", phases={"rest": [60, 64]})  # fmt: skip
    store.write(original, tmp_path / "r.nc")
    xr.testing.assert_identical(load(tmp_path / "r.nc"), original)
    assert load(tmp_path / "r.nc", time_range_s=(61, 62))["time"][0] == 61


def test_netcdf_from_xarray_is_read_by_its_time_axis(ecg, tmp_path, load, refusal):
    signal = (("channel", "time"), ecg[None] / 1000, {"units": "V"})
    dataset = xr.Dataset({"signal": signal}, {"channel": ["II"], "time": np.arange(4000) / 500})
    dataset.to_netcdf(tmp_path / "r.nc")
    assert load(tmp_path / "r.nc").attrs["fs_hz"] == 500
    np.testing.assert_allclose(load(tmp_path / "r.nc")["signal"][0], ecg, atol=1e-6)
    dataset.rename(signal="average").to_netcdf(tmp_path / "other.nc")
    assert "no variable signal(channel, time)" in refusal(tmp_path / "other.nc")


def test_thinned_netcdf_does_not_pass_for_its_old_rate(ecg, tmp_path, refusal):
    store.write(signals_dataset(ecg[None], 500, ["II"]).thin(time=2), tmp_path / "r.nc")
    assert "gives 250 Hz" in refusal(tmp_path / "r.nc")


@pytest.mark.parametrize("apart_s", [1.002, 0.998])
def test_edf_data_records_that_drift_keep_to_their_events(apart_s, tmp_path, load):
    pulses = np.zeros((300, 250))
    pulses[:, 100] = 1
    lead = edfio.EdfSignal(pulses.ravel(), 250, label="ECG", physical_dimension="mV")
    room = edfio.EdfAnnotation(0, None, "x" * 40)
    edfio.Edf([lead], annotations=[room]).write(tmp_path / "r.edf")
    raw = (tmp_path / "r.edf").read_bytes().replace(b"EDF+C", b"EDF+D")
    size = (len(raw) - 768) // 300
    records = [raw[768 + n * size :][:500] for n in range(300)]
    notes = [f"+{n * apart_s:.3f}\x14\x14\0+{n * apart_s + 0.4:.3f}\x141\x14" for n in range(300)]
    body = [(r + note.encode()).ljust(size, b"\0") for r, note in zip(records, notes, strict=True)]
    dataset = load(raw[:768] + b"".join(body), "r.edf")
    found = dataset["time"].values[dataset["signal"].values[0] > 0.9]
    np.testing.assert_allclose(found, np.arange(300) * apart_s + 0.4, atol=0.00201)
    np.testing.assert_allclose(found, dataset["event_time"], atol=0.00201)
    assert np.isfinite(dataset["signal"]).all()


def test_edf_is_known_by_its_header_under_any_name(ecg, tmp_path, load):
    path = as_edf(tmp_path, ecg).rename(tmp_path / "night.rec")
    assert find_recordings(tmp_path).records == [("night", path)]
    np.testing.assert_allclose(load(path)["signal"][0], ecg, atol=1e-6)


def test_the_checksum_of_a_long_wfdb_record_is_checked(ecg, tmp_path, load):
    path = as_wfdb(tmp_path, np.tile(ecg, 600))
    assert load(path).attrs["warnings"] == []
    with (tmp_path / "r.dat").open("r+b") as file:
        file.seek(3_000_000)
        file.write(b"\x11\x11")
    assert load(path).attrs["warnings"] == ["II fails its checksum: r.dat may be damaged."]


def test_a_matlab_header_gives_rate_names_and_scale(ecg, tmp_path, load):
    header = {"freq": 250, "desc": ["II ", "ABP"], "units": ["mV", "mV"]}
    header |= {"gain": [200, 1], "adczero": [1024, 0]}
    stored = np.c_[1024 + 200 * ecg, ecg]
    dataset = load(as_matlab(tmp_path, {"signal": stored, "header": header}))
    assert (dataset.attrs["fs_hz"], list(dataset["channel"].values)) == (250, ["II"])
    np.testing.assert_allclose(dataset["signal"][0], ecg, atol=1e-6)
    amplifier = load(as_matlab(tmp_path, {"ecg": ecg, "fs": 500, "header": {"gain": 1000}}))
    np.testing.assert_allclose(amplifier["signal"][0], ecg, atol=1e-6)
