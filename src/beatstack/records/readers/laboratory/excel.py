"""A worksheet, through calamine. Its cells go to the text reader, which finds the table in them."""

import datetime
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from python_calamine import CalamineWorkbook

from beatstack.errors import RecordError
from beatstack.records.options import Input
from beatstack.records.readers.guards import check_expansion, check_size
from beatstack.records.readers.recording import Recording
from beatstack.records.readers.text.reader import from_text

_CELL_BYTES = 32  # calamine holds the whole rectangle around a sheet's cells
_ROWS_A_PIECE = 20_000
# Those that hold only a format take no room, unless what follows counts its place from them.
_EMPTY_CELL = re.compile(rb"<c [^<>]*(?:/>|></c>)(?=<c r=|</row>)")
_EMPTY_ROW = re.compile(rb"<row [^<>]*(?:/>|></row>)(?=<row r=|</sheetData>|\Z)")
_LONG = 200  # rows: a shorter sheet beside a longer one holds notes


def read(path: Path, options: Input) -> Recording:
    _check(path)
    with CalamineWorkbook.from_path(path) as book:
        names = book.sheet_names
        # A sheet may be named for the patient, so it is told by its number.
        numbers = {name: str(number) for number, name in enumerate(names, 1)}
        asked = [name for name in names if name == options.variable]
        asked = asked or [name for name in names if numbers[name] == options.variable]
        if options.variable and not asked and len(names) > 1:
            raise RecordError(f"input.variable names none of its {len(names)} worksheets.")
        sheets = {name: book.get_sheet_by_name(name) for name in asked or names}
    filled = [name for name, sheet in sheets.items() if sheet.height]
    filled = [name for name in filled if sheets[name].height > _LONG] or filled
    if len(filled) > 1:
        raise RecordError(
            "it holds several tables. Set input.variable to a worksheet's name, or to its number: "
            f"{', '.join(numbers[name] for name in filled)}."
        )
    if not filled:
        raise RecordError("its worksheets are empty.")
    rows = sheets[filled[0]].to_python(False)
    lines = ["\t".join(map(_text, row)) + "\n" for row in rows]
    pieces = ["".join(lines[at : at + _ROWS_A_PIECE]) for at in range(0, len(lines), _ROWS_A_PIECE)]
    # Numbers that were pasted as text keep their own decimal mark.
    body = rows[min(_LONG, len(rows) // 2) :]
    numeric = any(isinstance(cell, float) and cell % 1 for row in body for cell in row)
    marks = {"delimiter": "\t", "decimal": "." if numeric else options.decimal}
    # An empty row is an empty cell, however many columns there are.
    as_written = options.model_copy(update=marks | {"missing": [*options.missing, "blank"]})
    recording = from_text(pieces[0], iter(pieces), as_written, "utf-8")
    recording.format = "Excel"
    recording.notes[0] = f"Read from worksheet {numbers[filled[0]]}."
    return recording


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return f"{cell:.15g}"
    if isinstance(cell, datetime.timedelta):
        return f"{cell.total_seconds():.15g}"
    if isinstance(cell, datetime.datetime | datetime.time):
        return cell.isoformat(timespec="microseconds")
    if isinstance(cell, datetime.date):  # calamine drops the time at midnight
        return f"{cell.isoformat()}T00:00:00"
    return " ".join(str(cell).split())


def _check(path: Path) -> None:
    """Refuse entities, and a workbook that would fill the memory."""
    with zipfile.ZipFile(path) as book:
        check_expansion(path, sum(part.file_size for part in book.infolist()))
        for part in book.infolist():
            n_columns = n_rows = 0
            for piece in _pieces(book.open(part)):
                if b"<!ENTITY" in piece:
                    raise RecordError("it defines XML entities, as Excel never does.")
                piece = _EMPTY_ROW.sub(b"", _EMPTY_CELL.sub(b"", piece))
                columns = set(re.findall(rb"""\sr\s*=\s*["']([A-Za-z]+)""", piece))
                rows = set(re.findall(rb"""\sr\s*=\s*["'][A-Za-z]*(\d+)""", piece))
                n_columns = max([n_columns, *map(_column_number, columns)])
                n_rows = max([n_rows, *map(int, rows)])
            check_size(n_columns, n_columns * n_rows)
            check_expansion(path, n_columns * n_rows * _CELL_BYTES)


def _pieces(file: IO[bytes]) -> Iterator[bytes]:
    """They end where a row begins, or else overlap, so that no tag is seen only in halves."""
    rest = b""
    while more := file.read(1 << 20):
        piece = rest + more
        cut = piece.rfind(b"<row r=", 1)
        yield piece[:cut] if cut > 0 else piece
        rest = piece[cut:] if cut > 0 else piece[-64:]
    yield rest


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(letters.upper()[::-1]))
