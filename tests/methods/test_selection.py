import numpy as np
import pytest
import wfdb
from heartbeats import ecg, sinus_times
from hypothesis import given, settings
from hypothesis import strategies as st

from beatstack import detect_qrs
from beatstack.errors import RecordError
from beatstack.methods.beats.selection import REASONS, select_beats
from beatstack.methods.filters import band_limit
from beatstack.methods.stretches import clipped, flat

FS = 360
TIMES = sinus_times(90)
INDEX = np.arange(len(TIMES))


def select(leads, times_s=TIMES, fs_hz=FS, **options):
    windows = {"span_s": (-0.3, 0.45), "core_s": (-0.1, 0.1)}
    return select_beats(leads, fs_hz, np.multiply(times_s, fs_hz), **windows, **options)


def left_out(*arguments, **options):
    reasons = select(*arguments, **options).reason
    return {int(beat): REASONS[reasons[beat]] for beat in np.flatnonzero(reasons)}


@pytest.mark.parametrize("fs_hz", [125, 360, 4000])
def test_like_beats_are_kept_and_marked_at_their_peak(fs_hz):
    rough = TIMES + np.random.default_rng(0).uniform(-0.02, 0.02, len(TIMES))
    chosen = select(ecg(TIMES, 90, fs_hz), rough, fs_hz)
    assert not chosen.reason.any()
    np.testing.assert_allclose(chosen.fiducials / fs_hz, TIMES, atol=0.003 + 0.5 / fs_hz)


@pytest.mark.parametrize("shape_class", [0, 1])
def test_bigeminy_keeps_the_sinus_beats_unless_the_other_class_is_chosen(shape_class):
    early = INDEX % 2 == 0
    times = TIMES - 0.2 * early
    chosen = select(
        ecg(times, 90, shapes=np.where(early, "V", "N")), times, shape_class=shape_class
    )
    np.testing.assert_array_equal(chosen.reason == 0, early == shape_class)


@pytest.mark.parametrize("shape", ["paced", "block", "V"])
@pytest.mark.parametrize("change_s", [40, 50])
def test_after_a_change_of_shape_only_the_commoner_is_kept(shape, change_s):
    later = change_s < TIMES
    chosen = select(ecg(TIMES, 90, shapes=np.where(later, shape, "N")))
    np.testing.assert_array_equal(chosen.reason == 0, later == (change_s < 45))


def test_each_fault_costs_only_its_beat_and_gives_its_reason():
    times = np.concatenate([[0.02], TIMES[1:], [89.98]])
    times[30] -= 0.28
    leads = ecg(times, 90, shapes=np.where(np.arange(len(times)) == 20, "V", "N"))
    at = np.round(times * FS).astype(int)
    leads[:, at[10] + 20] = np.nan
    leads[:, at[40] + 50 : at[40] + 120] += np.random.default_rng(1).normal(0, 0.5, 70)
    stretches = {"unusable": [(at[50], at[50] + 9)], "clipped": [(at[60], at[60] + 9)]}
    found = left_out(leads, times, **stretches)
    assert found.pop(29, "noisy") == "noisy"  # its T wave meets the early beat
    assert found == {
        0: "edge",
        10: "gap",
        20: "other_shape",
        30: "premature",
        40: "noisy",
        50: "unusable",
        60: "clipped",
        len(times) - 1: "edge",
    }


@pytest.mark.parametrize("lead", [0, 1])
@pytest.mark.parametrize("fault", ["gap", "clipped", "noisy"])
@pytest.mark.parametrize("stop_s", [25, 75])
def test_a_fault_in_one_lead_costs_that_lead_alone(lead, fault, stop_s):
    ectopic = INDEX % 9 == 4
    leads = ecg(TIMES, 90, shapes=np.where(ectopic, "V", "N"))
    whole = select(leads)
    stop_s = min(stop_s, 50) if fault == "clipped" else stop_s  # beyond half, they are kept
    part, options = slice(15 * FS, stop_s * FS), {}
    if fault == "clipped":
        options = {"clipped": [(part.start, part.stop)], "clipped_lead": [lead]}
    else:
        noise = np.random.default_rng(3).normal(0, 1, part.stop - part.start)
        leads[lead, part] += noise if fault == "noisy" else np.nan
    chosen = select(leads, **options)
    np.testing.assert_array_equal(chosen.lead_reason[:, 1 - lead] == 0, ~ectopic)
    np.testing.assert_allclose(chosen.fiducials[~ectopic], whole.fiducials[~ectopic], atol=2)
    inside, outside = (TIMES > 15.5) & (stop_s - 0.5 > TIMES), (TIMES < 14) | (stop_s + 1 < TIMES)
    assert (chosen.lead_reason[inside & ~ectopic, lead] == REASONS.index(fault)).all()
    assert not chosen.lead_reason[outside & ~ectopic].any()


