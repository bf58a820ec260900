"""The rules are the declared chain, and Snakemake's own features do what they say."""

import csv
import inspect
import os
import re
import shutil
import sys
import sysconfig
from pathlib import Path

import pytest
import xarray as xr
from running import CHECKOUT, beatstack, contents, snakemake, summary, times
from snakemake.scheduling import job_scheduler

from beatstack.chain.stages import stages_of

MODULE = """
from beatstack import SNAKEFILE
module ecg:
    snakefile: SNAKEFILE
    config: {"inputs": ["recordings"], "report.max_pages": 0, **config}
use rule * from ecg as ecg_*
"""
OWN_RULE = """
rule own:
    input: "results/averaged/a.nc"
    output: "own.txt"
    shell: "echo made >{output}"
"""


@pytest.fixture
def lab(study, tmp_path):
    shutil.copytree(study / "in", tmp_path / "recordings")
    (tmp_path / "Snakefile").write_text(MODULE)
    return tmp_path


@pytest.mark.parametrize("analysis_signal", ["filtered", "denoised"])
def test_the_rules_graph_is_the_declared_one(tmp_path, analysis_signal):
    config = ["--config", f"analysis_signal={analysis_signal}"]
    dot = snakemake(tmp_path, "-s", CHECKOUT / "Snakefile", "--rulegraph", *config)
    names = dict(re.findall(r'(\d+)\[label = "(\w+)"', dot))
    edges = {(names[one], names[other]) for one, other in re.findall(r"(\d+) -> (\d+)", dot)}
    stages = stages_of(analysis_signal)
    declared = {(need, name) for name, stage in stages.items() for need in stage.needs}
    assert {edge for edge in edges if set(edge) <= stages.keys()} == declared
    assert not list(tmp_path.glob("results"))


def test_each_script_has_a_rule_with_a_docstring_a_log_an_environment_and_resources():
    text = "".join(path.read_text() for path in sorted(CHECKOUT.glob("rules/[1-9]*.smk")))
    rules = dict(re.findall(r"^rule (?:beatstack_)?(\w+):\n((?:    .*\n)+)", text, re.M))
    assert rules.keys() == {path.stem for path in CHECKOUT.glob("scripts/*.py")} - {"studies"}
    for name, body in rules.items():
        assert body.startswith('    """') and "conda:" in body and "resources:" in body
        assert all(f'{call}("{name}"' in body for call in ("if_due", "stamp", "log", "command"))


def test_only_two_files_use_a_private_name_of_snakemakes():
    def uses_one(path):
        return re.search(r"(?<!\bself)(?<!\bos)\._[a-z]", path.read_text())

    files = [
        *CHECKOUT.glob("src/beatstack/rules/*.py"),
        *CHECKOUT.glob("src/beatstack/command/*.py"),
    ]
    files += [CHECKOUT / "Snakefile", *CHECKOUT.glob("rules/*.smk")]
    assert {path.name for path in filter(uses_one, files)} == {"targets.py", "timer.py"}


def test_snakemake_still_leaves_a_timer_running_whenever_it_wakes():
    """Once this fails, see whether rules/timer.py can go."""
    source = inspect.getsource(job_scheduler)
    setting = re.search(r"def _schedule_reevalutation\(.*?\n\n", source, re.S)[0]
    assert "threading.Timer(" in setting and "cancel" not in setting
    assert "self._schedule_reevalutation(self.job_rate_limiter.timespan)" in source


@pytest.mark.slow
def test_finished_jobs_leave_no_timers_to_wake_the_scheduler(lab):
    count = """
onsuccess:
    from threading import Timer, enumerate as threads
    print("timers:", sum(isinstance(t, Timer) and not t.finished.is_set() for t in threads()))
"""
    (lab / "Snakefile").write_text(MODULE + count)
    assert int(re.search(r"timers: (\d+)", snakemake(lab, "ecg_scores"))[1]) <= 1


# Counts each call of a stage's function, in every process of a run.
COUNTING = """
import os, sys
def count(frame, event, _):
    code = frame.f_code
    if code.co_filename.endswith(f"scripts/{code.co_name}.py"):
        with open(os.environ["CALLS"], "a") as file:
            print(code.co_name, file=file)
if sys.orig_argv[1:2] == ["-P"]:
    sys.settrace(count)
"""


@pytest.mark.slow
def test_a_lean_stage_with_more_memory_gets_it_and_no_stage_runs_twice(study, lab):
    (lab / "sitecustomize.py").write_text(COUNTING)
    env = os.environ | {"PYTHONPATH": str(lab), "CALLS": str(lab / "calls")}
    words = ["--set-resources", "ecg_align:mem_mb=9000", "--config", "detail=lean"]
    said = snakemake(lab, *words, env=env)
    calls = (lab / "calls").read_text().split()
    assert all(calls.count(stage) == 3 for stage in stages_of().keys() - {"adaptive"})
    assert "mem_mb=9000" in re.search(r"rule ecg_align:.*?resources: (.*?)\n", said, re.S)[1]
    assert "a\tok" in (lab / "results/logs/align/0.log").read_text()
    assert (lab / "results/measures.csv").read_text() == (study / "out/measures.csv").read_text()
    assert not list(lab.glob("results/.beatstack/run/held/*"))


