"""The scripts of the denoise, adaptive and scores stages, on datasets made here."""

import runpy

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

from beatstack.chain.settings import Adaptive, Denoise, Scores
from beatstack.chain.stages import script
from beatstack.errors import NotApplicable, RecordError
from beatstack.methods import simulate
from beatstack.records import store
from beatstack.records.signals import signals_dataset
from beatstack.studies import mixtures

ROWER = simulate.rower(1)
WINDOW = {"window_ms": (-300, 300)}


@pytest.fixture
def run(tmp_path):
    """Run a stage, and pass its result through a file as the workflow does."""

    def run(stage, *arguments):
        store.write(runpy.run_path(script(stage))[stage](*arguments), tmp_path / "result.nc")
        return store.read(tmp_path / "result.nc")

    return run


def filtered(*leads, reference=None, waveform="ecg", fs_hz=1000.0, start_s=0.0):
    rows = [*leads] + ([] if reference is None else [reference])
    names, roles = "ABC"[: len(rows)], ["lead"] * len(leads) + ["reference"]
    dataset = signals_dataset(
        np.stack(rows), fs_hz, list(names), roles=roles[: len(rows)], start_s=start_s
    )
    return dataset.assign_attrs(waveform=waveform)


def aligned(times_s, left_out=(), window_ms=(-300, 450), fs_hz=1000.0):
    delay = np.zeros((1, len(times_s)))
    delay[0, list(left_out)] = np.nan
    return xr.Dataset(
        {"delay": (("method", "beat"), delay)},
        {"method": ["fiducial"], "time": store.labelled("beat", times_s, "s", "time")},
        {"fs_hz": fs_hz, "window_ms": window_ms, "primary_method": "fiducial"},
    )


def score(run, signal, beats, denoised=None, **settings):
    adaptive = run("adaptive", Adaptive(), beats, signal)
    return run("scores", Scores(**WINDOW | settings), beats, adaptive, signal, denoised)


def test_denoising_gains_15_db_in_hard_rowing_and_raises_s_to_that_of_the_clean_ecg(run):
    ecg, emg, clean = map(mixtures.filtered, (ROWER.ecg, ROWER.emg, ROWER.clean))
    signal, beats = filtered(ecg, reference=emg), aligned(ROWER.beat_times_s)
    denoised = run("denoise", Denoise(), signal)
    before, after = ((x - clean)[300_000:420_000] for x in (ecg, denoised["signal"].values[0]))
    assert 10 * np.log10(before.var() / after.var()) > 15
    assert abs(denoised["qrs_change"].item()) < 0.05
    before, after = ((x - clean)[:50_000] for x in (ecg, denoised["signal"].values[0]))
    assert after.var() < before.var()  # the rest gets none of the rowing's noise
    ours = score(run, signal, beats, denoised, phases=ROWER.phases).attrs["figures"]
    ideal = score(run, filtered(clean), beats, phases=ROWER.phases)
    assert ours["s_after_rest"] > 0.98
    assert ours["s_after_rowing_25"] > ours["s_before_rowing_25"] + 0.1
    assert ours["s_after_rowing_25"] == pytest.approx(
        ideal.attrs["figures"]["s_before_rowing_25"], abs=0.05
    )


def test_a_lead_that_is_noisy_throughout_scores_as_the_clean_one_once_cleaned(run):
    clean = mixtures.filtered(ROWER.clean[:60_000])
    noise = 2 * clean.std() * np.random.default_rng(0).standard_normal(clean.size)
    beats = aligned(ROWER.beat_times_s[1:60])
    ours = score(run, filtered(clean + noise), beats, filtered(clean + noise / 100))
    ideal = score(run, filtered(clean), beats).attrs["figures"]["s_before"]
    assert ours.attrs["figures"]["s_after"] == pytest.approx(ideal, abs=0.01)


def test_the_noise_of_each_phase_is_the_true_one_whatever_the_heart_rate(run):
    ecg, clean = map(mixtures.filtered, (ROWER.ecg, ROWER.clean))
    beats = aligned(ROWER.beat_times_s)
    figures = score(run, filtered(ecg), beats, filtered(clean), phases=ROWER.phases).attrs[
        "figures"
    ]
    for phase in ("rowing_15", "rowing_25"):
        true_uv = 1000 * np.std(
            (ecg - clean)[slice(*(round(1000 * t) for t in ROWER.phases[phase]))]
        )
        assert figures[f"noise_before_uv_{phase}"] == pytest.approx(true_uv, rel=0.1)
        assert figures[f"s_after_{phase}"] < 0.9 and figures[f"noise_after_uv_{phase}"] < 10


@pytest.mark.parametrize("reference", [True, False])
def test_nlms_then_ensemble_uses_what_the_record_has_and_stores_its_own_share(run, reference):
    noisy, emg, clean = (
        mixtures.filtered(x[340_000:380_000]) for x in (ROWER.ecg, ROWER.emg, ROWER.clean)
    )
    signal = filtered(noisy, reference=emg if reference else None)
    result = run("denoise", Denoise(method="nlms_then_ensemble"), signal)
    assert result.attrs["denoiser"] == ("nlms_then_ensemble" if reference else "ensemble")
    assert np.var(result["signal"].values[0] - clean) < np.var(noisy - clean) / (
        30 if reference else 4
    )
    assert_allclose(result["own_share"]["moment"], 0.0495 + np.arange(400) / 10)
    assert 0 <= result["own_share"].min() < result["own_share"].max() <= 1