def test_leads_that_take_turns_lose_no_beat_between_them():
    leads = ecg(TIMES, 90)
    leads[0, 46 * FS :] = leads[1, : 44 * FS] = np.nan
    assert left_out(leads) == {}


@pytest.mark.parametrize("fs_hz", [80, 90, 100, 128])
def test_where_the_samples_fall_in_a_beat_splits_no_class(fs_hz):
    times = TIMES + np.random.default_rng(4).uniform(0, 0.02, len(TIMES))
    ectopic = INDEX % 9 == 4
    chosen = select(ecg(times, 90, fs_hz, np.where(ectopic, "V", "N")), times, fs_hz)
    np.testing.assert_array_equal(chosen.reason[1:-1] == 0, ~ectopic[1:-1])


@pytest.mark.parametrize("dead", [np.nan, 0])
def test_a_dead_lead_costs_no_beat(dead):
    leads = ecg(TIMES, 90)
    leads[0] = dead
    assert left_out(leads) == {}


def test_an_irregular_rhythm_is_not_taken_for_premature_beats():
    times = np.cumsum(np.random.default_rng(2).uniform(0.55, 1.1, 100))
    assert len(left_out(ecg(times, times[-1] + 1), times)) < 10


@settings(max_examples=15)
@given(st.floats(-9, 6), st.sampled_from([-1, 1]), st.integers(0, 50))
def test_scale_polarity_and_shift_change_no_choice(exponent, sign, shift):
    leads = ecg(TIMES, 90, shapes=np.where(INDEX % 7 == 3, "V", "N"))
    plain = select(leads)
    changed = select(sign * 10**exponent * leads[:, shift:], TIMES - shift / FS)
    np.testing.assert_array_equal(changed.reason, plain.reason)
    kept = plain.reason == 0
    np.testing.assert_array_equal(changed.fiducials[kept] + shift, plain.fiducials[kept])


@pytest.mark.parametrize("count", [0, 1, 2])
def test_very_few_beats_are_kept(count):
    assert select(ecg(TIMES[:count], 5), TIMES[:count]).reason.tolist() == [0] * count


def test_a_class_that_does_not_exist_is_refused():
    with pytest.raises(RecordError, match="no shape class 3"):
        select(ecg(TIMES, 90), shape_class=3)


def test_clipping_is_found_and_a_rounded_peak_is_not():
    leads = np.round(ecg(TIMES, 90, gains=np.where(INDEX == 9, 3, 1)) * 200) / 200
    assert clipped(leads, FS).size == 0
    np.testing.assert_allclose(clipped(leads.clip(max=2), FS) / FS, [[TIMES[9]] * 2], atol=0.015)


def test_clipping_under_later_noise_is_found_and_a_sine_or_a_baseline_is_not():
    rng = np.random.default_rng(5)
    lead = ecg(TIMES, 90)[0]
    rails = clipped(np.abs(lead).clip(max=0.7) + rng.normal(0, 3e-4, len(lead)), FS) / FS
    np.testing.assert_allclose(rails.mean(axis=1), TIMES, atol=0.01)
    sine = np.sin(np.arange(len(lead)) / 50)
    for smooth in (sine, sine.clip(0) ** 8):
        assert clipped(smooth + rng.normal(0, 3e-4, len(lead)), FS).size == 0


def test_a_flat_stretch_counts_from_two_seconds():
    lead = ecg(TIMES, 90)[0]
    lead[1000:1719] = lead[5003:5723] = 0
    assert flat(lead, FS).tolist() == [[5003, 5723]]


@pytest.mark.parametrize("gap", [False, True])
def test_a_run_of_broad_beats_is_no_noise_and_joins_no_normal_beats(data, gap):
    """In V2 of this record the paced beats are hardly ever flat, and the normal ones are."""
    path = str(data / "mitdb/102")
    record, labels = wfdb.rdrecord(path, sampto=43_200), wfdb.rdann(path, "atr", sampto=43_200)
    leads = band_limit(record.p_signal.T, 360, highpass_hz=0.5, lowpass_hz=None)
    if gap:
        leads[:, 20_000:20_180] = np.nan
    found = detect_qrs(leads, 360)
    chosen = select_beats(leads, 360, found, span_s=(-0.3, 0.45), core_s=(-0.1, 0.1))
    kept = chosen.reason == 0
    symbols = np.array(labels.symbol)[np.abs(found[kept, None] - labels.sample).argmin(axis=1)]
    assert kept.sum() > 90 and "N" not in symbols
    assert np.mean(chosen.lead_reason[kept, 1] == 0) > 0.95
