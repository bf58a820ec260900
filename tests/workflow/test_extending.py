"""The workflow as a Snakemake user meets it: targets, `module` and `include:`."""

import re
import shutil

import pytest
import xarray as xr
import yaml
from running import CHECKOUT, beatstack, contents, files, snakemake, summary, write_ecg

PAGE = (CHECKOUT / "docs/extending.md").read_text()
CONFIG, AS_MODULE, COMMAND, INCLUDED = re.findall(r"```\w+\n(.*?)```", PAGE, re.S)
RECORDS = ("04015", "a", "b")
UP_TO_AVERAGE = ("signals", "filtered", "beats", "aligned", "averaged")


@pytest.fixture
def lab(study, tmp_path):
    shutil.copytree(study / "in", tmp_path / "recordings")
    (tmp_path / "lab.yaml").write_text(CONFIG)
    (tmp_path / "Snakefile").write_text(AS_MODULE)
    return tmp_path


def include(lab, **changes):
    """With the settings at the top level of the config, beside the lab's own."""
    config = yaml.safe_load(CONFIG)
    (lab / "lab.yaml").write_text(yaml.safe_dump(config.pop("beatstack") | config | changes))
    (lab / "Snakefile").write_text(INCLUDED)


def heights(lab):
    return {path.stem: path.stat().st_mtime_ns for path in (lab / "heights").iterdir()}


@pytest.mark.slow
def test_the_manuals_module_runs_and_its_rule_follows_only_the_record_that_changed(lab):
    words = COMMAND.split()[1:]
    snakemake(lab, *words)
    assert 0.95 < float((lab / "heights/a.txt").read_text().removesuffix(" mV\n")) < 1.25
    assert '"kind": "mean"' in xr.load_dataset(lab / "results/averaged/a.nc").attrs["settings"]
    assert tuple(summary(lab / "results")) == RECORDS
    assert "Nothing to be done" in snakemake(lab, *words)

    before = heights(lab)
    write_ecg(lab / "recordings", "a", 8)
    snakemake(lab, *words)
    assert {name for name, time in heights(lab).items() if time != before[name]} == {"a"}
    beatstack("verify", lab / "results")


def test_the_manuals_include_takes_the_labs_config_and_paths(lab):
    include(lab, filter={"highpass_hz": False})  # as YAML reads `off`
    snakemake(lab)
    first = xr.load_dataset(lab / "first.nc")
    assert first.attrs["record"] == "04015" and '"kind": "mean"' in first.attrs["settings"]
    assert '"highpass_hz": null' in xr.load_dataset(lab / "results/filtered/a.nc").attrs["settings"]
    assert set(contents(lab / "results")) == files(RECORDS, UP_TO_AVERAGE)


@pytest.mark.slow
def test_the_command_takes_targets_too(study, tmp_path):
    words = ["run", study / "in", "--cores", 1, "--"]
    beatstack(*words, "results/filtered/a.nc", cwd=tmp_path)
    assert set(contents(tmp_path / "results")) == files(RECORDS, UP_TO_AVERAGE[:2])
    beatstack(*words, "beats", cwd=tmp_path)
    assert set(contents(tmp_path / "results")) == files(RECORDS, UP_TO_AVERAGE[:3])


@pytest.mark.slow
def test_a_result_a_stage_and_a_table_are_targets(study, tmp_path):
    words = ["-s", CHECKOUT / "Snakefile", "--config", f"inputs={study / 'in'}", "batches=2"]
    snakemake(tmp_path, "results/beats/a.nc", *words)
    made = set(contents(tmp_path / "results"))
    assert files(["a"], UP_TO_AVERAGE[:3]) <= made < files(RECORDS, UP_TO_AVERAGE[:3])
    snakemake(tmp_path, "average", *words)
    assert set(contents(tmp_path / "results")) == files(RECORDS, UP_TO_AVERAGE)
    snakemake(tmp_path, "results/summary.csv", *words)
    assert summary(tmp_path / "results") == summary(study / "out")
    assert not (tmp_path / "results/report").exists()


