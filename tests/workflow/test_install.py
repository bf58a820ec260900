import shutil
import subprocess
import sys
import sysconfig

import pytest
import xarray as xr
from running import CHECKOUT, beatstack, summary


@pytest.mark.slow
def test_a_built_wheel_runs_in_any_folder_and_as_a_module(study, tmp_path):
    uv = shutil.which("uv", path=CHECKOUT / ".tools/bin") or shutil.which("uv")
    assert uv, "run `make setup` first"
    venv, elsewhere = tmp_path / "venv", tmp_path / "else where"
    subprocess.run([uv, "build", "-q", "--wheel", "-o", tmp_path, CHECKOUT], check=True)
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", venv], check=True)
    wheel = next(tmp_path.glob("*.whl"))
    subprocess.run([uv, "pip", "install", "-q", "--no-deps", "-p", venv, wheel], check=True)
    # Borrow the dependencies. A path added this way brings no editable install with it.
    packages = next(venv.glob("lib/*/site-packages"))
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    code = "from beatstack.chain.stages import WORKFLOW; print(WORKFLOW)"
    workflow = beatstack("-c", code, command=venv / "bin/python", cwd=tmp_path).stdout
    assert workflow.strip() == str(packages / "beatstack/workflow")

    elsewhere.mkdir()
    beatstack(
        "run", study / "in/a.hea", "--cores", 1, command=venv / "bin/beatstack", cwd=elsewhere
    )
    assert summary(elsewhere / "results")["a"]["status"] == "ok"
    assert (elsewhere / "results/report/records/a.html").exists()
    ours, theirs = (
        xr.load_dataset(f / "scores/a.nc") for f in (elsewhere / "results", study / "out")
    )
    xr.testing.assert_identical(ours, theirs)

    (elsewhere / "Snakefile").write_text(
        "from beatstack import SNAKEFILE\n"
        "module ecg:\n"
        "    snakefile: SNAKEFILE\n"
        f"    config: {{'inputs': ['{study}/in/b.hea'], 'output': 'own'}}\n"
        "use rule * from ecg\n"
    )
    words = ["-m", "snakemake", "own/averaged/b.nc", "--cores", 1]
    beatstack(*words, command=venv / "bin/python", cwd=elsewhere)
    assert xr.load_dataset(elsewhere / "own/averaged/b.nc").attrs["record"] == "b"
