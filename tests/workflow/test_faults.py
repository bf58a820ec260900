"""Bad records, kills, full disks and busy folders."""

import json
import os
import resource
import shutil
import signal
import subprocess
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import wfdb
from running import BIN, beatstack, contents, summary, times, write_ecg

from beatstack.errors import BeatstackError
from beatstack.pipeline.cache.ledger import Entry, Ledger
from beatstack.pipeline.cache.tasks import Task
from beatstack.pipeline.runner import books

USABLE = {"plain", "holed", "deaf", "slow", "brief"}


@pytest.fixture(scope="module")
def mixed(study, tmp_path_factory):
    """One run on bad, doubtful and good records: its inputs, its results and what it said."""
    folder = tmp_path_factory.mktemp("mixed")
    inputs, out = folder / "in", folder / "out"
    write_ecg(inputs, "truncated", 1)
    os.truncate(inputs / "truncated.dat", 9000)
    noise = np.random.default_rng(1).standard_normal((15000, 1))
    for name, values in (("flat", 0 * noise + 1), ("noise", noise)):
        wfdb.wrsamp(name, 500, ["mV"], ["II"], values, fmt=["16"], write_dir=str(inputs))
    (inputs / "no_rate.csv").write_text("ECG\n" + "\n".join(map(str, noise[:, 0])))
    (inputs / "README.txt").write_text("Recorded in the lab, in spring.\n")
    (inputs / os.fsdecode(b"caf\xe9.csv")).write_text("ECG\n1\n2\n")

    ecg = wfdb.rdrecord(str(study / "in/a")).p_signal
    holed, deaf = ecg.copy(), ecg.copy()
    holed[::250, 1] = np.nan
    deaf[:, 0] = np.random.default_rng(1).standard_normal(len(ecg)) / 50
    records = {"holed": (holed, 500), "deaf": (deaf, 500), "slow": (ecg, 180)}
    records |= {"brief": (ecg[:1800], 500), "plain": (ecg, 500)}
    for name, (leads, fs_hz) in records.items():
        wfdb.wrsamp(name, fs_hz, ["mV"] * 2, ["II", "V1"], leads, fmt=["16"] * 2, write_dir=inputs)

    before = contents(inputs)
    said = beatstack("run", inputs, "-o", out, "--cores", 1, status=3).stdout
    assert contents(inputs) == before
    return inputs, out, said


def test_bad_records_fail_alone_with_their_reason(mixed):
    inputs, out, said = mixed
    rows = summary(out)
    assert {name for name, row in rows.items() if row["status"] == "ok"} == USABLE
    assert rows.keys() - USABLE == {"truncated", "flat", "noise", "no_rate", "café"}
    assert "flat" in rows["flat"]["reason"]
    assert "truncated.dat" in rows["truncated"]["reason"]
    assert "input.sampling_rate" in rows["no_rate"]["reason"]
    assert not any("unexpected" in row["reason"] for row in rows.values())
    assert "README.txt" in said and "README.txt" in (out / "passed_over.csv").read_text()
    assert "truncated\tfailed" in (out / "logs/signals/0.log").read_text()
    assert {path.stem for path in (out / "averaged").iterdir()} == USABLE
    before = times(out)
    beatstack("run", inputs, "-o", out, status=3)  # a run with nothing to do still says so
    assert times(out) == before


def test_doubtful_records_finish_with_a_warning_that_names_the_doubt(mixed):
    rows = summary(mixed[1])
    assert rows["plain"]["warnings"] == ""
    assert "lead V1 is flat or full of gaps" in rows["holed"]["warnings"]
    assert rows["holed"]["n_kept"] == rows["plain"]["n_kept"]
    assert "lead II looks like noise" in rows["deaf"]["warnings"]
    assert "26 a minute" in rows["slow"]["warnings"]
    assert "sampling_rate" in rows["slow"]["warnings"]
    assert "beats are kept" in rows["brief"]["warnings"]


def test_a_busy_folder_is_refused_and_a_killed_run_resumes_to_the_same_bytes(study, tmp_path):
    out = tmp_path / "out"
    words = ["run", study / "in", "-o", out, "--cores", "1"]
    first = subprocess.Popen([BIN / "beatstack", *words], start_new_session=True)
    try:
        while not list(out.glob("beats/*.nc")):
            assert first.poll() is None
            time.sleep(0.002)
        os.killpg(first.pid, signal.SIGSTOP)
        assert "Another run is writing" in beatstack(*words, status=1).stderr
    finally:
        os.killpg(first.pid, signal.SIGKILL)
        first.wait()
    assert not (out / "summary.csv").exists()
    assert contents(out)["signals/04015.nc"] == contents(study / "out")["signals/04015.nc"]
    beatstack(*words)
    assert contents(out) == contents(study / "out")


