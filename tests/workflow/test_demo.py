"""The demo, run by plain Snakemake in the checkout, against the truth of its simulations."""

import json

import numpy as np
import pytest
import xarray as xr
from running import BIN, CHECKOUT, beatstack, summary

from beatstack.report import outcome


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    snakemake(folder, "--cores", 2)
    return folder


def snakemake(folder, *words):
    return beatstack(
        *words, "--config", f"output={folder}", command=BIN / "snakemake", cwd=CHECKOUT
    )


def test_every_record_finishes_and_says_whether_it_is_simulated(demo):
    rows = summary(demo)
    assert {name: (row["status"], row["data_origin"]) for name, row in rows.items()} == {
        "mitdb_208_excerpt": ("ok", "recorded"),
        "simulated_rower": ("ok", "simulated"),
        "simulated_xyz": ("ok", "simulated"),
    }
    assert "denoise.method=ensemble" in rows["simulated_xyz"]["skipped"]
    assert xr.load_dataset(demo / "averaged/simulated_xyz.nc").attrs["data_origin"] == "simulated"


def test_nlms_brings_the_rower_closer_to_its_clean_ecg_and_the_s_index_shows_it(demo):
    clean = xr.load_dataset(demo / "signals/simulated_rower.nc")["true_signal"]
    before, after = (
        float((xr.load_dataset(demo / folder / "simulated_rower.nc")["signal"][0] - clean).var())
        for folder in ("filtered", "denoised")
    )
    assert 10 * np.log10(before / after) > 6
    row = summary(demo)["simulated_rower"]
    assert float(row["s_after_rowing_25"]) > float(row["s_before_rowing_25"]) + 0.2


def test_the_real_record_has_no_reference_and_is_cleaned_from_its_other_beats(demo):
    denoised = xr.load_dataset(demo / "denoised/mitdb_208_excerpt.nc")
    assert denoised.attrs["denoiser"] == "ensemble" and "own_share" in denoised
    row = summary(demo)["mitdb_208_excerpt"]
    assert "denoise" not in row["skipped"]
    assert float(row["noise_after_uv"]) < float(row["noise_before_uv"])
    assert "sample sheet gave" not in (demo / "report/index.html").read_text(encoding="utf-8")


def test_the_stored_delays_recover_the_true_beat_times_within_a_tenth_of_a_sample(demo):
    true = xr.load_dataset(demo / "signals/simulated_xyz.nc")["event_time"].values
    aligned = xr.load_dataset(demo / "aligned/simulated_xyz.nc")
    error_ms = 1000 * (aligned["delay"] + aligned["time"] - true).std("beat")
    assert error_ms.loc["weighted_ml"] < 0.1 < 0.25 < error_ms.loc["fiducial"]


def test_the_known_late_potential_is_found(demo):
    truth = xr.load_dataset(demo / "signals/simulated_xyz.nc").attrs["true_late_potential"]
    row = summary(demo)["simulated_xyz"]
    assert float(row["rms40_uv"]) == pytest.approx(json.loads(truth)["rms_uv"], rel=0.15)
    assert float(row["filtered_qrs_ms"]) > 114 and float(row["noise_uv"]) < 1


def test_the_tables_agree(demo):
    table = xr.load_dataset(demo / "summary.nc")
    for name, row in summary(demo).items():
        detected = xr.load_dataset(demo / f"beats/{name}.nc").sizes["beat"]
        assert int(row["n_beats"]) == detected == table["n_beats"].sel(record=name)


def test_a_run_ends_with_the_rate_and_the_intervals(demo):
    heading, *lines = outcome.describe(demo).text.splitlines()
    for record, row in summary(demo).items():
        (line,) = [line for line in lines if line.startswith(record)]
        for title, name in (
            ("a minute", "rate_per_min"),
            ("PR", "pr_ms"),
            ("QRS", "qrs_ms"),
            ("QTc", "qtc_ms"),
        ):
            shown = line[heading.index(title) :].split(" ")[0]
            assert shown == (row[name] and f"{float(row[name]):.0f}")


@pytest.mark.slow
def test_snakemake_makes_its_own_report(demo, tmp_path):
    snakemake(demo, "--report", tmp_path / "report.html")
    assert "summary.csv" in (tmp_path / "report.html").read_text(encoding="utf-8")
