"""Lost samples, stretches, poor clocks, and text that is ambiguous or damaged."""

import gzip

import numpy as np
import pytest

from beatstack.records.readers.text import decoding


def table(header, *columns):
    return f"{header}\n" + "".join(",".join(map(str, r)) + "\n" for r in zip(*columns, strict=True))


def lead(dataset):
    return dataset["signal"].values[0]


@pytest.mark.parametrize("fs_hz", [128, 256, 360, 512, 700, 960, 1000, 2000, 2048])
@pytest.mark.parametrize("origin_s", [0, 1486223115.483])
def test_times_rounded_to_milliseconds_give_the_true_rate_and_no_gap(fs_hz, origin_s, ecg, load):
    dataset = load(table("time,ecg", np.round(origin_s + np.arange(4000) / fs_hz, 3), ecg))
    assert dataset.attrs["fs_hz"] == fs_hz
    np.testing.assert_allclose(lead(dataset), ecg, atol=1e-6)


@pytest.mark.parametrize("fs_hz", [360, 500, 1000])
def test_dropped_rows_become_gaps_of_the_right_length(fs_hz, ecg, load):
    kept = np.ones(4000, bool)
    kept[[100, 170, 171, 900, 3100]] = kept[2000:2600] = False
    dataset = load(table("time,ecg", np.round(np.arange(4000) / fs_hz, 3)[kept], ecg[kept]))
    assert dataset.attrs["fs_hz"] == fs_hz
    np.testing.assert_allclose(lead(dataset), np.where(kept, ecg, np.nan), atol=1e-6)
    assert "6 stretches" in dataset.attrs["warnings"][0]


