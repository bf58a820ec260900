"""The sample sheet: a row for each record of a study, as a spreadsheet saves it."""

import csv
import io
import re
from dataclasses import dataclass, replace
from difflib import get_close_matches
from itertools import zip_longest
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from beatstack.errors import RecordError, UsageError
from beatstack.methods.species import SPECIES
from beatstack.records.discover import listed_records, main_file
from beatstack.records.files import MAX_BYTES, located, portable
from beatstack.records.options import Input, read_span, split_list
from beatstack.records.readers.text.decoding import read_start
from beatstack.records.readers.wfdb.header import stays_inside

_ALIASES = {
    "record": "record_id record_name",
    "path": "file filename file_name file_path",
    "sampling_rate": "rate rate_hz fs fs_hz sample_rate sampling_rate_hz sampling_frequency",
    "channels": "channel lead leads",
    "reference": "references",
    "companions": "companion",
    "units": "unit",
    "time_range_s": "time_range",
    "bad_stretches_s": "bad_stretches bad_stretch bad_stretch_s",
    "start_s": "start",
    "stop_s": "stop end end_s",
    "exclude": "excluded exclusion",
    "exclude_reason": "reason exclusion_reason",
}
# The column that each known heading stands for.
_NAMES = {name: name for name in (*_ALIASES, *Input.model_fields, "phases", "group")}
_NAMES |= {alias: name for name, aliases in _ALIASES.items() for alias in aliases.split()}
_NOT_GIVEN = {"", "na", "n/a", "#n/a", "nan", "-"}
_NO = _NOT_GIVEN | {"no", "n", "false", "0", "0.0", "nein", "falsch", "non", "faux"}
_YES = {"yes", "y", "true", "1", "1.0", "x", "ja", "wahr", "oui", "vrai"}
_SPECIES = {name: name for name in SPECIES} | {
    "homo_sapiens": "human",
    "canis_familiaris": "dog",
    "canis_lupus_familiaris": "dog",
    "oryctolagus_cuniculus": "rabbit",
    "rattus_norvegicus": "rat",
    "mus_musculus": "mouse",
}
_FOREVER_S = 1e12
_MAX_BYTES = 1 << 28


@dataclass(frozen=True)
class Row:
    record: str
    path: str  # absolute, a physionet: spec, or empty
    input: dict[str, Any]  # overrides of the `input` settings
    phases: dict[str, tuple[float, float]]  # [start, stop) in seconds
    exclude: str  # the reason, or empty
    columns: dict[str, str]  # the cells as written
    species: str = ""  # empty where the setting decides
    warning: str = ""
    listed_as: str = ""  # its name in the database, where the sheet is a database's table


def read_sheet(path: Path, path_column: str | None = None) -> list[Row]:
    """Raises UsageError with the line, the cause and the mend.

    With `path_column`, the sheet is a database's own table, whose headings were not chosen for us:
    one counts only if it is exactly ours.
    """
    try:
        text, codec = read_start(path, _MAX_BYTES)
    except (RecordError, OSError) as error:
        cause = f"{error.strerror}." if isinstance(error, OSError) else str(error)
        raise UsageError(f"The sample sheet {path} cannot be read as CSV: {cause}") from error
    # One accent in a word is Western European; a run of them is another alphabet misread, and
    # Ã© is UTF-8 that one stray byte has spoilt.
    if not codec and re.search(r"[^\x00-\x7f]{3}|[ÂÃ][\xa0-\xbf]|\ufffd", text):
        raise UsageError(f"{path} is in a code page that it does not name. Save it as CSV UTF-8.")
    meanings = _NAMES
    if path_column:
        meanings = {name: name for name in _NAMES.values() if name != "path"}
        meanings[_key(path_column)] = "path"
    lines = _lines(text, path, meanings, path_column)
    folder = path.absolute().parent
    entries = listed_records(folder) if path_column else []
    database = {entry.rpartition("/")[2]: entry for entry in entries}
    rows: list[Row] = []
    seen: dict[str, int] = {}
    number, header = lines[0]
    try:
        names = _column_names(header, meanings, is_table=bool(path_column))
        for number, cells in lines[1:]:
            if cells == header:
                continue
            row = _row(names, cells, folder)
            if path_column:
                row = _in_database(row, folder, database)
            first = seen.setdefault(row.record.casefold(), number)
            if first != number:
                raise ValueError(f"record {row.record} is on line {first} too. Rename one")
            rows.append(row)
    except ValueError as error:
        raise UsageError(f"{path}, line {number}: {error}.") from None
    if not rows:
        raise UsageError(f"{path} lists no record. Give each a row below the header.")
    return rows


