import os
import subprocess
import sys
from pathlib import Path

import pytest

from beatstack.errors import UsageError
from beatstack.records import store
from beatstack.records.discover import files_of, find_recordings
from beatstack.records.files import write_text
from beatstack.records.inspect import describe
from beatstack.records.options import Input
from beatstack.records.signals import signals_dataset

TABLE = "time,ecg\n" + "".join(f"{n / 500},{n % 7}\n" for n in range(300))


def fill(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(content)


def test_names_are_paths_without_extension_and_never_collide(tmp_path):
    files = ["04015.csv", "a b/é {x}.v2.txt", "z.csv.gz", "same.csv", "SAME.edf", "deep/er/1e3.tsv"]
    fill(tmp_path, dict.fromkeys(files, TABLE))
    names = [name for name, _ in find_recordings(tmp_path).records]
    assert names == ["04015", "SAME.edf", "a b/é {x}.v2", "deep/er/1e3", "same.csv", "z"]


def test_what_is_no_recording_is_passed_over_and_listed(tmp_path):
    others = {
        "README.txt": TABLE,
        "notes.txt": "Subject 3 moved at 12:30.\nThe ECG was at 500 Hz.\n" * 15,
        "subjects.csv": "subject,age,weight\n" + "1,34,70\n" * 30,
        "sheet.csv": "record,path\n1,1.csv\n",
        "figure.png": "",
        "empty.txt": "",
    }
    fill(
        tmp_path,
        others | {"1.csv": TABLE, "._1.csv": "", "out/.beatstack/x": "", "out/beats/a.nc": ""},
    )
    found = find_recordings(tmp_path)
    assert [name for name, _ in found.records] == ["1"]
    assert {path.name for path, reason in found.passed_over if reason} == set(others)


def test_damaged_or_unusual_recordings_are_not_passed_over(tmp_path):
    files = {"empty.csv": "", "header.csv": "time,ecg\n", "cut.edf": "0", "binary.csv": "\0\1\2"}
    files["preamble.txt"] = "# a long account of the device\n" * 600 + TABLE * 20
    files["wordy.csv"] = "who,arm,visit,task,site,ecg\n" + "ann,left,first,rest,lab,0.5\n" * 300
    fill(tmp_path, files)
    assert {path.name for _, path in find_recordings(tmp_path).records} == set(files)


def test_a_wfdb_record_is_one_record_with_the_files_that_its_headers_name(tmp_path):
    files = {"r.hea": "r/2 2 500\ns1 9\n~ 9\n", "s1.hea": "s1 2 500\ns1.dat 16\ns1.xyz 16\n"}
    fill(tmp_path, files | {"s1.dat": "", "s1.xyz": "", "r.atr": ""})
    found = find_recordings(tmp_path)
    assert (found.records, found.passed_over) == ([("r", tmp_path / "r.hea")], [])
    assert set(files_of(tmp_path / "r", "atr")) == set(tmp_path.iterdir())
    assert find_recordings(tmp_path / "s1.dat").records == [("s1", tmp_path / "s1.hea")]


def test_a_loop_of_links_ends(tmp_path):
    fill(tmp_path, {"a/1.csv": TABLE})
    (tmp_path / "a/up").symlink_to(tmp_path)
    assert [name for name, _ in find_recordings(tmp_path).records] == ["a/1"]


def test_a_path_that_is_not_there_is_a_usage_error(tmp_path):
    with pytest.raises(UsageError, match="neither a file"):
        find_recordings(tmp_path / "nothing")


def test_planning_imports_no_heavy_package():
    code = (
        "import sys; from beatstack.records import discover, physionet, sheet; print(*sys.modules)"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not {"numpy", "xarray", "wfdb", "requests"} & set(loaded.stdout.split())


def test_any_file_name_gives_a_record_name_that_a_result_can_bear(tmp_path, ecg):
    names = [os.fsdecode(b"Ren\xe9e/caf\xe9"), "a\\b", "é" * 124 + "1", "é" * 124 + "2"]
    fill(tmp_path / "in", {f"{name}.csv": TABLE for name in names})
    records = [name for name, _ in find_recordings(tmp_path / "in").records]
    assert records[:2] == ["Renée/café", "a_b"]
    for record in records:
        store.write(signals_dataset(ecg[None], 500, ["ECG"]), tmp_path / "out" / f"{record}.nc")
        write_text(tmp_path / "out" / f"{record}.html", "")
    assert len(list((tmp_path / "out").rglob("*.nc"))) == len(names)


def test_inspect_asks_for_one_local_recording(tmp_path):
    fill(tmp_path, {"1.csv": TABLE})
    for path, said in [
        (tmp_path, r"is a folder.*such as .*1\.csv"),
        (tmp_path / "2.csv", "is neither a file"),
        (Path("physionet:mitdb/1.0.0/100"), "is no local file"),
    ]:
        with pytest.raises(UsageError, match=said):
            describe(path, Input())


@pytest.mark.parametrize("marks", [[".beatstack/lock"], ["config.resolved.yaml", "summary.nc"]])
def test_results_are_no_recordings_and_recordings_beside_them_are_not_lost(tmp_path, marks):
    fill(tmp_path / "day1", dict.fromkeys([*marks, "a.csv", "filtered/a.nc", "methods.csv"], TABLE))
    assert [name for name, _ in find_recordings(tmp_path / "day1").records] == ["a"]
    assert [path.name for path, _ in find_recordings(tmp_path).passed_over] == ["day1"]


def test_records_decides_on_tables_and_never_hides_a_header(tmp_path):
    files = {"RECORDS": "a\nb\n", "a.hea": "a 0", "b.csv": TABLE, "c.hea": "c 0", "all.csv": TABLE}
    fill(tmp_path, files)
    found = find_recordings(tmp_path)
    assert [name for name, _ in found.records] == ["a", "b", "c"]
    assert {path.name for path, _ in found.passed_over} == {"RECORDS", "all.csv"}


@pytest.mark.parametrize(
    "files",
    [
        {"r.vhdr": "DataFile=x.dat\r\nMarkerFile=x.vmrk\r\n", "x.dat": TABLE, "x.vmrk": ""},
        {"r.set": "", "r.fdt": ""},
        {"r.fif": "", "r-1.fif": "", "r-2.fif": ""},
        {"r_split-01_meg.fif": "", "r_split-02_meg.fif": ""},
    ],
)
def test_companions_belong_to_their_record(files, tmp_path):
    fill(tmp_path, files)
    main = tmp_path / next(iter(files))
    found = find_recordings(tmp_path)
    assert ([path for _, path in found.records], found.passed_over) == ([main], [])
    assert set(files_of(main, "atr")) >= set(tmp_path.iterdir())


def test_a_devices_file_does_not_rename_or_double_its_export(tmp_path):
    fill(tmp_path, {"a.acq": "", "a.txt": TABLE, "b.acq": "", "c.xml": "<?xml ?><study/>"})
    found = find_recordings(tmp_path)
    assert found.records == [("a", tmp_path / "a.txt"), ("b", tmp_path / "b.acq")]
    assert {path.name for path, _ in found.passed_over} == {"a.acq", "c.xml"}


def test_the_nearest_bids_json_that_fits_wins(tmp_path, load):
    name = "ds/sub-1/func/sub-1_task-a_physio.tsv"
    files = {
        "physio.json": "outside the dataset",
        "ds/dataset_description.json": "{}",
        "ds/task-a_physio.json": '{"SamplingFrequency": 100, "Columns": ["ecg"]}',
        "ds/sub-1/sub-1_task-a_physio.json": '{"SamplingFrequency": 250}',
        "ds/sub-1/func/sub-1_task-b_physio.json": '{"SamplingFrequency": 500}',
    }
    fill(tmp_path, files | {name: "1\n5\n2\n" * 100})
    dataset = load(tmp_path / name)
    assert (dataset.attrs["fs_hz"], list(dataset["channel"].values)) == (250, ["ecg"])
