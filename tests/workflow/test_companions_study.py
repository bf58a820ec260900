"""Companions in whole runs: the manual's study, and a laboratory's own file."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from known.circulation import Ejection, circulation
from running import CHECKOUT, beatstack, summary, write_ecg
from workflow.test_lean import same_figures
from workflow.test_manual import follow

pytestmark = pytest.mark.slow
SHORTER_MS = {"anna": 20, "ben": 32}
REST = Ejection()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("companions")
    (folder / "recordings").mkdir()
    for (name, shorter), every in zip(SHORTER_MS.items(), (2, 4), strict=True):
        stress = replace(REST, before=750, c=REST.c - shorter, x=320)
        record = circulation([REST] * 29 + [stress] * 40, noise=0.01)
        ecg, dzdt, ppg = record.signals()[:3]
        table = pd.DataFrame({"Time (s)": record.time_s, "ECG (mV)": ecg, "dZ/dt (Ohm/s)": dzdt})
        table = table.assign(PPG=ppg) if name == "ben" else table
        table[::every].to_csv(folder / f"recordings/{name}.csv", index=False, float_format="%.4f")
    follow((CHECKOUT / "docs/companions.md").read_text(), folder)
    return folder


def test_the_manual_takes_rest_and_stress_to_a_table_of_pep(folder):
    pep = pd.read_csv(folder / "pep.csv", index_col="record")
    assert (pep["phase=rest"] - pep["phase=stress"]).to_dict() == pytest.approx(SHORTER_MS, abs=3)
    assert pep["phase=rest"].values == pytest.approx(REST.b - REST.qrs_onset + 8, abs=10)
    assert "dZ/dt: PEP, ms" in (folder / "results/report/records/anna.html").read_text()
    assert "Averages: companions" in (folder / "results/report/index.html").read_text()


def test_waveforms_nc_holds_each_records_companions(folder):
    study = xr.load_dataset(folder / "results/waveforms.nc")
    assert study["companion_average"].dims == ("record", "part", "companion", "companion_lag")
    for record in SHORTER_MS:
        own = xr.load_dataset(folder / f"results/averaged/{record}.nc")
        pooled = study.sel(record=record, part=own["part"], companion=own["companion"])
        lags = own["companion_lag"][1:-1]
        found = pooled["companion_average"].sel(companion_lag=lags, method="nearest")
        np.testing.assert_allclose(found, own["companion_average"][..., 1:-1], atol=1e-5)
        np.testing.assert_array_equal(pooled["n_in_companion"], own["n_in_companion"])
    lacking = study.sel(record="anna", companion="PPG")
    assert lacking["companion_average"].isnull().all() and not lacking["n_in_companion"].any()
    np.testing.assert_array_equal(study["part_average"].sel(part="all"), study["average"])


def test_a_lean_run_in_other_batches_gives_the_same_beside_a_record_with_none(folder):
    write_ecg(folder / "recordings", "cleo", 1)
    (folder / "all.csv").write_text((folder / "study.csv").read_text() + "recordings/cleo.hea,\n")
    beatstack("run", "--sheet", "all.csv", "-o", "full", cwd=folder)
    lean = ("--set", "detail=lean", "--set", "batches=2", "--cores", 1)
    beatstack("run", "--sheet", "all.csv", "-o", "lean", *lean, cwd=folder)
    same_figures(folder / "lean", folder / "full")
    assert (
        summary(folder / "lean")["ben"]["arrival_ms"]
        and not summary(folder / "lean")["cleo"]["pep_ms"]
    )


def test_the_biopac_file_gives_pep_lvet_and_pressures_with_no_setting(data, tmp_path):
    path = data / "companions/217Task1_DZ.acq"
    assert "companion (impedance)" in beatstack("inspect", path).stdout
    beatstack("run", path, "-o", tmp_path)
    (row,) = summary(tmp_path).values()
    usual = {
        "pep_ms": (80, 150),
        "lvet_ms": (250, 330),
        "systolic": (100, 123),
        "diastolic": (73, 90),
    }
    assert [name for name, (low, high) in usual.items() if not low < float(row[name]) < high] == []
    assert row["warnings"] == ""
