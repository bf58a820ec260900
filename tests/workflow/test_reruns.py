"""Reruns are minimal, and never stale."""

import os
import py_compile
import shutil
import sys

import pytest
import xarray as xr
from running import (
    CHECKOUT,
    STAGE_FOLDERS,
    beatstack,
    contents,
    files,
    remade,
    summary,
    times,
    write_ecg,
)

from beatstack.chain.settings.config import load_settings
from beatstack.pipeline.cache.results import Results
from beatstack.pipeline.plan import load_plan

RECORDS = ("04015", "a", "b")
EDITS = {
    "src/beatstack/methods/sindex.py": "EDITION = 1\n",
    "scripts/scores.py": """
from beatstack.methods.sindex import EDITION as OF_MODULE
EDITION = 1
unmarked = scores
def scores(*given):
    return unmarked(*given).assign_attrs(editions=f"{EDITION} {OF_MODULE}")
""",
}


def rerun(inputs, out, *words, **options):
    before = times(out)
    beatstack("run", inputs, "-o", out, "--cores", 1, *words, **options)
    return remade(out, before)


def test_a_dry_run_names_the_jobs_and_changes_nothing(study, tmp_path):
    before = times(study / "out")
    said = beatstack(
        "run", study / "in", "-o", study / "out", "--set", "adaptive.mu=0.2", "--", "-n"
    )
    jobs = said.stdout + said.stderr
    assert "rule adaptive:" in jobs and "rule scores:" in jobs and "rule align:" not in jobs
    assert times(study / "out") == before
    beatstack("run", study / "in", "-o", tmp_path / "new", "--", "-n")
    assert not (tmp_path / "new").exists()


@pytest.mark.slow
def test_moves_recompute_nothing_and_changed_records_touch_only_themselves(study, out, tmp_path):
    inputs = shutil.copytree(study / "in", tmp_path / "in")
    assert rerun(inputs, out) == set()  # though the results and the inputs have both moved
    before = times(out)
    beatstack("run", inputs, "-o", out)
    assert times(out) == before

    write_ecg(inputs, "new", 7)
    (inputs / "b.hea").unlink()
    (inputs / "b.dat").unlink()
    # The same size and modification time, as after a restore from backup.
    stamps = {path: path.stat() for path in inputs.glob("a.*")}
    write_ecg(inputs, "a", 8)
    for path, stamp in stamps.items():
        os.utime(path, ns=(stamp.st_atime_ns, stamp.st_mtime_ns))
    assert rerun(inputs, out) == files(["a", "new"])
    assert list(summary(out)) == ["04015", "a", "new"]
    assert not list(out.glob("[!.]*/**/b.*"))


def test_a_setting_reruns_its_stage_and_later_ones_and_so_does_going_back(study, out):
    later = files(RECORDS, ["adaptive", "scores"])
    assert rerun(study / "in", out, "--set", "adaptive.mu=0.2") == later
    changed = xr.load_dataset(out / "adaptive/a.nc")["estimate"]
    assert not changed.equals(xr.load_dataset(study / "out/adaptive/a.nc")["estimate"])
    assert rerun(study / "in", out) == later
    assert contents(out) == contents(study / "out")


@pytest.mark.slow
def test_asking_for_the_denoised_signal_reruns_a_record_that_has_none(study, out):
    assert "beats/a.nc" in rerun(study / "in", out, "--set", "analysis_signal=denoised")
    assert "filtered" in summary(out)["a"]["warnings"]


def test_a_run_that_stops_early_leaves_nothing_old_on_top_of_the_new(study, out):
    words = ["--set", "beats.min_correlation=0.8", "--", "--until", "beats"]
    rerun(study / "in/a.hea", out, study / "in/04015.hea", *words)
    left = {name for name in contents(out) if not name.startswith("workflow/")}
    assert left == files(["04015", "a"], ["signals", "filtered", "beats"])


def test_deleted_and_altered_results_are_made_again(study, out):
    (out / "filtered/a.nc").unlink()
    (out / "summary.csv").write_text("record\n")
    (out / "report/records/b.html").unlink()
    shutil.copy(out / "averaged/a.nc", out / "averaged/b.nc")
    assert rerun(study / "in", out) == {"filtered/a.nc", "averaged/b.nc"}
    assert contents(out) == contents(study / "out")


@pytest.mark.slow
def test_forcing_really_recomputes_and_gives_the_same_bytes(study, out):
    assert rerun(study / "in", out, "--", "-R", "adaptive") == files(
        RECORDS, ["adaptive", "scores"]
    )
    assert rerun(study / "in", out, "--", "-F") == files(RECORDS)
    assert contents(out) == contents(study / "out")


