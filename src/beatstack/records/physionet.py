"""`physionet:DB/VERSION[/RECORD]`: list a database's records, and fetch them into a cache."""

import hashlib
import os
import re
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from difflib import get_close_matches
from functools import cache as remembered
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any
from urllib.parse import quote

from beatstack.errors import BeatstackError, RecordError, TransientError, UsageError
from beatstack.records.files import file_sha256, replacing
from beatstack.records.readers.wfdb.header import (
    header_lines,
    named_files,
    records_in,
    stays_inside,
)

_SPEC = re.compile(r"physionet:/*(\w[\w.-]*)/(\d[\w.-]*)(?:/(.*))?")
_SUMS = "SHA256SUMS.txt"
_MAX_DEPTH = 8
FIRST_WAIT_S = 0.5
_TIMEOUT_S = (10, 60)  # to connect, and between bytes
_unsaved: dict[Path, bytes] = {}  # lists that were fetched for a plan, which may be a dry run's


class WrongBytes(TransientError):
    """A file that does not have its published SHA-256."""


class Absent(TransientError):
    """A file that the server says it does not have."""


def list_records(spec: str, *, base_url: str, cache: Path, retries: int) -> list[tuple[str, Path]]:
    """Each record's name, and where its header or EDF will lie. This writes nothing."""
    database, wanted = _locate(spec, base_url, cache, retries)
    try:
        records = database.records(wanted)
    except TransientError as error:
        raise BeatstackError(f"{spec}: {error}") from error
    if not records:
        nearest = get_close_matches(wanted, database.read_list("RECORDS").split(), n=1)
        hint = f" Did you mean {nearest[0]}?" if nearest else ""
        raise UsageError(f"{spec}: the database's RECORDS lists no such record.{hint}")
    return [(name, database.folder / (file or name)) for name, file in records.items()]


def fetch_record(
    spec: str, name: str, *, base_url: str, cache: Path, retries: int, annotations: str | None
) -> list[Path]:
    """Bring what is missing of the record that `list_records` calls `name`; return its files."""
    database, wanted = _locate(spec, base_url, cache, retries)
    records = database.records(wanted)
    keep_lists()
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
        database.fetch(file)
        if file.endswith(".hea"):
            folder = file[: file.rfind("/") + 1]
            for part in named_files(header_lines(database.folder / file)):
                if not stays_inside(part):
                    raise RecordError(f"{file} names a file outside its folder: {part}.")
                if folder + part not in files:
                    files.append(folder + part)
    labels = f"{main.removesuffix('.hea')}.{annotations}"
    if annotations and labels in database.sums:
        database.fetch(labels)
        files.append(labels)
    return [database.folder / file for file in files]


def keep_lists() -> None:
    """Put the lists that this process has fetched into the cache, where others will find them."""
    while _unsaved:
        path, body = _unsaved.popitem()
        _save([body], path)


def _locate(spec: str, base_url: str, cache: Path, retries: int) -> tuple["_Database", str]:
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
    database = _database(f"{base}/{match[1]}/{match[2]}", folder, retries)
    return database, _record_name((match[3] or "").rstrip("/"))


def _record_name(entry: str) -> str:
    return re.sub(r"\.(hea|edf|bdf)$", "", entry, flags=re.I)


def _main_file(entry: str) -> str:
    return entry if _record_name(entry) != entry else f"{entry}.hea"


