"""A record's several averages, and their measures, through the stages."""

import heartbeats
import numpy as np
import pytest
import wfdb
from heartbeats import signals_of

from beatstack import analyse
from beatstack.chain.measure_table import rows
from beatstack.chain.row import MEASURE_COLUMNS
from beatstack.chain.settings.config import load_settings, resolved
from beatstack.chain.stages import loaded
from beatstack.errors import UsageError
from beatstack.records import store

ONE = {"align.methods": "weighted_ml"}
PHASES = {"rest": "0,30", "work": "30,60", "after": "60,90"}
PARTS = ONE | {"average.by": "phase,class,25s", "scores.phases": PHASES}
ODDBALL = {"waveform": "evoked", "align.methods": "fiducial", "beats.labels": "1,2"}


def table(analysis):
    return {(row["part"], row["figure"], row["channel"]): row for row in rows(analysis["measures"])}


def intervals(analysis, part="all"):
    found = table(analysis)
    return [found[part, name, ""]["value"] for name in ("pr_ms", "qrs_ms", "qt_ms")]


@pytest.fixture(scope="module")
def signals():
    """Every fifth beat is ventricular, and after 30 s all are 1.2 times as tall."""
    times = heartbeats.sinus_times(60, 1.0)
    shapes = np.where(np.arange(len(times)) % 5 == 3, "V", "N")
    return signals_of(heartbeats.ecg(times, 60, 250, shapes, np.where(times < 30, 1, 1.2)), 250)


@pytest.fixture(scope="module")
def analysis(signals):
    return analyse(signals, settings=PARTS)


def test_each_part_is_the_average_of_its_own_beats(analysis):
    found, times = table(analysis), analysis["beats"]["time"].values
    kept = analysis["beats"]["kept"].values
    heights = {"phase=rest": 1.2, "phase=work": 1.44, "time=0-25s": 1.2, "time=50-75s": 1.44}
    for part, height in heights.items():
        assert found[part, "r_amplitude", "lead0"]["value"] == pytest.approx(height, rel=0.03)
    assert found["time=25-50s", "qt_ms", ""]["n_beats"] == kept[(times > 25) & (times < 50)].sum()
    assert found["class=1", "s_amplitude", "lead0"]["value"] == pytest.approx(-1.65, rel=0.05)
    assert found["class=1", "qrs_ms", ""]["low"] > found["class=0", "qrs_ms", ""]["high"] + 40
    assert found["class=1", "pr_ms", ""]["reason"] == "no P wave"
    assert found["phase=after", "qt_ms", ""]["reason"] == "under three beats"


def test_parts_leave_the_records_average_as_it_is(analysis, signals):
    alone = analyse(signals, settings=ONE | {"average.by": "none"})
    assert list(alone["averaged"]["part"].values) == ["all"]
    assert alone["averaged"]["average"].equals(analysis["averaged"]["average"])
    assert alone["measures"].figures == analysis["measures"].figures


def test_a_long_part_is_averaged_in_pieces_with_the_same_result(analysis, signals, monkeypatch):
    analysis["averaged"]  # before the change
    monkeypatch.setattr(loaded("average"), "AT_ONCE", 10_000)
    pieces = analyse(signals, settings=PARTS)["averaged"]
    assert pieces["n_in_part"].equals(analysis["averaged"]["n_in_part"])
    np.testing.assert_allclose(
        pieces["part_average"], analysis["averaged"]["part_average"], atol=0.01
    )


def test_the_stored_file_gives_rows_with_a_value_inside_its_interval_or_a_reason(
    analysis, tmp_path
):
    measures = analysis["measures"].copy()
    for name in ("channel", "channel_units"):
        measures[name].attrs = {"units": "1", "long_name": name}
    store.write(measures, tmp_path / "measures.nc")
    stored = list(rows(store.read(tmp_path / "measures.nc")))
    assert len(stored) == 9 * (19 + 5 * 2)
    for row in stored:
        assert set(row) == set(MEASURE_COLUMNS[3:])
        assert (
            np.isnan(row["value"]) if row["reason"] else row["low"] <= row["value"] <= row["high"]
        )


def test_each_beats_pr_and_qt_follow_known_shifts_below_a_sample():
    rng, times = np.random.default_rng(2), heartbeats.sinus_times(40, 1.0)
    longer = rng.normal(0, 0.006, (len(times), 2))
    leads = heartbeats.ecg(times, 40, 250, "block", noise_mv=0.003)
    leads += heartbeats.ecg(times - longer[:, 0], 40, 250, "P", noise_mv=0)
    for at, late in zip(times + 0.28, longer[:, 1], strict=True):
        moved, still = (np.exp(-200 * (np.arange(10_000) / 250 - at - by) ** 2) for by in (late, 0))
        leads -= np.outer([0.25, 0.2], moved - still)
    measures = analyse(signals_of(leads, 250), settings=ONE)["measures"]
    errors = np.transpose([measures["pr_series"], measures["qt_series"]]) - 1000 * longer
    assert np.isfinite(errors).mean() > 0.9
    assert (np.nanstd(errors, axis=0) < 1).all()