@pytest.mark.slow
def test_a_rule_runs_again_when_an_earlier_run_changed_its_result_and_in_a_process_of_its_own(lab):
    (lab / "Snakefile").write_text(AS_MODULE.replace("SNAKEFILE\n", f'"{CHECKOUT}/Snakefile"\n'))
    snakemake(lab, "heights/a.txt")
    before = heights(lab)
    (lab / "lab.yaml").write_text(CONFIG.replace("kind: mean", "kind: median"))
    snakemake(lab, "ecg_average")
    assert heights(lab) == before
    snakemake(lab, "heights/a.txt")
    assert heights(lab)["a"] > before["a"]

    (lab / "recordings/a.dat").unlink()
    snakemake(lab, "ecg_average")
    said = snakemake(lab, "heights/a.txt", "--latency-wait", 0, status=1)
    assert "averaged/a.nc was not made: signals:" in said


@pytest.mark.slow
def test_a_module_takes_a_prefix_an_overridden_rule_and_the_labs_own_hooks(lab):
    snakefile = AS_MODULE.replace("SNAKEFILE\n", 'SNAKEFILE\n    prefix: "own"\n')
    snakefile = snakefile.replace('"results/', '"own/results/')
    snakefile += "use rule align from ecg as ecg_align with:\n    threads: 1\n"
    (lab / "Snakefile").write_text(snakefile + 'onstart:\n    print("ours started")\n')
    assert "ours started" in snakemake(lab)
    assert tuple(sorted(heights(lab))) == RECORDS and not (lab / "results").exists()
    beatstack("verify", lab / "own/results")


@pytest.mark.slow
def test_a_labs_mistakes_are_named(lab):
    include(lab, analysis_singal="denoised")
    assert "Did you mean analysis_signal?" in snakemake(lab, status=2)
    (lab / "lab.yaml").write_text(CONFIG.replace("output: results", "sampling_rate: 250"))
    for snakefile in (AS_MODULE, INCLUDED):
        (lab / "Snakefile").write_text(snakefile)
        assert "Did you mean input.sampling_rate?" in snakemake(lab, status=2)
    include(lab)
    assert "c is no record of this run" in snakemake(lab, "results/averaged/c.nc", status=2)
    assert "Its rule is called average" in snakemake(lab, "averaged", status=2)
    said = snakemake(lab, "results/denoised/a.nc", "--latency-wait", 0, status=1)
    assert "denoised/a.nc was not made" in said and "reference" in said
    before = contents(lab / "results")
    (lab / "Snakefile").write_text(f'include: "{CHECKOUT}/Snakefile"\nconfigfile: "lab.yaml"\n')
    assert "Put `configfile:` above" in snakemake(lab, status=2)
    assert contents(lab / "results") == before


CHECKPOINT = """
checkpoint choose:
    output:
        touch("chosen"),

def once_chosen(wildcards):
    checkpoints.choose.get()
    return "results/summary.csv"

rule late:
    input:
        once_chosen,
"""


@pytest.mark.slow
def test_jobs_that_a_checkpoint_asks_for_follow_this_runs_records_and_settings(study, lab):
    shutil.copytree(study / "out", lab / "results")
    (lab / "Snakefile").write_text(AS_MODULE + CHECKPOINT)
    (lab / "recordings/b.hea").unlink()
    snakemake(lab, "late")
    assert list(summary(lab / "results")) == ["04015", "a"]
    assert "kind: mean" in (lab / "results/config.resolved.yaml").read_text()
    assert (lab / "results/.beatstack/aside/averaged/b.nc").exists()


@pytest.mark.slow
def test_a_rule_that_is_due_runs_while_its_batch_runs_for_another_record(lab):
    words = ["heights/a.txt"]
    snakemake(lab, *words)
    (lab / "Snakefile").write_text(AS_MODULE.replace(" mV", " millivolts"))
    write_ecg(lab / "recordings", "b", 8)
    snakemake(lab, *words)
    assert "millivolts" in (lab / "heights/a.txt").read_text()
