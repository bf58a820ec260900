"""How the stage `measures` lays its figures out in a dataset, and how to read them as rows."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from beatstack.methods.measures.figure import Measured, Missing
from beatstack.methods.measures.resampling import margin
from beatstack.records.store import coded, labelled, units_in

REASONS = ("measured", *(reason.value for reason in Missing))

Labels = Mapping[str, tuple[str, str]]  # each figure's units and meaning


@dataclass(frozen=True)
class Result:
    """One part's figures, or why it has none. Those by lead are of its `live` leads only."""

    measured: Measured | Missing
    counts: np.ndarray  # (channel,), beats
    live: np.ndarray  # (channel,)
    not_ecg: np.ndarray | bool = False  # (channel,)


def variables_of(results: Sequence[Result], whole: Labels, by_lead: Labels) -> dict[str, Any]:
    """`value`, `low`, `high` and `reason` by part and figure; `lead_value`, ... by channel too."""
    beats = [result.counts for result in results]
    return {
        "n_beats": labelled("part channel", beats, "1", "beats in the average"),
        **_variables(results, whole, by_lead=False),
        **_variables(results, by_lead, by_lead=True, prefix="lead_"),
    }


def of_companions(
    companions: Mapping[str, tuple[Sequence[Result], Labels]],
) -> tuple[dict[str, Any], dict[str, Any]]:
    """`companion_value`, ... and their coordinates. Each companion's figures follow the last's."""
    each = []
    for results, labels in companions.values():
        beats = [np.repeat(result.counts, len(labels)) for result in results]
        each.append(_variables(results, labels, by_lead=False, prefix="companion_"))
        each[-1]["companion_n_beats"] = labelled("part companion_figure", beats, "1", "beats")
    dim = "companion_figure"
    variables = {name: xr.Variable.concat([own[name] for own in each], dim) for name in each[0]}
    about = [(name, k, v[0]) for name, (_, own) in companions.items() for k, v in own.items()]
    channels, figures, units = zip(*about, strict=True)
    return variables, {
        dim: labelled(dim, figures, "1", "of a companion"),
        "companion_channel": labelled(dim, channels, "1", "that companion"),
        "companion_units": labelled(dim, units, "1", "the figure's units"),
    }


def _variables(
    results: Sequence[Result], names: Labels, *, by_lead: bool, prefix: str = ""
) -> dict[str, Any]:
    shape = len(results), len(names), len(results[0].live) if by_lead else 1
    value, half = np.full(shape, np.nan), np.full(shape, np.nan)
    reason = np.full(shape, _code(Missing.TOO_FEW))
    for row, result in enumerate(results):
        measured = result.measured
        if isinstance(measured, Missing):
            reason[row] = _code(measured)
            continue
        if by_lead:
            reason[row] = np.where(result.not_ecg, _code(Missing.NOT_ECG), reason[row])
            figures, leads, counts = measured.by_lead, result.live, result.counts[result.live]
        else:
            figures, leads, counts = measured.whole, np.array([0]), result.counts.max()
        for column, name in enumerate(names):
            figure, at = figures[name], (row, column, leads)
            if isinstance(figure, Missing):
                reason[at] = _code(figure)
            else:
                value[at], half[at] = figure[0], margin(figure, counts)
                reason[at] = np.where(np.isnan(figure[0]), _code(measured.why_nan), 0)

    dims = f"part {prefix}figure{' channel' * by_lead}"
    if not by_lead:
        value, half, reason = value[..., 0], half[..., 0], reason[..., 0]
    units = units_in(f"{prefix}units")
    return {
        f"{prefix}value": labelled(dims, value, long_name="the figure, of the average", **units),
        f"{prefix}low": labelled(
            dims, value - half, long_name="lower end of its 95% interval", **units
        ),
        f"{prefix}high": labelled(
            dims, value + half, long_name="upper end of its 95% interval", **units
        ),
        f"{prefix}reason": coded(dims, reason, REASONS, "why a figure is empty"),
    }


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
    """One row for each part, figure and lead or companion. A figure of all leads has no channel."""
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
        for figure, name in enumerate(own.get("companion_channel", ())):
            about = {"channel": name, "n_beats": int(own["companion_n_beats"][part, figure])}
            yield cells("companion_", (part, figure)) | about


def _code(reason: Missing) -> int:
    return REASONS.index(reason.value)
