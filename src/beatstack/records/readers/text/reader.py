"""Delimited text, as devices and spreadsheets write it, in one block or several.

`decoding` gives the text, `dialect` how cells are written, `layout` and `preamble` what stands
above the table, and `table` its numbers.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path

import numpy as np

from beatstack.errors import RecordError
from beatstack.records.events import PERSONAL
from beatstack.records.options import Input
from beatstack.records.readers.columns import Column, from_columns
from beatstack.records.readers.further_files import sidecars
from beatstack.records.readers.recording import Recording
from beatstack.records.readers.text.decoding import PIECE, pieces, read_start
from beatstack.records.readers.text.dialect import find_dialect
from beatstack.records.readers.text.layout import find_layout
from beatstack.records.readers.text.preamble import read_sidecars
from beatstack.records.readers.text.table import Table
from beatstack.records.readers.units import conversion

_HEAD_LINES = 1500
_SHOWN = {"\t": "tab", ",": "comma", ";": "semicolon", "|": "|", " ": "space", ".": "point"}


def read(path: Path, options: Input) -> Recording:
    start, codec = read_start(path, PIECE, options.encoding)
    with closing(pieces(path, codec)) as text:
        return from_text(start, text, options, codec, sidecars(path, "physio.json"))


def from_text(
    start: str, text: Iterator[str], options: Input, codec: str | None, about: Sequence[Path] = ()
) -> Recording:
    """`text` comes in pieces of whole lines, and `start` is its beginning."""
    tables = [table for table in _blocks(text, options) if table.n_rows]
    if not tables:
        raise RecordError("it holds no row of numbers.")
    layout = tables[0].layout
    stated, dialect = layout.stated, layout.dialect
    if about:
        read_sidecars(about, stated)
    recording = Recording(f"{stated.device} text".strip())
    recording.notes.append(
        f"Read as {codec or 'cp1252'}, with delimiter {_SHOWN.get(dialect.delimiter, 'none')} and "
        f"decimal {_SHOWN[dialect.decimal]}, from line {layout.start + 1}."
    )
    above = start.split("\n", layout.start)[:-1]
    columns = _joined(tables)
    words = " ".join(above[-2:] + [code for column in columns for code in column.codes])
    if not codec and re.search(r"[^\x00-\x7fµ°]{2}|\ufffd", words):
        recording.warnings.append("Its code page is taken as cp1252. If not, set input.encoding.")
    recording.warnings += _shifted_headings(columns)
    blocks, remarks, n_rows = [], [], 0
    for table in tables:
        blocks.append((n_rows, table.layout.stated.clock_s))
        remarks += [(n_rows + row, remark) for row, remark in table.remarks]
        n_rows += table.n_rows
    timed = from_columns(recording, columns, stated.rates_hz, options, blocks, remarks)
    recording.identity = " ".join(filter(PERSONAL.search, above))
    blank = sum(table.n_blank for table in tables)
    if not timed and 0 < blank < n_rows - 1:  # else double-spaced
        recording.warnings.append(
            f"{blank} blank lines are skipped. If they are lost samples, add blank to "
            "input.missing."
        )
    if footer := sum(table.n_footer for table in tables):
        recording.warnings.append(f"{footer} lines of text below the table are skipped.")
    return recording


def _shifted_headings(columns: list[Column]) -> list[str]:
    """Values without a heading, and a later heading and unit without values."""
    empty = [not column.codes and np.isnan(column.values).all() for column in columns]
    for at, column in enumerate(columns[1:-1], 1):
        if not column.name and not empty[at] and empty[-1] and columns[-1].units:
            return [
                f"Column {at + 1} has values and no heading, and {columns[-1].name} a heading and "
                "no values. If the headings are shifted, the channels bear the wrong names."
            ]
    return []


def _blocks(pieces: Iterator[str], options: Input) -> Iterator[Table]:
    """A block ends where the file's first line, or its header, comes again."""
    text, line, dialect = "", 1, None
    openers = ["Interval="]
    while True:
        if len(text) < PIECE // 4:
            text += next(pieces, "")
        if not text:
            return
        head = _head(text, tuple(openers))
        dialect = dialect or find_dialect(head, options)
        layout = find_layout(head, dialect)
        if line == 1:
            openers += layout.openers
        text = "".join(text.split("\n", layout.start)[layout.start :])
        table = Table(layout, line + layout.start, "blank" in dialect.lost)
        text = _fill(table, text, pieces, set(openers))
        line = table.line
        yield table


def _fill(table: Table, text: str, pieces: Iterator[str], openers: set[str]) -> str:
    """Give `table` its lines, and return the text from the next block on."""
    while True:
        ends = [text.find(f"\n{opener}") + 1 for opener in openers]
        more = "" if any(ends) else next(pieces, "")
        if not more:
            end = min(filter(None, ends), default=len(text))
            table.add(text[:end], last=True)
            return text[end:]
        # The last lines wait for the next piece, since they may be a footer.
        done, *waiting = text.rsplit("\n", 100)
        end = len(done) + 1 if len(waiting) == 100 else 0
        table.add(text[:end], last=False)
        text = text[end:] + more


def _head(text: str, openers: tuple[str, ...]) -> list[str]:
    """The first lines of the block with which `text` begins."""
    lines = text[: PIECE // 4].split("\n", _HEAD_LINES)[:-1] or [text.partition("\n")[0]]
    if len({re.split(r"[\t;|]", line)[-1] for line in lines[-50:]}) == 1 and "." not in lines[-1]:
        lines = text[: PIECE // 4].split("\n")[:-1] or lines  # a flat start shows too little
    in_table = False
    for at, line in enumerate(lines):
        if in_table and line.startswith(openers):
            return lines[:at]
        in_table = in_table or bool(re.match(r"\W*\d+\b(?! \w)", line))
    return lines


def _joined(tables: list[Table]) -> list[Column]:
    first, *others = (table.columns() for table in tables)
    if not others:
        return first
    rates = tables[0].layout.stated.rates_hz
    for number, (table, block) in enumerate(zip(tables[1:], others, strict=True), 2):
        same = (table.layout.stated.rates_hz or rates) == rates and len(block) == len(first)
        if not same or any(a.name != b.name for a, b in zip(first, block, strict=True)):
            raise RecordError(
                f"its block {number} differs from the first in rate or channels. Export each "
                "block to a file of its own."
            )
        for whole, part in zip(first, block, strict=True):
            if factor := conversion(part.units or whole.units, whole.units):
                part.values *= factor
            else:
                part.fault = f"{part.name} changes its unit in block {number}. Export it apart."
            whole.fault = whole.fault or part.fault
    for parts in zip(first, *others, strict=True):
        if any(part.codes for part in parts):
            _share_codes(parts)
        parts[0].values = np.concatenate([part.values for part in parts])
    return first


def _share_codes(parts: tuple[Column, ...]) -> None:
    codes: dict[str, int] = {}
    for part in parts:
        levels, places = np.unique(np.nan_to_num(part.values), return_inverse=True)
        labels = [part.codes[int(x) - 1] if part.codes else f"{x:.10g}" for x in levels]
        shared = [
            codes.setdefault(label, len(codes) + 1) if level else 0
            for level, label in zip(levels, labels, strict=True)
        ]
        part.values = np.array(shared, float)[places]
    parts[0].codes = list(codes)
