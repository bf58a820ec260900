"""Where a text file's table begins, what its columns hold, and what they are called."""

import math
import re
from dataclasses import dataclass
from itertools import zip_longest

from beatstack.errors import RecordError
from beatstack.records.events import PERSONAL
from beatstack.records.kinds import kind_of_name
from beatstack.records.options import MAX_CHANNELS
from beatstack.records.readers.text.clock import CLOCK
from beatstack.records.readers.text.dialect import COMMENT, Dialect
from beatstack.records.readers.text.preamble import (
    Stated,
    is_statement,
    rates_in,
    read_column_units,
    read_preamble,
)
from beatstack.records.readers.units import is_unit, split_label

NUMBER, TIME, WORD = "number", "time", "word"
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]")
# Meant as a number, so that it is reported where it stands: (0.5), 0.5- or 0.5 mV.
_MEANT = re.compile(r"\(\d+[.,]?\d*\)|\d+[.,]?\d*-|-?\d+[.,]\d+ ?[mµu]?[sV]|#[A-Z/0]+[!?]")


@dataclass
class Layout:
    dialect: Dialect
    start: int  # lines above the table
    types: list[str]
    stated: Stated  # with a name and a unit for every column
    openers: list[str]  # a line that begins with one of these opens another block


def find_layout(lines: list[str], dialect: Dialect) -> Layout:
    """`lines` are the first of a block: the preamble, the header and some of the table."""
    filled = [at for at, line in enumerate(lines) if re.search(r"[^\s,;|\"']", line)]
    rows = [at for at in filled if not is_comment(lines[at], dialect)]
    types = _column_types([lines[at] for at in rows], dialect)
    first = _first_row(lines, rows, types, dialect)
    above = [at for at in filled if at < first]
    preamble = [lines[at] for at in above]
    stated = read_preamble(preamble, dialect, len(types))
    openers = [re.split(r"\d", lines[at])[0] for at in above[:1]]
    if not stated.device:
        if header := _read_header(preamble, len(types), dialect, stated):
            openers.append(header)
            # Empty or faulty rows right below the header belong to the table.
            header_at = max(at for at in above if lines[at] == header)
            below = [at for at in above[-4:] if at > header_at]
            faulty = [at for at in below if _is_faulty_row(lines[at], len(types), dialect)]
            first = min(faulty, default=above[-1] + 1)
    elif stated.device == "BIOPAC" and lines[first].startswith(dialect.delimiter):
        first += 1  # the number of samples of each channel
    elif stated.device == "OpenSignals":  # all below its comments is the table, faulty or not
        first = rows[0]
    width = max(len(types), len(stated.names))
    types += [WORD] * (width - len(types))
    stated.names += [""] * (width - len(stated.names))
    stated.units += [""] * (width - len(stated.units))
    read_column_units(preamble, stated)
    for at, name in enumerate(stated.names):
        if types[at] == NUMBER and kind_of_name(name) == "marker" and types.count(NUMBER) > 1:
            types[at] = WORD  # it may turn to words further down
    openers = [text for text in openers if len(re.findall(r"[^\W\d]", text)) > 2]
    return Layout(dialect, first, types, stated, openers)


def is_comment(line: str, dialect: Dialect) -> bool:
    if not line.lstrip(' "').startswith(COMMENT):
        return False
    cell = dialect.cells(line)[0]
    return dialect.number(cell) is None and not _SPREADSHEET_ERROR.fullmatch(cell)


def _type(cell: str, dialect: Dialect) -> str:
    value = dialect.number(cell)
    if value is None:
        if CLOCK.fullmatch(cell):
            return TIME
        return NUMBER if _MEANT.fullmatch(cell) else WORD
    return "" if math.isnan(value) else NUMBER


