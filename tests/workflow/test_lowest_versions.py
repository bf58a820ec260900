"""The lowest versions that pyproject.toml allows, in an environment of their own."""

import json
import shutil
import sys
import tomllib

import pytest
from packaging.requirements import Requirement
from packaging.version import Version
from running import CHECKOUT, beatstack, summary


@pytest.mark.slow
def test_the_lowest_allowed_versions_install_together_and_run_the_demo(tmp_path):
    uv = shutil.which("uv", path=CHECKOUT / ".tools/bin") or shutil.which("uv")
    assert uv, "run `make setup` first"
    project, venv = CHECKOUT / "pyproject.toml", tmp_path / "venv"
    beatstack("venv", "-p", sys.executable, venv, command=uv)
    install = ("pip", "install", "-p", venv)
    beatstack(*install, "--resolution", "lowest-direct", "-r", project, command=uv)
    beatstack(*install, "--no-deps", CHECKOUT, command=uv)

    # uv passes in silence over a bound that the others rule out, which would then go untried.
    listed = beatstack("pip", "list", "--format", "json", "-p", venv, command=uv).stdout
    installed = {row["name"]: Version(row["version"]).base_version for row in json.loads(listed)}
    for needed in map(Requirement, tomllib.loads(project.read_text())["project"]["dependencies"]):
        (bound,) = (part.version for part in needed.specifier if part.operator == ">=")
        assert Version(installed[needed.name.lower()]) == Version(bound), needed

    beatstack("-c", "import wfdb", command=venv / "bin/python")  # the demo reads no WFDB record
    beatstack("run", "--cores", 1, command=venv / "bin/beatstack", cwd=tmp_path)
    assert [row["status"] for row in summary(tmp_path / "results").values()] == ["ok"] * 3
    assert (tmp_path / "results/report/index.html").exists()
