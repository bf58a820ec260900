"""A folder that release 0.1.0 made, by that release's own code."""

import os
import subprocess
import sys

import pytest
from running import CHECKOUT, beatstack, contents

RELEASE = "8a5b4f0"


@pytest.mark.slow
def test_a_released_folder_verifies_and_a_run_goes_on_in_it(study, tmp_path):
    archive = subprocess.run(["git", "archive", RELEASE], cwd=CHECKOUT, capture_output=True)
    if archive.returncode:
        pytest.skip("needs the git history")
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=tmp_path, check=True)
    out = tmp_path / "out"
    words = ["run", study / "in", "-o", out, "--cores", 1]
    released = {"command": sys.executable, "env": os.environ | {"PYTHONPATH": f"{tmp_path}/src"}}
    beatstack("-m", "beatstack", *words, "--set", "keep_signals=false", **released)
    assert (out / "workflow/rules/records.smk").exists()  # so it was that release which ran

    assert "all as recorded" in beatstack("verify", out).stdout
    said = beatstack("lineage", out / "averaged/a.nc").stdout
    assert "(dropped)" in said and "a.dat  sha256" in said
    said = beatstack("verify", out, "--recompute", "--sample", 1, status=1).stdout
    assert "code or packages have changed since" in said

    beatstack("run", study / "in/a.hea", "-o", out, "--cores", 1)
    assert (out / ".beatstack/aside/averaged/b.nc").exists()
    beatstack(*words)
    assert contents(out) == contents(study / "out")
    beatstack("verify", out, "--recompute")
