"""What the readers promise of a whole run."""

import shutil
import sys
from importlib.util import find_spec

import pytest
from records import writers
from running import CHECKOUT, beatstack, summary, write_ecg

from beatstack.records import store
from beatstack.records.readers.formats import FORMATS

LIBRARIES = {library for kind in FORMATS for library in kind.libraries.split()}
pytestmark = pytest.mark.slow
needs_extra = pytest.mark.skipif(not find_spec("mne"), reason="needs the extra: run `make setup`")


@needs_extra
def test_every_format_runs_and_nothing_of_the_patient_is_written(ecg, tmp_path):
    folder, out = tmp_path / "in", tmp_path / "out"
    (folder / "cut").mkdir(parents=True)
    for write in writers.ALL:
        write(folder, ecg)
    for write in (writers.muse, writers.dicom, writers.fif, writers.xdf, writers.excel):
        path = write(folder / "cut", ecg)
        path.write_bytes(path.read_bytes()[:-3000])
    write_ecg(folder, "plain", seed=1, seconds=10)
    done = beatstack("run", folder, "-o", out, "--cores", 1, status=3)

    rows = summary(out)
    assert len(rows) == len(writers.ALL) + 6
    for name, row in rows.items():
        assert row["status"] == ("failed" if name.startswith("cut/") else "ok"), row["reason"]
    assert {rows[name]["n_beats"] for name in rows if "/" not in name and name != "plain"} == {"10"}
    for name in ("muse", "sierra", "aecg", "IM0001"):
        assert {key: float(rows[name][key]) for key in writers.FIGURES} == writers.FIGURES
    written = [path.read_bytes() for path in out.rglob("*") if path.is_file()]
    written.append((done.stdout + done.stderr).encode())
    for word in writers.PRIVATE:
        assert not any(word.encode() in content for content in written), word

    vision, plain = (store.read_attributes(out / f"signals/{n}.nc") for n in ("vision", "plain"))
    assert set(vision["inputs"]) == {"vision.vhdr", "vision.eeg", "vision.vmrk"}
    assert vision["packages"].keys() & LIBRARIES == {"mne"}
    assert not plain["packages"].keys() & LIBRARIES


def test_a_databases_table_keeps_its_own_species_column(tmp_path):
    for seed in (1, 2):
        write_ecg(tmp_path / "db/data", f"r{seed}", seed, seconds=10)
    (tmp_path / "table.csv").write_text("ID,species\nr1,pig\nr2,Homo sapiens\n")
    words = "--sheet", "table.csv", "--set", "path_column=ID", "--cores", 1
    beatstack("run", "db", *words, cwd=tmp_path)
    pig, person = summary(tmp_path / "results").values()
    assert [row["status"] for row in (pig, person)] == ["ok", "ok"]
    assert [row["species"] for row in (pig, person)] == ["pig", "Homo sapiens"]
    assert "species, pig, is none of" in pig["warnings"]
    assert "species" not in person["warnings"]


def test_reading_a_basic_format_loads_no_library_of_the_extra(tmp_path):
    write_ecg(tmp_path, "r", seed=1, seconds=5)
    code = (
        "import sys, pathlib; from beatstack.records.signals import Input, load_signals;"
        "load_signals(pathlib.Path('r.hea'), Input()); print(*sys.modules)"
    )
    loaded = beatstack("-c", code, command=sys.executable, cwd=tmp_path).stdout.split()
    assert "xarray" in loaded
    assert not LIBRARIES & set(loaded)


@needs_extra
def test_the_wheel_asks_for_the_extra_and_reads_with_it(ecg, tmp_path):
    uv = shutil.which("uv", path=CHECKOUT / ".tools/bin") or shutil.which("uv")
    assert uv, "run `make setup` first"
    venv, folder = tmp_path / "venv", tmp_path / "in"
    folder.mkdir()
    paths = [str(write(folder, ecg)) for write in writers.ALL]
    beatstack("build", "--wheel", "-o", tmp_path, CHECKOUT, command=uv)
    beatstack("venv", "-p", sys.executable, venv, command=uv)
    (wheel,) = tmp_path.glob("*.whl")
    pins = CHECKOUT / "envs/requirements.txt"
    install = "pip", "install", "--no-compile-bytecode", "-p", venv, "-c", pins
    code = (
        "import sys; from beatstack.cli import main\n"
        "for path in sys.argv[1:]: sys.argv[1:] = 'inspect', path; main()"
    )

    def inspected():
        done = beatstack("-c", code, *paths, command=venv / "bin/python", cwd=tmp_path)
        told = done.stdout + done.stderr
        return told.count("Read: 0 to 8 s at 500 Hz"), told.count("'beatstack[formats]'")

    beatstack(*install, wheel, command=uv)
    assert inspected() == (2, len(paths) - 2)  # ISHNE and NumPy need no library
    beatstack(*install, f"{wheel}[formats]", command=uv)
    assert inspected() == (len(paths), 0)
