"""What a study hands back: its numbers, their comparison with the paper, and its figures."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

TIMED = "Run time"  # the one table that a second run does not repeat


@dataclass(frozen=True)
class Trace:
    """A waveform or a noise record that is put into a study."""

    samples: np.ndarray
    fs_hz: float
    label: str


@dataclass(frozen=True)
class Comparison:
    """One of our figures, with its 95% Monte Carlo interval, beside the paper's and theory's."""

    table: str
    quantity: str
    condition: str
    units: str
    ours: float
    low: float
    high: float
    published: float | None = None
    theory: float | None = None
    agrees: bool | None = None  # None where there is nothing to agree with, or the runs cannot tell
    note: str = ""  # `disagreements.explain` adds the reason, wherever they do not agree


@dataclass(frozen=True)
class Series:
    name: str  # an alignment method's name gives it that method's colour
    x: ArrayLike
    y: ArrayLike
    style: Literal["line", "dashed", "points"] = "line"


@dataclass(frozen=True)
class Plot:
    name: str  # the file's stem
    title: str
    x_label: str  # with units
    y_label: str
    series: list[Series]
    log_x: bool = False
    log_y: bool = False


@dataclass(frozen=True)
class Study:
    title: str
    description: str  # the paper, what was run, on which data, and the rule for "agrees"
    data: xr.Dataset  # every variable has `units` and `long_name`
    comparisons: list[Comparison]
    plots: list[Plot]
