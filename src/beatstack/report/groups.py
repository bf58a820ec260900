"""The groups that the index compares."""

from collections import Counter

from beatstack.pipeline.cache.results import Row
from beatstack.pipeline.pooling import animal
from beatstack.report.parts import MOST_LINES


def groups_of(rows: list[Row]) -> dict[str, list[int]]:
    """The largest groups, each with the indices of its rows. Two species are never one group."""
    grouped = any(row.source.columns.get("group") for row in rows)
    animals = [animal(row.source, row.figures["species"]) for row in rows]
    mixed = len(set(animals)) > 1
    members: dict[str, list[int]] = {}
    for index, row in enumerate(rows):
        name = row.source.columns.get("group") or ("No group" if grouped else "All records")
        name += f" ({animals[index]})" if mixed else ""
        members.setdefault(name, []).append(index)
    sizes = Counter({name: len(own) for name, own in members.items()})
    return {name: members[name] for name, _ in sorted(sizes.most_common(MOST_LINES))}


def left_out(rows: list[Row], groups: dict[str, list[int]]) -> str:
    """A sentence for a caption, if there are more groups than a chart can show."""
    others = len(rows) - sum(map(len, groups.values()))
    if not others:
        return ""
    return f" These are the {len(groups)} largest groups; {others} records are in others."
