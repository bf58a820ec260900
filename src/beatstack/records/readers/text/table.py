"""The rows of one block of text to columns of numbers, a piece at a time."""

import math
import re
from array import array
from contextlib import suppress

import numpy as np

from beatstack.errors import RecordError
from beatstack.records.readers.columns import Column
from beatstack.records.readers.text.clock import Clock
from beatstack.records.readers.text.dialect import bare
from beatstack.records.readers.text.layout import TIME, WORD, Layout, is_comment

_MAX_FOOTER = 50


class Table:
    def __init__(self, layout: Layout, first_line: int, blank_is_lost: bool) -> None:
        self.layout, self.line, self.n_rows = layout, first_line, 0
        self.remarks: list[tuple[int, str]] = []  # by row
        self.n_blank = self.n_footer = 0
        self._blank_is_lost = blank_is_lost
        self._held = [array("d") for _ in layout.types]  # these grow in place
        self._codes: list[dict[str, int]] = [{} for _ in layout.types]
        self._clocks = [Clock() for _ in layout.types]
        self._faults = [""] * len(layout.types)

    def add(self, text: str, last: bool) -> None:
        """Take whole lines. The `last` ones may end in a footer."""
        lines = text.removesuffix("\n").split("\n") if text else []
        following = self.line + len(lines)
        if last:
            self._end(lines, cut=not text.endswith("\n"))
        if lines and not self._add_plain(lines):
            self._add_any(lines)
        self.line = following

    def columns(self) -> list[Column]:
        stated, columns = self.layout.stated, []
        for at, values in enumerate(map(np.frombuffer, self._held)):
            column = Column(stated.names[at], stated.units[at], values, fault=self._faults[at])
            column.kind, column.alias = stated.kinds.get(at, ""), stated.aliases.get(at, "")
            if self.layout.types[at] == TIME:
                column.kind, column.units = "time", "s"
            elif self.layout.types[at] == WORD:
                numbers = [self.layout.dialect.number(code) for code in self._codes[at]]
                if None in numbers:
                    column.codes = list(self._codes[at])
                else:
                    column.values = np.array([math.nan, *numbers])[values.astype(np.intp)]
            columns.append(column)
        return columns

    def _end(self, lines: list[str], cut: bool) -> None:
        dialect = self.layout.dialect
        if cut and len(lines) > 20 and self._breaks_off(lines[-100:]):
            raise RecordError(
                f"it is truncated: line {self.line + len(lines) - 1} breaks off. Copy it again, "
                "or delete that line."
            )
        key = next((at for at, kind in enumerate(self.layout.types) if kind != WORD), 0)
        while lines and self.n_footer < _MAX_FOOTER:
            cells = dialect.cells(lines[-1])
            cell = "".join(cells[key : key + 1])
            if cells and not is_comment(lines[-1], dialect):
                if re.match(r"[-+−.,\[]?\d", cell) or dialect.number(cell) is not None:
                    break
                self.n_footer += 1
            lines.pop()

    def _breaks_off(self, lines: list[str]) -> bool:
        """Whether the last line has fewer cells than any other, or fewer decimals than all."""
        shapes = []
        for row in map(self.layout.dialect.split, lines):
            decimals = "".join(row[-1:]).rstrip().partition(self.layout.dialect.decimal)[2]
            shapes.append((len(row), len(decimals)))
        last = shapes.pop()
        short = last[0] < min(shapes)[0] or (len(set(shapes)) == 1 and last < shapes[0])
        return short and bool(re.match(r'\s*"?[-+\d]', lines[-1]))

    def _add_plain(self, lines: list[str]) -> bool:
        """For lines that hold a number in every cell, NumPy is three times as quick."""
        dialect, types = self.layout.dialect, self.layout.types
        if TIME in types or not lines[0].strip():
            return False
        delimiter = None if dialect.delimiter == " " else dialect.delimiter
        if dialect.decimal == ",":
            text = "\n".join(lines)
            if "." in text or delimiter == ",":
                return False
            lines = text.replace(",", ".").split("\n")
        if delimiter and lines[0].endswith(delimiter):
            lines = [line.removesuffix(delimiter) for line in lines]
        try:
            values = np.loadtxt(lines, delimiter=delimiter, comments=None, quotechar='"', ndmin=2)
        except ValueError:
            return False
        if values.shape != (len(lines), len(types)):
            return False
        for at, column in enumerate(values.T):
            if types[at] == WORD:
                levels, places = np.unique(column, return_inverse=True)
                cells = [f"{level:.15g}".replace(".", dialect.decimal) for level in levels]
                column = self._values(at, cells, [])[places]
            self._held[at].frombytes(column.tobytes())
        self.n_rows += len(lines)
        return True

    def _add_any(self, lines: list[str]) -> None:
        dialect, width = self.layout.dialect, len(self.layout.types)
        numbers: list[int] = []
        cells: list[str] = []
        for number, line in enumerate(lines, self.line):
            if line[:1] in ' "#%/':
                if not line.strip(" ") and not self._blank_is_lost:
                    if self.n_rows or numbers:
                        self.n_blank += 1
                    continue
                if is_comment(line, dialect):
                    continue
            row = dialect.split(line)
            if len(row) != width:
                self._fit(row, self.n_rows + len(numbers), number)
            cells += row
            numbers.append(number)
        for at, held in enumerate(self._held):
            held.frombytes(self._values(at, cells[at::width], numbers).tobytes())
        self.n_rows += len(numbers)

    def _fit(self, row: list[str], index: int, line: int) -> None:
        """Bring a row to the table's width. Words beyond it are remarks."""
        dialect, types = self.layout.dialect, self.layout.types
        beyond = " ".join(row[len(types) :]).strip()
        # Between blanks, nothing shows which cell is the empty one.
        needed = len(types) - 1 if types[-1] == WORD else len(types)
        short = dialect.delimiter == " " and 0 < len(row) < needed
        if short or re.match(r'"?[-+−.]?\d', beyond):
            raise RecordError(
                f"line {line} has {len(row)} cells, and the table has {len(types)} columns. Mend "
                "the line, or set input.delimiter and input.decimal."
            )
        if beyond:
            remarks = filter(None, map(bare, re.split(r"#(?:\*|\d+) ", beyond)))
            self.remarks += [(index, remark) for remark in remarks]
        row[:] = (row + [""] * len(types))[: len(types)]

    def _values(self, at: int, cells: list[str], lines: list[int]) -> np.ndarray:
        dialect, kind = self.layout.dialect, self.layout.types[at]
        known: dict[str, float | None]
        if kind == WORD:
            codes = self._codes[at]
            known = {
                cell: codes.setdefault(bare(cell), len(codes) + 1)
                for cell in dict.fromkeys(cells)
                if bare(cell).lower() not in dialect.lost
            }
            return np.array([known.get(cell, 0) for cell in cells], float)
        if kind == TIME:
            seconds = self._clocks[at].seconds
            values = [seconds(bare(cell)) if bare(cell) else math.nan for cell in cells]
        else:
            text = "\n".join(cells)
            if "_" not in text and (dialect.decimal == "." or "." not in text):
                plain = text.replace(dialect.decimal, ".").replace('"', "").split("\n")
                with suppress(ValueError):
                    return np.array([cell or "nan" for cell in plain[: len(cells)]], float)
            known = {cell: dialect.number(cell) for cell in set(cells)}
            values = [known[cell] for cell in cells]
        if None in values and not self._faults[at]:
            row = values.index(None)
            # Only what could be a code is shown: longer text may name the patient.
            cell = bare(cells[row])
            shown = cell if re.fullmatch(r"[^a-z\s]{1,12}|[^A-Z\s]{1,12}", cell) else "text"
            self._faults[at] = (
                f"line {lines[row]} has {shown} in column {at + 1}, which is no {kind}. If that "
                "marks a lost sample, add it to input.missing; else mend it, or set input.decimal."
            )
        return np.array(values, float)
