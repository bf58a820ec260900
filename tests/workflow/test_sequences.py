"""Whatever has happened to a folder, a finished run leaves what a fresh one would."""

import os
import random
import shutil
import signal
import subprocess
import time

import pytest
import yaml
from running import BIN, beatstack, contents, write_ecg

# A laboratory's workflow, whose rules copy one result of each record, and a table.
SNAKEFILE = """
from beatstack import SNAKEFILE
configfile: "lab.yaml"
module ecg:
    snakefile: SNAKEFILE
    config: config
use rule * from ecg as ecg_*

rule all:
    default_target: True
    input:
        expand("copies/averaged/{record}.nc", record=ecg.BEATSTACK.records),
        "copies/measures.csv",
        rules.ecg_all.input,

rule copy:
    input: "results/{name}"
    output: "copies/{name}"
    shell: "cp {input} {output}"
"""
SETTINGS = {
    "average.kind": ["weighted", "median"],
    "filter.notch_hz": [None, 50],
    "beats.min_correlation": [0.9, 0.8],
    "detail": ["full", "lean"],
    "keep_signals": [True, False],
    "batches": [None, 2],
}
TARGETS = ["ecg_beats", "ecg_average", "results/summary.csv", "copies/averaged/a.nc", "all"]
OPTIONS = ["--cores", "1", "--nolock", "--rerun-incomplete"]  # the last two are for after a kill


class Lab:
    def __init__(self, folder, seed):
        self.folder, self.random = folder, random.Random(seed)
        self.config = {"inputs": [str(folder / "in")], "report.max_pages": 1}
        self.config["align.methods"] = ["fiducial", "weighted_ml"]
        for number, name in enumerate("abc"):
            write_ecg(folder / "in", name, number, seconds=10)

    def command(self, *words, where="used"):
        (self.folder / where).mkdir(exist_ok=True)
        (self.folder / where / "Snakefile").write_text(SNAKEFILE)
        (self.folder / where / "lab.yaml").write_text(yaml.safe_dump(self.config))
        return [*words, *OPTIONS], self.folder / where

    def run(self, *words, where="used"):
        words, folder = self.command(*words, where=where)
        beatstack(*words, command=BIN / "snakemake", cwd=folder)
        return folder

    def edit_setting(self):
        key = self.random.choice(list(SETTINGS))
        usual, other = SETTINGS[key]
        self.config[key] = usual if self.config.get(key, usual) == other else other

    def edit_recording(self):
        write_ecg(self.folder / "in", self.random.choice("abd"), self.random.randrange(99), 10)

    def leave_or_return(self):
        here, away = self.folder / "in/c.hea", self.folder / "c.hea"
        here.rename(away) if here.exists() else away.rename(here)

    def delete_result(self):
        if found := sorted(contents(self.folder / "used/results")):
            (self.folder / "used/results" / self.random.choice(found)).unlink()

    def delete_state(self):
        name = self.random.choice([".snakemake", "results/.beatstack/average", "results/logs"])
        shutil.rmtree(self.folder / "used" / name, ignore_errors=True)

    def target(self):
        self.run(self.random.choice(TARGETS))

    def kill(self):
        """Some time after the first job has begun."""
        self.edit_setting()
        words, folder = self.command()
        options = {"cwd": folder, "stderr": subprocess.PIPE, "text": True}
        with subprocess.Popen(
            [BIN / "snakemake", *words], start_new_session=True, **options
        ) as run:
            any("Execute" in line for line in run.stderr)
            time.sleep(self.random.uniform(0, 5))
            if run.poll() is None:
                os.killpg(run.pid, signal.SIGKILL)

    def check(self):
        shutil.rmtree(self.folder / "fresh", ignore_errors=True)
        used, fresh = self.run(), self.run(where="fresh")
        assert contents(used / "results") == contents(fresh / "results")
        assert contents(used / "copies").items() >= contents(fresh / "copies").items()
        beatstack("verify", used / "results")


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(int(os.environ.get("BEATSTACK_TEST_SEQUENCES", "2"))))
def test_random_edits_targets_deletions_and_kills_end_as_a_fresh_run_does(tmp_path, seed):
    lab = Lab(tmp_path, seed)
    lab.run()
    steps = [lab.edit_setting, lab.edit_recording, lab.leave_or_return, lab.target, lab.kill]
    steps += [lab.edit_setting, lab.delete_result, lab.delete_state, lab.target, lab.check]
    for step in [*lab.random.sample(steps, len(steps)), lab.check]:
        print(step.__name__, lab.config)
        step()
