"""Which files below a folder are recordings, and which files make up each."""

import os
import re
import zipfile
import zlib
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path

from beatstack.errors import RecordError, UsageError
from beatstack.records.files import decoded, portable
from beatstack.records.readers.formats import (
    DELIMITED,
    MAYBE_TEXT,
    SUFFIXES,
    TEXT,
    Format,
    format_of,
)
from beatstack.records.readers.further_files import (
    HEADERS,
    SIDECARS,
    is_bids_table,
    part_names,
    parts,
    sidecars,
)
from beatstack.records.readers.text.decoding import read_start
from beatstack.records.readers.wfdb.header import records_in

# What a run writes in its folder, apart from the folders of stages that are newer than this list.
RESULTS = {
    *("signals", "filtered", "denoised", "beats", "aligned", "averaged", "adaptive", "scores"),
    *("late_potentials", "studies", "report", "workflow", "logs", "ro-crate-metadata.json"),
    *("summary.csv", "summary.nc", "methods.csv", "passed_over.csv", "config.resolved.yaml"),
    *("measures", "measures.csv", "waveforms.nc"),
}
_PAPERWORK = re.compile(
    r"(readme|licen[cs]e|copying|changelog|(sha\d+|md5)sums)\b|(records|annotators)(\.txt)?$", re.I
)
_NUMBERS = re.compile(r"(?<![^\s,;|\"'])[-+−]?\.?\d[-+\d.:eETZ/]*(?![^\s,;|\"'])|\bnan\b", re.I)
_WORDS = re.compile(r"[^\s,;|\"']+")
_LISTS = re.compile(r"\b(record|path|file|filename|subject|participant|patient|id)(_?id)?\b", re.I)
_SIGNALS = re.compile(r"e[ckme]g|\btime|\blead", re.I)
_A_LIST = "a list of subjects or files, not a recording"
_HEAD_BYTES = (1 << 13, 1 << 18)
_FEWEST_SHEET_BYTES = 1 << 15  # about 600 rows of one number
_DERIVED_FIF = re.compile(r"[-_](ave|epo|cov|eve|fwd|inv|ica|trans|src|bem|sol|proj|annot)\.fif")


@dataclass
class Found:
    records: list[tuple[str, Path]] = field(default_factory=list)
    passed_over: list[tuple[Path, str]] = field(default_factory=list)
    results: Collection[str] = ()  # the names in a results folder that are no recordings


def find_recordings(path: Path, results: Collection[str] = RESULTS) -> Found:
    """The recordings in a folder, to any depth, or the one that `path` names.

    In a results folder, whatever has one of the names `results` is no recording.
    """
    found = Found(results=results)
    if path.is_dir():
        _search(path, "", {path.resolve()}, found)
        found.records.sort(key=lambda record: record[0])
    elif (main := main_file(path)).is_file():
        found.records.append((portable(_split(main.name)[0]), main))
    else:
        raise UsageError(f"{path} is neither a file, a folder nor a WFDB record.")
    return found


def main_file(path: Path) -> Path:
    """The file that stands for a record given by another of its files, or without `.hea`."""
    if path.suffix.lower() == ".hea" or not path.name:
        return path
    if not path.is_file():
        header = path.with_name(f"{path.name}.hea")
        return header if header.is_file() else path
    for suffix in HEADERS:
        header = path.with_suffix(suffix)
        usual = (path.suffix, suffix) == (".dat", ".hea")  # even if the header is corrupt
        if header.is_file() and (usual or path in parts(header)):
            return header
    return path


def files_of(path: Path, annotations: str | None) -> list[Path]:
    """Every file whose bytes, or whose absence, can affect how `path` is read."""
    path = main_file(path)
    files = [path, *parts(path)]
    for segment in [file for file in files[1:] if file.suffix == ".hea"]:
        files += parts(segment)
    if annotations and path.suffix.lower() == ".hea":
        files.append(path.with_suffix(f".{annotations}"))
    elif annotations and format_of(path).module == "edf":
        files.append(path.with_name(f"{path.name}.{annotations}"))
    files += [file for ending in SIDECARS for file in sidecars(path, ending)]
    return list(dict.fromkeys(files))


def listed_records(folder: Path) -> list[str]:
    """The lines of a database's RECORDS file, if the folder has one."""
    try:
        return records_in(decoded((folder / "RECORDS").read_bytes()))
    except OSError:
        return []


def _split(name: str) -> tuple[str, str]:
    """Stem and lower-case extension, with `.gz` set aside."""
    stem, dot, extension = re.sub(r"(?i)\.gz\Z", "", name).rpartition(".")
    return (stem, f".{extension.lower()}") if dot else (extension, "")


def _search(folder: Path, prefix: str, seen: set[Path], found: Found) -> None:
    try:
        with os.scandir(folder) as listing:
            entries = sorted(listing, key=lambda entry: entry.name)
    except OSError as error:
        found.passed_over.append((folder, f"cannot be listed: {error.strerror}"))
        return
    names = {entry.name for entry in entries}
    entries = [entry for entry in entries if not entry.name.startswith((".", "~$"))]
    if ".beatstack" in names or {"config.resolved.yaml", "summary.nc"} <= names:
        entries = [entry for entry in entries if entry.name not in found.results]
        if prefix:
            # Not listed otherwise, or a run would differ by where its results lie.
            if entries:
                found.passed_over.append((folder, "holds results; name it to read its other files"))
            return
    files, folders = {}, []
    for entry in entries:
        try:
            if entry.is_dir():
                folders.append(entry)
            elif entry.is_file() or entry.is_symlink():  # a broken link fails as a record
                files[entry.name] = entry.path
        except OSError as error:
            found.passed_over.append((Path(entry.path), f"cannot be opened: {error.strerror}"))
    _sort_files(folder, files, prefix, found)
    # Real folders come first, so that a link to one does not take its name.
    for entry in sorted(folders, key=lambda entry: entry.is_symlink()):
        if (real := Path(entry.path).resolve()) in seen:
            found.passed_over.append((Path(entry.path), "a folder that is searched already"))
        else:
            seen.add(real)
            _search(Path(entry.path), f"{prefix}{portable(entry.name)}/", seen, found)


