"""One ECG, written as spreadsheets and devices write it, reads back the same."""

import gzip
import json
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from beatstack.records.discover import find_recordings
from beatstack.records.options import Input
from beatstack.records.signals import load_signals

LATE = datetime(2024, 1, 31, 23, 59, 57)  # midnight and a new month fall within the record


def clock(time, pattern):
    return (LATE + timedelta(seconds=round(time, 6))).strftime(pattern)[:-3]


def comma(text):
    return text.replace(".", ",")


OPENSIGNALS = {
    "20:16": {
        "column": ["nSeq", "I1", "O1", "A2", "A3"],
        "sensor": ["ECGBIT", "EDABIT"],
        "sampling rate": 500,
    }
}
LABCHART = "Interval=\t2 ms\nChannelTitle=\tECG\tBelt\nRange=\t5.000 mV\t10.000 V\n"
BIOPAC = "doe.acq\n2 msec/sample\n2 channels\nECG (.5 - 35 Hz)\nmV\nClench Force\nkg\n"
WATCH = 'Name,Jane Doe\nDate of Birth,"Feb 5, 1952"\nSoftware Version,1.51\nDevice,"Watch5,4"\n'
# The lines above the table, and a row from its number, seconds and millivolts.
FORMS = {
    "plain": ("time,ECG (mV)\n", lambda n, t, v: f"{t},{v}"),
    "units row": ("Time\tII\ns\tmV\n", lambda n, t, v: f"{t}\t{v}"),
    "bracketed units row": ("Time;ecg\n[ms];[V]\n", lambda n, t, v: f"{2 * n};{v / 1000:.6f}"),
    "units in names": ("time_ms|ecg_uv\n", lambda n, t, v: f"{2 * n}|{v * 1000:.0f}"),
    "German Excel": (
        "Messung 3;;\n;;\nZeit [s];EKG [mV];Bemerkung\n",
        lambda n, t, v: comma(f"{t};{v};"),
    ),
    "quoted decimal commas": (
        '"t","ECG/mV"\n',
        lambda n, t, v: comma(f'"{t}" "{v}"').replace(" ", ","),
    ),
    "thousands marks": ("t (ms);ECG (µV)\n", lambda n, t, v: f"{2 * n:,.1f};{v * 1000:,.1f}"),
    "aligned by blanks": (
        "  Time (s)   Lead II (mV)\n  ------  ----\n",
        lambda n, t, v: f"{t:9.3f}{v:9.3f}",
    ),
    "numpy": ("# time ecg_mV\n", lambda n, t, v: f"{t:.18e} {v:.18e}"),
    "pandas index": (",time,ecg_mv\n", lambda n, t, v: f"{n},{t},{v}"),
    "R row names": ('"time","ecg_mv"\n', lambda n, t, v: f'"{n + 1}",{t},{v}'),
    "text column first": ("subject,time,ecg_mv\n", lambda n, t, v: f"Jane Doe,{t},{v}"),
    "time last": ("ecg_mv, seconds\n", lambda n, t, v: f"{v}, {t}"),
    "Unicode minus": ("time\tecg_mv\n", lambda n, t, v: f"{t}\t{v}".replace("-", "−")),
    "blank rows": ("\ntime,ecg_mv\n\n", lambda n, t, v: f"{t},{v}" + "\n\n," * (n % 700 == 9)),
    "comments": ("time,ecg_mv\n", lambda n, t, v: f"{t},{v}" + "\n# lead moved" * (n == 9)),
    "page headings": (
        "time,ecg_mv\n",
        lambda n, t, v: f"{t},{v}" + "\ntime,ecg_mv" * (n % 900 == 9),
    ),
    "Unix seconds": ("timestamp,ecg_mv\n", lambda n, t, v: f"{1.7e9 + t:.3f},{v}"),
    "Unix milliseconds": ("timestamp,ecg_mv\n", lambda n, t, v: f"{1700000000000 + 2 * n},{v}"),
    "clock": ("Uhrzeit;ecg_mv\n", lambda n, t, v: comma(f"{clock(t, '%H:%M:%S.%f')};{v}")),
    "ISO clock": ("when,ecg_mv\n", lambda n, t, v: f"{clock(t, '%Y-%m-%dT%H:%M:%S.%f')}+01:00,{v}"),
    "American clock": (
        "time,ecg_mv\n",
        lambda n, t, v: f"{clock(t, '%m/%d/%Y %I:%M:%S.%f')} {clock(t, '%p...')},{v}",
    ),
    "date and clock": (
        "Date\tTime\tecg_mv\n",
        lambda n, t, v: f"{clock(t, '%d.%m.%Y%t%H:%M:%S.%f')}\t{v}",
    ),
    "rdsamp": (
        "'Elapsed time','MLII'\n'hh:mm:ss.mmm','mV'\n",
        lambda n, t, v: f"'0:{t:06.3f}',{v}",
    ),
    "rate in kHz": (
        "Patient: Jane Doe\nSampling frequency: 0.5 kHz\nECG [mV]\n",
        lambda n, t, v: f"{v}",
    ),
    "rate in a cell": (
        "Heart rate;72\nAbtastrate (Hz);500\nNr;EKG mV\n",
        lambda n, t, v: comma(f"{n};{v}"),
    ),
    "BioSPPy": (
        "# Sampling Rate (Hz):= 500.00\n# Labels:= ECG\n# Units:= mV\n",
        lambda n, t, v: f"{v}",
    ),
    "LabChart": (LABCHART, lambda n, t, v: f"{t + 3}\t{v}\t1.5" + "\t#* go " * (n == 50)),
    "LabChart without time": (comma(LABCHART), lambda n, t, v: comma(f"{v}\t1.5")),
    "BIOPAC": (
        f"{BIOPAC}min\tCH1\tCH2\t\n\t4000\t4000\t\n",
        lambda n, t, v: f"{t / 60:g}\t{v}\t3\t",
    ),
    "BIOPAC CSV": (
        f"{BIOPAC}sec,CH1,CH2,\n,4000 samples,4000 samples,\n",
        lambda n, t, v: f"{t},{v},3,",
    ),
    "Apple Watch": (
        f"{WATCH}Sample Rate,500 hertz\n\nLead,Lead I\nUnit,µV\n\n",
        lambda n, t, v: f"{v * 1000:.3f}",
    ),
    "German Apple Watch": (
        f'{WATCH}Messrate,"500,000 Hertz"\n\nAbleitung,Ableitung I\nEinheit,µV\n\n',
        lambda n, t, v: comma(f"{v * 1000:.3f}"),
    ),
    "Polar Sensor Logger": (
        "Phone timestamp;sensor timestamp [ns];timestamp [ms];ecg [uV]\n",
        lambda n, t, v: (
            f"{clock(t + n // 73 % 3 / 50, '%Y-%m-%dT%H:%M:%S.%f')};"
            f"{599616000000000000 + 2000000 * n};{2.0 * n};{v * 1000:.0f}"
        ),
    ),
    "Polar ECGLogger": (
        "time,ecg (mV),hr,rr\n",
        lambda n, t, v: f"{1700000000000000000 + 2000000 * n},{v}" + ",75,800" * (n % 400 == 0),
    ),
    "Shimmer": (
        '"sep=\t"\nS_B6_Timestamp_Unix_CAL\tS_B6_ECG_EMG_Status1_CAL\tS_B6_ECG_LL-RA_24BIT_CAL\t\n'
        "ms\tno_units\tmV\t\n",
        lambda n, t, v: f"{1.5e12 + 2 * n:.13E}\t128.0\t{v}\t",
    ),
    "LabVIEW": (
        "LabVIEW Measurement\t\nDelta_X\t0,002\nX0\t0,0\n***End_of_Header***\t\n"
        "X_Value\tECG mV\tComment\n",
        lambda n, t, v: comma(f"{t:.6f}\t{v:.6f}"),
    ),
}
# These state no unit; some need one more setting, which their refusal names.
BARE = {
    "one column": ("", lambda n, t, v: f"{v}", {"sampling_rate": 500}),
    "one column, decimal commas": ("", lambda n, t, v: comma(f"{v}"), {"sampling_rate": 500}),
    "one column headed sample": ("sample\n", lambda n, t, v: f"{v}", {"sampling_rate": 500}),
    "a name above one column": ("Jane Doe\n", lambda n, t, v: f"{v}", {"sampling_rate": 500}),
    "a name above two columns": ("Doe, Jane\n", lambda n, t, v: f"{t},{v}", {}),
    "other rates": (
        "Rate: 72\nFrequency: 0.05-150 Hz\n",
        lambda n, t, v: f"{v}",
        {"sampling_rate": 500},
    ),
    "details above two columns": ("Age,54\nSeen by,Doe\n", lambda n, t, v: f"{t},{v}", {}),
    "dashes for units": ("II\n-\n", lambda n, t, v: f"{v}", {"sampling_rate": 500}),
    "lead V": ("t,ECG V\n", lambda n, t, v: f"{t},{v}", {}),
    "no header": ("", lambda n, t, v: f"{t},{v}", {}),
    "pandas without names": ("0,1\n", lambda n, t, v: f"{t},{v}", {}),
    "a counter": ("", lambda n, t, v: f"{n}\t{v}\t0", {"sampling_rate": 500}),
    "time in samples": ("time,value\n", lambda n, t, v: f"{n},{v}", {"sampling_rate": 500}),
    "OpenSignals": (
        f"# OpenSignals Text File Format\n# {json.dumps(OPENSIGNALS)}\n# EndOfHeader\n",
        lambda n, t, v: f"{n % 16}\t0\t1\t{v}\t{n % 7}\t",
        {},
    ),
    "OpenBCI": (
        "%OpenBCI Raw EXG Data\n%Number of channels = 2\n%Sample Rate = 500 Hz\n"
        "Sample Index, EXG Channel 0, EXG Channel 1, Accel Channel 0, Timestamp\n",
        lambda n, t, v: (
            f"{n % 256}, {v}, {-v}, 0.0, {1.7e9 + n // 120 * 0.24 + n % 120 * 1e-5:.6f}"
        ),
        {"channels": "EXG Channel 0"},
    ),
}


