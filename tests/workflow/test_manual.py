"""The manual's commands and examples, run as they are printed."""

import os
import re
import sys

import edfio
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from running import BIN, CHECKOUT, beatstack, summary

from beatstack.methods import simulate

PAGES = [CHECKOUT / "README.md", *sorted(CHECKOUT.glob("docs/**/*.md"))]
OWN_DATA, OTHER_WAVEFORMS = (CHECKOUT / "docs/walk-through.md").read_text().split("## Other wave")


def follow(text, folder):
    """Run each block of shell or Python in `text`, and give what they print."""
    env = os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
    shells = {"sh": ("bash", "-ec"), "python": (sys.executable, "-c")}
    return "".join(
        beatstack(shells[kind][1], code, command=shells[kind][0], cwd=folder, env=env).stdout
        for kind, code in re.findall(r"```(sh|python)\n(.*?)```", text, re.S)
    )


@pytest.mark.slow
def test_the_walk_through_takes_two_groups_from_files_to_a_table_and_a_figure(tmp_path):
    (folder := tmp_path / "recordings").mkdir()
    people = {
        "anna.csv": (50, 500),
        "ben.edf": (54, 250),
        "cleo.csv": (70, 1000),
        "dan.edf": (74, 500),
    }
    for name, (resting, fs_hz) in people.items():
        rng = np.random.default_rng(resting)
        rate = np.interp(np.arange(60), [30, 35], [resting, resting + 40])
        ecg = simulate.mcsharry(simulate.beat_times(rate, rng), 60, simulate.HEALTHY)
        ecg = ecg[:: 1000 // fs_hz] + 0.02 * rng.standard_normal(60 * fs_hz)
        if name.endswith(".csv"):
            table = np.c_[np.arange(len(ecg)) / fs_hz, ecg]
            np.savetxt(folder / name, table, "%.4f", ",", header="Time (s),II (mV)", comments="")
        else:
            signal = edfio.EdfSignal(ecg, fs_hz, label="ECG II", physical_dimension="mV")
            edfio.Edf([signal]).write(folder / name)

    said = follow(OWN_DATA, tmp_path)
    assert 0.95 < float(re.search(r"R is (\S+) mV, at -?[0-2] ms", said)[1]) < 1.3
    assert "all as recorded" in said and "anna.csv  sha256" in said
    table = pd.read_csv(tmp_path / "intervals.csv", index_col=[0, 1, 2])
    assert len(table) == 16 and (table["count"] == 2).all()
    for group, resting in {"athlete": 52, "control": 72}.items():
        rest, work = (table["mean"][:, f"phase={part}", group] for part in ("rest", "exercise"))
        assert rest["rr_ms"] == pytest.approx(60_000 / resting, rel=0.02)
        assert work["rr_ms"] == pytest.approx(60_000 / (resting + 40), rel=0.02)
        assert work["qt_ms"] < rest["qt_ms"] - 30
    figure = (tmp_path / "beats.svg").read_text()
    assert all(word in figure for word in ("athlete", "control", "phase=rest", "phase=exercise"))


@pytest.mark.slow
def test_the_oddball_eeg_and_the_airflow_give_their_averages(data, tmp_path):
    (tmp_path / "oddball.csv").symlink_to(next(data.glob("evoked/*/*.csv")))
    (tmp_path / "airflow.txt").symlink_to(next(data.glob("devices/labchart/*.txt")))
    follow(OTHER_WAVEFORMS, tmp_path)

    markers = np.loadtxt(tmp_path / "oddball.csv", delimiter=",", skiprows=1, usecols=-1)
    assert int(summary(tmp_path / "evoked")["oddball"]["n_beats"]) == (markers > 0).sum()
    targets = xr.load_dataset(tmp_path / "evoked/averaged/oddball.nc").sel(part="label=2")
    scores = abs(targets["part_average"] / targets["part_noise"]).sel(channel="TP10")
    assert targets["n_in_part"].max() == (markers == 2).sum()
    assert scores.loc[0.25:0.5].max() > 4 > scores.loc[:0].max()
    assert ",difference=2-1,N2_amplitude,TP10," in (tmp_path / "evoked/measures.csv").read_text()

    breath = xr.load_dataset(tmp_path / "breaths/averaged/airflow.nc").sel(
        {"method": "weighted_ml"}
    )
    flow = breath["average"][0]
    assert breath["n_averaged"] > 100
    assert flow.sel(lag=slice(-0.8, -0.2)).mean() < 0 < flow.sel(lag=slice(0.2, 0.8)).mean()


def test_the_python_page_and_the_readmes_lines_run(tmp_path):
    pages = (CHECKOUT / "docs/api.md").read_text() + (CHECKOUT / "README.md").read_text()
    code = "".join(re.findall(r"```python\n(.*?)```", pages, re.S))
    said = follow(f"```python\n{code}```", tmp_path)
    assert float(re.search(r"error: (\S+)", said)[1]) < 0.1
    assert 95 < float(re.search(r"rate: (\S+)", said)[1]) < 105  # it has 509 labelled beats
    assert (tmp_path / "average.png").exists()


def test_every_link_leads_to_a_file_and_its_heading():
    links = [
        (page, link) for page in PAGES for link in re.findall(r"\]\((.+?)\)", page.read_text())
    ]
    assert links
    for page, link in links:
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), f"{page.name}: {link}"
        if anchor:
            headings = re.findall(r"^#+ (.+)", target.read_text().lower(), re.M)
            assert anchor in [heading.replace(" ", "-") for heading in headings], link
