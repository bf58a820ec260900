"""How the stage `measures` lays its figures out in a dataset, and how to read them as rows."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from beatstack.methods.measures.figure import Figure, Measured, Missing
from beatstack.methods.measures.resampling import margin
from beatstack.records.store import coded, labelled

COLUMNS = ("part", "figure", "channel", "value", "low", "high", "units", "n_beats", "reason")
REASONS = ("measured", *(reason.value for reason in Missing))

Labels = Mapping[str, tuple[str, str]]  # each figure's units and meaning


@dataclass(frozen=True)
class Result:
    """One part's figures, or why it has none. Those by lead are of its `live` leads only."""

    measured: Measured | Missing
    counts: np.ndarray  # (channel,), beats
    live: np.ndarray  # (channel,)


def variables_of(results: Sequence[Result], whole: Labels, by_lead: Labels) -> dict[str, Any]:
    """`value`, `low`, `high` and `reason` by part and figure; `lead_value`, ... by channel too."""
    shapes = (len(whole), 1), (len(by_lead), len(results[0].live))
    values, margins = ([np.full((len(results), *s), np.nan) for s in shapes] for _ in range(2))
    reasons = [np.full((len(results), *s), _code(Missing.TOO_FEW)) for s in shapes]
    for row, result in enumerate(results):
        measured = result.measured
        if isinstance(measured, Missing):
            reasons[0][row] = reasons[1][row] = _code(measured)
            continue
        blocks: list[tuple[list[Figure], np.ndarray, np.ndarray]] = [
            ([measured.whole[name] for name in whole], np.array([0]), result.counts.max()),
            ([measured.by_lead[name] for name in by_lead], result.live, result.counts[result.live]),
        ]
        for block, (figures, leads, counts) in enumerate(blocks):
            for column, figure in enumerate(figures):
                at = row, column, leads
                if isinstance(figure, Missing):
                    reasons[block][at] = _code(figure)
                else:
                    values[block][at], margins[block][at] = figure[0], margin(figure, counts)
                    reasons[block][at] = np.where(np.isnan(figure[0]), _code(measured.why_nan), 0)

    beats = [result.counts for result in results]
    variables = {"n_beats": labelled("part channel", beats, "1", "beats in the average")}
    for block, (prefix, dims) in enumerate((("", "figure"), ("lead_", "lead_figure channel"))):
        value, half, reason = (own[block] for own in (values, margins, reasons))
        if not prefix:
            value, half, reason = value[..., 0], half[..., 0], reason[..., 0]
        dims, units = f"part {dims}", f"see {prefix}units"
        variables |= {
            f"{prefix}value": labelled(dims, value, units, "the figure, of the average"),
            f"{prefix}low": labelled(dims, value - half, units, "lower end of its 95% interval"),
            f"{prefix}high": labelled(dims, value + half, units, "upper end of its 95% interval"),
            f"{prefix}reason": coded(dims, reason, REASONS, "why a figure is empty"),
        }
    return variables


def coords_of(whole: Labels, by_lead: Labels, channel_units: np.ndarray) -> dict[str, xr.Variable]:
    units = np.array([units for units, _ in whole.values()], dtype=str)
    lead_units = [[own or unit for unit in channel_units] for own, _ in by_lead.values()]
    return {
        "figure": labelled("figure", np.array(list(whole), dtype=str), "1", "of all leads"),
        "units": labelled("figure", units, "1", "the figure's units"),
        "lead_figure": labelled("lead_figure", list(by_lead), "1", "of each lead"),
        "lead_units": labelled("lead_figure channel", lead_units, "1", "the figure's units"),
    }


def rows(measures: xr.Dataset) -> Iterator[dict[str, Any]]:
    """One row of COLUMNS for each part, figure and lead. A figure of all leads has no channel."""
    own = {str(name): variable.values for name, variable in measures.variables.items()}
    meanings = measures["reason"].attrs["flag_meanings"].split()
    reasons = ["", *(meaning.replace("_", " ") for meaning in meanings[1:])]

    def cells(prefix: str, at: tuple[int, ...]) -> dict[str, Any]:
        numbers = {name: float(own[prefix + name][at]) for name in ("value", "low", "high")}
        return numbers | {
            "part": own["part"][at[0]],
            "figure": own[f"{prefix}figure"][at[1]],
            "units": own[f"{prefix}units"][at[1:]],
            "reason": reasons[own[f"{prefix}reason"][at]],
        }

    for part, counts in enumerate(own["n_beats"].tolist()):
        for figure in range(len(own["figure"])):
            yield cells("", (part, figure)) | {"channel": "", "n_beats": max(counts)}
        for figure, lead in np.ndindex(own["lead_units"].shape):
            about = {"channel": own["channel"][lead], "n_beats": counts[lead]}
            yield cells("lead_", (part, figure, lead)) | about


def _code(reason: Missing) -> int:
    return REASONS.index(reason.value)
