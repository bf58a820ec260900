"""`analyse` gives what the workflow stores, from whatever holds the recording."""

import csv
import subprocess
import sys

import heartbeats
import numpy as np
import pandas as pd
import pytest
import wfdb
import xarray as xr
from running import beatstack as command
from running import summary

import beatstack
from beatstack.chain import step
from beatstack.chain.stages import Stage, loaded, stages_of

mne = pytest.importorskip("mne")
FS_HZ = 250


def ecg():
    return ["II", "V1"], heartbeats.ecg(heartbeats.sinus_times(12), 12, FS_HZ)


def evoked():
    time = np.arange(30 * FS_HZ) / FS_HZ
    leads = np.outer([0.01, 0.006], np.exp(-(((time % 1.5 - 0.85) / 0.05) ** 2)))
    leads += np.random.default_rng(0).normal(0, 0.002, leads.shape)
    return ["Cz", "Pz", "Trigger"], np.vstack([leads, np.abs(time % 1.5 - 0.52) < 0.02])


def respiration():
    time = np.arange(60 * FS_HZ) / FS_HZ
    flow = np.sin(2 * np.pi * (time / 4 + 0.05 * np.sin(time / 3)))
    return ["Resp"], flow[None] + np.random.default_rng(0).normal(0, 0.01, len(time))


@pytest.fixture(
    scope="module",
    params=[ecg, *(pytest.param(f, marks=pytest.mark.slow) for f in (evoked, respiration))],
)
def run(request, tmp_path_factory):
    """A recording's path, its settings, and the workflow's results."""
    folder, (names, signals) = tmp_path_factory.mktemp("run"), request.param()
    each = {"units": "mV", "fmt": "16", "adc_gain": 10_000, "baseline": 0}
    each = {key: [value] * len(names) for key, value in each.items()}
    each["units"] = ["NU" if name == "Trigger" else "mV" for name in names]
    wfdb.wrsamp("r", FS_HZ, sig_name=names, p_signal=signals.T, write_dir=str(folder), **each)
    words = ["--set", f"waveform={request.param.__name__}", "report.max_pages=0"]
    command("run", folder / "r.hea", "-o", folder / "out", "--cores", 1, *words)
    return folder / "r.hea", {"waveform": request.param.__name__}, folder / "out"


def as_raw(record):
    types = {"II": "ecg", "V1": "ecg", "Trigger": "stim", "Resp": "resp"}
    types = [types.get(name, "eeg") for name in record.sig_name]
    volts = record.p_signal.T / np.where(np.equal(types, "stim"), 1, 1000)[:, None]
    return mne.io.RawArray(volts, mne.create_info(record.sig_name, FS_HZ, types), verbose="error")


def as_frame(record):
    index = pd.to_timedelta(np.arange(record.sig_len) / FS_HZ, "s")
    return pd.DataFrame(record.p_signal, index, [f"{name} (mV)" for name in record.sig_name])


def named(record):
    return {"fs": FS_HZ, "channels": record.sig_name, "units": "mV"}


SOURCES = {
    "path": lambda record, path, out: (path, {}),
    "array": lambda record, path, out: (record.p_signal, named(record)),
    "turned array": lambda record, path, out: (record.p_signal.T, named(record)),
    "DataFrame": lambda record, path, out: (as_frame(record), {}),
    "Record": lambda record, path, out: (record, {}),
    "digital Record": lambda record, path, out: (
        wfdb.rdrecord(path.parent / "r", physical=False),
        {},
    ),
    "Raw": lambda record, path, out: (as_raw(record), {}),
    "dataset": lambda record, path, out: (xr.load_dataset(out / "signals/r.nc"), {}),
}


def assert_written(cells, values):
    assert list(cells) == list(values)
    for name, value in values.items():
        if name != "record" and isinstance(value, str):
            assert cells[name] == value, name
        elif name != "record":
            assert float(cells[name] or "nan") == pytest.approx(value, 1e-4, 1e-7, nan_ok=True), (
                name
            )


@pytest.mark.parametrize("kind", SOURCES)
def test_every_source_gives_the_workflows_arrays_and_figures(run, kind):
    path, settings, out = run
    source, arguments = SOURCES[kind](wfdb.rdrecord(path.parent / "r"), path, out)
    result = beatstack.analyse(source, settings=settings, **arguments)
    stored = sorted(out.glob("*/r.nc"))
    assert len(stored) == 8
    for file in stored:
        ours, theirs = result[file.parent.name], xr.load_dataset(file)
        if kind != "path":  # an event's type is its channel's name only where a file has codes
            theirs = theirs[list(ours.data_vars)]
        xr.testing.assert_allclose(ours, theirs, rtol=1e-4, atol=1e-6)
    assert_written(summary(out)["r"], result.summary)
    rows = csv.DictReader((out / "measures.csv").read_text().splitlines())
    for cells, values in zip(rows, result.table.to_dict("records"), strict=True):
        assert_written(cells, values)


@pytest.fixture(scope="module")
def leads():
    return ecg()[1]


