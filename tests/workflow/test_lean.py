"""`detail: lean`, and the jobs that carry a record through several stages."""

import json
import shutil

import pytest
import xarray as xr
from running import beatstack, contents, files, remade, summary, times, write_ecg

from beatstack.chain.settings.config import load_settings
from beatstack.pipeline.plan import load_plan
from beatstack.pipeline.provenance.lineage import lineage

RECORDS = ("04015", "a", "b")
KEPT = ("averaged", "measures")


def run_lean(inputs, out, *words, **options):
    before = times(out)
    beatstack("run", inputs, "-o", out, "--cores", 1, "--set", "detail=lean", *words, **options)
    return remade(out, before)


def same_figures(lean, full):
    rows, expected = summary(lean), summary(full)
    for row in (*rows.values(), *expected.values()):
        del row["skipped"]
    assert rows == expected
    assert (lean / "measures.csv").read_bytes() == (full / "measures.csv").read_bytes()
    by_method = [(folder / "methods.csv").read_text().splitlines()[1:] for folder in (lean, full)]
    assert by_method[0] == [line for line in by_method[1] if ",weighted_ml," in line]
    xr.testing.assert_equal(*(xr.load_dataset(folder / "waveforms.nc") for folder in (lean, full)))


def falsify_scores(folder):
    """Give `a` the hash of other scores, as another type of processor may."""
    ledger = folder / ".beatstack/scores/0.jsonl"
    entries = [json.loads(line) for line in ledger.read_text().splitlines()]
    next(e for e in entries if e["record"] == "a")["files"]["scores/a.nc"][0] = "0" * 64
    ledger.write_text("".join(f"{json.dumps(entry)}\n" for entry in entries))


@pytest.fixture(scope="module")
def lean(study, tmp_path_factory):
    out = tmp_path_factory.mktemp("lean")
    assert run_lean(study / "in", out) == files(RECORDS, KEPT)
    return out


@pytest.fixture
def copy(lean, tmp_path):
    return shutil.copytree(lean, tmp_path / "lean")


def test_lean_gives_the_figures_of_a_full_run(study, lean):
    same_figures(lean, study / "out")
    assert (lean / "report/records/a.html").exists()


def test_lineage_names_every_stage_and_the_recording_as_in_a_full_run(study, lean):
    said, full = (beatstack("lineage", f / "measures/a.nc").stdout for f in (lean, study / "out"))
    assert said.count("(dropped)") == 4 and "MISSING" not in said and "CHANGED" not in said
    for start in ("stage ", "recording ", "a.dat  sha256"):
        ours, theirs = (
            [x for x in t.splitlines() if x.strip().startswith(start)] for t in (said, full)
        )
        assert ours == theirs != []


@pytest.mark.slow
def test_the_demo_with_its_references_phases_and_late_potentials_keeps_its_figures(tmp_path):
    for detail in ("lean", "full"):
        beatstack("run", "-o", tmp_path / detail, "--cores", 1, "--set", f"detail={detail}")
    same_figures(tmp_path / "lean", tmp_path / "full")
    assert summary(tmp_path / "lean")["simulated_xyz"]["rms40_uv"]
    assert "part_average" in xr.load_dataset(tmp_path / "lean/waveforms.nc")


@pytest.mark.slow
def test_real_records_keep_their_figures(data, tmp_path):
    records = [*sorted((data / "ludb").rglob("*.hea"))[::4], data / "mitdb/119.hea"]
    for detail in ("lean", "full"):
        words = ["-o", tmp_path / detail, "--set", f"detail={detail}", "report.max_pages=1"]
        beatstack("run", *records, "--cores", 1, *words)
    same_figures(tmp_path / "lean", tmp_path / "full")


@pytest.mark.slow
def test_switching_gives_the_bytes_of_a_fresh_run_either_way(study, lean, out):
    run_lean(study / "in", out)
    assert contents(out) == contents(lean)
    beatstack("verify", out)
    beatstack("run", study / "in", "-o", out, "--cores", 1)
    assert contents(out) == contents(study / "out")


@pytest.mark.slow
def test_a_late_stage_runs_again_from_the_recording_and_alone(study, lean, copy):
    assert run_lean(study / "in", copy, "measures.series_method=woody") == files(
        RECORDS, ["measures"]
    )
    (copy / "averaged/b.nc").unlink()
    assert run_lean(study / "in", copy) == {"averaged/b.nc", *files(RECORDS, ["measures"])}
    assert contents(copy) == contents(lean)


@pytest.mark.slow
def test_records_change_leave_and_return_alone(study, copy, tmp_path):
    inputs = shutil.copytree(study / "in", tmp_path / "in")
    write_ecg(inputs, "a", 8)
    (inputs / "b.hea").rename(tmp_path / "b.hea")
    assert run_lean(inputs, copy) == files(["a"], KEPT)
    assert not list(copy.glob("[!.]*/**/b.*"))
    (tmp_path / "b.hea").rename(inputs / "b.hea")
    run_lean(inputs, copy)
    assert (copy / "logs/measures/0.log").read_text() == "0 done, 3 up to date\n"
    run_lean(inputs, tmp_path / "fresh")
    assert contents(copy) == contents(tmp_path / "fresh")


@pytest.mark.slow
def test_recomputing_checks_the_results_that_were_never_stored(copy):
    assert "all as recorded" in beatstack("verify", copy, "--recompute").stdout
    falsify_scores(copy)
    said = beatstack("verify", copy, "--recompute", status=1).stdout
    assert "differs when recomputed: scores/a.nc" in said


def test_the_first_job_of_a_batch_carries_the_others_and_each_keeps_its_log(study):
    plan = load_plan(study / "out")
    assert plan.carriers["0"] == dict.fromkeys([*list(plan.stages)[1:], "piece"], "signals")
    assert "a\tok" in (study / "out/logs/align/0.log").read_text()


def test_a_stage_has_its_own_job_for_other_resources_or_to_wait_for_two_jobs(study):
    plan = load_plan(study / "out")
    carried = plan.carried(dict.fromkeys(plan.stages, "usual") | {"align": "more memory"})
    assert carried["beats"] == "signals" and "align" not in carried
    assert carried["measures"] == "average"
    assert plan.carried(dict.fromkeys(["denoise", "adaptive", "scores"], "usual")) == {}


def test_lineage_gives_no_new_settings_to_a_record_that_a_stopped_run_never_reached(copy):
    plan = load_plan(copy)
    plan.settings = load_settings([], {"detail": "lean", "filter.notch_hz": 50})
    plan.save()  # a run begins with these two steps
    (copy / "ro-crate-metadata.json").unlink()
    said = lineage(copy / "averaged/a.nc")
    assert '"notch_hz": 50' not in said and "no longer known" in said


@pytest.mark.slow
def test_a_page_that_cannot_be_made_is_named(study, copy):
    falsify_scores(copy)
    (copy / "report/records/a.html").unlink()
    said = beatstack("run", study / "in", "-o", copy, "--cores", 1, "--set", "detail=lean").stdout
    assert "no page for a: the dropped scores/a.nc could not be made again" in said
