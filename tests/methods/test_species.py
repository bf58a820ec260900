import pytest

from beatstack.chain.settings.config import for_species, load_settings
from beatstack.errors import UsageError
from beatstack.methods.species import species_of


def test_a_file_without_a_species_is_human_and_only_an_ecg_is_scaled():
    assert species_of({"waveform": "ecg"}).name == "human"
    assert species_of({"waveform": "ecg", "species": "rat"}).human_hz(1000) == 250
    assert species_of({"waveform": "evoked", "species": "rat"}).human_hz(1000) == 1000


def test_auto_follows_the_species_and_a_set_value_stands():
    rat = load_settings([], {"species": "Rat", "align.max_shift_ms": "7"})
    assert rat.species == "rat"
    assert rat.beats.shape_window_ms == (-25, 25)
    assert rat.filter.lowpass_hz == 1000
    assert rat.align.max_shift_ms == 7


def test_a_sheets_species_gives_what_the_setting_would():
    chosen = {"filter.lowpass_hz": "300"}
    run, mouse = load_settings([], chosen), load_settings([], chosen | {"species": "mouse"})
    changes = for_species(run, "mouse")
    for section in ("filter", "beats", "align", "scores"):
        assert getattr(run, section).model_copy(update=changes[section]) == getattr(mouse, section)
    assert for_species(run, "human") == {}


def test_a_window_that_cannot_serve_a_sheets_species_is_refused():
    with pytest.raises(UsageError, match=r"must lie inside.*sheet's mouse"):
        for_species(load_settings([], {"align.window_ms": "-80,80"}), "mouse")


def test_a_misspelt_species_is_named():
    with pytest.raises(UsageError, match="the nearest is mouse"):
        load_settings([], {"species": "mous"})