def _sort_files(folder: Path, files: dict[str, str], prefix: str, found: Found) -> None:
    owned = {part for name in files for part in part_names(files[name]) if part != name}
    labelled = {name[:-4] for name in files if name.lower().endswith(".hea")}
    labelled |= {name for name in files if name.lower().endswith((".edf", ".bdf", ".rec"))}
    # In a database, only a header or an EDF file is a recording without RECORDS saying so.
    listed = set(listed_records(folder)) if "RECORDS" in files else None
    records = []
    for name in files:
        stem, extension = _split(name)
        is_annotations = stem in labelled and extension not in SUFFIXES and extension not in TEXT
        if name in owned or is_annotations:
            continue
        kind = format_of(files[name])
        reason = _why_not(folder, name, extension, kind)
        unlisted = listed and not {name, stem} & listed
        if not reason and unlisted and kind.module not in ("wfdb.reader", "edf"):
            reason = "not in the database's RECORDS; name it to read it"
        if reason:
            found.passed_over.append((folder / name, reason))
        else:
            records.append((portable(stem), name, kind.basic))
    # A device's file beside its export is one recording, and the export needs no extra.
    exports = {stem.casefold(): name for stem, name, basic in records if basic}
    kept = []
    for stem, name, basic in records:
        if basic or stem.casefold() not in exports:
            kept.append((stem, name))
        else:
            reason = f"{exports[stem.casefold()]} is read in its place; name it to read it"
            found.passed_over.append((folder / name, reason))
    stems = Counter(stem.casefold() for stem, _ in kept)
    for stem, name in kept:
        record = stem if stems[stem.casefold()] == 1 else portable(name)
        found.records.append((prefix + record, folder / name))


def _why_not(folder: Path, name: str, extension: str, kind: Format) -> str:
    """Why a file is no recording, or nothing. A damaged recording counts, and fails later."""
    if "_layout.hea" in name:
        return "the layout of a WFDB record that is not here"
    if is_bids_table(name):
        return "a BIDS table that describes recordings"
    if _DERIVED_FIF.search(name):
        return "a FIF file that holds no continuous recording"
    if not kind.module and extension not in TEXT:
        return f"{kind.name}, which beatstack does not read"
    if kind.module == "laboratory.excel":
        return _why_no_workbook(folder / name)
    if kind is not DELIMITED:
        return ""
    if _PAPERWORK.match(name):
        return "a description or index, not a recording"
    if extension not in TEXT | MAYBE_TEXT:
        return "not a format that beatstack reads"
    for n_bytes in _HEAD_BYTES:  # the second look is for long preambles and wide tables
        try:
            text, _ = read_start(folder / name, n_bytes)
        except (RecordError, OSError):
            return "binary data that no WFDB header names" if extension in MAYBE_TEXT else ""
        reason = _why_no_table(text, extension)
        if not reason:
            break
    return reason


def _why_no_workbook(path: Path) -> str:
    """Most workbooks in a study's folder are lists. Their first words and their size tell."""
    try:
        with zipfile.ZipFile(path) as book:
            sheets = [part for part in book.infolist() if "worksheets/sheet" in part.filename]
            texts = [part for part in book.infolist() if "sharedStrings" in part.filename]
            start = b"".join(book.open(part).read(_HEAD_BYTES[0]) for part in texts + sheets[:1])
    except (zipfile.BadZipFile, zlib.error, OSError, RuntimeError, EOFError):
        return ""
    top = " ".join(re.findall(r"<t(?: [^>]*)?>([^<]*)", decoded(start))[:30])
    short = all(sheet.file_size < _FEWEST_SHEET_BYTES for sheet in sheets)
    return _A_LIST if short or (_LISTS.search(top) and not _SIGNALS.search(top)) else ""


def _why_no_table(text: str, extension: str) -> str:
    lines = [line for line in text.split("\n") if line.strip(" \t,;|\"'")]
    if not lines:
        return "empty" if extension == ".txt" else ""
    top = " ".join(lines[:3]).lower()
    if {"record", "path"} <= set(_WORDS.findall(top)) or re.match(r"\W*record\W*[,;\t]", top):
        return "a sample sheet or list of records; to use a sheet, set sample_sheet"
    if re.match(r"\W*(onset\W+duration|participant_id)\b", top):
        return "a list of events or subjects, not a recording"
    if len(lines) < 200 and _LISTS.search(lines[0]) and not _SIGNALS.search(top):
        return _A_LIST
    sample = [line[:200] for line in lines[len(lines) // 2 :: len(lines) // 16 + 1]]
    last = [(len(_NUMBERS.findall(line)), len(_WORDS.findall(line))) for line in sample]
    share = 4 if extension == ".txt" or not _SIGNALS.search(top) else 20  # .txt may be prose
    numeric = sum(numbers > 0 and share * numbers >= words for numbers, words in last)
    if 2 * numeric >= len(last) and (len(lines) > 20 or extension != ".txt"):
        return ""
    if len(lines) <= 20 and _SIGNALS.search(top) and (extension != ".txt" or numeric > 2):
        return ""
    return "text without columns of numbers"