@pytest.mark.slow
def test_a_full_disk_leaves_no_partial_file_and_the_same_command_finishes(study, tmp_path):
    out = tmp_path / "out"
    words = ["run", study / "in", "-o", out, "--cores", "1"]

    def no_room():  # a write beyond this size fails in mid-file, as it does on a full disk
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    said = beatstack(*words, status=1, preexec_fn=no_room).stderr
    assert "Could not write signals/" in said and "same command" in said
    assert not list(out.rglob("*.nc*"))
    beatstack(*words)
    assert contents(out) == contents(study / "out")


def test_a_dead_worker_fails_its_record_and_the_batch_goes_on(tmp_path, monkeypatch):
    def work(name):
        if name == "fatal":
            signal.raise_signal(signal.SIGKILL)
        return []

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(books, "loaded", lambda script: SimpleNamespace(work=work))
    tasks = [Task(name, "f", ("script", "work", name)) for name in ("a", "fatal", "b")]
    ledger = Ledger(tmp_path, "stage", "0")
    books.refresh(ledger, tasks, Path("log"), 1, last_attempt=True)
    entries = ledger.read()
    assert [entries[name].status for name in ("a", "fatal", "b")] == ["ok", "failed", "ok"]
    assert "SIGKILL" in entries["fatal"].reason and entries["fatal"].retry
    with pytest.raises(BeatstackError, match="memory"):  # so that a cluster retries with more
        books.refresh(ledger, tasks, Path("log"), 1, last_attempt=False)


@pytest.mark.slow
def test_a_job_that_outlives_its_run_gives_way_to_the_next(study, tmp_path):
    out = tmp_path / "out"
    words = ["run", study / "in", "-o", out, "--cores", "1"]
    first = subprocess.Popen([BIN / "beatstack", *words, "--set", "filter.notch_hz=50"])
    while not list(out.glob("signals/*.nc")):
        assert first.poll() is None
        time.sleep(0.002)
    first.kill()
    first.wait()
    beatstack(*words)
    assert contents(out) == contents(study / "out")


def test_a_forgotten_input_does_not_replace_a_study_with_the_demo(out):
    (out / ".beatstack/signals/1.jsonl").write_text(
        "".join(f"{json.dumps(vars(Entry(str(n), 'ok')))}\n" for n in range(100))
    )
    before = contents(out)
    assert "103 other records" in beatstack("run", "-o", out, "--cores", 1, status=2).stderr
    assert contents(out) == before


def test_files_of_the_users_own_are_never_written_over(study, tmp_path):
    (tmp_path / "workflow").mkdir()
    (tmp_path / "workflow/Snakefile").write_text("mine")
    said = beatstack("run", study / "in", "-o", tmp_path, "--cores", 1, status=2).stderr
    assert "workflow is not beatstack's" in said
    assert list(contents(tmp_path)) == ["workflow/Snakefile"]


@pytest.mark.slow
def test_a_record_that_turns_bad_leaves_no_old_result(study, out, tmp_path):
    inputs = shutil.copytree(study / "in", tmp_path / "in")
    Path(inputs / "a.dat").unlink()
    beatstack("run", inputs, "-o", out, "--cores", 1, status=3)
    assert "a.dat" in summary(out)["a"]["reason"] and not summary(out)["a"]["n_beats"]
    assert not list(out.glob("*/a.nc")) + list(out.glob("report/records/a.html"))


@pytest.mark.slow
def test_a_path_that_cannot_be_opened_fails_its_record_alone(study, out, tmp_path):
    (tmp_path / "folder.csv").mkdir()
    (tmp_path / "loop.csv").symlink_to("loop.csv")
    (tmp_path / "sheet.csv").write_text("path\nfolder.csv\nloop.csv\n")
    words = ["--sheet", tmp_path / "sheet.csv", "-o", out, "--cores", 1]
    beatstack("run", study / "in", *words, status=3)
    failed = {name: row["reason"] for name, row in summary(out).items() if row["status"] != "ok"}
    assert failed.keys() == {"folder", "loop"}
    assert all(f"{name}.csv" in why and "unexpected" not in why for name, why in failed.items())
    beatstack("verify", out)