def _column_types(lines: list[str], dialect: Dialect) -> list[str]:
    sample = lines[len(lines) // 3 :]
    rows = [dialect.cells(line) for line in sample[:: len(sample) // 40 + 1]]
    if max(map(len, rows), default=0) > MAX_CHANNELS:
        raise RecordError(f"it has over {MAX_CHANNELS} columns. Save it with one sample a row.")
    typed = [[_type(cell, dialect) for cell in row] for row in rows]
    all_lost = [[NUMBER] * len(row) for row in typed if WORD not in row]
    typed = [row for row in typed if NUMBER in row or TIME in row] or all_lost
    if not typed:
        raise RecordError(
            "no table of numbers is found in it. If it has one, set input.delimiter and "
            "input.decimal."
        )
    # Cells that few rows have are remarks, unless the header names them.
    width = sorted(map(len, typed))[len(typed) // 2]
    columns = list(zip_longest(*typed, fillvalue=""))[:width]
    return [max((WORD, NUMBER, TIME), key=column.count) for column in columns]


def _first_row(lines: list[str], rows: list[int], types: list[str], dialect: Dialect) -> int:
    keys = [column for column, kind in enumerate(types) if kind != WORD]

    def held(at: int) -> list[str]:
        cells = dialect.cells(lines[at]) + [""] * len(types)
        return [_type(cells[column], dialect) for column in keys]

    def is_row(at: int) -> bool:
        kinds = held(at)
        # A lone number above a wider table belongs to the preamble.
        lone = len(keys) > 1 and len(dialect.split(lines[at])) == 1
        stating = types[0] == WORD and rates_in(lines[at], dialect.delimiter)
        if not kinds or lone or stating:
            return False
        is_heading = kinds[0] == WORD or (kinds[0] == "" and WORD in kinds)
        return not is_heading

    first = next((n for n in range(len(rows)) if all(map(is_row, rows[n : n + 2]))), None)
    if first is None:
        raise RecordError("its rows differ too much to be a table. Set input.delimiter.")
    following = min(first + 1, len(rows) - 1)
    cells, below = dialect.cells(lines[rows[first]]), dialect.cells(lines[rows[following]])
    only_dashes = set(cells) == {"-"} and set(below) != {"-"}  # a row of units
    return rows[following if only_dashes or _is_numbered(cells, below) else first]


def _is_numbered(cells: list[str], below: list[str]) -> bool:
    """pandas heads unnamed columns 0, 1, 2, and leaves its index unheaded."""
    numbers = [str(n) for n in range(len(cells))]
    if len(cells) < 2:
        return False
    if not cells[0]:
        return cells[1:] == numbers[:-1]
    return cells == numbers and not "".join(below[-1:]).lstrip("-").isdigit()


def _read_header(above: list[str], width: int, dialect: Dialect, stated: Stated) -> str:
    """Put the names and units of the rows just above the table into `stated`; return its line."""
    headers: list[tuple[int, list[str], str]] = []
    for line in reversed(above[-4:]):
        cells = _headings(line, width, dialect)
        filled = [cell for cell in cells if cell]
        if is_statement(line) or not re.search(r"[\w%]", line):
            continue
        in_units = sum(
            is_unit(cell) or bool(re.fullmatch(r"[(\[].*[)\]]", cell)) for cell in filled
        )
        named = sum(bool(kind_of_name(split_label(cell)[0])) for cell in filled)
        is_the_only_header = named == len(filled) and len(above) == 1
        if not headers and 2 * in_units > len(filled) and not is_the_only_header:
            stated.units = [cell.strip("()[]") for cell in cells]
        elif len(cells) >= width and _heads_columns(line, cells, len(above), dialect):
            headers.append((named, cells, line))
        elif len(cells) == width - 1 and line.startswith('"'):  # R leaves row names unheaded
            headers.append((named, ["", *cells], line))
        elif len(cells) > 1 and named and line is above[-1] and not is_comment(line, dialect):
            raise RecordError(
                f"its header names {len(cells)} columns, and its rows hold {width}. Name every "
                "column, or set input.delimiter and input.decimal."
            )
    if not headers:
        return above[-1] if any(stated.units) else ""
    _, cells, line = max(headers, key=lambda header: header[0])
    labels = [split_label(cell) for cell in cells]
    stated.names = [name for name, _ in labels]
    both = zip_longest((unit for _, unit in labels), stated.units[: len(labels)], fillvalue="")
    stated.units = [own or other for own, other in both]
    return line


def _is_faulty_row(line: str, width: int, dialect: Dialect) -> bool:
    cells = dialect.cells(line)
    if is_comment(line, dialect) or is_statement(line) or len(cells) != width:
        return False
    if width == 1:
        return bool(re.search(r"\w", line)) and not is_unit(cells[0])
    return any(_type(cell, dialect) == NUMBER and cell != "1" for cell in cells)


def _headings(line: str, width: int, dialect: Dialect) -> list[str]:
    line = re.sub(r"^ *(#|%|//)+ *(?=[^\s,;])", "", line)
    if dialect.delimiter != " " or '"' in line:
        return dialect.cells(line)
    apart = re.split(r"\s{2,}|\t|,\s*", line.strip())
    return apart if len(apart) == width else re.findall(r"\S+(?: [(\[][^)\]]*[)\]])?", line)


def _heads_columns(line: str, cells: list[str], n_above: int, dialect: Dialect) -> bool:
    """Over one column or two, any line could pass for the header, the patient's name included."""
    labels = [split_label(cell) for cell in cells]
    known = any(kind_of_name(name) or units for name, units in labels)
    if len(cells) > 1:
        two_words = len(cells) == 2 and re.fullmatch(r"[^\d(\[]+( \d+)?", " ".join(cells))
        return known or not two_words or (n_above == 1 and " " not in line + dialect.delimiter)
    words = len(labels[0][0].split())
    if PERSONAL.search(line) or re.search("[:=]", line) or words > 3:
        return False
    return known or (words == n_above == 1 and line[0] not in "#%")
