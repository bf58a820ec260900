"""Turn config files and KEY=VALUE overrides into checked settings."""

from collections.abc import Iterator, Mapping, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import yaml
from pydantic import BaseModel, ValidationError

from beatstack.chain.settings import Settings, as_list
from beatstack.chain.settings.presets import PRESETS, preset
from beatstack.errors import UsageError
from beatstack.methods.alignment.table import METHODS
from beatstack.methods.species import SPECIES
from beatstack.records.files import located

_NULL = ("", "~", "null", "Null", "NULL")
_PATH_KEYS = ("inputs", "sample_sheet", "download.cache", "studies.waveform", "studies.noise")
_MAPS = ("scores.phases.", "measures.windows_ms.", "beats.conditions.")  # keyed by the user
# These decide where and how a run is done, and never what it gives.
_RUN_KEYS = {"output", "batches"}


class _TextLoader(yaml.BaseLoader):
    """Keeps scalars as text: YAML's own rules would read the record 04015 as 2061."""

    def construct_scalar(self, node: Any) -> Any:
        return None if node.value in _NULL and not node.style else node.value

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        seen = set()
        for key, _ in node.value:
            if str(key.value) in seen:
                raise yaml.YAMLError(f"line {key.start_mark.line + 1} repeats the key {key.value}")
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)


def keys(model: type[BaseModel] = Settings, prefix: str = "") -> Iterator[str]:
    """Every setting's dotted key."""
    for name, field in model.model_fields.items():
        if isinstance(field.annotation, type) and issubclass(field.annotation, BaseModel):
            yield from keys(field.annotation, f"{prefix}{name}.")
        elif prefix + name != "average.phases":
            yield prefix + name


def load_settings(files: Sequence[Path] = (), overrides: Mapping[str, Any] = {}) -> Settings:
    """The defaults, overlaid by each file in turn and then by `overrides`."""
    layers = [(read_config(file), str(file), file.absolute().parent) for file in files]
    values: dict[str, Any] = {}
    origin: dict[str, str] = {}
    for layer, name, folder in [*layers, (overrides, "the command line", Path.cwd())]:
        for key, value in _flatten(layer, name):
            if key.startswith(_MAPS):
                section, setting, own = key.split(".", 2)
                key = f"{section}.{setting}"
                value = (values.get(key) or {}) | {own: value}
            values[key] = _anchor(value, folder) if key in _PATH_KEYS else value
            origin[key] = name
    try:
        return Settings.model_validate(_nest(values))
    except ValidationError as error:
        raise UsageError("\n".join(_explain(fault, origin) for fault in error.errors())) from None


def read_config(file: Path) -> Mapping[str, Any]:
    try:
        content = yaml.load(file.read_bytes(), _TextLoader)
    except OSError as error:
        raise UsageError(
            f"{file}: {error.strerror}. `beatstack init` writes a config file to start from."
        ) from None
    except yaml.reader.ReaderError as error:
        raise UsageError(f"{file}: byte {error.position} is not UTF-8. Save it as UTF-8.") from None
    except yaml.YAMLError as error:
        raise UsageError(
            f"{file} is not valid YAML: {' '.join(str(error).split())}. "
            "Write each setting once, as `key: value`, indented with spaces."
        ) from None
    if not isinstance(content or {}, dict):
        raise UsageError(f"{file} must hold `key: value` lines, as `beatstack init` writes them.")
    return content or {}


