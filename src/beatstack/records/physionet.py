"""`physionet:DB/VERSION[/RECORD]`: list a database's records, and fetch them into a cache."""

import hashlib
import os
import re
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cache as remembered
from pathlib import Path
from typing import Any
from urllib.parse import quote

from beatstack.errors import BeatstackError, RecordError, TransientError, UsageError
from beatstack.records.files import file_sha256, replacing
from beatstack.records.readers.wfdb.header import header_lines, named_files, stays_inside

_SPEC = re.compile(r"physionet:/*(\w[\w.-]*)/(\d[\w.-]*)(?:/(.*))?")
_SUMS = "SHA256SUMS.txt"
_MAX_DEPTH = 8
FIRST_WAIT_S = 0.5
_TIMEOUT_S = (10, 60)  # to connect, and between bytes


class WrongBytes(TransientError):
    """A file that does not have its published SHA-256."""


class Absent(TransientError):
    """A file that the server says it does not have."""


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
    if name in records:
        main = records[name]
    elif len(records) == 1:  # a sample sheet has given it another name
        (main,) = records.values()
    else:
        raise RecordError(f"{spec} has no record {name}.")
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
                if folder + part not in files:
                    files.append(folder + part)
    labels = f"{main.removesuffix('.hea')}.{annotations}"
    if annotations and labels in _sums(database, True):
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


def _records(database: _Database, wanted: str, store: bool, folder: str = "") -> dict[str, str]:
    """The main file of each record at or below `wanted`; empty for a path that is refused."""
    listed, folders = _listing(database, folder, store)
    if wanted in listed:
        return {wanted: listed[wanted]}
    above = f"{wanted}/" if wanted else ""
    records = {name: file for name, file in listed.items() if name.startswith(above)}
    for path in folders:
        if path.startswith(above) or above.startswith(path):
            try:
                records |= _records(database, wanted, store, path)
            except Absent:  # the folder fails alone, as if it were a record
                records[path.rstrip("/")] = f"{path}RECORDS"
    # A record of the wanted folder may be listed only by the one before it or after it.
    for at in (at for at, path in enumerate(folders) if above.startswith(path)):
        kept = _kept_in(database, store).get(wanted, [wanted])
        if not records.keys() >= set(kept):
            for beside in folders[max(at - 1, 0) : at] + folders[at + 1 : at + 2]:
                with suppress(Absent):
                    records |= _records(database, wanted, store, beside)
    return records


@remembered
def _listing(database: _Database, folder: str, store: bool) -> tuple[dict[str, str], list[str]]:
    """The records and the folders that one RECORDS file lists."""
    records, folders = {}, []
    for line in _index(database, f"{folder}RECORDS", store).splitlines():
        entry = line.strip().removeprefix("./")
        if not entry or entry.startswith("#"):
            continue
        path = folder + entry
        if not stays_inside(entry) or path.count("/") > _MAX_DEPTH:
            # It fails alone, under a name that is safe to make a file of.
            records[quote(path, safe="").replace(".", "%2E")] = ""
        elif path.endswith("/"):
            folders.append(path)
        else:
            records |= {_record_name(f): f for f in _resolved(database, folder, entry, store)}
    return records, folders


def _resolved(database: _Database, folder: str, entry: str, store: bool) -> list[str]:
    """The main files that a line of RECORDS means. Published lists have faults; the sums do not."""
    known, file = _published(database, store), _main_file(folder + entry)
    if file in known or not known:
        return [file]
    for cut in range(1, len(entry)):  # two lines that lack the line end between them
        both = [_main_file(folder + part) for part in (entry[:cut], entry[cut:])]
        if all(part in known for part in both):
            return both
    moved = _by_file_name(database, store).get(file.rpartition("/")[2], [])
    return moved if len(moved) == 1 else [file]


def _main_file(entry: str) -> str:
    return entry if _record_name(entry) != entry else f"{entry}.hea"


@remembered
def _published(database: _Database, store: bool) -> set[str]:
    """The headers and EDF files that have a published hash."""
    try:
        files = _sums(database, store)
    except TransientError:  # each record fails with this reason when it is fetched
        return set()
    return {file for file in files if _record_name(file) != file and stays_inside(file)}


