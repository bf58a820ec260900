"""Folders that earlier releases made, by their own code."""

import os
import subprocess
import sys

import pytest
from running import CHECKOUT, beatstack, contents

RELEASES = {"8a5b4f0": "records.smk", "d561a1e": "1-signals.smk"}  # each with one of its rule files


@pytest.mark.slow
@pytest.mark.parametrize("release", RELEASES)
def test_a_released_folder_verifies_and_a_run_goes_on_in_it(study, tmp_path, release):
    archive = subprocess.run(["git", "archive", release], cwd=CHECKOUT, capture_output=True)
    if archive.returncode:
        pytest.skip("needs the git history")
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=tmp_path, check=True)
    out = tmp_path / "out"
    words = ["run", study / "in", "-o", out, "--cores", 1]
    released = {"command": sys.executable, "env": os.environ | {"PYTHONPATH": f"{tmp_path}/src"}}
    beatstack("-m", "beatstack", *words, "--set", "keep_signals=false", **released)
    copied = {path.name for path in (out / "workflow/rules").iterdir()}
    assert RELEASES[release] in copied and "0-start.smk" not in copied  # so that release ran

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