def test_without_a_reference_nlms_is_skipped_and_projection_serves(run):
    noisy, clean = (x[340_000:360_000] for x in (ROWER.ecg, ROWER.clean))
    signal = filtered(np.full(noisy.size, np.nan), noisy)
    with pytest.raises(NotApplicable, match=r"no reference.*method=ensemble"):
        run("denoise", Denoise(), signal)
    dead, cleaned = run("denoise", Denoise(method="nlms_or_projection"), signal)["signal"].values
    assert np.isnan(dead).all()
    assert np.var(cleaned - clean) < np.var(noisy - clean) / 3
    with pytest.raises(NotApplicable, match="ECG"):
        run("denoise", Denoise(method="projection"), signal.assign_attrs(waveform="evoked"))


def test_another_waveform_is_cleaned_with_no_word_of_crosstalk(run):
    eeg, eye = np.random.default_rng(0).standard_normal((2, 20_000))
    result = run("denoise", Denoise(), filtered(eeg + eye, reference=eye, waveform="evoked"))
    assert np.std(result["signal"].values[0] - eeg) < 0.1
    assert result.attrs["warnings"] == []


@pytest.mark.parametrize("samples", [3, 400, 10_000])
def test_a_flat_reference_leaves_the_lead_as_it_is_and_says_so(run, samples):
    lead = ROWER.ecg[:samples]
    result = run("denoise", Denoise(), filtered(lead, reference=np.ones(samples)))
    assert_array_equal(result["signal"].values[0], lead)
    assert "NLMS removed nothing" in result.attrs["warnings"][0]


@pytest.mark.parametrize("method", ["nlms", "projection", "ensemble"])
def test_a_rate_too_low_for_an_ecg_is_named(run, method):
    signal = filtered(ROWER.ecg[::100], reference=ROWER.emg[::100], fs_hz=10.0)
    with pytest.raises(RecordError, match=r"10(\.0)? Hz"):
        run("denoise", Denoise(method=method), signal)


def test_weights_are_the_exponential_average_of_the_kept_beats_across_chunks(run):
    lead, index = ROWER.ecg, np.rint(1000 * ROWER.beat_times_s).astype(int)
    signal = filtered(np.full(lead.size, np.nan), lead, start_s=100.0)
    result = run("adaptive", Adaptive(), aligned(100 + index / 1000, [0, 5]), signal)
    beats = lead[np.delete(index, [0, 5])[:, None] + np.arange(-300, 450)]
    weights = result["weights_impulse"]
    assert weights.dtype == np.float32
    assert_allclose(weights[:, 1], lfilter([0.02], [1, -0.98], beats, axis=0), atol=1e-5)
    assert_array_equal(result["beat"][:6], [1, 2, 3, 4, 6, 7])
    assert np.isnan(result["estimate"][:, 0]).all()
    assert_allclose(result["estimate"][:, 1], np.tile(weights[-1, 1], (3, 1)), atol=0.03)


def test_a_dead_lead_is_passed_over_and_a_beat_left_out_is_scored_without_an_estimate(run):
    signal = filtered(np.full(60_000, np.nan), ROWER.ecg[:60_000])
    beats = aligned(np.r_[0.02, ROWER.beat_times_s[:50]], [0, 9])
    result = score(run, signal, beats)
    assert result.attrs["lead"] == "B"
    assert_array_equal(np.flatnonzero(~(result["s_index"].sel(signal="filtered") > 0.9)), [0])
    assert_array_equal(np.flatnonzero(~(result["s_index"].sel(signal="lms_fourier") > 0.9)), [0, 9])
    assert "lead A" in score(run, signal, beats, lead="A").attrs["warnings"][0]


@pytest.mark.parametrize("count", [1, 2, 3])
def test_two_beats_are_enough_for_a_score(run, count):
    result = score(run, filtered(ROWER.ecg[:5000]), aligned(ROWER.beat_times_s[:count]))
    assert (result.attrs["figures"]["s_before"] > 0.9) == (count > 1)
    assert bool(result.attrs["warnings"]) == (count == 1)


def test_slow_breaths_with_fewer_samples_than_functions_are_tracked(run):
    breathing = filtered(np.sin(2 * np.pi * np.arange(1000) / 40), fs_hz=10.0)
    beats = aligned(np.arange(5.0, 90, 4), window_ms=(-2000, 3000), fs_hz=10.0)
    assert_allclose(score(run, breathing, beats, window_ms=(-1500, 2500))["s_index"], 1, atol=0.02)


@pytest.mark.parametrize(
    "setting", [{"lead": "V9"}, {"template_range_s": (100, 200)}, {"window_ms": (500, 600)}]
)
def test_a_setting_that_does_not_fit_the_record_is_named(run, setting):
    with pytest.raises(RecordError, match=f"scores.{next(iter(setting))}"):
        score(run, filtered(ROWER.ecg[:9000]), aligned(ROWER.beat_times_s[:8]), **setting)
