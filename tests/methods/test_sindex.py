import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import hilbert

from beatstack import s_index
from beatstack.methods import simulate, sindex
from beatstack.methods.embedding import embed, false_neighbours, first_zero
from beatstack.studies.celka_index import two_tones

BEAT = simulate.mcsharry(np.array([1.0, 2.0]), 3)[700:1300]
gains = st.builds(lambda sign, power: sign * 10**power, st.sampled_from([-1, 1]), st.floats(-9, 9))


def noise(*shape):
    return np.random.default_rng(0).standard_normal(shape)


def synchrony(rows):
    shares = np.linalg.eigvalsh(np.corrcoef(rows)) / len(rows)
    return 1 + shares @ np.log(shares) / np.log(len(rows))


@given(gains, gains, st.floats(-100, 100))
def test_gain_polarity_and_offset_do_not_matter(own, other, offset):
    noisy = BEAT + 0.1 * noise(600)
    assert s_index(own * (noisy + offset), other * BEAT) == pytest.approx(s_index(noisy, BEAT))


@given(st.floats(-np.pi, np.pi))
def test_a_beat_turned_by_any_phase_scores_one(phase):
    assert s_index(np.real(hilbert(BEAT) * np.exp(1j * phase)), BEAT) == pytest.approx(1)


@pytest.mark.parametrize("phase", np.linspace(0, np.pi / 2, 5))
def test_the_papers_signals_at_20_db_score_as_theory_says_at_every_phase(phase):
    template = two_tones(0)
    noisy = two_tones(phase) + 0.1 * template.std() * noise(20, 600)
    shares = (1 + np.array([1, -1]) * np.sqrt(100 / 101)) / 2
    ours = np.mean([s_index(beat, template) for beat in noisy])
    assert ours == pytest.approx(1 + shares @ np.log2(shares), abs=0.003)


@pytest.mark.parametrize("gain", [0.1, 1, 10])
def test_pure_noise_of_any_size_scores_near_zero(gain):
    assert sindex.s_indices(gain * noise(50, 600), BEAT).modified.mean() < 0.01


def test_both_indices_equal_a_slow_search_over_phases_and_eigenvalues():
    beats = np.real(hilbert(BEAT) * np.exp(0.7j)) + 0.1 * noise(4, 600)
    scores = sindex.s_indices(beats, BEAT)
    pairs = [slice(scores.lag, None), slice(-scores.lag)]
    for beat, modified, carmeli in zip(beats, scores.modified, scores.carmeli, strict=True):
        slow = []
        for part in pairs:
            turns = np.real(np.exp(1j * np.linspace(0, np.pi, 500))[:, None] * hilbert(BEAT)[part])
            slow.append(max(synchrony([beat[part], turned]) for turned in turns))
        assert modified == pytest.approx(np.mean(slow), abs=1e-4)
        assert carmeli == pytest.approx(synchrony([x[p] for x in (beat, BEAT) for p in pairs]))


@pytest.mark.parametrize("convert", [np.ndarray.tolist, np.int16, np.float32])
def test_any_kind_of_array_gives_the_same_float(convert):
    beat, template = np.rint(20_000 * (BEAT + 0.05 * noise(600))), np.rint(20_000 * BEAT)
    ours = s_index(convert(beat), convert(template))
    assert type(ours) is float
    assert ours == s_index(beat, template)


@pytest.mark.parametrize(
    "bad", [np.zeros(600), np.full(600, 0.1), np.r_[BEAT[1:], np.nan], np.r_[np.inf, BEAT[1:]]]
)
def test_a_flat_or_broken_signal_has_no_score(bad):
    assert np.isnan([s_index(bad, BEAT), s_index(BEAT, bad)]).all()


@pytest.mark.parametrize(
    "pair", [(BEAT[1:], BEAT), ([BEAT], BEAT), (BEAT, [BEAT]), ([], []), (BEAT * 1j, BEAT)]
)
def test_bad_shapes_and_types_are_refused(pair):
    with pytest.raises(ValueError, match="beat"):
        s_index(*pair)


def test_the_template_takes_quiet_beats_of_the_usual_shape():
    spread = np.repeat([0.2, 0.01, 0.2, 0.0], [30, 20, 30, 10])[:, None]
    beats = BEAT + spread * noise(90, 600)
    beats[80:], beats[31, 5] = np.hanning(600), np.nan
    assert set(sindex.quietest(beats)) <= set(range(30, 50)) - {31}
    assert set(sindex.quietest(beats, np.arange(90) < 30)) <= set(range(30))


def test_a_beat_of_the_template_is_not_scored_against_itself():
    beats, members = noise(6, 600), np.arange(2)
    assert sindex.scorer(beats, members)(beats).modified.max() < 0.02


def test_embedding_gives_delayed_copies():
    assert_array_equal(embed(np.arange(7), 3, 2), [[4, 5, 6], [2, 3, 4], [0, 1, 2]])


def test_the_lag_of_a_tone_is_a_quarter_period():
    assert_allclose(first_zero(np.sin(2 * np.pi * np.arange(4000) / 98)), 98 / 4, atol=0.51)


def test_a_tone_needs_two_dimensions_and_noise_more():
    tone = np.sin(np.arange(600) / 7.3)
    assert false_neighbours(tone, 1, 11) > 0.2
    assert false_neighbours(tone, 2, 11) == 0
    assert false_neighbours(noise(600), 2, 11) > 0.2