class _Database:
    """What a server publishes of one database. A process reads each of its lists once."""

    def __init__(self, url: str, folder: Path, retries: int) -> None:
        self.url, self.folder, self.retries = url, folder, retries
        self._listing = remembered(self._read_listing)
        self._renewed = False

    def records(self, wanted: str, folder: str = "") -> dict[str, str]:
        """The main file of each record at or below `wanted`; empty for a path that is refused."""
        listed, folders = self._listing(folder)
        if wanted in listed:
            return {wanted: listed[wanted]}
        above = f"{wanted}/" if wanted else ""
        records = {name: file for name, file in listed.items() if name.startswith(above)}
        for path in folders:
            if path.startswith(above) or above.startswith(path):
                try:
                    records |= self.records(wanted, path)
                except Absent:  # the folder fails alone, as if it were a record
                    records[path.rstrip("/")] = f"{path}RECORDS"
        # A record of the wanted folder may be listed only by the one before it or after it.
        for at, path in enumerate(folders):
            if above.startswith(path) and self._kept_in.get(wanted, {wanted}) - records.keys():
                for beside in folders[max(at - 1, 0) : at] + folders[at + 1 : at + 2]:
                    with suppress(Absent):
                        records |= self.records(wanted, beside)
        return records

    def _read_listing(self, folder: str) -> tuple[dict[str, str], list[str]]:
        """The records and the folders that one RECORDS file lists."""
        records, folders = {}, []
        for entry in records_in(self.read_list(f"{folder}RECORDS")):
            path = folder + entry
            if not stays_inside(entry) or path.count("/") > _MAX_DEPTH:
                # It fails alone, under a name that is safe to make a file of.
                records[quote(path, safe="").replace(".", "%2E")] = ""
            elif path.endswith("/"):
                folders.append(path)
            else:
                records |= {_record_name(file): file for file in self._resolved(folder, entry)}
        return records, folders

    def _resolved(self, folder: str, entry: str) -> list[str]:
        """The main files that a line of RECORDS means. These lists have faults; the sums do not."""
        file = _main_file(folder + entry)
        if not self._published or file in self.sums:
            return [file]
        for cut in range(1, len(entry)):  # two lines that lack the line end between them
            both = [_main_file(folder + part) for part in (entry[:cut], entry[cut:])]
            if all(part in self.sums and stays_inside(part) for part in both):
                return both
        moved = self._published.get(file.rpartition("/")[2], [])
        return moved if len(moved) == 1 else [file]

    @cached_property
    def _published(self) -> dict[str, list[str]]:
        """The headers and EDF files that have a published hash, by their names without folder."""
        found: dict[str, list[str]] = {}
        with suppress(TransientError):  # each record fails with this reason when it is fetched
            for file in self.sums:
                if _record_name(file) != file and stays_inside(file):
                    found.setdefault(file.rpartition("/")[2], []).append(file)
        return found

    @cached_property
    def _kept_in(self) -> dict[str, set[str]]:
        """The same as records, by their folders."""
        found: dict[str, set[str]] = {}
        for file in chain.from_iterable(self._published.values()):
            found.setdefault(file.rpartition("/")[0], set()).add(_record_name(file))
        return found

    @cached_property
    def sums(self) -> dict[str, str]:
        return _parse_sums(self.read_list(_SUMS))

    def read_list(self, name: str, fresh: bool = False) -> str:
        path = self.folder / name
        if path.is_file() and not fresh:
            return path.read_text("utf-8-sig", "replace")
        body = _download(self, name, b"".join)
        text = body.decode("utf-8-sig", "replace")
        if not text.strip() or text.lstrip().startswith("<"):
            raise TransientError(
                f"{self.url}/{name} is empty or a web page, not a list. If the database needs "
                "credentials, download it with wget and pass the folder; else check "
                "download.base_url."
            )
        _unsaved[path] = body
        return text

    def _renew_sums(self) -> None:
        """Once a process, in case the list rather than the file was wrong and has been mended."""
        if not self._renewed:
            self.sums.update(_parse_sums(self.read_list(_SUMS, fresh=True)))
            self._renewed = True
            keep_lists()

    def fetch(self, name: str) -> None:
        """See that the cache holds the file, with its published SHA-256."""
        if name not in self.sums:
            self._renew_sums()
        path, sha256 = self.folder / name, self.sums.get(name)
        if not sha256:
            raise TransientError(f"{name} cannot be checked: the database's {_SUMS} lacks it.")
        if path.is_file() and file_sha256(path) == sha256:
            return
        try:
            _download(self, name, lambda chunks: _save(chunks, path, sha256))
        except WrongBytes:
            self._renew_sums()
            if self.sums[name] == sha256:
                raise
            self.fetch(name)


_database = remembered(_Database)


def _parse_sums(text: str) -> dict[str, str]:
    lines = re.findall(r"^([0-9a-fA-F]{64})[ \t]+\*?(?:\./)?(.+?)\s*$", text, re.M)
    return {name: digest.lower() for digest, name in lines}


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
