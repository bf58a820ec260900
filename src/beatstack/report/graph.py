"""Lay out the workflow's graph from left to right, without Graphviz."""

from collections import Counter
from functools import cache
from typing import Any

_COLUMN, _ROW = 124, 52


def place(needs: dict[str, list[str]]) -> dict[str, Any]:
    """Each stage's centre, and the edges, but for those that a longer path implies."""

    @cache
    def ancestors(stage: str) -> frozenset[str]:
        return frozenset(needs[stage]).union(*map(ancestors, needs[stage]))

    depth: dict[str, int] = {}
    taken: Counter[int] = Counter()
    centres = {}
    # Stages on the longest path come first, so that it runs along the top row.
    for stage, before in needs.items():
        depth[stage] = max((depth[other] + 1 for other in before), default=0)
    for stage in sorted(needs, key=lambda s: -sum(s in ancestors(other) for other in needs)):
        centres[stage] = (_COLUMN * (depth[stage] + 0.5), _ROW * (taken[depth[stage]] + 0.5))
        taken[depth[stage]] += 1
    edges = [
        (centres[other], centres[stage])
        for stage, before in needs.items()
        for other in before
        if not any(other in ancestors(third) for third in before)
    ]
    size = _COLUMN * len(taken), _ROW * (max(taken.values()) + 0.5)
    return {"centres": centres, "edges": edges, "size": size, "column": _COLUMN}
