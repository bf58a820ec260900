"""What a page is made of: sections of text, tables and charts."""

import base64
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from beatstack.methods.alignment.table import METHODS

LAG = "Time from the fiducial point, ms"
INK, MUTED = "#1b2430", "#a9b2bd"
# For whatever is no alignment method (Tol's bright scheme, which colour-blind readers tell apart).
PALETTE = ("#4477AA", "#EE6677", "#228833", "#CCBB44", "#66CCEE", "#AA3377", INK, MUTED)

MOST_LINES = len(PALETTE)
MOST_PANELS = 32
_MOST_SAMPLES = 1000  # of a line in a panel

Trace = dict[str, Any]  # as plotly.js takes it; plotly.py's checked objects would cost seconds


@dataclass
class Panels:
    """Small charts in a grid. Each trace names its own as `panel`, and spans are in them all."""

    columns: int = 0  # 0 fills them downwards, so that twelve leads stand as on paper
    same_x: bool = True
    same_y: bool = True


@dataclass
class Chart:
    title: str
    caption: str
    x_label: str
    y_label: str
    views: dict[str, list[Trace]]  # more than one gives a menu
    layout: dict[str, Any] = field(default_factory=dict)
    wide: bool = False
    panels: Panels | None = None


@dataclass
class Table:
    columns: Sequence[str]
    rows: Sequence[Sequence[Any]]
    caption: str = ""
    searchable: bool = False  # drawn by the browser a hundred rows at a time
    links: dict[str, str] = field(default_factory=dict)  # by first cell
    wide: bool = True


@dataclass
class Graph:
    needs: dict[str, list[str]]


@dataclass
class Section:
    title: str
    items: Sequence[str | Chart | Table | Graph]


def packed(values: ArrayLike, dtype: str = "f4") -> dict[str, str]:
    """An array in plotly.js's binary form, which is a third as long as JSON's digits."""
    array = np.ascontiguousarray(values, f"<{dtype}")
    shape = {"shape": ",".join(map(str, array.shape))} if array.ndim > 1 else {}
    return {"dtype": dtype, "bdata": base64.b64encode(array.data).decode(), **shape}


def colour(name: str, index: int = 0) -> str:
    """A method keeps its colour on every page, also in a name such as `woody, theory`."""
    method = METHODS.get(name.partition(",")[0])
    return method.colour if method else PALETTE[index % len(PALETTE)]


def line(
    name: str, x: np.ndarray, y: ArrayLike, ink: str, width: float = 1.5, **more: Any
) -> Trace:
    """A line over evenly spaced `x`."""
    step = float(x[-1] - x[0]) / max(len(x) - 1, 1)
    style = {"color": ink, "width": width}
    trace = {"name": name, "mode": "lines", "x0": float(x[0]), "dx": step, "line": style}
    return trace | {"y": packed(y)} | more


def banded(
    name: str, x: np.ndarray, y: np.ndarray, margin: np.ndarray, ink: str, panel: str, listed: bool
) -> list[Trace]:
    """A line in a panel, in a band of ± `margin`, as far as it is known."""
    known = np.flatnonzero(np.isfinite(y))
    own = slice(1)  # a dead lead keeps its panel
    if known.size:
        own = slice(known[0], known[-1] + 1, math.ceil(known.size / _MOST_SAMPLES))
    x, y, margin = x[own], y[own], margin[own]
    tied = {"panel": panel, "legendgroup": name}
    middle = line(name, x, y, ink, 1.4, showlegend=listed, **tied)
    if not np.isfinite(margin).any():
        return [middle]
    edge = tied | {"showlegend": False, "hoverinfo": "skip"}
    filled = {"fill": "tonexty", "fillcolor": tint(ink, 0.18)}
    return [
        line(name, x, y - margin, ink, 0, **edge),
        line(name, x, y + margin, ink, 0, **edge, **filled),
        middle,
    ]


def span(name: str, start: float, stop: float, ink: str) -> Trace:
    """A named range of x, shaded in every panel."""
    inks = {"fill": tint(ink, 0.12), "edge": tint(ink, 0.8)}
    return {"type": "span", "name": name, "start": float(start), "stop": float(stop), **inks}


def tint(ink: str, opacity: float) -> str:
    return f"rgba({','.join(map(str, bytes.fromhex(ink[1:])))},{opacity})"


def points(name: str, x: ArrayLike, y: ArrayLike, ink: str, size: int = 4, **more: Any) -> Trace:
    marker = {"color": ink, "size": size} | more.pop("marker", {})
    trace = {"name": name, "mode": "markers", "x": packed(x, "f8"), "y": packed(y)}
    return trace | {"marker": marker} | more


def shaded(start: float, stop: float, label: str, opacity: float = 0.12) -> dict[str, Any]:
    """A labelled band over a range of x, for a layout's `shapes`."""
    return {
        "type": "rect",
        "x0": start,
        "x1": stop,
        "yref": "paper",
        "y0": 0,
        "y1": 1,
        "fillcolor": MUTED,
        "opacity": opacity * 2,
        "layer": "below",
        "line": {"width": 0},
        "name": label,
    }


def shown(value: Any) -> str:
    """A table cell: three or four significant digits, and nothing for a missing number."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, float):
        return f"{value:.0f}" if 1000 <= abs(value) < 1e7 else f"{value:.{3 + (abs(value) >= 10)}g}"
    return str(value)
