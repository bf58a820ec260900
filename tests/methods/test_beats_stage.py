"""The beats stage and what follows from it: who loses a beat, and what the user is told."""

import json
import re

import numpy as np
import pytest
from changes import beats_about
from heartbeats import ecg, primary, signals_of, sinus_times

from beatstack import analyse
from beatstack.methods.beats.selection import REASONS
from beatstack.records.events import Timeline
from beatstack.records.signals import signals_dataset
from beatstack.report import beat_charts
from beatstack.report.view import View


@pytest.mark.parametrize(("fault", "reason"), [(0.0, "gap"), (np.nan, "gap"), (None, "noisy")])
def test_v6_off_for_nearly_half_of_a_record_costs_only_v6(data, fault, reason):
    signals = analyse(data / "ptbdb/s0275lre.hea")["signals"].copy(deep=True)
    v6, size = list(signals["channel"].values).index("v6"), signals.sizes["time"]
    start, stop = size // 5, size // 5 + round(0.45 * size)
    every, clear, touched = beats_about(signals, start, stop)
    off = signals["signal"].values[v6, start:stop]
    off[:] = off + np.random.default_rng(0).normal(0, 3, len(off)) if fault is None else fault
    analysis = analyse(
        signals, settings={"align.methods": "weighted_ml", "adaptive.bases": "impulse"}
    )

    learnt = np.isfinite(analysis["adaptive"]["error"].values[0]).sum(axis=0)
    for counts in (primary(analysis, "n_in_lead").values, learnt):
        assert (np.delete(counts, v6) == every).all()
        assert clear <= counts[v6] <= clear + touched
    (warning,) = analysis["beats"].attrs["warnings"]
    assert "in v6" in warning and reason in warning


def test_like_beats_at_100_hz_are_one_shape(data):
    beats = analyse(data / "formats/opensignals/OSmontage1A.txt")["beats"]
    other = beats["reason"].values == REASONS.index("other_shape")
    assert beats["kept"].sum() >= 295
    assert (beats["correlation"].values[other] < 0.99).all()


def test_a_swap_of_polarity_is_named_with_its_stretch_and_the_mend_works(data):
    record = data / "faults/ecg/polarity_swap.csv.gz"
    (warning,) = analyse(record)["beats"].attrs["warnings"]
    assert "from 35 to 60 s" in warning and "beats.shape_class=1" in warning
    beats = analyse(record, settings={"beats.shape_class": 1})["beats"]
    later = beats["time"].values[beats["kept"].values > 0]
    assert len(later) >= 28 and later.min() > 35


def test_a_saturated_record_is_said_to_be_clipped(data):
    with pytest.raises(ValueError, match="clipped"):
        analyse(data / "exercise/04_01_beh.csv")["aligned"]


def test_the_analysed_signal_is_named_and_a_missing_denoised_one_is_warned_of():
    leads = ecg(sinus_times(20), 20)
    plain = analyse(signals_of(leads, 360))["beats"]
    assert plain.figures["analysed_signal"] == "filtered" and plain.attrs["warnings"] == []

    asked = {"analysis_signal": "denoised"}
    missing = analyse(signals_of(leads, 360), settings=asked)["beats"]
    assert missing.figures["analysed_signal"] == "filtered"
    assert ["input.reference" in text for text in missing.attrs["warnings"]] == [True]

    asked["denoise.method"] = "projection"
    mended = analyse(signals_of(leads, 360), settings=asked)["beats"]
    assert mended.figures["analysed_signal"] == "denoised" and mended.attrs["warnings"] == []


def test_intervals_across_gaps_do_not_lower_the_rate():
    times = np.arange(0.6, 29, 0.8)
    leads = ecg(times, 30)
    for lost in np.concatenate([times[2::5], times[4::5]]):
        leads[:, round(360 * (lost - 0.1)) : round(360 * (lost + 0.1))] = np.nan
    found = analyse(signals_of(leads, 360))["beats"].figures
    assert found["n_beats"] < 25 and found["rate_per_min"] == pytest.approx(75, rel=0.01)


def test_a_rat_taken_for_a_human_fails_with_its_rate_and_the_setting(data):
    with pytest.raises(ValueError, match=r"3[56]\d a minute is too fast for a human: set species"):
        analyse(data / "faults/ecg/rat.csv.gz")["beats"]


def test_a_rhythm_too_slow_for_the_species_is_named():
    times = sinus_times(60, 1.5)
    analysis = analyse(signals_of(ecg(times, 60, 1000), 1000), settings={"species": "rabbit"})
    assert any("too slow for a rabbit" in text for text in analysis["beats"].attrs["warnings"])


def test_the_simulated_rat_gives_every_beat_and_its_p_wave(data):
    analysis = analyse(data / "faults/ecg/rat.csv.gz", settings={"species": "rat"})
    true = json.loads((data / "faults/truth.json").read_text())["rat"]
    np.testing.assert_allclose(analysis["beats"]["time"], true, atol=0.003)
    lag, beat = analysis["averaged"]["lag"].values, primary(analysis).values[0]
    assert lag[beat[lag < -0.02].argmax()] == pytest.approx(-0.05, abs=0.003)
    assert re.search("late_potentials: [^|]*human", analysis.summary["skipped"])


@pytest.mark.slow
@pytest.mark.parametrize(("record", "species"), [("Mouse_24", "mouse"), ("Dog_example", "dog")])
def test_a_real_animal_goes_through_every_stage_without_a_warning(data, record, species):
    analysis = analyse(
        data / f"physiozoo/{record}.hea", settings={"species": species, "input.annotations": "qrs"}
    )
    found = analysis["beats"].figures
    assert min(found["sensitivity"], found["precision"]) > 99
    assert primary(analysis, "n_averaged") > 0.98 * found["n_beats"]
    assert analysis.warnings == []


@pytest.mark.slow
def test_at_most_eight_in_a_hundred_resting_ecgs_get_a_warning(data):
    headers, warned = sorted(data.glob("ludb/**/*.hea")), {}
    for header in headers:
        analysis = analyse(header)
        if texts := analysis.warnings:
            warned[header.stem] = texts
    assert headers and len(warned) <= 0.08 * len(headers), warned


def test_a_false_beat_in_a_block_is_stored_with_its_doubt_and_ringed_in_the_report():
    times = sinus_times(120)
    blocked = np.arange(len(times)) % 9 == 4
    leads = ecg(times, 120, shapes=np.where(blocked, "P", "N"), noise_mv=0.2)[:1]
    analysis = analyse(signals_dataset(leads, 360, ["II"], found=Timeline(bad=[(10, 20)])))
    found, doubt = (analysis["beats"][name].values for name in ("time", "doubt"))
    marked, true = np.isnan(doubt), np.abs(found[:, None] - times[~blocked]).min(axis=1) < 0.05
    assert marked.any() and np.array_equal(marked, (found > 10) & (found < 20))
    assert doubt[~true & ~marked].min() > 0.5 > doubt[true & ~marked].max()

    made = {"filter": analysis["filtered"], "beats": analysis["beats"]}
    chart, _ = beat_charts.strip(View(made.get, set(made)))
    assert "in doubt" in [trace["name"] for trace in chart.views["Most in doubt"]]
    assert f"{np.sum(~true & ~marked)} in all" in chart.caption