def test_a_code_edit_runs_anew_in_the_stages_that_import_it_and_a_comment_reruns_none(
    study, out, tmp_path
):
    copy = tmp_path / "checkout"
    for name in ("src", "scripts", "rules", "profiles", "envs"):
        shutil.copytree(CHECKOUT / name, copy / name)
    for name in ("Snakefile", "config.yaml"):
        shutil.copy(CHECKOUT / name, copy)
    launcher = copy / "beatstack"
    launcher.write_text(
        f'#!/bin/sh\nPYTHONPATH={copy}/src exec {sys.executable} -m beatstack "$@"\n'
    )
    launcher.chmod(0o755)
    with (copy / "src/beatstack/methods/filters.py").open("a") as file:
        file.write("# only a comment\n")
    # Bytecode is cached for the first edition, and the second has its size and time.
    for name, addition in EDITS.items():
        path = copy / name
        text = path.read_text() + addition
        path.write_text(text)
        py_compile.compile(path, invalidation_mode=py_compile.PycInvalidationMode.TIMESTAMP)
        first = path.stat()
        path.write_text(text.replace("EDITION = 1", "EDITION = 2"))
        os.utime(path, ns=(first.st_atime_ns, first.st_mtime_ns))
    assert rerun(study / "in", out, command=launcher) == files(RECORDS, ["scores"])
    assert xr.load_dataset(out / "scores/a.nc").attrs["editions"] == "2 2"


@pytest.mark.slow
def test_bytes_do_not_depend_on_cores_batches_or_folder_and_the_config_repeats_them(
    study, tmp_path
):
    config = study / "out/config.resolved.yaml"
    beatstack("run", "--config", config, "--set", "batches=3", "--cores", 2, cwd=tmp_path)
    assert len(list((tmp_path / "results/.beatstack/align").glob("*.done"))) > 1
    assert contents(tmp_path / "results") == contents(study / "out")


@pytest.mark.slow
def test_dropped_signals_are_made_again_only_when_a_later_stage_needs_them(study, out):
    slim = ("--set", "keep_signals=false")
    assert rerun(study / "in", out, *slim) == set()
    assert not list(out.glob("signals/*")) + list(out.glob("filtered/*"))
    later = ["averaged", "measures"]
    assert rerun(study / "in", out, *slim, "average.kind=median") == files(RECORDS, later)
    assert "(dropped)" in beatstack("lineage", out / "averaged/a.nc").stdout
    beatstack("verify", out, "--recompute", "--sample", 1)
    assert rerun(study / "in", out) == files(RECORDS, [*STAGE_FOLDERS[:2], *later])
    assert contents(out) == contents(study / "out")


def test_the_order_of_the_phases_is_part_of_a_fingerprint(study):
    plan, found = load_plan(study / "out"), set()
    for names in (["rest", "work"], ["work", "rest"]):
        plan.settings = load_settings([], {"scores.phases": dict.fromkeys(names, (0, 5))})
        found.add(Results(plan, "0").recipe("average", plan.active["a"]).provenance["fingerprint"])
    assert len(found) == 2


@pytest.mark.slow
def test_a_run_that_skips_an_outdated_stage_passes_no_old_table_for_new(study, out):
    before = contents(out)
    words = ["run", study / "in", "-o", out, "--cores", 1, "--set", "average.kind=median"]
    said = beatstack(*words, "--", "summary", "--allowed-rules", "summary", status=2).stderr
    assert "summary needs" in said and "this run leaves out" in said
    assert contents(out) == before


@pytest.mark.slow
def test_up_to_date_targets_show_no_old_table_and_a_file_can_be_forced(study, tmp_path):
    out, words = tmp_path / "out", ["run", study / "in", "-o", tmp_path / "out", "--cores", 1]
    beatstack(*words)
    said = beatstack(*words, "--set", "average.kind=median", "--", "beats").stdout
    assert "those of an earlier run" in said and "records ok" not in said
    before = times(out)
    beatstack(*words, "--", "-R", "out/scores/a.nc", cwd=tmp_path)
    assert remade(out, before) == {"scores/a.nc"}


@pytest.mark.slow
def test_a_copy_without_its_hidden_folder_keeps_nothing_old_on_top_of_the_new(study, out):
    shutil.rmtree(out / ".beatstack")
    rerun(study / "in", out, "--set", "filter.notch_hz=50", "--", "filter")
    left = {name for name in contents(out) if name.endswith((".nc", ".csv", "index.html"))}
    assert left == files(RECORDS, ["signals", "filtered"])
