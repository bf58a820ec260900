import re
import tomllib
from pathlib import Path

import pytest
import yaml
from pydantic import create_model
from readers_of_settings import reads, settings_read
from running import CHECKOUT, beatstack

from beatstack.chain.settings import Section, Settings, config
from beatstack.chain.settings.config import keys, load_settings, read_config, resolved
from beatstack.errors import UsageError
from beatstack.records import store

STORED = Path(__file__).with_name("stored")


def flat(layer, prefix=""):
    for name, value in layer.items():
        nested = isinstance(value, dict) and f"{prefix}{name}" not in keys()
        yield from flat(value, f"{prefix}{name}.") if nested else [(f"{prefix}{name}", value)]


def test_config_yaml_lists_every_setting_at_its_default():
    assert dict(flat(read_config(CHECKOUT / "config.yaml"))).keys() == set(keys())
    assert load_settings([CHECKOUT / "config.yaml"]) == load_settings()


@pytest.mark.parametrize("key", list(keys()))
def test_each_setting_is_documented_and_used(key):
    assert f"| `{key}` |" in (CHECKOUT / "docs/settings.md").read_text(encoding="utf-8")
    assert key in settings_read() or key == "format_version"  # which its own validation reads


def test_a_setting_is_not_used_by_a_namesake():
    code = """
def stage(settings: Studies, array, options: Input):
    own = array.settings.report
    return array.size, settings.seed, options.units, own.records, "names"
"""
    assert set(reads(code)) == {"report", "studies.seed", "input.units", "report.records"}


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"denoise.muu": "0.1"}, "no setting denoise.muu. Did you mean denoise.mu?"),
        ({"sampling_rate": "250"}, "Did you mean input.sampling_rate?"),
        ({"align.methods": "woddy"}, "the nearest is woody"),
        ({"denoise.mu": "-1"}, "denoise.mu is '-1', but it should be greater than 0"),
        ({"denoise.mu": "nan"}, "denoise.mu"),
        ({"filter": "3"}, "filter is a section"),
        ({"filter.highpass_hz": "300"}, "must be below lowpass_hz"),
        ({"align.window_ms": ["-900", "0"]}, "must lie inside beats.window_ms"),
        ({"align.window_ms": "-0.1,0.1"}, "the unit is ms"),
        ({"beats.labels": "N"}, "without beats.detector=events"),
        ({"late_potentials.leads": "x,x,z"}, "three different leads"),
        ({"inputs": [""]}, "is empty"),
        ({"format_version": "2"}, "format_version"),
    ],
)
def test_a_bad_setting_is_named_with_its_mend(overrides, message):
    with pytest.raises(UsageError, match=re.escape(message)):
        load_settings([], overrides)


def test_a_bad_setting_or_input_stops_the_command_before_it_writes(tmp_path):
    said = beatstack("run", "--set", "denoise.muu=1", cwd=tmp_path, status=2).stderr
    assert "denoise.mu?" in said
    assert "nowhere" in beatstack("run", "nowhere", cwd=tmp_path, status=2).stderr
    assert not list(tmp_path.iterdir())


def test_a_phase_can_be_set_by_its_dotted_key():
    settings = load_settings([], {"scores.phases.rest": "0,10", "scores.phases.work": "10,20"})
    assert settings.scores.phases == {"rest": (0, 10), "work": (10, 20)}


def test_names_that_look_like_numbers_stay_text(tmp_path):
    (tmp_path / "config.yaml").write_text("inputs: [04015]\nreport: {records: [00735, 1e3]}\n")
    settings = load_settings([tmp_path / "config.yaml"])
    assert settings.inputs == [str(tmp_path / "04015")]
    assert settings.report.records == ["00735", "1e3"]


def test_init_writes_the_defaults_and_never_overwrites(tmp_path):
    beatstack("init", tmp_path)
    assert load_settings([tmp_path / "config.yaml"]) == load_settings()
    (tmp_path / "config.yaml").write_text("batches: 2\n")
    beatstack("init", tmp_path, status=2)
    assert (tmp_path / "config.yaml").read_text() == "batches: 2\n"


@pytest.mark.parametrize("file", sorted(STORED.glob("config.*.yaml")), ids=lambda path: path.name)
def test_a_released_config_keeps_every_value(file):
    stored = dict(flat(yaml.safe_load(file.read_text())))
    assert len(stored) > 50
    assert dict(flat(resolved(load_settings([file])))).items() >= stored.items()


def test_a_released_result_opens_whole():
    dataset = store.read(STORED / "averaged.1.nc")
    assert dataset["average"].dims == ("method", "channel", "lag")
    assert list(dataset["channel"].values) == ["II", "V1"]
    assert dataset.attrs["settings"] == {"average": {"kind": "mean"}}
    assert 0.9 < float(dataset["average"][0, 0].max()) < 1.4


def test_the_pinned_requirements_are_those_of_the_lock_file():
    locked = tomllib.loads((CHECKOUT / "uv.lock").read_text())["package"]
    by_name = {}
    for package in locked:
        by_name.setdefault(package["name"], []).append(package)
    project = by_name["beatstack"][0]
    extras = project["optional-dependencies"]
    waiting, needed = project["dependencies"] + extras["slurm"] + extras["formats"], set()
    while waiting:
        wanted = waiting.pop()
        for package in by_name[wanted["name"]]:
            pin = f"{package['name']}=={package['version']}"
            waiting += [] if pin in needed else package.get("dependencies", [])
            needed.add(pin)
            for extra in wanted.get("extra", []):
                waiting += package["optional-dependencies"][extra]
    lines = (CHECKOUT / "envs/requirements.txt").read_text().splitlines()
    assert {line.split(" ")[0] for line in lines} == needed
    conda = yaml.safe_load((CHECKOUT / "envs/environment.yaml").read_text())
    assert conda["dependencies"][-1] == {"pip": lines}


def test_a_section_with_no_settings_may_stand_in_a_config(monkeypatch):
    monkeypatch.setattr(
        config, "Settings", create_model("More", __base__=Settings, hrv=(Section, Section()))
    )
    for empty in ({}, None):
        assert load_settings([], {"hrv": empty}).hrv == Section()
    with pytest.raises(UsageError, match=r"no setting hrv\.order"):
        load_settings([], {"hrv": {"order": 1}})


def test_batches_can_be_set_to_what_800000_records_get():
    assert load_settings([], {"batches": 1024}).batches == 1024