@pytest.fixture(scope="module")
def oddball():
    """Targets, label 2, add a peak of 10 µV at about 350 ms to the response at 150 ms."""
    rng, time = np.random.default_rng(3), np.arange(125 * 125) / 125
    events, labels = 2.0 * np.arange(1, 61), np.array(["1", "1", "2"] * 20, dtype=object)
    latencies = rng.normal(350, 15, 60)
    lead = rng.normal(0, 0.0005, len(time))
    for at, label, latency in zip(events, labels, latencies, strict=True):
        lead -= 0.005 * np.exp(-(((time - at - 0.15) / 0.03) ** 2))
        lead += 0.01 * (label == "2") * np.exp(-(((time - at - latency / 1000) / 0.06) ** 2))
    signals = signals_of(lead, 125).assign_attrs(event_source="marker")
    return signals.assign(event_time=("event", events), event_label=("event", labels)), latencies


def test_labels_are_averaged_apart_and_subtracted_by_default(oddball):
    signals, latencies = oddball
    analysis = analyse(signals, settings=ODDBALL | {"measures.windows_ms.P300": "230,470"})
    found, targets = table(analysis), slice(2, None, 3)
    assert [found[f"label={n}", "P300_amplitude", "lead0"]["n_beats"] for n in "12"] == [40, 20]
    mean = found["difference=2-1", "P300_amplitude", "lead0"]
    assert mean["value"] == pytest.approx(0.01 * 60 * np.pi**0.5 / 240, rel=0.06)
    peak = found["difference=2-1", "P300_latency_ms", "lead0"]
    assert peak["low"] < latencies[targets].mean() < peak["high"] < peak["low"] + 25
    np.testing.assert_allclose(
        analysis["measures"]["P300_latency_series"][targets], latencies[targets], atol=6
    )


def test_a_difference_of_an_absent_label_is_empty(oddball):
    found = table(analyse(oddball[0], settings=ODDBALL | {"measures.difference": "3,1"}))
    assert "lacks" in found["difference=3-1", "response_amplitude", "lead0"]["reason"]


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"average.by": "60"}, "a length such as 60s"),
        ({"average.by": "60s,1min"}, "once"),
        ({"average.phases": "{}"}, "no setting"),
        ({"measures.windows_ms.P3": "250,500"}, "waveform=evoked"),
        (ODDBALL | {"measures.windows_ms.P3": "250,900"}, "must lie inside"),
        (ODDBALL | {"average.by": "class"}, "by_shape"),
        (ODDBALL | {"measures.difference": "1,1"}, "two different labels"),
    ],
)
def test_settings_that_cannot_work_are_refused(overrides, message):
    with pytest.raises(UsageError, match=message):
        load_settings(overrides=overrides)


def test_a_resolved_config_names_its_phases_once():
    settings = load_settings(overrides=PARTS)
    config = resolved(settings)
    assert "phases" not in config["average"]
    assert load_settings(overrides=config).average == settings.average


def test_a_stretch_shorter_than_two_beats_is_refused(signals):
    with pytest.raises(ValueError, match="lengthen"):
        analyse(signals, settings=ONE | {"average.by": "0.5s"})["averaged"]


def test_ludb_record_2_has_its_cardiologists_intervals(data):
    found = intervals(analyse(data / "ludb/2.hea", settings=ONE))
    np.testing.assert_allclose(found, [196.5, 88.5, 407.25], atol=12)


@pytest.mark.parametrize(("record", "reason"), [(51, "no P wave"), (74, "the QRS is paced")])
def test_real_fibrillation_and_pacing_get_no_pr(data, record, reason):
    assert (
        table(analyse(data / f"ludb/{record}.hea", settings=ONE))["all", "pr_ms", ""]["reason"]
        == reason
    )


def test_leads_that_are_each_scaled_to_1_mv_give_no_axis_or_height_and_their_stored_counts_do(data):
    stored = wfdb.rdrecord(str(data / "ludb/2"), physical=False)
    counts = signals_of(stored.d_signal.T, stored.fs, stored.sig_name)
    axis = "all", "qrs_axis_deg", ""
    assert table(analyse(counts, settings=ONE))[axis]["reason"] == ""
    scaled = table(analyse(data / "ludb/2.hea", settings=ONE))
    for figure in (axis, ("all", "r_amplitude", "ii")):
        assert scaled[figure]["reason"] == "the leads are not on one scale"


def test_labelled_ventricular_beats_are_averaged_apart_by_default(data):
    analysis = analyse(data / "mitdb/119.hea", settings=ONE | {"input.time_range_s": "0,60"})
    normal, ventricular = (intervals(analysis, f"label={label}") for label in "NV")
    assert np.isnan(ventricular[0])
    assert normal[1] < 120 < ventricular[1]


def test_a_label_with_no_sound_trial_is_empty(oddball):
    signals = oddball[0].copy(deep=True)
    signals["event_time"].values[0], signals["event_label"].values[0] = 0.01, "3"
    found = table(analyse(signals, settings=ODDBALL | {"beats.labels": "1,2,3"}))
    assert found["label=3", "response_amplitude", "lead0"]["reason"] == "under three beats"


def test_a_muse_record_has_about_the_devices_intervals_and_bravehearts_angle(data):
    pytest.importorskip("defusedxml")
    analysis = analyse(data / "formats/muse_xml/example1.xml", settings=ONE)
    np.testing.assert_allclose(intervals(analysis), [138, 96, 452], atol=12)
    names = ("p_axis_deg", "qrs_axis_deg", "t_axis_deg", "qrs_t_angle_deg")
    angles = [table(analysis)["all", name, ""]["value"] for name in names]
    np.testing.assert_allclose(angles, [51, 20, 40, 41], atol=10)
