"""Companions through `analyse`, on made recordings whose every wave is known."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from known.circulation import CHANNELS, Ejection, circulation
from known.shapes import varied
from pytest import approx

from beatstack import analyse
from beatstack.errors import RecordError
from beatstack.records import store
from beatstack.records.companions import evidence
from beatstack.records.objects import from_object
from beatstack.records.options import Input
from beatstack.records.readers.recording import in_memory
from beatstack.records.signals import to_signals

USUAL = Ejection()
R_MS = -12  # the made R wave, which the detector takes for the fiducial point
QUICK = {"align.methods": "weighted_ml"}


def frame(beats=(USUAL,) * 16, noise=0.003, every=4):
    """At 1000 Hz over `every`, with the time as its index."""
    record = circulation(list(beats), noise * np.array([[1], [1], [1], [40], [1], [0.002]]))
    names = [f"{name} ({units})" for name, units in CHANNELS.items()]
    table = pd.DataFrame(record.signals().T, pd.Index(record.time_s, name="time"), names)
    return table[::every].drop(columns="PCG (NU)")


def run(table, channels=None, **settings):
    own = {key.replace("__", "."): value for key, value in settings.items()}
    return analyse(table, channels=channels, settings=QUICK | own)


def row(result, channel, figure, part="all"):
    return result.table.set_index(["part", "channel", "figure"]).loc[part, channel, figure]


def warned(result, text):
    made = (result[folder] for folder in ("signals", "filtered", "averaged", "measures"))
    return [own for one in made for own in one.attrs["warnings"] if text in own]


@pytest.mark.parametrize(
    ("name", "units", "kind"),
    [
        ("dZ/dt", "", "impedance"),
        ("ICG", "V", "impedance"),
        ("CH 3", "Ohms/sec", "impedance"),
        ("pleth_y", "", "pulse"),
        ("Finger", "mm Hg", "pressure"),
        ("ART", "", "pressure"),
        ("Phonocardiogram", "mV", "sounds"),
        ("dz/dt - Magnitude, EBI100C", "ohms", ""),
        ("Pulse rate", "", ""),
        ("Pulse", "bpm", ""),
        ("Sync pulse", "", ""),
        ("CVP", "mmHg", ""),
        ("etCO2", "mmHg", ""),
        ("ABP sys", "mmHg", ""),
        ("ECG BP", "mV", ""),
        ("II", "mV", ""),
    ],
)
def test_a_kind_is_told_by_name_and_unit(name, units, kind):
    assert evidence(name, units)[0] == kind


def test_each_beats_intervals_are_found_to_a_fifth_of_a_sample():
    beats = varied(USUAL, 40, 1, c=6, x=10, pulse_peak=12)
    result = run(frame(beats), average__kind="mean")
    series = result["measures"].isel(beat=slice(1, -1))
    for name, channel, truth in (
        ("pep", "dZ/dt", [one.b for one in beats]),
        ("lvet", "dZ/dt", [one.x - one.b for one in beats]),
        ("arrival", "PPG", [one.foot for one in beats]),
    ):
        found = series[f"{name}_series"].sel(companion=channel).values
        assert np.std(found - truth) < 0.8
        assert found.mean() == approx(row(result, channel, f"{name}_ms")["value"], abs=0.3)
    assert np.isnan(series["pep_series"].sel(companion="PPG")).all()


def test_a_phase_has_its_own_figures_and_times_its_own_beats():
    stress = replace(USUAL, before=600, c=115, x=265, pulse_peak=390)
    table = frame([USUAL] * 16 + [stress] * 16)
    result = run(table, scores__phases={"rest": (0, 16.4), "stress": (16.4, 40)})
    pep = [row(result, "dZ/dt", "pep_ms", f"phase={name}")["value"] for name in ("rest", "stress")]
    assert pep[1] - pep[0] == approx(-35, abs=2)
    lvet = result["measures"]["lvet_series"].sel(companion="dZ/dt").values
    assert lvet[2:15] == approx(USUAL.x - USUAL.b, abs=3)
    assert lvet[19:31] == approx(stress.x - stress.b, abs=3)


def test_a_pulse_that_peaks_after_the_next_beat_is_that_of_its_own():
    lengths = np.random.default_rng(0).integers(140, 170, 40) * 4
    table = frame([replace(USUAL, before=length) for length in lengths])
    table["PPG (NU)"] = table["PPG (NU)"].shift(100, fill_value=0)  # a monitor's 400 ms
    assert row(run(table), "PPG", "pulse_peak_ms")["value"] == approx(820 - R_MS, abs=2)


def test_a_sensor_that_is_upside_down_is_turned_over_and_named():
    table = frame()
    upright = run(table)
    turned = run(table * [1, -1, -1, 1, 1])
    pd.testing.assert_frame_equal(turned.table, upright.table, atol=1e-3)
    assert [text.split()[2] for text in warned(turned, "upside down")] == ["dZ/dt", "PPG"]
    assert not warned(upright, "companion")


@pytest.mark.parametrize("sign", [1, -1])
def test_z_in_place_of_its_derivative_is_named(sign):
    table = frame()
    dzdt = table["dZ/dt (Ohm/s)"]
    table["dZ/dt (Ohm/s)"] = 30 + sign * (dzdt - dzdt.mean()).cumsum() / 250
    result = run(table)
    assert "looks like Z" in row(result, "dZ/dt", "pep_ms")["reason"]
    assert warned(result, "dZ/dt is not measured")


def test_noise_and_a_flat_line_give_reasons_and_no_figures():
    table = frame()
    table["dZ/dt (Ohm/s)"] = np.random.default_rng(0).normal(size=len(table))
    table["ABP (mmHg)"] = 0.0
    result = run(table)
    assert row(result, "dZ/dt", "pep_ms")["reason"] == "no wave stands out from the noise"
    assert row(result, "ABP", "systolic")["reason"] == "under three beats"
    assert warned(result, "ABP is flat") and not warned(result, "upside down")
    assert row(result, "PPG", "pulse_peak_ms")["value"] == approx(USUAL.pulse_peak - R_MS, abs=1)


def test_gaps_and_noise_weights_are_each_companions_own():
    table = frame()
    table.loc[5.3:5.4, "PPG (NU)"] = np.nan  # in the windows of two beats
    table.loc[12.3:12.31, "PPG (NU)"] = 9.9e37  # an instrument's code for a lost sample
    noisy = table.loc[9.3:9.6].index
    table.loc[noisy, "ABP (mmHg)"] += np.random.default_rng(0).normal(0, 20, len(noisy))
    averaged = run(table)["averaged"].sel(part="all")
    assert averaged["n_in_companion"].sel(companion=["dZ/dt", "PPG"]).values.tolist() == [16, 12]
    weights = averaged["companion_weight"].isel(member=8)
    assert weights.sel(companion="ABP") < 0.05 and weights.sel(companion="dZ/dt") > 0.8


def test_a_bad_stretch_is_left_out_of_a_companion():
    table = frame()
    table.loc[5.7:5.75, "ABP (mmHg)"] = 300
    result = run(table, input__bad_stretches_s=[[5.65, 5.8]], average__kind="mean")
    assert result["averaged"]["companion_average"].sel(companion="ABP").max() == approx(120, abs=1)
    late = result["averaged"]["companion_average"].sel(
        companion="ABP", companion_lag=slice(0.6, 0.66)
    )
    assert late.values == approx(75, abs=0.5)


def test_a_slow_or_unreadable_companion_costs_only_a_warning():
    def unreadable(start, stop):
        raise RecordError("its signal file is missing.")

    recording = from_object(frame(), Input())
    recording.channels[2] = in_memory("PPG", "", 1, np.arange(17.0))
    recording.channels[3].read = unreadable
    signals = to_signals(recording, Input())
    assert signals["companion"].values.tolist() == ["dZ/dt"]
    slow, lost = signals.attrs["warnings"]
    assert "PPG is left out" in slow and "needs 20 Hz" in slow
    assert "ABP cannot be read" in lost and "signal file is missing" in lost


def test_any_channel_can_be_named_and_is_measured_in_the_windows():
    table = frame().rename(columns={"PPG (NU)": "A2", "ABP (mmHg)": "CVP (mmHg)"})
    windows = {"HEP": (250 - R_MS, 600 - R_MS)}
    result = run(table, input__companions="Cz, A2 as pulse, CVP", measures__windows_ms=windows)
    assert result["signals"]["companion_kind"].values.tolist() == ["eeg", "pulse", "other"]
    assert row(result, "Cz", "HEP_latency_ms")["value"] == approx(USUAL.hep - R_MS, abs=1)
    assert row(result, "A2", "pulse_foot_ms")["value"] == approx(USUAL.foot - R_MS, abs=1)
    area = 45 * 50 * np.sqrt(2 * np.pi) * 0.841  # of the bell, from one SD before its centre
    level = row(result, "CVP", "HEP_amplitude")
    assert (level["value"], level["units"]) == (approx(75 + area / 350, abs=0.3), "mmHg")
    with pytest.raises(ValueError, match="must lie inside the average"):
        _ = run(table, input__companions="Cz", measures__windows_ms={"late": (900, 1500)}).table


def test_a_companion_that_is_listed_with_the_leads_is_no_lead():
    signals = run(frame(), ["II", "ABP", "dZ/dt"])["signals"]
    assert signals["channel"].values.tolist() == ["II"]
    assert set(signals["companion"].values) == {"ABP", "dZ/dt", "PPG"}
    assert run(frame(), ["PPG"])["signals"]["channel"].values.tolist() == ["PPG"]


def test_a_dogs_times_are_a_humans_scaled():
    table = frame()
    human, dog = run(table), run(table.set_index(table.index * 0.6), species="dog")
    for channel, figure in (("dZ/dt", "lvet_ms"), ("dZ/dt", "pep_ms"), ("PPG", "arrival_ms")):
        assert row(dog, channel, figure)["value"] == approx(
            0.6 * row(human, channel, figure)["value"], abs=1
        )


def test_the_signals_dataset_and_its_file_keep_their_companions(tmp_path):
    first = run(frame(), input__companions=["Cz as pulse", "dZ/dt"])
    store.write(first["signals"], tmp_path / "signals.nc")
    for source in (first["signals"], tmp_path / "signals.nc"):
        again = run(source)["averaged"]["companion_average"]
        assert again.sel(companion=["Cz", "dZ/dt"]).equals(first["averaged"]["companion_average"])


def test_the_plot_marks_each_companion():
    panels = {own.get_title("left"): own for own in run(frame()).plot().axes}
    marks = {text.get_text(): text.xy[0] + R_MS for text in panels["dZ/dt, Ohm/s"].texts}
    assert marks == approx({"B": USUAL.b, "C": USUAL.c, "X": USUAL.x}, abs=2)