@pytest.mark.slow
def test_a_stages_log_and_benchmark_are_its_own(lab):
    overrides = """
use rule beats from ecg as ecg_beats with:
    log: "own/beats.{batch}.log"
use rule align from ecg as ecg_align with:
    benchmark: "own/align.{batch}.tsv"
"""
    (lab / "Snakefile").write_text(MODULE + overrides)
    snakemake(lab, "ecg_align")
    assert "a\tok" in (lab / "own/beats.0.log").read_text()
    (timed,) = csv.DictReader((lab / "own/align.0.tsv").read_text().splitlines(), delimiter="\t")
    ended = (lab / "own/align.0.tsv").stat().st_mtime
    made = {
        f: [path.stat().st_mtime for path in (lab / "results" / f).iterdir()]
        for f in ("beats", "aligned")
    }
    assert max(made["beats"]) < ended - float(timed["s"]) < min(made["aligned"])


# What Snakemake asks of conda. An environment is a real virtual one, which borrows the libraries.
CONDA = """#!{python}
import json, pathlib, subprocess, sys
words = sys.argv[1:]
if "--version" in words:
    print("conda 25.1.0")
elif words[0] == "info":
    print(json.dumps({{"conda_prefix": "{base}", "platform": "linux-64"}}))
elif words[0] == "config":
    print(json.dumps({{"get": {{"channel_priority": "strict"}}}}))
elif "create" in words:
    prefix = pathlib.Path(words[words.index("--prefix") + 1])
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", prefix], check=True)
    packages = next(prefix.glob("lib/*/site-packages"))
    (packages / "borrowed.pth").write_text("{borrowed}")
    (packages / "scipy-9.9.dist-info").mkdir()
    (packages / "scipy-9.9.dist-info/METADATA").write_text("Name: scipy\\nVersion: 9.9\\n")
"""


@pytest.mark.slow
def test_the_jobs_enter_the_conda_environment_and_record_its_versions(study, lab):
    (tools := lab / "conda/bin").mkdir(parents=True)
    places = {"base": tools.parent, "borrowed": sysconfig.get_path("purelib")}
    (tools / "conda").write_text(CONDA.format(python=sys.executable, **places))
    (tools / "conda").chmod(0o755)
    (tools / "activate").write_text('export PATH="$(realpath "$1")/bin:$PATH"\n')
    env = os.environ | {"PATH": f"{tools}{os.pathsep}{os.environ['PATH']}"}

    def scipy_of_a_result():
        packages = xr.load_dataset(lab / "results/averaged/a.nc").attrs["packages"]
        return re.search(r'"scipy": "(.*?)"', packages)[1]

    snakemake(lab, "--sdm", "conda", env=env)
    assert scipy_of_a_result() == "9.9"
    assert summary(lab / "results") == summary(study / "out")
    assert "Nothing to be done" in snakemake(lab, "--sdm", "conda", env=env)
    snakemake(lab, "ecg_average")
    assert scipy_of_a_result() != "9.9"


def test_a_container_is_asked_for_in_vain_unless_one_is_named(lab):
    said = snakemake(lab, "--sdm", "apptainer", status=2)
    assert "name no image" in said and "`container:`" in said


@pytest.mark.slow
def test_touch_works_for_a_labs_target_and_passes_no_outdated_result_for_new(lab):
    (lab / "Snakefile").write_text(MODULE + OWN_RULE)
    snakemake(lab, "own")
    (lab / "own.txt").write_text("edited")
    os.utime(lab / "own.txt", (1, 1))
    snakemake(lab, "own", "--touch", "--forceall")
    assert "Nothing to be done" in snakemake(lab, "own")
    assert (lab / "own.txt").read_text() == "edited"
    said = snakemake(lab, "own", "--touch", "--config", "waveform=evoked", status=2)
    assert "--touch would pass outdated results" in said


@pytest.mark.slow
def test_a_setting_reaches_a_labs_rule_without_snakemakes_own_state_or_triggers(lab):
    (lab / "Snakefile").write_text(MODULE + OWN_RULE)
    snakemake(lab, "own")
    (lab / "own.txt").write_text("old")
    shutil.rmtree(lab / ".snakemake")
    snakemake(lab, "own", "--rerun-triggers", "mtime", "--config", "detail=lean")
    assert (lab / "own.txt").read_text() == "made\n"


@pytest.mark.slow
def test_a_copy_with_new_times_keeps_its_results(study, tmp_path):
    out = Path(shutil.copytree(study / "out", tmp_path / "out", copy_function=shutil.copy))
    before = times(out)
    beatstack("run", study / "in", "-o", out, "--cores", 1)
    assert contents(out) == contents(study / "out")
    assert times(out)["averaged/a.nc"] == before["averaged/a.nc"]
    beatstack("verify", out)