def written(form, ecg):
    above, row, *_ = form
    return above + "".join(f"{row(n, n / 500, v)}\n" for n, v in enumerate(ecg.tolist()))


def assert_same(dataset, ecg):
    assert dataset.attrs["fs_hz"] == 500
    assert dataset["time"][0] == 0
    assert dataset["signal"].attrs["units"] == "mV"
    np.testing.assert_allclose(dataset["signal"], ecg[None], atol=1e-6)
    assert "doe" not in str(dataset.to_dict(data="array")).lower()


@pytest.mark.parametrize("name", FORMS)
def test_a_file_that_states_rate_and_unit_is_found_and_needs_no_setting(name, ecg, load, tmp_path):
    dataset = load(written(FORMS[name], ecg))
    assert_same(dataset, ecg)
    assert dataset.attrs["warnings"] == []
    assert [name for name, _ in find_recordings(tmp_path).records] == ["record"]


@pytest.mark.parametrize("name", BARE)
def test_what_a_file_leaves_unsaid_is_asked_for_and_then_used(name, ecg, load, refusal):
    text, needed = written(BARE[name], ecg), BARE[name][2]
    for setting in needed:
        assert f"input.{setting}" in refusal(text)
    assert load(text, **needed)["signal"].attrs["units"] == "counts"
    assert_same(load(text, units="mV", **needed), ecg)


