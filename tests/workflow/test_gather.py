"""waveforms.nc and measures.csv: records that differ combine rightly."""

import csv

import numpy as np
import pandas as pd
import pytest
import wfdb
import xarray as xr
from running import beatstack, summary, times

from beatstack.methods import simulate
from beatstack.pipeline.plan.sources import Source
from beatstack.pipeline.pooling import Pool, animal, on_grid


def r_wave(lag_s):
    return np.exp(-((lag_s / 0.008) ** 2) / 2)


def test_a_slow_record_keeps_its_r_wave_on_a_fast_grid_and_a_dead_lead_spoils_no_other():
    lag_s, grid_s = np.arange(-75, 112) / 250 + 0.002, np.arange(-400, 400) / 1000
    found = on_grid(np.array([r_wave(lag_s), np.nan * lag_s]), lag_s, grid_s)
    covered = grid_s >= -0.298
    assert np.abs(found[0] - r_wave(grid_s))[covered].max() < 1e-3  # straight lines: 0.03
    assert np.isnan(found[0, ~covered]).all() and np.isnan(found[1]).all()


def test_leads_share_a_channel_only_if_name_units_and_species_agree():
    pool = Pool()
    records = [
        pool.add_leads(["ii", "avr"], ["mV", "mV"], "human"),
        pool.add_leads(["ECG aVR", "II", "ii", "MLII"], ["mV"] * 4, "human"),
        pool.add_leads(["II"], ["counts"], "human"),
        pool.add_leads(["Lead II"], ["mV"], "mouse"),
    ]
    assert [[pool.channels()[lead] for lead in leads] for leads in records] == [
        ["II", "avr"],
        ["avr", "II", "ii'", "MLII"],
        ["II (counts)"],
        ["II (mouse)"],
    ]


def test_a_species_that_is_analysed_as_a_human_is_not_pooled_with_humans():
    pig = Source("a", "", "", columns={"species": "Pig"}, warning="is none of human, dog")
    man = Source("b", "", "", columns={"species": "Homo sapiens"}, species="human")
    unstated = Source("c", "", "", columns={"species": "n/a"})
    assert [animal(own, "human") for own in (pig, man, unstated)] == ["pig", "human", "human"]


def test_the_grid_is_the_finest_and_ends_where_the_first_record_of_a_species_does():
    pool = Pool()
    pool.add_lags(np.arange(-75, 112) / 250, 250, "human")
    pool.add_lags(np.arange(-300, 450) / 1000, 1000, "human")
    pool.add_lags(np.arange(-96, 144) / 2000, 2000, "mouse")
    assert pool.lags_s() == pytest.approx(np.arange(-600, 889) / 2000)


def test_the_study_holds_each_records_own_average_and_figures(study):
    waveforms = xr.load_dataset(study / "out/waveforms.nc")
    table = pd.read_csv(study / "out/measures.csv", dtype={"record": str})
    assert list(waveforms["record"].values) == ["04015", "a", "b"]
    for record, row in summary(study / "out").items():
        own = xr.load_dataset(study / f"out/averaged/{record}.nc").sel(alignment="weighted_ml")
        np.testing.assert_allclose(waveforms["average"].sel(record=record), own["average"], 1e-6)
        qt = table.query("record == @record and figure == 'qt_ms'")
        assert qt["value"].tolist() == [float(row["qt_ms"])]
    assert not table.duplicated(["record", "part", "figure", "channel"]).any()
    crate = (study / "out/ro-crate-metadata.json").read_text()
    assert '"waveforms.nc"' in crate and '"measures.csv"' in crate


@pytest.mark.slow
def test_one_heart_at_three_rates_and_under_three_names_has_one_mean(tmp_path):
    beats = simulate.beat_times(np.full(30, 70.0), np.random.default_rng(0))
    ecg = simulate.mcsharry(beats, 30) + 0.005 * np.random.default_rng(1).standard_normal(30000)
    made = {"fast": (1, "II", "mV"), "mid": (2, "ECG II", "uV"), "slow": (4, "ii", "mV")}
    for name, (step, lead, units) in made.items():
        values = ecg[::step, None] * (1000 if units == "uV" else 1)
        wfdb.wrsamp(name, 1000 / step, [units], [lead], values, fmt=["16"], write_dir=str(tmp_path))
    np.savetxt(tmp_path / "raw.csv", 300 * ecg + 512, "%d", header="II", comments="")
    sheet = (
        "record,path,group,Body mass,lag,rate,phases,exclude,method,sheet_method\n"
        "fast,fast.hea,a,70,x,,rest=0-15,,one,two\n"
        "mid,mid.hea,b,,,,,,,\n"
        "slow,slow.hea,b,,,,rest=0-15;work=15-30,,,\n"
        "raw,raw.csv,b,,,1000,,,,\n"
        "gone,gone.hea,b,,,,,,,\n"
        "left,fast.hea,b,,,,,moved,,\n"
    )
    (tmp_path / "sheet.csv").write_text(sheet)
    out = tmp_path / "out"
    words = ["run", "--sheet", tmp_path / "sheet.csv", "-o", out, "--cores", 1]
    beatstack(*words, "--set", "report.max_pages=0", status=3)

    study = xr.load_dataset(out / "waveforms.nc")
    assert list(study["record"].values) == ["fast", "mid", "raw", "slow"]
    assert list(study["channel"].values) == ["II", "II (counts)"]
    assert (study["Body_mass"][0], study["sheet_lag"][0]) == ("70", "x")
    row = summary(out)["fast"]
    assert (row["sheet_method"], row["sheet_sheet_method"]) == ("one", "two")
    assert study["sheet_method"][0] == "one" and "alignment" not in study
    means = study.groupby("group").mean()
    a, b = means["average"].sel(channel="II")
    assert a.max() > 1 and abs(a - b).max(skipna=False) < 0.05
    rest = means["part_average"].sel(channel="II", part="phase=rest")
    assert abs(rest - a).max(skipna=False) < 0.1
    assert study["part_average"].sel(record="fast", part="phase=work").isnull().all()
    with (out / "measures.csv").open(newline="") as file:
        heights = [row for row in csv.DictReader(file) if row["figure"] == "r_amplitude"]
    assert {(row["channel"], row["units"]) for row in heights} == {
        ("II", "mV"),
        ("II (counts)", "counts"),
    }

    changed = sheet.replace("mid.hea,b", "mid.hea,c").replace("gone,gone.hea,b,,,,,,,\n", "")
    (tmp_path / "sheet.csv").write_text(changed)
    beatstack(*words, "--", out / "waveforms.nc")
    assert list(xr.load_dataset(out / "waveforms.nc")["group"].values) == ["a", "c", "b", "b"]
    assert "mid,c,human," in (out / "measures.csv").read_text()
    beatstack(*words, "--set", "report.max_pages=0")
    before = times(out)
    beatstack(*words, "--set", "report.max_pages=1")
    assert times(out)["waveforms.nc"] == before["waveforms.nc"]
