"""How a text file writes its cells: the delimiter, the decimal mark and lost samples."""

import csv
import math
import re
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise

from beatstack.errors import RecordError
from beatstack.records.options import Input
from beatstack.records.readers.text.clock import CLOCK

COMMENT = ("#", "%", "//")
LOST = frozenset(["", "-", "--", ".", "?", "nan", "-nan", "na", "n/a", "null", "none", "#n/a"])
LOST |= {"#nv", "<na>"}
_NO_DELIMITER = "\x1f"
_NUMBER = re.compile(
    r"[-+−]?(\d+|\d{1,3}([.,'’\xa0\u202f]\d{3})+|(?=[.,]\d))(\.\d*|,\d+)?(e[-+]?\d+)?"
)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,'’ \xa0\u202f])\d{3}(\1\d{3})*")
_PAIR = re.compile(r"([-+−]?\d+)(?:,(\d+)(?:[eE][-+]?\d+)?)?")


@dataclass(frozen=True)
class Dialect:
    delimiter: str  # a space stands for any run of blanks
    decimal: str = "."
    lost: frozenset[str] = LOST

    def split(self, line: str) -> list[str]:
        """The cells of a line as they stand. A quote never reaches beyond its line."""
        if self.delimiter == " ":
            return re.findall(r'"[^"]*"|\S+', line) if '"' in line else line.split()
        if '"' in line:
            with suppress(csv.Error):
                return next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True))
        return line.split(self.delimiter)

    def cells(self, line: str) -> list[str]:
        """The bare cells of one line, without the empty ones at its end."""
        cells = [bare(cell) for cell in self.split(line)]
        while cells and not cells[-1]:
            cells.pop()
        return cells

    def number(self, cell: str) -> float | None:
        """The value of a cell, NaN for a lost sample, None for anything else."""
        text = bare(cell).replace("−", "-")
        if text.lower() in self.lost:
            return math.nan
        whole, mark, fraction = text.partition(self.decimal)
        if grouped := _GROUPED.fullmatch(whole):
            whole = whole.replace(grouped[1], "")
        if "." in whole or "_" in text:
            return None
        try:
            return float(f"{whole}.{fraction}" if mark else whole)
        except ValueError:
            return None


def bare(cell: str) -> str:
    return cell.strip().strip("\"'").strip()


def find_dialect(lines: list[str], options: Input) -> Dialect:
    """The dialect in which most of the first lines of a file are numbers."""
    lines = [x.strip(" ") for x in lines if x.strip() and not x.lstrip().startswith(COMMENT)]
    delimiter = options.delimiter or _delimiter(lines, options.decimal)
    rows = list(map(Dialect(delimiter).split, lines))
    # Version numbers and the like in a preamble have no say.
    rows = [row for row in rows if row and _is_value(row[0])] or rows[len(rows) // 2 :]
    numbers = {cell for row in rows for cell in map(bare, row) if _NUMBER.fullmatch(cell.lower())}
    lost = LOST | {value.lower() for value in options.missing}
    return Dialect(delimiter, options.decimal or _decimal(numbers), lost)


def _is_value(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(bare(cell).lower()) or CLOCK.fullmatch(bare(cell)))


def _delimiter(lines: list[str], decimal: str | None) -> str:
    sample = lines[len(lines) // 3 :]
    sample = [line[:4000] for line in sample[:: len(sample) // 30 + 1]]

    def characters_in_numbers(delimiter: str) -> int:
        rows = map(Dialect(delimiter).split, sample)
        return sum(len(bare(cell)) for row in rows for cell in row if _is_value(cell))

    present = [d for d in "\t;|, " if 2 * sum(d in line for line in sample) > len(sample)]
    present += [d for d in "\t;|," if d not in present and any(d in line for line in sample)]
    best = max([*present, _NO_DELIMITER], key=characters_in_numbers)
    if "," not in present or best not in (",", _NO_DELIMITER):
        return best
    first = next((at for at, line in enumerate(lines) if _PAIR.fullmatch(line)), 0)
    pairs = [_PAIR.fullmatch(line) for line in lines[first:] if re.match(r"[-+−]?\d", line)]
    if not pairs or not all(pairs):
        return ","
    found = [(pair[1], pair[2]) for pair in pairs if pair]
    return "," if _two_columns(found, lines[:first], decimal) else _NO_DELIMITER


def _two_columns(pairs: list[tuple[str, str]], above: list[str], decimal: str | None) -> bool:
    """Whether lines such as `12,5` hold two whole numbers, rather than one with a decimal comma."""
    if decimal:
        return decimal == "."
    wholes = [int(whole.replace("−", "-")) for whole, _ in pairs]
    if len(wholes) > 2 and all(a < b for a, b in pairwise(wholes)):
        return True
    if any(re.match(r"0\d", whole) for whole, _ in pairs):
        return True
    if any(w in ("-0", "−0") or re.match(r"0\d", fraction or "") for w, fraction in pairs):
        return False
    if above:
        return "," in above[-1]
    raise RecordError(
        "its commas may part two columns or mark decimals. Set input.delimiter or input.decimal "
        "to comma."
    )


def _decimal(numbers: set[str]) -> str:
    marked = {cell for cell in numbers if "." in cell or "," in cell}
    unclear = {c for c in marked if _GROUPED.fullmatch(c) and c.count(".") + c.count(",") == 1}
    commas = sum(c.rfind(",") > c.rfind(".") for c in marked - unclear if not _GROUPED.fullmatch(c))
    if marked - unclear:
        return "," if 2 * commas > len(marked - unclear) else "."
    # 1.234 beside 987 may be a thousand and more; with a comma, it may be so on its own.
    hundreds = any(re.fullmatch(r"-?\d{3}", cell) for cell in numbers)
    thousands = any(re.fullmatch(r"-?\d{4,}", cell) for cell in numbers)
    comma = any("," in cell for cell in unclear)
    if unclear and (comma or (hundreds and not thousands)):
        raise RecordError(
            f"the mark in {min(unclear)} may set off decimals or thousands. Set input.decimal to "
            "point or comma."
        )
    return "."
