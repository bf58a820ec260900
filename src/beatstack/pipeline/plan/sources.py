"""The records of a run: from files, folders, PhysioNet, a sample sheet or the demo."""

import os
from collections import Counter
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from beatstack.chain.settings import Section, Settings
from beatstack.chain.settings.config import for_species
from beatstack.chain.stages import stages_of
from beatstack.errors import UsageError
from beatstack.records.discover import RESULTS, files_of, find_recordings, main_file
from beatstack.records.files import portable
from beatstack.records.physionet import list_records
from beatstack.records.sheet import Row, read_sheet

DEMO = ("demo:simulated_rower", "demo:simulated_xyz", "demo:mitdb_208_excerpt")


@dataclass
class Source:
    name: str
    path: str  # absolute; in the cache for a download; one of DEMO for the demo
    origin: str  # the input that it came from
    listed_as: str = ""  # its name in that input
    overrides: dict[str, dict[str, Any]] = field(default_factory=dict)  # by settings section
    columns: dict[str, str] = field(default_factory=dict)  # from the sample sheet
    excluded: str = ""
    species: str = ""  # where the sample sheet gives one
    warning: str = ""  # about its row in the sample sheet

    @property
    def remote(self) -> bool:
        return self.origin.startswith("physionet:")

    def section(self, settings: Settings, name: str) -> Any:
        """A section of the settings, as it applies to this record."""
        shared = getattr(settings, name) if name else Section()
        own = self.overrides.get(name)
        return shared.model_validate(shared.model_dump() | own) if own else shared

    def files(self, settings: Settings) -> list[Path]:
        if self.path in DEMO:
            return []
        return files_of(Path(self.path), self.section(settings, "input").annotations)


def result_names() -> set[str]:
    """Every name that a run may write in its folder."""
    return RESULTS | {stage.folder for stage in stages_of().values()}


def cache_folder(settings: Settings) -> Path:
    shared = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return Path(settings.download.cache or shared / "beatstack")


def find_sources(settings: Settings) -> tuple[list[Source], list[tuple[str, str]]]:
    """The records, sorted by name, and the files that were passed over with the reason."""
    passed_over: list[tuple[str, str]] = []
    found: dict[str, Source] = {}
    is_demo = not settings.inputs and not settings.sample_sheet
    for origin in DEMO if is_demo else settings.inputs:
        for source in expand(origin, settings, passed_over):
            found.setdefault(source.path, source)
    sources = _name_apart(list(found.values()))
    if settings.sample_sheet:
        sources = _apply_sheet(Path(settings.sample_sheet), sources, settings)
    # Compared without case, since many filesystems would give the two one file.
    for name, count in Counter(source.name.casefold() for source in sources).items():
        if count > 1:
            paths = " and ".join(s.path for s in sources if s.name.casefold() == name)
            raise UsageError(f"{paths} would share the name {name}. Name them in a sample sheet.")
    if all(source.excluded for source in sources):
        raise UsageError(f"{settings.sample_sheet} leaves no record to process.")
    used = {source.path for source in sources} | {settings.sample_sheet}
    return sorted(sources, key=lambda s: s.name), [p for p in passed_over if p[0] not in used]


def expand(origin: str, settings: Settings, passed_over: list[tuple[str, str]]) -> list[Source]:
    """The records of one input."""
    if origin in DEMO:
        source = Source(origin.removeprefix("demo:"), origin, origin)
        # It has real muscle noise and no reference, so the default method would skip it.
        if origin == DEMO[2] and settings.denoise.method == "nlms":
            source.overrides = {"denoise": {"method": "ensemble"}}
        return [source]
    if origin.startswith("physionet:"):
        records = list_records(
            origin,
            base_url=settings.download.base_url,
            cache=cache_folder(settings),
            retries=settings.download.retries,
        )
    else:
        found = find_recordings(Path(origin), result_names())
        passed_over += [(str(path), reason) for path, reason in found.passed_over]
        records = found.records
    if not records:
        why = "".join(f"\n  {path}: {reason}" for path, reason in passed_over[-5:])
        raise UsageError(f"{origin} holds no recording in a format that beatstack reads.{why}")
    return [Source(name, str(path), origin, name) for name, path in records]


def _name_apart(sources: list[Source]) -> list[Source]:
    """Where two inputs give one name, keep the extension, or else add the folders above."""
    groups: dict[str, list[Source]] = {}
    for source in sources:
        groups.setdefault(source.name.casefold(), []).append(source)
    for group in groups.values():
        if len(group) == 1:
            continue
        paths = [Path(source.path) for source in group]
        common = os.path.commonpath([path.parent for path in paths])
        plain = len({path.with_suffix("") for path in paths}) == len(paths)
        for source, path in zip(group, paths, strict=True):
            below = (path.with_suffix("") if plain else path).relative_to(common)
            source.name = "/".join(map(portable, below.parts))
    return sources


def _apply_sheet(sheet: Path, found: list[Source], settings: Settings) -> list[Source]:
    by_name = {source.name: source for source in found}
    if settings.path_column:  # a database's table may leave out the folders of a name
        by_name = {name.rpartition("/")[2]: source for name, source in by_name.items()} | by_name
    table = read_sheet(sheet, settings.path_column)
    rows = [_from_row(row, sheet, by_name, settings) for row in table]
    listed = {source.path for source in rows}
    return rows + [source for source in found if source.path not in listed]


def _from_row(row: Row, sheet: Path, by_name: dict[str, Source], settings: Settings) -> Source:
    if row.listed_as in by_name:
        source = by_name[row.listed_as]
    elif row.path.startswith("physionet:"):
        source, *others = expand(row.path, settings, [])
        if others:
            raise UsageError(f"{sheet}: {row.path} is more than one record. Give each a row.")
    elif row.path:
        # A missing file fails its record alone, when it is read.
        source = Source(row.record, str(main_file(Path(row.path))), str(sheet))
    elif row.record in by_name:
        source = by_name[row.record]
    elif row.exclude:
        source = Source(row.record, "", str(sheet))
    else:
        nearest = get_close_matches(row.record, by_name, n=1)
        hint = f" Did you mean {nearest[0]}?" if nearest else ""
        raise UsageError(f"{sheet}: {row.record} has no path and is not among the inputs.{hint}")
    overrides = for_species(settings, row.species) if row.species else {}
    if row.input:
        overrides.setdefault("input", {}).update(row.input)
    if row.phases:
        for section in ("average", "scores"):
            overrides.setdefault(section, {})["phases"] = row.phases
    return replace(
        source,
        name=row.record,
        overrides=overrides,
        columns=row.columns,
        excluded=row.exclude,
        species=row.species,
        warning=row.warning,
    )
