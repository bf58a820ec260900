"""The report in a real browser, with no network."""

import base64
import json
import re
import shutil
import weakref
from types import SimpleNamespace

import numpy as np
import pytest
import wfdb
import xarray as xr
from playwright.sync_api import sync_playwright
from running import beatstack, summary
from scipy import stats

from beatstack.chain.settings.config import load_settings
from beatstack.methods import simulate
from beatstack.pipeline.cache.results import Row
from beatstack.pipeline.plan import Plan
from beatstack.pipeline.plan.sources import Source
from beatstack.records import store
from beatstack.report import beat_charts, comparison, measure_charts, prose
from beatstack.report.view import View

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

    page.locator(".searchable").get_by_role("link", name=HTML).click()
    assert drawn(page) == 15
    assert page.text_content("h1") == HTML and not page.locator("main img, h1 b").count()
    assert LEAD in page.locator(".ytitle", has_text="alert").first.text_content()
    assert page.locator(".annotation-text", has_text=LEAD).count() == 2  # panels of two charts
    page.locator("select").first.select_option(index=2)
    page.locator(".plot").first.hover()
    with page.expect_download() as saved:
        page.locator(".modebar-btn").first.click()
    assert saved.value.path().read_text().startswith("<svg")

    page.goto((results / "report/records/plain/a.html").as_uri())
    assert drawn(page) == 11
    assert "Skipped: " in page.locator("section", has_text="Denoising").text_content()


def charts(path):
    found = re.findall(r'<script type="application/json">(.*?)</script>', path.read_text("utf-8"))
    return {chart.get("title"): chart for chart in map(json.loads, found)}


def unpacked(array):
    return np.frombuffer(base64.b64decode(array["bdata"]), array["dtype"])


def test_the_index_opens_with_the_mean_of_the_records_in_students_interval(study):
    shown = charts(study / "out/report/index.html")
    assert list(shown)[:2] == ["Averages", "Measures across records"]
    traces = [trace for trace in shown["Averages"]["views"][1] if trace["panel"] == "V1"]
    files = sorted(study.glob("out/averaged/*.nc"))
    own = [xr.load_dataset(f)["average"].sel(alignment="weighted_ml", channel="V1") for f in files]
    low, high = stats.t.interval(0.95, 2, np.mean(own, axis=0), stats.sem(own))
    for trace, expected in zip(traces, (low, high, np.mean(own, axis=0)), strict=True):
        np.testing.assert_allclose(unpacked(trace["y"]), expected, atol=1e-5)

    (qt,) = (t for t in shown["Measures across records"]["views"][0] if t["panel"] == "QT, ms")
    expected = [float(row["qt_ms"]) for row in summary(study / "out").values()]
    assert qt["y"][0] == pytest.approx(expected) and qt["median"] == [
        pytest.approx(np.median(expected))
    ]


def test_a_page_marks_the_measured_boundaries_in_every_lead_and_overlays_the_phases(results):
    shown = charts(results / f"report/records/{HTML}.html")
    whole = shown["Average"]["views"][0]
    waves = {trace["name"]: trace for trace in whole if trace.get("type") == "span"}
    row = summary(results)[HTML]
    assert waves["T"]["stop"] - waves["QRS"]["start"] == pytest.approx(float(row["qt_ms"]))
    assert waves["QRS"]["start"] - waves["P"]["start"] == pytest.approx(float(row["pr_ms"]))
    assert {trace["panel"] for trace in whole if "panel" in trace} == {LEAD, "vx", "vy", "vz"}
    assert {trace["name"].split()[0] for trace in shown["Phases"]["views"][0]} == {"rest", "work"}


def test_the_delays_caption_counts_only_the_beats_that_have_a_delay(results):
    aligned = store.read(results / "aligned/plain/a.nc")
    aligned["delay"] = aligned["delay"].where(aligned["time"] <= aligned["time"][4])
    (chart,) = beat_charts.delays(SimpleNamespace(load=lambda _: aligned))
    assert chart.caption.startswith(f"5 of the {aligned.sizes['beat']} detections")


def test_no_rate_is_drawn_across_a_gap():
    rates = measure_charts.rates(np.array([0.0, 1, 2, 30, 30.5]), np.array([[2.4, 29.0]]))
    np.testing.assert_array_equal(rates, [60, 60, np.nan, 120])


def paragraph(rates_hz, overrides=None, species="human", skipped=()):
    """The methods of a run in which one more record failed."""
    sources = [Source(str(n), "", "") for n in range(len(rates_hz) + 1)]
    figures = [{"fs_hz": hz, "lowpass_hz": min(250, hz / 2), "species": species} for hz in rates_hz]
    rows = [Row(sources[0], figures=own, skipped=dict.fromkeys(skipped, "")) for own in figures]
    return prose.methods(Plan(None, load_settings([], overrides or {}), sources, []), rows)[0]


def test_the_methods_name_a_low_pass_only_where_it_ran():
    assert "low-pass" not in paragraph([500, 360])
    assert "low-pass at 250 Hz)" in paragraph([1000])
    assert "low-pass was left out in 2 " in paragraph([1000, 500, 360])


def test_the_methods_tell_what_ran_and_on_what():
    full, lean = paragraph([1000]), paragraph([1000], {"detail": "lean"}, skipped=["adaptive"])
    assert "Of 2 records" in full and "1 finished" in full and "aligned by weighted_ml" in full
    assert "by LMS" in full and "woody" in full and "species" not in full
    assert "by LMS" not in lean and "woody" not in lean
    assert "(human 1, mouse 0.16)" in paragraph([1000], species="mouse")


def test_a_lone_method_wins_no_contest_and_empty_columns_go():
    rows = [Row(Source("a", "", ""), by_method={"weighted_ml": {"jitter_ms": 0.5}})]
    verdict, _, table = comparison.alignment(
        rows, load_settings([], {"detail": "lean"}).align
    ).items
    assert "least" not in verdict and "0.5 ms" in verdict
    assert (table.columns, table.rows) == (["Method", "Jitter, ms"], [["weighted_ml", 0.5]])


def test_a_page_holds_one_lead_of_each_signal_and_lets_the_rest_go(results):
    folders, arrays = {"filter": "filtered", "denoise": "denoised"}, []

    def load(stage):
        dataset = store.read(results / folders[stage] / f"{HTML}.nc")
        arrays.append(weakref.ref(dataset["signal"].values))
        return dataset

    view = View(load, set(folders))
    assert view.trace("denoise").shape == view.signal.shape == (60_000,)
    assert [array() for array in arrays] == [None, None]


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