@remembered
def _by_file_name(database: _Database, store: bool) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for file in _published(database, store):
        found.setdefault(file.rpartition("/")[2], []).append(file)
    return found


@remembered
def _kept_in(database: _Database, store: bool) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for file in _published(database, store):
        found.setdefault(file.rpartition("/")[0], []).append(_record_name(file))
    return found


def _index(database: _Database, name: str, store: bool, fresh: bool = False) -> str:
    path = database.folder / name
    if path.is_file() and not fresh:
        return path.read_text("utf-8-sig", "replace")
    body = _download(database, name, b"".join)
    text = body.decode("utf-8-sig", "replace")
    if not text.strip() or text.lstrip().startswith("<"):
        raise TransientError(
            f"{database.url}/{name} is empty or a web page, not a list. If the database needs "
            "credentials, download it with wget and pass the folder; else check download.base_url."
        )
    if store:
        _save([body], path)
    return text


def _parse_sums(text: str) -> dict[str, str]:
    lines = re.findall(r"^([0-9a-fA-F]{64})[ \t]+\*?(?:\./)?(.+?)\s*$", text, re.M)
    return {name: digest.lower() for digest, name in lines}


@remembered
def _sums(database: _Database, store: bool) -> dict[str, str]:
    return _parse_sums(_index(database, _SUMS, store))


@remembered
def _renew_sums(database: _Database) -> None:
    """Once a process, in case the list rather than the file was wrong and has been mended."""
    _sums(database, True).update(_parse_sums(_index(database, _SUMS, True, fresh=True)))


def _fetch(database: _Database, name: str) -> None:
    """See that the cache holds the file, with its published SHA-256."""
    path, sums = database.folder / name, _sums(database, True)
    if name not in sums:
        _renew_sums(database)
    if name not in sums:
        raise TransientError(f"{name} is not in the database's {_SUMS}, so it cannot be checked.")
    sha256 = sums[name]
    if path.is_file() and file_sha256(path) == sha256:
        return
    try:
        _download(database, name, lambda chunks: _save(chunks, path, sha256))
    except WrongBytes:
        _renew_sums(database)
        if sums[name] == sha256:
            raise
        _fetch(database, name)


def _save(chunks: Iterable[bytes], path: Path, sha256: str | None = None) -> None:
    with replacing(path, shared=True) as partial:
        with partial.open("wb") as file:
            file.writelines(chunks)
        if sha256 and file_sha256(partial) != sha256:
            raise WrongBytes(
                f"{path.name} arrived with another SHA-256 than {_SUMS} gives, and was "
                "discarded. Run again later, or try another download.base_url."
            )


def _download(database: _Database, name: str, take: Callable[[Iterator[bytes]], Any]) -> Any:
    """Hand a file's bytes to `take`, and try again after a fault that may pass."""
    import requests

    url = f"{database.url}/{quote(name)}"
    for attempt in range(database.retries + 1):
        if attempt:
            time.sleep(min(FIRST_WAIT_S * 2 ** (attempt - 1), 30))
        try:
            with _session(os.getpid()).get(url, stream=True, timeout=_TIMEOUT_S) as response:
                status = response.status_code
                if status == 200:
                    return take(_body(response, url))
        except TransientError as error:
            fault = error
            continue
        except requests.RequestException as error:
            fault = TransientError(
                f"{url} could not be reached ({type(error).__name__}). Check the network and "
                "download.base_url, then run again."
            )
            continue
        if status in (401, 403):
            raise TransientError(
                f"{url} is refused (HTTP {status}): the database needs credentials. Download it "
                "with wget, as its PhysioNet page shows, and pass the folder."
            )
        if status < 500 and status not in (408, 429):
            raise Absent(f"{url} is not on the server (HTTP {status}).")
        fault = TransientError(f"{url} gave HTTP {status}. Run again later.")
    raise fault


def _body(response: Any, url: str) -> Iterator[bytes]:
    # requests' errors are OSErrors, which the code that writes the file would blame on the disk.
    try:
        yield from response.iter_content(1 << 20)
    except OSError as error:
        raise TransientError(f"The connection dropped during {url}. Run again.") from error


@remembered
def _session(process: int) -> Any:
    """Connections are kept open, but never shared with a forked process."""
    import requests

    return requests.Session()
