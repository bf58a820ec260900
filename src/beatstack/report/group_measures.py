"""The measures by group, from measures.csv."""

import csv
from array import array
from collections import Counter, defaultdict
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from beatstack.pipeline.cache.results import Row
from beatstack.report import naming
from beatstack.report.groups import groups_of, left_out
from beatstack.report.parts import (
    MOST_LINES,
    MOST_PANELS,
    Chart,
    Panels,
    Section,
    Table,
    Trace,
    colour,
)

TITLE = "Measures"
_MOST_POINTS = 50  # in a box; beyond, only its marks go into the page
_MOST_ROWS = 60

# By channel ("" for all leads) and figure; then by part and group.
Values = dict[tuple[str, str], dict[tuple[str, str], np.ndarray]]


def by_group(rows: list[Row], waveform: str) -> Section:
    """`rows` are the records that are ok, which are those of measures.csv, in its order."""
    groups = groups_of(rows)
    values = _read(groups, waveform)
    if not values:
        return Section(TITLE, ["Nothing could be measured." if rows else "No record finished."])
    sizes: Counter[str] = Counter()
    for own in values.values():
        for (part, _), numbers in own.items():
            sizes[part] += len(numbers)
    commonest = dict(sizes.most_common(MOST_LINES))
    parts = [part for part in sizes if part in commonest]
    names = tuple(f"{name}, " for name in naming.OF_COMPANIONS.values())
    theirs = {key: own for key, own in values.items() if key[1].startswith(names)}
    tables = [_table(own, parts, groups) for own in (values, theirs) if own]
    # A figure or a part that no group has in two records gives no box.
    values = {key: own for key, own in values.items() if max(map(len, own.values())) > 1}
    boxed = {part for own in values.values() for (part, _), some in own.items() if len(some) > 1}
    parts = [part for part in parts if part in boxed]
    return Section(TITLE, [_chart(values, parts, groups, rows), *tables] if parts else tables)


def _chart(
    values: Values, parts: list[str], groups: dict[str, list[int]], rows: list[Row]
) -> Chart:
    channels = sorted(dict.fromkeys(channel for channel, _ in values), key=bool)[:MOST_PANELS]
    views = {
        channel or "All leads": [
            _box(figure, part, group, own[part, group], index)
            for (at, figure), own in values.items()
            if at == channel
            for part in parts
            for index, group in enumerate(groups)
            if (part, group) in own
        ]
        for channel in channels
    }
    caption = "Boxes hold the middle half of the records, and whiskers reach the extremes."
    if len(views) > 1:
        caption += " The menu has the figures of each lead."
    caption += left_out(rows, groups)
    order = {"type": "category", "categoryarray": [naming.part_name(part) for part in parts]}
    layout = {"boxmode": "group", "xaxis": order}
    panels = Panels(columns=min(max(7 // len(parts) + 1, 2), 5), same_x=False, same_y=False)
    title = "Measures by group" if len(groups) > 1 else "Measures across records"
    return Chart(title, caption, "", "", views, layout, True, panels)


def _read(groups: dict[str, list[int]], waveform: str) -> Values:
    group_of = {index: name for name, members in groups.items() for index in members}
    found: dict[tuple[str, ...], array] = defaultdict(lambda: array("f"))
    with Path("measures.csv").open(encoding="utf-8", newline="") as file:
        lines = csv.reader(file)
        heads = next(lines)
        cells = itemgetter(*map(heads.index, ("channel", "figure", "units", "part", "value")))
        for index, (_, own) in enumerate(groupby(lines, itemgetter(heads.index("record")))):
            if index not in group_of:
                continue
            for channel, figure, units, part, value in map(cells, own):
                # A stretch of time or a class is another thing in each record.
                if value and not part.startswith(("time=", "class=")):
                    found[channel, figure, units, part, group_of[index]].append(float(value))

    order = {name: at for at, name in enumerate(naming.HEADLINE)}
    values: Values = {}
    for key in sorted(found, key=lambda key: order.get(key[1], len(order))):
        channel, figure, units, part, group = key
        if channel or figure in order:
            factor, units = naming.scaled(units, waveform)
            own_values = values.setdefault((channel, naming.figure_name(figure, units)), {})
            own_values[part, group] = factor * np.array(found[key], dtype=float)
    return values


def _box(figure: str, part: str, group: str, values: np.ndarray, index: int) -> Trace:
    trace: Trace = {"type": "box", "name": group, "legendgroup": group, "offsetgroup": group}
    trace |= {"panel": figure, "marker": {"color": colour("", index), "size": 4}}
    trace |= {"line": {"width": 1.2}}
    if len(values) <= _MOST_POINTS:
        trace |= {"boxpoints": "all", "pointpos": 0, "jitter": 0.5, "y": [values.tolist()]}
    marks = np.percentile(values, [0, 25, 50, 75, 100])[:, None].tolist()
    box = dict(zip(("lowerfence", "q1", "median", "q3", "upperfence"), marks, strict=True))
    return trace | box | {"x": [naming.part_name(part)]}


def _table(values: Values, parts: list[str], groups: dict[str, list[int]]) -> Table:
    """A row for each part and group; also for each lead, if there is no figure of all leads."""
    keys = [key for key in values if not key[0]] or list(values)
    figures = list(dict.fromkeys(figure for _, figure in keys))
    channels = list(dict.fromkeys(channel for channel, _ in keys))
    rows: list[list[Any]] = []
    for channel in channels:
        for part in parts:
            for group in groups:
                own = [values.get((channel, figure), {}).get((part, group)) for figure in figures]
                if any(numbers is not None for numbers in own):
                    lead = [channel] if channel else []
                    rows.append([*lead, naming.part_name(part), group, *map(_cell, own)])
    caption = (
        "Each cell gives the median, and in brackets the number of records with that figure. "
        "With three or more, the quartiles follow."
    )
    if any("axis" in figure for figure in figures):
        caption += " Axes run from -180° to 180°."
    if any(naming.kind_of(part) == "phase" for part in parts):
        caption += naming.MIXED
    if len(rows) > _MOST_ROWS:
        caption += f" These are the first {_MOST_ROWS} of {len(rows)} rows."
    heads = [*(["Channel"] if channels[0] else []), "Average", "Group", *figures]
    return Table(heads, rows[:_MOST_ROWS], f"{caption} measures.csv has every record's figures.")


def _cell(values: np.ndarray | None) -> str:
    if values is None:
        return "–"
    low, median, high = (_short(value) for value in np.percentile(values, [25, 50, 75]))
    return f"{median} ({len(values)})" + (f"\n{low} to {high}" if len(values) > 2 else "")


def _short(value: float) -> str:
    return f"{value:.0f}" if abs(value) >= 10 else f"{value:z.2g}"