def plain(value: Any) -> Any:
    """Undo what YAML has made of `off`, and what Python has of a path or an array."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return list(map(plain, value))
    if isinstance(value, Path):
        return str(value)
    return "off" if value is False else value


def parse_override(text: str) -> tuple[str, Any]:
    """Split the KEY=VALUE of `--set`. A value in brackets, braces or quotes is YAML."""
    key, equals, value = text.partition("=")
    if not equals:
        raise UsageError(f"--set {text}: write KEY=VALUE, such as denoise.mu=0.01.")
    if not value.startswith(("[", "{", "'", '"')):
        return key.strip(), None if value in _NULL else value
    try:
        return key.strip(), yaml.load(value, _TextLoader)
    except yaml.YAMLError:
        raise UsageError(f"--set {text}: a bracket or a quote is not closed.") from None


def resolved(settings: Settings) -> dict[str, Any]:
    """All that decides the results, with no `auto` left."""
    return settings.model_dump(mode="json", exclude=_RUN_KEYS)


def for_species(settings: Settings, species: str) -> dict[str, dict[str, Any]]:
    """What changes, by section, for a record of another species than the run's.

    A setting that stands at its preset follows the record's species. This goes by value and not by
    the word `auto`, so that a run's resolved config repeats the run.
    """
    values = settings.model_dump()
    usual, own = preset(settings.waveform, settings.species), preset(settings.waveform, species)
    changes: dict[str, dict[str, Any]] = {}
    for section, chosen in own.items():
        for name, value in chosen.items():
            is_preset = values[section][name] == usual[section][name]
            if is_preset and value != usual[section][name]:
                values[section][name] = value
                changes.setdefault(section, {})[name] = value
    try:
        Settings.model_validate(values | {"species": species})
    except ValidationError as error:
        causes = " ".join(_explain(fault, {}) for fault in error.errors())
        raise UsageError(
            f"{causes} This is for the sample sheet's {species}: leave the setting at auto, or "
            "run each species apart."
        ) from None
    return changes


def _flatten(layer: Mapping[str, Any], name: str, prefix: str = "") -> Iterator[tuple[str, Any]]:
    known = list(keys())
    for part, value in layer.items():
        key = f"{prefix}{part}"
        if key in known or key.startswith(_MAPS):
            yield key, value
        elif key not in Settings.model_fields:
            inner = next(iter(value), None) if isinstance(value, Mapping) else None
            key = f"{key}.{inner}" if inner else key
            raise UsageError(f"{name}: there is no setting {key}. Did you mean {_nearest(key)}?")
        elif isinstance(value, Mapping):
            yield from _flatten(value, name, f"{key}.")
        elif value is not None:
            own = ", ".join(other for other in known if other.startswith(f"{key}.")) or "none"
            raise UsageError(f"{name}: {key} is a section. Set one of its keys: {own}.")


def _nearest(key: str) -> str:
    known = list(keys())
    misplaced = [other for other in known if other.split(".")[-1] == key.split(".")[-1]]
    return get_close_matches(key, misplaced or known, n=1, cutoff=0)[0]


def _anchor(value: Any, folder: Path) -> Any:
    """Make paths absolute, so that they mean the same in every job and in a later run."""
    if isinstance(value, list):
        return [_anchor(item, folder) for item in value]
    if value == "":
        raise UsageError("An input or a path is empty. Write . for the current folder.")
    if not isinstance(value, str | int) or str(value).startswith(("physionet:", "demo:")):
        return value
    return located(str(value), folder)


def _nest(values: Mapping[str, Any]) -> dict[str, Any]:
    # A misspelt waveform or species is reported by the validation that follows.
    waveform, species = str(values.get("waveform")), str(values.get("species")).lower()
    auto = preset(
        waveform if waveform in PRESETS else "ecg", species if species in SPECIES else "human"
    )
    nested: dict[str, Any] = {section: dict(chosen) for section, chosen in auto.items()}
    for key, value in values.items():
        section, _, name = key.partition(".")
        if not name:
            nested[key] = value
        elif value != "auto" or name not in auto.get(section, {}):
            nested.setdefault(section, {})[name] = value
    # The preset's primary method gives way to a list of methods that leaves it out.
    methods = as_list(nested["align"].get("methods"))
    chosen = values.get("align.primary", "auto") != "auto"
    if methods and not chosen and nested["align"]["primary"] not in methods:
        usual = [name for name, method in METHODS.items() if method.default and name in methods]
        nested["align"]["primary"] = (usual or methods)[-1]
    return nested


def _explain(fault: Mapping[str, Any], origin: Mapping[str, str]) -> str:
    place = [str(part) for part in fault["loc"]]
    key = next((k for k in (".".join(place[:2]), *place[:1]) if k in set(keys())), None)
    cause = fault["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    if key is None:
        return f"Settings: {cause}."
    return f"{origin.get(key, 'Settings')}: {key} is {fault['input']!r}, but {cause}."
