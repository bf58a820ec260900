import hashlib
import io
import json
import shutil
import subprocess
from importlib.resources import files

import netCDF4
import numpy as np
import pytest
import requests
import requests_cache
import urllib3
import xarray as xr
from running import BIN, beatstack

from beatstack.pipeline.cache import fingerprint
from beatstack.pipeline.cache.fingerprint import stage_code
from beatstack.pipeline.cache.ledger import describe
from beatstack.pipeline.plan import load_plan
from beatstack.pipeline.plan.sources import result_names
from beatstack.pipeline.provenance.crate import SNAKEFILE, text


def sha256(path):
    return hashlib.sha256(path.read_bytes()).hexdigest()


def test_each_file_names_its_inputs_settings_and_packages_and_labels_its_variables(study):
    found = sorted((study / "out").glob("*/a.nc"))
    assert len(found) == 8
    for path in found:
        dataset = xr.load_dataset(path)
        folder = study / ("in" if path.parent.name == "signals" else "out")
        inputs = json.loads(dataset.attrs["inputs"])
        assert inputs and inputs == {name: sha256(folder / name) for name in inputs}
        assert dataset.attrs["format_version"] == 1
        for variable in dataset.variables.values():
            assert {"units", "long_name"} <= variable.attrs.keys()
    attrs = xr.load_dataset(study / "out/filtered/a.nc").attrs
    assert json.loads(attrs["settings"])["filter"]["highpass_hz"] == 0.5
    assert json.loads(attrs["packages"])["numpy"] == np.__version__


def test_an_upgraded_package_outdates_only_the_stages_that_import_it(study, monkeypatch):
    before = {stage: stage_code(stage, True) for stage in load_plan(study / "out").stages}
    installed = fingerprint._version
    monkeypatch.setattr(fingerprint, "_version", lambda m: "99" if m == "wfdb" else installed(m))
    assert [stage for stage in before if stage_code(stage, True) != before[stage]] == ["signals"]


def test_the_code_hash_covers_what_is_loaded_by_name(monkeypatch):
    seen, read = [], fingerprint.Path.read_bytes
    monkeypatch.setattr(fingerprint.Path, "read_bytes", lambda p: seen.append(p.name) or read(p))
    stage_code("align", True)
    assert {"woody.py", "weighted_ml.py"} <= set(seen)
    stage_code("report", False)
    assert {"page.html", "charts.js"} <= set(seen)


def test_all_that_a_run_writes_is_known_as_a_result_and_so_never_read_as_a_recording(study):
    assert {path.name for path in (study / "out").glob("[!.]*")} <= result_names()


def test_lineage_reaches_the_source_file(study):
    said = beatstack("lineage", study / "out/averaged/04015.nc").stdout
    assert f"04015.dat  sha256 {sha256(study / 'in/04015.dat')}" in said
    assert said.index("aligned/") < said.index("beats/") < said.index("signals/")


@pytest.mark.slow
def test_verify_names_each_changed_missing_or_stray_file(study, out, tmp_path):
    assert "all as recorded" in beatstack("verify", out, "--recompute").stdout
    inputs = shutil.copytree(study / "in", tmp_path / "in")
    beatstack("run", inputs, "-o", out, "--cores", 1)
    shutil.copy(inputs / "a.dat", inputs / "b.dat")
    shutil.copy(out / "averaged/a.nc", out / "averaged/b.nc")
    (out / "beats/a.nc").rename(out / "beats/c.nc")
    assert beatstack("verify", out, status=1).stdout.splitlines()[:-1] == [
        "changed: averaged/b.nc",
        "missing: beats/a.nc",
        f"changed input: {inputs / 'b.dat'}",
        "not from this run: beats/c.nc",
    ]


@pytest.mark.slow
def test_recomputing_finds_a_result_that_was_altered_along_with_its_checksum(out):
    old, crate = sha256(out / "averaged/b.nc"), out / "ro-crate-metadata.json"
    shutil.copy(out / "averaged/a.nc", out / "averaged/b.nc")
    crate.write_text(crate.read_text().replace(old, sha256(out / "averaged/b.nc")))
    beatstack("verify", out)
    said = beatstack("verify", out, "--recompute", status=1).stdout
    assert "differs when recomputed: averaged/b.nc" in said


class _ShippedContext(requests.adapters.HTTPAdapter):
    """Answers with the RO-Crate 1.1 context that the rocrate package ships, with no network."""

    def send(self, request, **_):
        body = io.BytesIO(files("rocrate").joinpath("data/ro-crate.jsonld").read_bytes())
        headers = {"Content-Type": "application/ld+json"}
        raw = urllib3.HTTPResponse(
            body, headers, 200, preload_content=False, request_url=request.url
        )
        return self.build_response(request, raw)


@pytest.mark.slow
def test_the_folder_passes_roc_validator_as_a_workflow_run_crate(study, tmp_path):
    with requests_cache.CachedSession(str(tmp_path / "cache")) as session:
        session.mount("https://", _ShippedContext())
        session.get("https://w3id.org/ro/crate/1.1/context")
    words = ["validate", "--offline", "--cache-path", tmp_path / "cache", "-f", "json"]
    words += ["-p", "workflow-run-crate-0.5", "-o", tmp_path / "verdict.json", study / "out"]
    subprocess.run([BIN / "rocrate-validator", "-y", *words], capture_output=True, check=False)
    verdict = json.loads((tmp_path / "verdict.json").read_text())
    assert verdict["passed"], verdict["issues"]
    assert verdict["statistics"]["total_passed_checks"] > 30


def test_the_crate_holds_the_sheet_as_the_run_read_it(study, tmp_path, monkeypatch):
    sheet, plan = tmp_path / "sheet.csv", load_plan(study / "out")
    sheet.write_text("record,group\na,rest\n")
    plan.sheet, as_read = describe([sheet]), sha256(sheet)
    sheet.write_text("record,group\na,work\n")
    monkeypatch.chdir(study / "out")
    graph = json.loads("".join(text(plan, [SNAKEFILE])))["@graph"]
    assert [item["sha256"] for item in graph if item["@id"] == sheet.as_uri()] == [as_read]


def test_a_comment_outdates_the_copy_of_the_workflow(tmp_path, monkeypatch):
    script = tmp_path / "drop.py"
    monkeypatch.setattr(fingerprint, "workflow_files", lambda: [script])
    script.write_text("# one\n")
    before = stage_code("provenance", False)
    script.write_text("# another\n")
    assert stage_code("provenance", False) != before


def test_every_result_names_its_conventions_and_has_units_and_no_64_bit_attribute(study):
    for path in [*(study / "out").glob("*/a.nc"), *(study / "out").glob("*.nc")]:
        with netCDF4.Dataset(path) as file:
            assert file.Conventions.startswith("CF-")
            for owner in (file, *file.variables.values()):
                assert not any(np.asarray(v).dtype == np.int64 for v in owner.__dict__.values())
            units = {variable.units for variable in file.variables.values()}
            assert units <= {"1", "s", "ms", "Hz", "mV", "uV", "%", "1/min", "mmHg"}