@pytest.mark.parametrize("ending", ["\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("codec", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252", "cp850", "utf-32"])
def test_encodings_and_line_ends_change_nothing(codec, ending, ecg, load):
    text = written(FORMS["thousands marks"], ecg[:300]).replace("\n", ending)
    assert_same(load(text.encode(codec)), ecg[:300])


def test_another_alphabet_is_flagged_until_its_code_page_is_set(ecg, load):
    raw = written(("Время (с);ЭКГ (мкВ)\n", FORMS["thousands marks"][1]), ecg).encode("cp1251")
    raw = raw.replace("(с)".encode("cp1251"), "(мс)".encode("cp1251"))
    assert "input.encoding" in load(raw).attrs["warnings"][0]
    assert_same(load(raw, encoding="cp1251"), ecg)


def test_marker_words_in_another_code_page_are_flagged(ecg, load):
    rows = [f"{n / 500},{v},{'вдох' if n % 900 == 9 else ''}" for n, v in enumerate(ecg)]
    raw = "\n".join(["time,ECG,marker", *rows]).encode("cp1251")
    assert "input.encoding" in load(raw, marker="marker").attrs["warnings"][0]
    signals = load(raw, marker="marker", encoding="cp1251")
    assert (set(signals["event_label"].values), signals.attrs["warnings"]) == ({"вдох"}, [])


def test_a_frame_counter_is_not_taken_for_the_time(ecg, load, refusal):
    rows = [f"{n // 5},{n // 5 / 100},{v}" for n, v in enumerate(ecg)]
    assert load("\n".join(["VideoFrame,VideoTime,ECG", *rows])).attrs["fs_hz"] == 500
    rows = [f"{n // 16},{v}" for n, v in enumerate(ecg)]
    assert "no sampling rate" in refusal("\n".join(["VideoFrame,ECG", *rows]))


