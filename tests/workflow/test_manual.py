"""The manual's commands and examples, run as they are printed."""

import os
import re
import sys

import edfio
import numpy as np
import pytest
import wfdb
import xarray as xr
from running import BIN, CHECKOUT, beatstack, summary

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
def test_the_walk_through_ends_with_the_height_of_the_r_wave(study, tmp_path):
    anna, ben = (wfdb.rdrecord(str(study / "in" / name)).p_signal[:, 0] for name in "ab")
    (folder := tmp_path / "recordings").mkdir()
    table = np.c_[np.arange(len(anna)) / 500, anna]
    np.savetxt(folder / "anna.csv", table, "%.4f", ",", header="Time (s),ECG (mV)", comments="")
    signal = edfio.EdfSignal(ben, 500, label="ECG", physical_dimension="mV")
    edfio.Edf([signal]).write(folder / "ben.edf")

    said = follow(OWN_DATA, tmp_path)
    assert 0.95 < float(re.search(r"R is (\S+) mV, at -?[0-2] ms", said)[1]) < 1.25
    assert "all as recorded" in said and "anna.csv  sha256" in said
    row = summary(tmp_path / "results")["anna"]
    assert row["group"] == "athlete" and float(row["s_before_work"]) > 0.9


@pytest.mark.slow
def test_the_oddball_eeg_and_the_airflow_give_their_averages(data, tmp_path):
    (tmp_path / "oddball.csv").symlink_to(next(data.glob("evoked/*/*.csv")))
    (tmp_path / "airflow.txt").symlink_to(next(data.glob("devices/labchart/*.txt")))
    follow(OTHER_WAVEFORMS, tmp_path)

    markers = np.loadtxt(tmp_path / "oddball.csv", delimiter=",", skiprows=1, usecols=-1)
    assert int(summary(tmp_path / "evoked")["oddball"]["n_beats"]) == (markers == 2).sum()
    evoked = xr.load_dataset(tmp_path / "evoked/averaged/oddball.nc").sel({"method": "fiducial"})
    scores = abs(evoked["average"] / evoked["noise"]).sel(channel="TP10")
    assert scores.sel(lag=slice(0.25, 0.5)).max() > 4 > scores.sel(lag=slice(None, 0)).max()

    breath = xr.load_dataset(tmp_path / "breaths/averaged/airflow.nc").sel(
        {"method": "weighted_ml"}
    )
    flow = breath["average"][0]
    assert breath["n_averaged"] > 100
    assert flow.sel(lag=slice(-0.8, -0.2)).mean() < 0 < flow.sel(lag=slice(0.2, 0.8)).mean()


def test_the_api_example_aligns_within_a_tenth_of_a_sample(tmp_path):
    said = follow((CHECKOUT / "docs/api.md").read_text(), tmp_path)
    assert float(re.search(r"error: (\S+)", said)[1]) < 0.1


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
