"""The report in a real browser, with no network."""

import shutil

import numpy as np
import pytest
import wfdb
from playwright.sync_api import sync_playwright
from running import beatstack, summary

from beatstack.methods import simulate

HTML = '<img src=x onerror=alert(1)><b> "é{x}" #1?'
LEAD = "<script>alert(2)</script>"
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]


@pytest.fixture(scope="module")
def results(study, tmp_path_factory):
    """An XYZ record with an EMG reference, named with HTML, beside a plain and a missing one."""
    folder = tmp_path_factory.mktemp("report")
    xyz = simulate.xyz(1, duration_s=60).leads
    emg = np.random.default_rng(1).standard_normal(xyz.shape[1])
    names, values = [LEAD, "vx", "vy", "vz", "EMG"], np.vstack([xyz[0] + 0.05 * emg, xyz, emg]).T
    wfdb.wrsamp("xyz", 1000, ["mV"] * 5, names, values, fmt=["16"] * 5, write_dir=str(folder))
    quoted = HTML.replace('"', '""')
    (folder / "sheet.csv").write_text(
        "record,path,group,channels,phases,exclude\n"
        f'"{quoted}",xyz.hea,=1+1,{LEAD};vx;vy;vz,rest=0-30;work=30-60,\n'
        f"plain/a,{study}/in/a.hea,controls,,,\n"
        "zero,gone.hea,controls,,,\n"
        f"left,{study}/in/b.hea,controls,,,moved too much\n",
        encoding="utf-8",
    )
    words = ["--sheet", folder / "sheet.csv", "-o", folder / "out", "--cores", 1]
    beatstack("run", *words, status=3)
    return folder / "out"


@pytest.fixture
def page():
    if not (chromium := shutil.which("chromium")):
        pytest.skip("needs chromium on the PATH")
    faults = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=QUIET)
        page = browser.new_context(offline=True).new_page()
        page.on("console", lambda line: line.type == "error" and faults.append(line.text))
        page.on("pageerror", lambda error: faults.append(error))
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda r: r.url.startswith("http") and faults.append(r.url))
        yield page
        browser.close()
    assert faults == []


def drawn(page):
    """The number of charts, each of which must show data."""
    page.wait_for_selector("body[data-drawn]")
    plots = page.locator("figure.chart .plot").all()
    for plot in plots:
        assert plot.locator("path.js-line[d], path.point, path.box, .hm image").count()
    return len(plots)


def test_the_sheet_reaches_the_summary_as_text(results):
    rows = summary(results)
    assert rows[HTML]["group"] == "'=1+1" and float(rows[HTML]["s_before_work"]) > 0.9
    assert (rows["left"]["status"], rows["left"]["reason"]) == ("excluded", "moved too much")


def test_the_table_sorts_and_filters_and_a_record_opens_with_its_plots(results, page):
    page.goto((results / "report/index.html").as_uri())
    assert drawn(page) == 3
    names = page.locator(".searchable tbody td:first-child")
    assert names.all_text_contents()[0] == "zero"  # failures come first
    assert "gone.hea" in page.locator(".searchable tbody tr").first.text_content()
    beats = page.locator(".searchable th", has_text="Beats")
    beats.click()
    assert names.all_text_contents()[:2] == ["plain/a", HTML]
    beats.click()
    assert names.all_text_contents()[:2] == [HTML, "plain/a"]
    page.fill("input[type=search]", "controls excluded")
    assert names.all_text_contents() == ["left"]
    page.fill("input[type=search]", "")

    page.get_by_role("link", name=HTML).click()
    assert drawn(page) == 12
    assert page.text_content("h1") == HTML and not page.locator("main img, h1 b").count()
    assert LEAD in page.locator(".ytitle", has_text="alert").first.text_content()
    page.locator("select").first.select_option("vz")
    page.locator(".plot").first.hover()
    with page.expect_download() as saved:
        page.locator(".modebar-btn").first.click()
    assert saved.value.path().read_text().startswith("<svg")

    page.goto((results / "report/records/plain/a.html").as_uri())
    assert drawn(page) == 9
    assert "Skipped: " in page.locator("section", has_text="Denoising").text_content()


@pytest.mark.slow
def test_pages_are_bounded_and_others_come_on_request(study, out):
    words = ["--set", "report.max_pages=1", "report.records=b", "--cores", 1]
    beatstack("run", study / "in", "-o", out, *words)
    assert {path.name for path in (out / "report/records").iterdir()} == {"04015.html", "b.html"}


@pytest.mark.slow
def test_a_small_size_of_each_study_gives_its_files_and_a_page(tmp_path, page):
    beatstack("reproduce", "-o", tmp_path, "--set", "studies.size=0.001", "--cores", 1)
    page.goto((tmp_path / "studies/index.html").as_uri())
    for name in ("laguna", "garde", "jane", "celka"):
        page.get_by_role("link", name=name).click()
        assert drawn(page) == len(list((tmp_path / "studies" / name).glob("*.svg"))) > 0
        tables = [path.read_text().splitlines() for path in tmp_path.glob(f"*/{name}*.csv")]
        assert page.locator("tbody tr").count() == sum(len(lines) - 1 for lines in tables) > 0
        assert (tmp_path / f"studies/{name}.nc").exists()
        page.go_back()