def test_only_what_is_asked_for_is_computed_and_only_once(leads, monkeypatch):
    ran, later = [], step.later
    monkeypatch.setattr(
        step, "later", lambda stage, *rest: ran.append(stage.name) or later(stage, *rest)
    )
    result = beatstack.analyse(leads, FS_HZ)
    result["beats"]["time"].values[:] = 0  # which must not reach the later stages
    assert ran == ["filter", "beats"]
    assert result.table.set_index("figure")["value"]["rr_ms"] == pytest.approx(800, abs=10)
    assert ran == ["filter", "beats", "align", "average", "measures"]


def test_it_loads_no_snakemake_and_writes_no_file(leads, tmp_path):
    np.save(tmp_path / "leads.npy", leads)
    code = (
        "beatstack.analyse(numpy.load('leads.npy'), 250).summary; print('snakemake' in sys.modules)"
    )
    words = [sys.executable, "-c", f"import beatstack, numpy, sys; {code}"]
    assert subprocess.check_output(words, cwd=tmp_path, text=True) == "False\n"
    assert [path.name for path in tmp_path.iterdir()] == ["leads.npy"]


def test_a_notebook_shows_the_intervals_and_a_plot_of_each_lead(leads):
    result = beatstack.analyse(leads, FS_HZ, channels=["II", "V1"], units="mV")
    page = result._repr_html_()
    assert "<th>QTc, ms</th>" in page and "data:image/png" in page
    first, second = result.plot().axes
    assert first.get_title("left") == "II, mV" and len(second.patches) == 3
    assert first.lines[0].get_ydata().max() == pytest.approx(1.2, abs=0.03)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: beatstack.analyse(x), "no sampling rate. Set `fs`"),
        (lambda x: beatstack.analyse(x, -1), "`fs` is -1"),
        (lambda x: beatstack.analyse(x, 250, channels=["II"]), "2 channels, and `channels` has 1"),
        (lambda x: beatstack.analyse(pd.DataFrame(x.T, columns=["a", "b"]), 250), "Set `channels`"),
        (lambda x: beatstack.analyse(x[None], 250), "channels by samples"),
        (lambda x: beatstack.analyse({"II": x}, 250), "this dict is no array"),
        (lambda x: beatstack.analyse("nowhere.edf"), "nowhere.edf"),
        (lambda x: beatstack.analyse(x, 250, settings={"avrage.kind": "mean"}), "average.kind"),
        (lambda x: beatstack.analyse(x, 250)["average"], "averaged"),
        (lambda x: beatstack.analyse(x, 250)["denoised"], r'settings=\{"\w+\.\w+": \.\.\.\}'),
        (lambda x: beatstack.analyse(0 * x, 250).table, "flat"),
        (lambda x: beatstack.denoise(x, 250, method="nlms"), "`reference` is not given"),
        (lambda x: beatstack.denoise(x, 250, method="wavelet"), "`method` is 'wavelet'"),
        (lambda x: beatstack.denoise(x, 250, reference=x[0]), "Set `method` to nlms"),
        (lambda x: beatstack.denoise(x, 250, reference=x[0, 1:], method="nlms"), "one rate and"),
    ],
)
def test_an_error_names_its_mend_as_an_argument(leads, call, message):
    with pytest.raises(ValueError, match=message):
        call(leads)


def test_denoise_is_the_stages_cleaning_in_the_shape_given():
    times = heartbeats.sinus_times(40)
    clean, noisy = (heartbeats.ecg(times, 40, FS_HZ, noise_mv=mv) for mv in (0, 0.1))
    given = noisy.copy()
    cleaned = beatstack.denoise(noisy, FS_HZ)
    np.testing.assert_array_equal(noisy, given)
    result = beatstack.analyse(noisy, FS_HZ, settings={"denoise": {"method": "ensemble"}})
    np.testing.assert_array_equal(cleaned, result["denoised"]["signal"])
    np.testing.assert_array_equal(beatstack.denoise(noisy.T, FS_HZ), cleaned.T)
    assert beatstack.denoise(list(noisy[0]), FS_HZ).shape == noisy[0].shape
    assert np.std(cleaned - beatstack.analyse(clean, FS_HZ)["filtered"]["signal"].values) < 0.05


def test_denoise_cancels_a_reference():
    clean = heartbeats.ecg(heartbeats.sinus_times(40), 40, FS_HZ, noise_mv=0)[0]
    hum = 0.2 * np.sin(2 * np.pi * 50 * np.arange(len(clean)) / FS_HZ)
    cleaned = beatstack.denoise(clean + hum, FS_HZ, reference=hum, method="nlms")
    assert abs(cleaned @ hum) < 0.1 * hum @ hum


@pytest.mark.parametrize(
    ("dataset", "message"),
    [
        (
            xr.Dataset(attrs={"figures": {"qt_ms_sd": 1.0}}),
            "figure qt_ms_sd: declare it in its STAGE",
        ),
        (xr.Dataset({"rmssd": 1.0}), "scripts/measures.py gives the variable rmssd no units"),
    ],
)
def test_a_stages_author_is_told_what_it_has_not_declared(leads, monkeypatch, dataset, message):
    monkeypatch.setattr(loaded("measures"), "measures", lambda *inputs: dataset)
    with pytest.raises(ValueError, match=message):
        beatstack.analyse(leads, FS_HZ)["measures"]


def test_a_declaration_is_read_as_its_script_would_make_it():
    for name, stage in stages_of().items():
        own = vars(loaded(name).STAGE) | {"name": name, "needs": stage.needs}
        assert Stage(**own) == stage