def test_whole_unix_seconds_give_the_rate_with_a_warning(ecg, load):
    dataset = load(table("time,ecg", 1700000000 + (np.arange(4000) + 37) // 100, ecg))
    assert (dataset.attrs["fs_hz"], dataset.sizes["time"]) == (100, 4000)
    assert "coarse or uneven" in dataset.attrs["warnings"][0]


def test_coarse_times_get_no_warning_where_the_rate_is_sure(ecg, load):
    rounded = table("time (s),ecg", np.round(np.arange(4000) / 125, 2), ecg)
    whole_seconds = table("time,ecg", 1700000000 + (np.arange(4000) + 37) // 100, ecg)
    assert load(rounded).attrs["warnings"] == []
    assert load(whole_seconds, sampling_rate=100).attrs["warnings"] == []


def test_a_stalled_computer_makes_no_gap_but_lost_packets_do(ecg, load):
    arrival = (np.arange(4000) // 10 + 1) * 0.04 + np.random.default_rng(1).uniform(0, 4e-3, 4000)
    arrival[1000:1030] = arrival[1030]
    kept = np.ones(4000, bool)
    kept[2000:2500] = False
    dataset = load(table("time,ecg", np.maximum.accumulate(arrival)[kept], ecg[kept]))
    assert dataset.attrs["fs_hz"] == 250
    np.testing.assert_allclose(lead(dataset), np.where(kept, ecg, np.nan), atol=1e-6)


def test_a_counter_that_skips_shows_lost_samples(ecg, load):
    kept = np.ones(4000, bool)
    kept[254:259] = False
    dataset = load(table("nSeq,ecg", np.arange(4000)[kept] % 256, ecg[kept]), sampling_rate=500)
    np.testing.assert_allclose(lead(dataset), np.where(kept, ecg, np.nan), atol=1e-6)


@pytest.mark.parametrize("twice", ["time", "header"])
def test_two_takes_in_one_file_are_kept_apart(twice, ecg, load):
    time = np.arange(4000) / 500
    text = (
        table("time,ecg", [*time, *time], [*ecg, *ecg])
        if twice == "time"
        else table("ecg", ecg) * 2
    )
    dataset = load(text, sampling_rate=500)
    np.testing.assert_allclose(lead(dataset), [*ecg, *[np.nan] * 5000, *ecg], atol=1e-6)
    assert "set 10 s apart" in dataset.attrs["warnings"][0]


def block(day, span, values, interval=0.002):
    above = f"Interval=\t{interval} s\nExcelDateTime=\t{day:.12f}\tx\nChannelTitle=\tECG\n"
    rows = (f"{n * interval:g}\t{v:g}" + "\t#* go " * (n % 50 == 5) for n, v in enumerate(values))
    return f"{above}Range=\t{span}\n" + "\n".join(rows) + "\n"


def test_labchart_blocks_lie_at_their_clock_times_in_one_unit(ecg, load, refusal):
    first = block(45000, "2.000 mV", ecg[:100])
    dataset = load(first + block(45000 + 3 / 86400, "1.000 V", ecg[100:200] / 1000))
    np.testing.assert_allclose(
        lead(dataset), [*ecg[:100], *[np.nan] * 1400, *ecg[100:200]], atol=1e-6
    )
    np.testing.assert_allclose(dataset["event_time"], [0.01, 0.11, 3.01, 3.11])
    assert set(dataset["event_label"].values) == {"go"}
    assert "block 2 differs" in refusal(first + block(45001, "2.000 mV", ecg, interval=0.001))


def test_empty_cells_keep_their_place_and_blank_lines_do_so_on_request(ecg, load):
    cells = [*ecg[:50], "", *ecg[51:]]
    expected = np.where(np.arange(4000) == 50, np.nan, ecg)
    both = load(table("I,II", cells, cells), sampling_rate=500)
    np.testing.assert_allclose(lead(both), expected, atol=1e-6)
    skipped = load(table("I", cells), sampling_rate=500)
    assert skipped.sizes["time"] == 3999
    assert "input.missing" in skipped.attrs["warnings"][0]
    asked = load(table("I", cells), sampling_rate=500, missing="blank")
    np.testing.assert_allclose(lead(asked), expected, atol=1e-6)


@pytest.mark.parametrize("row", [0, 1, 50, 3000, 3999])
def test_a_word_among_numbers_is_refused_until_it_is_declared(row, ecg, load, refusal):
    text = table("time,ecg", np.arange(4000) / 500, [*ecg[:row], "ERR", *ecg[row + 1 :]])
    assert f"line {row + 2} has ERR" in refusal(text)
    assert np.flatnonzero(np.isnan(lead(load(text, missing="ERR")))).tolist() == [row]


@pytest.mark.parametrize("cell", ["#DIV/0!", "about 5", "0.5-"])
@pytest.mark.parametrize("row", [0, 1, 2000])
@pytest.mark.parametrize("header", ["ecg", "I,II"])
def test_a_faulty_first_cell_passes_for_no_comment_or_preamble(header, row, cell, ecg, refusal):
    columns = [[*ecg[:row], cell, *ecg[row + 1 :]], ecg][: header.count(",") + 1]
    assert f"line {row + 2} has" in refusal(table(header, *columns), sampling_rate=500)


@pytest.mark.parametrize("start", ["0;0", ";"])
def test_a_flat_or_empty_start_does_not_hide_the_decimal_mark(start, ecg, load):
    rows = "".join(f"{v};{v}\n" for v in ecg).replace(".", ",")
    dataset = load("I;II\n" + f"{start}\n" * 3000 + rows, sampling_rate=500)
    np.testing.assert_allclose(lead(dataset)[3000:], ecg, atol=1e-6)


def test_a_number_for_lost_samples_can_be_declared(ecg, load):
    text = table("ecg", [*ecg[:9], "-9999.0", *ecg[10:]])
    assert np.isnan(lead(load(text, sampling_rate=500, missing=-9999))).nonzero()[0].tolist() == [9]


def test_a_fault_in_an_unused_column_or_a_footer_does_no_harm(ecg, load):
    text = table("time,ecg,temp", np.arange(4000) / 500, ecg, [36.6] * 3000 + ["ERR"] * 1000)
    dataset = load(f"{text}\nMean,0.1,36.6\nExported by Jane Doe\n")
    np.testing.assert_allclose(lead(dataset), ecg, atol=1e-6)
    assert dataset.attrs["warnings"] == ["2 lines of text below the table are skipped."]


def test_a_slower_channel_in_every_fifth_row_has_its_own_rate(load):
    time = np.arange(4000) / 1000
    slow = [f"{np.sin(20 * t):.6f}" if n % 5 == 0 else "" for n, t in enumerate(time)]
    dataset = load(table("time,ecg,emg", time, np.cos(time), slow))
    np.testing.assert_allclose(
        dataset["signal"][1, 100:-100], np.sin(20 * time[100:-100]), atol=1e-4
    )


@pytest.mark.parametrize("codes", [("1", "2"), ("standard", "target"), ("1", "target")])
def test_a_marker_column_gives_events(codes, ecg, load):
    marks = ["0"] * 4000
    marks[100:2000:500], marks[3000:4000:400] = [codes[0]] * 4, [codes[1]] * 3
    dataset = load(table("t,Cz,Marker", np.arange(4000) / 500, ecg, marks), waveform="evoked")
    np.testing.assert_allclose(dataset["event_time"], [0.2, 1.2, 2.2, 3.2, 6, 6.8, 7.6])
    assert list(dataset["event_label"].values) == [codes[0]] * 4 + [codes[1]] * 3


N = np.arange(400)
WAVE = 500 + N * 37 % 900
AMBIGUOUS = [
    (table("time,ecg", N, WAVE), {"time_unit": "ms"}, 1000, WAVE),
    (table("# fs=250\ntime (s),ecg", N / 500, WAVE), {"sampling_rate": 500}, 500, WAVE),
    (table("# fs=250\ntime (s),ecg", N / 500, WAVE), {"time_column": "none"}, 250, WAVE),
    (table("# Sampling rate: 1.000 Hz\necg", WAVE), {"sampling_rate": 1000}, 1000, WAVE),
    (table("t (s),ecg,time (s)", N / 500, WAVE, N / 50), {"time_column": "t"}, 500, WAVE),
    (table("# fs=250", WAVE, [5] * 400)[9:], {"decimal": ",", "sampling_rate": 9}, 9, WAVE + 0.5),
    (
        table("# fs=250\necg", [f"{v:,}".replace(",", ".") for v in WAVE]),
        {"decimal": ","},
        250,
        WAVE,
    ),
    (
        table("t;ecg", [f"{2 * n};{v + 900:,}" for n, v in enumerate(WAVE)]),
        {"decimal": "."},
        500,
        WAVE + 900,
    ),
]


@pytest.mark.parametrize(("text", "mend", "fs_hz", "values"), AMBIGUOUS, ids=lambda x: str(x)[:20])
def test_ambiguity_names_the_setting_that_ends_it(text, mend, fs_hz, values, load, refusal):
    assert f"input.{next(iter(mend))}" in refusal(text)
    dataset = load(text, **mend)
    assert dataset.attrs["fs_hz"] == fs_hz
    np.testing.assert_allclose(lead(dataset), values)


def test_an_inferred_unit_of_time_is_stated(load):
    dataset = load(table("time,ecg", 4 * N, WAVE))
    assert dataset.attrs["fs_hz"] == 250
    assert "taken to be in ms" in dataset.attrs["warnings"][0]


GOOD = table("time,I,II", N / 500, WAVE, [f"{v / 7:.3f}" for v in WAVE])
REFUSED = {
    "it is empty": "",
    "no table of numbers": "time,ecg\n",
    "no table of numbers is found": "'''\n",
    "binary data": bytes(range(256)) * 9,
    "line 401 breaks off": GOOD[:-3],
    "truncated: line 401": GOOD[:-10],
    "gzip data is truncated": gzip.compress(GOOD.encode())[:-30],
    "truncated or not in utf-16": GOOD.encode("utf-16")[:-1],
    "line 302 has 4 cells": GOOD.replace("\n0.6,", "\n0.6,7,"),
    "line 302 has 2 cells": GOOD.replace("\n0.6,", "\n").replace(",", " "),
    "header names 3 columns, and its rows hold 5": GOOD.replace(".", ","),
    "does not rise.": table("time,ecg", N[::-1] / 500, WAVE),
    "even steps": table("time,ecg", np.cumsum(np.where(N < 200, 0.002, 0.003)), WAVE),
    "take turns": table("time,lead,mV", N // 2 / 500, ["I", "II"] * 200, WAVE),
    "one sample a row": ",".join(["0.25"] * 5000),
    "no valid sample": table("time,ecg", N / 500, ["NaN"] * 400),
    "limits are 31 days": table("time (s),ecg", N / 500 + 1e8 * (N > 200), WAVE),
    "expands over 100 times": gzip.compress(b"0\n" * 20_000_000, 6),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_damaged_text_is_refused_with_its_cause(cause, refusal):
    assert cause in refusal(REFUSED[cause])


def test_a_last_line_needs_no_line_end(load):
    assert load(GOOD[:-1]).sizes["time"] == 400


def test_too_much_text_is_refused(refusal, monkeypatch):
    monkeypatch.setattr(decoding, "MAX_TEXT_BYTES", 1000)
    assert "over the limit" in refusal(GOOD)
    assert "over the limit" in refusal(gzip.compress(GOOD.encode()))


@pytest.mark.parametrize("missing", ["-9999,9999.0", "-9999; 9999", "ERR,-9999,9999"])
def test_codes_for_lost_samples_give_a_warning_until_they_are_listed(load, ecg, missing):
    assert not load(table("ECG (uV)", ecg * 1000), sampling_rate=500).attrs["warnings"]
    values = ecg * 1000
    values[[100, 101, 900]] = -9999, -9999, 9999
    text = table("ECG (uV)", values)
    low, high = load(text, sampling_rate=500).attrs["warnings"]
    assert ("ECG holds -9999, far" in low, "ECG holds 9999, far" in high) == (True, True)
    mended = load(text, sampling_rate=500, missing=missing)
    assert np.flatnonzero(np.isnan(mended["signal"].values)).tolist() == [100, 101, 900]
    assert not any("far from" in warning for warning in mended.attrs["warnings"])


@pytest.mark.parametrize(
    ("setting", "said"), [({"missing": "0,255"}, "one value or two"), ({"encoding": "idna"}, "cp")]
)
def test_a_setting_that_cannot_be_followed_is_refused(load, setting, said):
    with pytest.raises(ValueError, match=said):
        load("1\n2\n", **setting)


def test_a_faulty_first_row_of_opensignals_text_is_not_dropped(load):
    about = '{"a": {"sensor": ["ECG"], "label": ["CH1"], "sampling rate": 1000}}'
    top = f"# OpenSignals Text File Format\n# {about}\n# EndOfHeader\n"
    rows = "".join(f"{n}\t{n % 7}\n" for n in range(1, 300))
    assert load(f"{top}\t5\n{rows}", "r.txt")["signal"].values[0, :2].tolist() == [5, 1]
