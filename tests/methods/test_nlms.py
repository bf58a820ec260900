import inspect

import numpy as np
import padasip
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose, assert_array_equal

from beatstack import nlms

gains = st.builds(lambda sign, power: sign * 10**power, st.sampled_from([-1, 1]), st.floats(-6, 6))


def mixture(samples, references=1):
    """A tone, the tone in noise, and the noise's references."""
    sources = np.random.default_rng(0).standard_normal((references, samples))
    tone = np.sin(np.arange(samples) / 20)
    return tone, tone + np.convolve(sources.sum(axis=0), [0.7, 0.4, -0.2])[:samples], sources


def peer(primary, references, taps, mu, eps):
    history = np.hstack([sliding_window_view(np.pad(r, (taps - 1, 0)), taps) for r in references])
    canceller = padasip.filters.FilterNLMS(history.shape[1], mu, eps=eps, w="zeros")
    return canceller.run(primary, history)[1]


def test_the_signature_is_the_public_one():
    parameters = inspect.signature(nlms).parameters
    assert list(parameters) == ["primary", "reference", "taps", "mu", "eps"]
    assert [parameters[name].default for name in ("taps", "mu", "eps")] == [5, 0.0049, None]


@pytest.mark.parametrize(
    ("samples", "references", "taps", "mu", "eps"),
    [(40_000, 1, 5, 0.0049, 1e-3), (2000, 3, 4, 0.1, 2.0), (2000, 1, 1, 1.0, 0.5), (3, 1, 8, 1, 1)],
)
def test_it_equals_padasip(samples, references, taps, mu, eps):
    _, noisy, sources = mixture(samples, references)
    ours = nlms(noisy, sources, taps=taps, mu=mu, eps=eps)
    assert_allclose(ours, peer(noisy, sources, taps, mu, eps), atol=1e-12)


def test_the_default_regulariser_is_taps_times_the_variance():
    _, noisy, sources = mixture(2000)
    sources = 7 * sources + 3
    expected = peer(noisy, sources, 5, 0.0049, 5 * sources.var())
    assert_allclose(nlms(noisy, sources[0]), expected, atol=1e-12)


@given(gains, gains, gains)
def test_scale_and_polarity_of_any_channel_do_not_matter(own, first, second):
    _, noisy, sources = mixture(1000, 2)
    scaled = nlms(own * noisy, sources * [[first], [second]])
    assert_allclose(scaled / own, nlms(noisy, sources), atol=1e-9)


def test_two_references_remove_two_sources():
    tone, noisy, sources = mixture(40_000, 2)
    assert np.std((nlms(noisy, sources) - tone)[-5000:]) < 0.05
    assert np.std((nlms(noisy, sources[0]) - tone)[-5000:]) > 0.7


@pytest.mark.parametrize(
    ("convert", "dtype"),
    [
        (np.ndarray.tolist, np.float64),
        (np.int16, np.float64),
        (np.float32, np.float32),
        (lambda x: x.astype(">f8"), np.float64),
        (lambda x: np.repeat(x, 2)[::2], np.float64),
    ],
)
def test_any_kind_of_array_gives_the_same_numbers_and_stays_untouched(convert, dtype):
    _, noisy, (source,) = mixture(2000)
    noisy, source = np.rint(5000 * noisy), np.rint(5000 * source)
    arguments = convert(noisy), convert(source)
    cleaned = nlms(*arguments)
    assert cleaned.dtype == dtype
    assert_allclose(cleaned, nlms(noisy, source), rtol=1e-6)
    assert_array_equal(arguments, [noisy, source])


@pytest.mark.parametrize("hole", [np.nan, np.inf])
@pytest.mark.parametrize("eps", [None, 5.0])
def test_gaps_spoil_only_themselves(hole, eps):
    tone, noisy, (source,) = mixture(20_000)
    noisy[12_000:13_000], source[15_000:16_000] = hole, hole
    cleaned = nlms(noisy, source, eps=eps)
    assert_array_equal(np.isfinite(cleaned), np.isfinite(noisy))
    assert_array_equal(cleaned[15_000:16_000], noisy[15_000:16_000])
    for after in (slice(13_000, 13_200), slice(16_004, 16_200)):
        assert np.std(cleaned[after] - tone[after]) < 0.05


@pytest.mark.parametrize("level", [0.0, 0.1, np.nan])
def test_a_flat_reference_is_ignored(level):
    _, noisy, (source,) = mixture(1000)
    flat = np.full(1000, level)
    assert_array_equal(nlms(noisy, flat), noisy)
    assert_array_equal(nlms(noisy, [flat, source]), nlms(noisy, source))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"reference": np.ones(9)}, "one length"),
        ({"reference": np.ones((10, 2))}, r"\(references, samples\)"),
        ({"primary": np.ones((2, 10))}, r"primary must be \(samples,\)"),
        ({"primary": [], "reference": []}, "empty"),
        ({"primary": np.ones(10) * 1j}, "complex"),
        ({"taps": 0}, "taps"),
        ({"taps": 2.5}, "taps"),
        ({"mu": 2}, "mu"),
        ({"mu": np.nan}, "mu"),
        ({"eps": -1}, "eps"),
    ],
)
def test_bad_arguments_are_named(changes, message):
    with pytest.raises(ValueError, match=message):
        nlms(**{"primary": np.ones(10), "reference": np.arange(10)} | changes)