def _key(heading: str) -> str:
    return "_".join(re.findall(r"[^\W_]+", heading.lower())).removeprefix("input_")


def _lines(
    text: str, path: Path, meanings: dict[str, str], path_column: str | None
) -> list[tuple[int, list[str]]]:
    """Numbered rows, from the header on. The header shows which delimiter is in use."""
    tables = []
    for delimiter in "\t;,|":
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
        except csv.Error as error:
            raise UsageError(
                f"{path}, line {reader.line_num}: {error}. Check its quotes."
            ) from None
        for at, (_, cells) in enumerate(rows):
            known = [meanings[_key(cell)] for cell in cells if _key(cell) in meanings]
            if "path" in known or ("record" in known and not path_column):
                below = [r for r in rows[at + 1 :] if any(r[1]) and not re.match("#( |$)", r[1][0])]
                tables.append((len(known), len(cells), [rows[at], *below]))
                break
    if text.count('"') % 2 and any("\n" in cell for *_, rows in tables for cell in rows[-1][1]):
        raise UsageError(f"{path} has a quote that is never closed. Close or remove it.")
    first = text.partition("\n")[0][:200]
    if not tables and path_column:
        raise UsageError(f"{path} has no column {path_column}, the path_column. It begins: {first}")
    if not tables:
        raise UsageError(
            f"{path} has no header with a column `record` or `path`. Begin it with a line such as "
            "record,path,group, or set path_column to the column that names the recordings."
        )
    return max(tables, key=lambda table: table[:2])[2]


def _column_names(header: list[str], meanings: dict[str, str], is_table: bool) -> list[str]:
    names = [meanings.get(_key(cell), "table_path" if cell == "path" else cell) for cell in header]
    if is_table:  # its index may have no heading
        names = [name or f"column {number}" for number, name in enumerate(names, 1)]
    for name in filter(None, names):
        if names.count(name) > 1:
            raise ValueError(f"two columns stand for {name}. Rename or remove one")
        meant = None if is_table or name in _NAMES else _misspelling_of(_key(name))
        if meant and meant not in names:
            raise ValueError(
                f"column {name} looks like a misspelt {meant}. Correct it, or give a column of "
                "your own a name less alike"
            )
    return names


def _in_database(row: Row, folder: Path, database: dict[str, str]) -> Row:
    """A table may give a bare name, which RECORDS places, and may list records that it lacks."""
    cell = row.columns["path"]
    row = replace(row, listed_as=cell)
    if not database or cell.startswith("physionet:") or main_file(Path(row.path)).is_file():
        return row
    if entry := database.get(cell.rpartition("/")[2]):
        return row if "/" in cell else replace(row, path=located(entry, folder))
    return replace(row, exclude=row.exclude or "neither in the database's folder nor in RECORDS")


def _misspelling_of(key: str) -> str | None:
    alike = get_close_matches(key, _NAMES, n=1, cutoff=0.8)
    alike += [known for known in _NAMES if sorted(known) == sorted(key)]
    return _NAMES[alike[0]] if alike else None


