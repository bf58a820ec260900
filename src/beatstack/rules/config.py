"""From Snakemake's `config` to the settings."""

from difflib import get_close_matches
from typing import Any

from beatstack.chain.settings import Settings
from beatstack.chain.settings.config import load_settings, plain
from beatstack.chain.stages import WORKFLOW
from beatstack.rules.engine import Engine


def read_settings(engine: Engine, config: dict[str, Any]) -> Settings:
    if not engine.imported:  # read again as text, with paths that count from each file's folder
        files, values = engine.config_files()
        return load_settings([WORKFLOW / "config.yaml", *files], values)
    if "beatstack" in config:
        return load_settings([], plain(config["beatstack"] or {}))
    # All but the importing workflow's own keys. One that is nearly ours is refused as misspelt.
    theirs, names = engine.outermost_config(), Settings.model_fields
    ours = [k for k in config if k not in theirs or get_close_matches(str(k), names, cutoff=0.85)]
    return load_settings([], {key: plain(config[key]) for key in ours})
