"""`physionet:DB/VERSION[/RECORD]`: list a database's records, and fetch them into a cache."""

import hashlib
import re
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cache as remembered
from pathlib import Path
from urllib.parse import quote

from beatstack.errors import BeatstackError, RecordError, TransientError, UsageError
from beatstack.records.transfer import Absent, WrongBytes, download, has_sha256, save
from beatstack.records.wfdb_header import header_lines, named_files, stays_inside

_SPEC = re.compile(r"physionet:/*(\w[\w.-]*)/(\d[\w.-]*)(?:/(.*))?")
_SUMS = "SHA256SUMS.txt"
_MAX_DEPTH = 8


@dataclass(frozen=True)
class _Database:
    url: str
    folder: Path
    retries: int


def list_records(
    spec: str, *, base_url: str, cache: Path, retries: int, store: bool = True
) -> list[tuple[str, Path]]:
    """Each record's name, and where its header or EDF will lie. `store=False` writes nothing."""
    database, wanted = _locate(spec, base_url, cache, retries)
    try:
        records = _records(database, wanted, store)
    except TransientError as error:
        raise BeatstackError(f"{spec}: {error}") from error
    if not records:
        nearest = get_close_matches(wanted, _index(database, "RECORDS", store).split(), n=1)
        hint = f" Did you mean {nearest[0]}?" if nearest else ""
        raise UsageError(f"{spec}: the database's RECORDS lists no such record.{hint}")
    return [(name, database.folder / (file or name)) for name, file in records.items()]


def fetch_record(
    spec: str, name: str, *, base_url: str, cache: Path, retries: int, annotations: str | None
) -> list[Path]:
    """Bring what is missing of the record that `list_records` calls `name`; return its files."""
    database, wanted = _locate(spec, base_url, cache, retries)
    records = _records(database, wanted, True)
    if name not in records and len(records) != 1:
        raise RecordError(f"{spec} has no record {name}.")
    main = records[name] if name in records else next(iter(records.values()))
    if not main:
        raise RecordError(f"RECORDS lists a path that leaves the database's folder: {name}.")
    if main.endswith("/RECORDS"):
        raise Absent(f"{database.url}/{main} is not on the server, so its records are unknown.")
    files = [main]
    for file in files:  # a header adds its segments and signal files as the loop goes
        _fetch(database, file)
        if file.endswith(".hea"):
            folder = file[: file.rfind("/") + 1]
            for part in named_files(header_lines(database.folder / file)):
                if not stays_inside(part):
                    raise RecordError(f"{file} names a file outside its folder: {part}.")
                files += [folder + part] * (folder + part not in files)
    labels = f"{main.removesuffix('.hea')}.{annotations}"
    if annotations and labels in _sums(database):
        _fetch(database, labels)
        files.append(labels)
    return [database.folder / file for file in files]


def _locate(spec: str, base_url: str, cache: Path, retries: int) -> tuple[_Database, str]:
    match = _SPEC.fullmatch(spec)
    if not match or not stays_inside(match[3] or ""):
        raise UsageError(
            f"{spec} should be physionet:DATABASE/VERSION or physionet:DATABASE/VERSION/RECORD, "
            "such as physionet:mitdb/1.0.0/100. The version is on the database's page."
        )
    base = base_url.strip().rstrip("/")
    if not re.match(r"https?://[^/]", base):
        raise UsageError(f"download.base_url is {base_url!r}, but should begin with https://.")
    # Each server has a folder of its own, since two may hold different bytes under one name.
    folder = cache / hashlib.sha256(base.encode()).hexdigest()[:12] / match[1] / match[2]
    database = _Database(f"{base}/{match[1]}/{match[2]}", folder, retries)
    return database, _record_name((match[3] or "").rstrip("/"))


def _record_name(entry: str) -> str:
    return re.sub(r"\.(hea|edf|bdf)$", "", entry, flags=re.I)


@remembered
def _records(database: _Database, wanted: str, store: bool, folder: str = "") -> dict[str, str]:
    """The main file of each record at or below `wanted`; empty for a path that is refused."""
    records: dict[str, str] = {}
    for line in _index(database, f"{folder}RECORDS", store).splitlines():
        if not (entry := line.strip().removeprefix("./")) or entry.startswith("#"):
            continue
        path = folder + entry
        name = _record_name(path)
        below = not wanted or f"{name.rstrip('/')}/".startswith(f"{wanted}/")
        if not stays_inside(entry) or path.count("/") > _MAX_DEPTH:
            # It fails alone, under a name that is safe to make a file of.
            records |= {} if wanted else {quote(path, safe="").replace(".", "%2E"): ""}
        elif path.endswith("/"):
            if below or wanted.startswith(path):
                try:
                    records |= _records(database, wanted, store, path)
                except Absent:  # the folder fails alone, as if it were a record
                    records[path.rstrip("/")] = f"{path}RECORDS"
        elif below:
            records[name] = path if name != path else f"{path}.hea"
    return records


def _index(database: _Database, name: str, store: bool, fresh: bool = False) -> str:
    path = database.folder / name
    if path.is_file() and not fresh:
        return path.read_text("utf-8-sig", "replace")
    body = download(f"{database.url}/{quote(name)}", database.retries, b"".join)
    text = body.decode("utf-8-sig", "replace")
    if not text.strip() or text.lstrip().startswith("<"):
        raise TransientError(
            f"{database.url}/{name} is empty or a web page, not a list. If the database needs "
            "credentials, download it with wget and pass the folder; else check download.base_url."
        )
    if store:
        save([body], path)
    return text


def _parse_sums(text: str) -> dict[str, str]:
    lines = re.findall(r"^([0-9a-fA-F]{64})[ \t]+\*?(?:\./)?(.+?)\s*$", text, re.M)
    return {name: digest.lower() for digest, name in lines}


@remembered
def _sums(database: _Database) -> dict[str, str]:
    return _parse_sums(_index(database, _SUMS, True))


@remembered
def _renew_sums(database: _Database) -> None:
    """Once a process, in case the list rather than the file was wrong and has been mended."""
    _sums(database).update(_parse_sums(_index(database, _SUMS, True, fresh=True)))


def _fetch(database: _Database, name: str) -> None:
    path, sums = database.folder / name, _sums(database)

    def bring() -> None:
        url = f"{database.url}/{quote(name)}"
        download(url, database.retries, lambda chunks: save(chunks, path, sums[name]))

    if name not in sums:
        _renew_sums(database)
    if name not in sums:
        raise TransientError(f"{name} is not in the database's {_SUMS}, so it cannot be checked.")
    if has_sha256(path, sha256 := sums[name]):
        return
    try:
        bring()
    except WrongBytes:
        _renew_sums(database)
        if sums[name] == sha256:
            raise
        bring()