def _row(names: list[str], cells: list[str], folder: Path) -> Row:
    columns = {}
    for name, cell in zip_longest(names, cells, fillvalue=""):
        if name:
            columns[name] = cell
        elif cell:
            raise ValueError(
                "a cell has no heading. Name its column, or quote cells that hold commas"
            )
    if "\n" in columns.get("record", "") + columns.get("path", ""):
        raise ValueError("a record or path runs over several lines. Check the quotes above")
    path = columns.get("path", "")
    if path and not path.startswith("physionet:"):
        path = located(path.replace("\\", "/"), folder)
    stem = re.sub(r"\.[A-Za-z]\w{1,3}(\.gz)?$", "", path.rpartition("/")[2])
    record = columns.get("record") or portable(stem)
    if not record:
        raise ValueError("it has neither a record nor a path. Fill in one, or remove the row")
    if not stays_inside(record) or {"", "."} & set(record.split("/")):
        raise ValueError(f"record {record} cannot name a result file. Put paths under `path`")
    if any(len(part.encode()) > MAX_BYTES for part in record.split("/")):
        raise ValueError(f"the record's name is over {MAX_BYTES} bytes long. Shorten it")
    # A record or a group may be called NA. Elsewhere that is how R writes an empty cell.
    given = {name: cell for name, cell in columns.items() if cell.lower() not in _NOT_GIVEN}
    overrides, phases = _overrides(given), _phases(given.get("phases", ""))
    exclude = _exclusion(columns.get("exclude"), given.get("exclude_reason", ""))
    return Row(record, path, overrides, phases, exclude, columns, *_species(given))


def _exclusion(flag: str | None, reason: str) -> str:
    if flag is None:
        return reason
    if flag.lower() in _YES:
        return reason or "excluded in the sample sheet"
    return "" if flag.lower() in _NO else flag


def _species(given: dict[str, str]) -> tuple[str, str]:
    """The species, or else a warning. The column stays the user's own, and may hold anything."""
    warning = ""
    for heading, cell in given.items():
        species = _SPECIES.get(_key(cell))
        if _key(heading) == "species" and species:
            return species, ""
        if _key(heading) == "species":
            warning = f"The sample sheet's species, {cell}, is none of {', '.join(SPECIES)}"
        elif species and get_close_matches(_key(heading), ["species"], cutoff=0.8):
            warning = f"The sample sheet's column {heading} is not named species"
    if warning:
        warning += ", so windows, bands and limits follow the setting `species`."
    return "", warning


def _overrides(given: dict[str, str]) -> dict[str, Any]:
    values: dict[str, Any] = {name: given[name] for name in given if name in Input.model_fields}
    for name in values.keys() & {"channels", "reference", "companions"}:
        values[name] = split_list(values[name])
    if rate := values.get("sampling_rate"):
        if re.fullmatch(r"1?\d[.,]\d{3}( *hz)?", rate, re.I):
            raise ValueError(f"the rate {rate} may have a decimal or a thousands mark. Drop it")
        values["sampling_rate"] = re.sub(r"(?i)\s|hz$", "", rate).replace(",", ".")
    if "time_range_s" in values:
        values["time_range_s"] = read_span(values["time_range_s"], "time_range_s")
    if given.keys() & {"start_s", "stop_s"}:
        if "time_range_s" in values:
            raise ValueError("it has both time_range_s and start_s or stop_s. Keep one")
        bounds = given.get("start_s", "0"), given.get("stop_s", f"{_FOREVER_S:.0f}")
        values["time_range_s"] = read_span(" to ".join(bounds), "start_s to stop_s")
    try:
        return Input.model_validate(values).model_dump(include=set(values))
    except ValidationError as error:
        fault = error.errors()[0]
        cause = fault["msg"].removeprefix("Value error, ").replace("Input should", "it should")
        raise ValueError(f"{fault['loc'][0]} is {fault['input']!r}, but {cause}") from None


def _phases(text: str) -> dict[str, tuple[float, float]]:
    phases = {}
    for part in filter(str.strip, re.split(r"[;|\n]|, *(?=[^\W\d])", text)):
        match = re.fullmatch(r"\s*([^=:]*[^=:\s])\s*[=:]\s*(.+?)\s*", part)
        if not match or match[1] in phases:
            raise ValueError(f"phases is {text!r}. Name each once: rest=0-60; rowing=60-180")
        phases[match[1]] = read_span(match[2], f"phase {match[1]}")
    return phases
