"""What was recovered: each group's grand average, from waveforms.nc, read a block at a time."""

from dataclasses import dataclass

import netCDF4
import numpy as np
from scipy.special import stdtrit

from beatstack.pipeline.cache.results import Row
from beatstack.report import naming
from beatstack.report.groups import groups_of, left_out
from beatstack.report.parts import (
    MOST_LINES,
    MOST_PANELS,
    Chart,
    Panels,
    Section,
    Trace,
    banded,
    colour,
)

TITLE = "Recovered waveforms"
_AT_ONCE = 2**21  # samples
_MOST_PARTS = 6


@dataclass
class Grand:
    """The mean over some records, (channel, lag). Each record counts once, whatever its beats."""

    mean: np.ndarray
    margin: np.ndarray  # half of the 95% interval; NaN under three records
    counts: np.ndarray  # (channel,), records


def recovered(rows: list[Row], waveform: str) -> Section:
    """`rows` are the records that are ok, which are those of waveforms.nc, in its order."""
    if not rows:
        return Section(TITLE, ["No record finished."])
    with netCDF4.Dataset("waveforms.nc") as file:
        file.set_auto_maskandscale(False)
        dims = [dim for dim in ("channel", "companion") if dim in file.dimensions]
        return Section(TITLE, [_chart(file, dim, rows, waveform) for dim in dims])


def _chart(file: netCDF4.Dataset, dim: str, rows: list[Row], waveform: str) -> Chart:
    """Of the leads, or of the companions, whose whole record is the last of their parts."""
    groups, of_leads = groups_of(rows), dim == "channel"
    by_part = "part_average" if of_leads else "companion_average"
    whole, at = (file["average"], ()) if of_leads else (file[by_part], (len(file["part"]) - 1,))
    counts = file["n_in_lead"][:] if of_leads else file["n_in_companion"][:, -1]
    lag_ms = 1000 * file[whole.dimensions[-1]][:]
    names, units = file[dim][:], file[f"{dim}_units"][:]
    channels = sorted(np.argsort(-(counts > 0).sum(axis=0), kind="stable")[:MOST_PANELS])
    lines = {naming.part_name("all"): grand_averages(whole, groups, *at)}
    if by_part in file.variables:
        lines = _with_parts(lines, file, by_part, groups, waveform)
    if 1 < len(rows) <= MOST_LINES:
        alone = {row.source.name: [index] for index, row in enumerate(rows)}
        each = {"Each record": grand_averages(whole, alone, *at)}
        lines = each | lines if len(groups) == 1 else lines | each

    scales = [naming.scaled(own, waveform) for own in units]
    one_unit = len({units[channel] for channel in channels}) == 1
    alike = one_unit and len({row.figures["species"] for row in rows}) == 1
    views: dict[str, list[Trace]] = {}
    for view, grands in lines.items():
        views[view] = []
        for channel in channels:
            factor, own_units = scales[channel]
            panel = names[channel] if one_unit else f"{names[channel]}, {own_units}"
            for index, (name, grand) in enumerate(grands.items()):
                count, most = grand.counts[channel], grand.counts.max()
                if not count:
                    continue
                mean, margin = factor * grand.mean[channel], factor * grand.margin[channel]
                name = name if view == "Each record" else f"{name} (n ≤ {most})"
                name = name if np.ptp(grand.counts[channels]) else name.replace("n ≤", "n =")
                views[view] += banded(name, lag_ms, mean, margin, colour("", index), panel, True)
    caption = (
        "A line marked with n is a grand average: the mean of n records' averages. Where three or "
        "more records have the lead, the band is the mean's 95% interval (Student's t). "
        f"waveforms.nc has every record and lead.{left_out(rows, groups)}"
    )
    x_label, y_label = naming.lag_name(waveform), scales[channels[0]][1] if one_unit else ""
    panels = Panels(same_x=alike, same_y=alike)
    title = "Grand average by group" if len(groups) > 1 else "Averages"
    if not of_leads:
        title, panels = f"{title}: companions", Panels(same_x=alike, same_y=False)
    return Chart(title, caption, x_label, y_label, views, {}, True, panels)


def _with_parts(
    whole: dict[str, dict[str, Grand]],
    file: netCDF4.Dataset,
    variable: str,
    groups: dict[str, list[int]],
    waveform: str,
) -> dict[str, dict[str, Grand]]:
    """For each view of the chart, its lines by name."""
    parts, records = file["part"][:], file["n_in_part"][:].any(axis=2).sum(axis=0)
    records[parts == "all"] = 0
    commonest = [at for at in np.argsort(-records, kind="stable")[:_MOST_PARTS] if records[at]]
    by_part = {parts[at]: grand_averages(file[variable], groups, at) for at in sorted(commonest)}
    views = {}
    for kind, title in naming.KINDS.items():
        own = {naming.part_name(p): by_part[p] for p in by_part if naming.kind_of(p) == kind}
        if len(own) > 1 and len(own) * len(groups) <= MOST_LINES:
            views[title] = {
                f"{group}, {part}" if len(groups) > 1 else part: own[part][group]
                for group in groups
                for part in own
            }
        if len(groups) > 1:
            views |= own
    # Rest with exercise, or targets with standards, is seldom the average that was asked for.
    first = naming.KINDS["label" if waveform == "evoked" else "phase"]
    return {first: views[first]} | whole | views if first in views else whole | views


def grand_averages(
    variable: netCDF4.Variable, groups: dict[str, list[int]], *part: int
) -> dict[str, Grand]:
    shape = variable.shape[-2:]
    group_of = np.full(len(variable), -1)
    for index, members in enumerate(groups.values()):
        group_of[members] = index
    counts, sums, squares = np.zeros((3, len(groups), *shape))
    step = max(_AT_ONCE // int(np.prod(shape)), 1)
    for start in range(0, len(variable), step):
        rows = slice(start, start + step)
        block = variable[rows, *part].astype(float)
        for index in range(len(groups)):
            own = block[group_of[rows] == index]
            counts[index] += np.isfinite(own).sum(axis=0)
            sums[index] += np.nansum(own, axis=0)
            squares[index] += np.nansum(own**2, axis=0)
    means = sums / np.where(counts > 0, counts, np.nan)
    # With two records, t is 12.7, and the band would hide every line.
    freedom = np.where(counts > 2, counts - 1, np.nan)
    errors = np.sqrt(np.maximum(squares - sums * means, 0) / (freedom * (freedom + 1)))
    margins = stdtrit(freedom, 0.975) * errors
    return {
        name: Grand(means[index], margins[index], counts[index].max(axis=1).astype(int))
        for index, name in enumerate(groups)
    }