def test_a_column_that_does_not_rise_is_no_time_for_ending_in_the_word(ecg, load):
    rows = [f"{n % 7 / 10},{v}" for n, v in enumerate(ecg)]
    assert load("\n".join(["fs=500", "ReactionTime,ECG", *rows])).attrs["fs_hz"] == 500


def test_a_line_that_describes_one_column_gives_its_unit(ecg, load):
    above = [
        "Label: ECG 10 Sampling frequency: 5.0e+002 Unit: mV Domain Unit: s",
        "Label: ECG 1 RMS Sampling frequency: 5.0e+002 Unit: uV Domain Unit: s",
        "Label: ECG 1 Sampling frequency: 5.0e+002 Unit: V Domain Unit: s",
        "Label: EMG Sampling frequency: 5.0e+002 Unit:  Domain Unit: s",
        "X[s],ECG 1,ECG 10,ECG 1 RMS,EMG",
    ]
    rows = [f"{n / 500},{v / 1000},{v},{v * 1000},{v}" for n, v in enumerate(ecg)]
    signals = load("\n".join(above + rows))
    assert list(signals["channel_units"].values) == ["mV", "mV", "mV", "counts"]
    np.testing.assert_allclose(signals["signal"], [ecg] * 4, atol=1e-6)


def test_bids_takes_its_header_from_the_sidecar(ecg, load, tmp_path):
    about = {
        "SamplingFrequency": 500,
        "Columns": ["trigger", "cardiac"],
        "cardiac": {"Units": "mV"},
    }
    (tmp_path / "s_physio.json").write_text(json.dumps(about))
    packed = gzip.compress("".join(f"0\t{v}\n" for v in ecg).encode())
    assert_same(load(packed, "s_physio.tsv.gz"), ecg)


@pytest.mark.parametrize("name", ["plain", "clock", "blank rows", "page headings", "LabChart"])
def test_the_size_of_the_pieces_changes_nothing(name, ecg, load, monkeypatch):
    monkeypatch.setattr("beatstack.records.readers.text.decoding.PIECE", 777)
    monkeypatch.setattr("beatstack.records.readers.text.reader.PIECE", 3000)
    assert_same(load(written(FORMS[name], ecg)), ecg)


@settings(max_examples=120)
@given(
    seed=st.integers(0, 2**32 - 1),
    n_rows=st.integers(30, 200),
    n_leads=st.integers(1, 3),
    fs_hz=st.sampled_from([125, 128, 250, 360, 1000, 4000]),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|.", " .", " ,"]),
    number=st.sampled_from(["{!r}", "{:.4f}", "{:.6e}", '"{:.5f}"']),
    unit=st.sampled_from([("mV", 1), ("V", 1000), ("µV", 0.001), ("uv", 0.001)]),
    timed=st.booleans(),
    units_row=st.booleans(),
    lost=st.sampled_from(["", "NaN", "NA", "#N/A"]),
    codec=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n"]),
    packed=st.booleans(),
)
def test_any_table_survives_the_round_trip(
    tmp_path_factory, seed, n_rows, n_leads, fs_hz, marks, number, unit, timed, units_row, lost,
    codec, ending, packed,
):  # fmt: skip
    (delimiter, decimal), rng = marks, np.random.default_rng(seed)
    values = rng.normal(0, 10 ** rng.uniform(-1, 3), (n_rows, n_leads)).round(4)
    values[rng.integers(1, n_rows - 1, 3), rng.integers(0, n_leads, 3)] = np.nan
    lost = lost or ("NaN" if delimiter == " " or n_leads + timed == 1 else "")
    heads = [("time", "s")] * timed + [(name, unit[0]) for name in ("I", "II", "V5")[:n_leads]]
    rows = [*zip(*heads, strict=True)] if units_row else [[f"{n} ({u})" for n, u in heads]]
    for n, row in enumerate(values.tolist()):
        cells = [lost if np.isnan(value) else number.format(value) for value in row]
        rows.append([cell.replace(".", decimal) for cell in [f"{n / fs_hz:.7f}"] * timed + cells])
    lines = [f"# Sampling rate: {fs_hz} Hz"] * (not timed) + [delimiter.join(r) for r in rows]
    raw = (ending.join(lines) + ending).encode(codec)
    path = tmp_path_factory.getbasetemp() / "round_trip.txt"
    path.write_bytes(gzip.compress(raw) if packed else raw)
    dataset = load_signals(path, Input())
    assert dataset.attrs["fs_hz"] == fs_hz
    np.testing.assert_allclose(dataset["signal"], values.T * unit[1], rtol=1e-6)
