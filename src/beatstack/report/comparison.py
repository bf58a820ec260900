"""Methods compared across the records of a run, and by group."""

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from beatstack.chain.settings import Align
from beatstack.methods.arrays import median_of_known
from beatstack.pipeline.cache.results import Row
from beatstack.report.parts import MUTED, Chart, Section, Table, Trace, colour, line, points, shown

FIGURES = {
    "jitter_ms": "Jitter, ms",
    "bandwidth_hz": "Bandwidth, Hz",
    "residual_noise_uv": "Noise left, µV",
    "eigenvalue_ratio": "Eigenvalue ratio",
    "n_averaged": "Number averaged",
}
_MOST_GROUPS = 12
_MOST_POINTS = 2000


def _verdict(rows: list[Row], settings: Align) -> str:
    wins = _wins(rows, settings.methods)
    best, count = wins.most_common(1)[0]
    median = median_of_known(_figures(rows, best, "jitter_ms"))
    if len(settings.methods) == 1:
        return f"Only {best} was run. It left a median jitter of {shown(median)} ms."
    return (
        f"Jitter could be estimated in {wins.total()} of {len(rows)} records, and {best} left the "
        f"least in {count} of them. Its median jitter is {shown(median)} ms. The later stages used "
        f"{settings.primary}."
    )


def method_table(figures: dict[str, dict[str, float]], caption: str) -> Table:
    """A row for each method, and a column for each heading under which some method has a figure."""
    heads = dict.fromkeys(
        head for own in figures.values() for head, value in own.items() if shown(value)
    )
    rows = [[method, *map(own.get, heads)] for method, own in figures.items()]
    return Table(["Method", *heads], rows, caption)


def alignment(rows: list[Row], settings: Align) -> Section:
    methods = settings.methods
    if not rows:
        return Section("Alignment", ["No record finished, so there is nothing to compare."])
    groups = _groups(rows)
    chart = Chart(
        "Jitter that each method leaves",
        "Jitter is the timing error that remains, so less is better. It is estimated from "
        "frequency bands that the method did not see. "
        "Boxes hold the middle half of the records, and whiskers reach the extremes.",
        "Jitter, ms",
        "",
        {name: _boxes(members, methods) for name, members in groups.items()},
        {
            "showlegend": False,
            "xaxis": {"type": "log", "nticks": 5},
            "yaxis": {"autorange": "reversed"},
        },
        wide=True,
    )
    wins = _wins(rows, methods)
    medians = {
        method: {head: median_of_known(_figures(rows, method, n)) for n, head in FIGURES.items()}
        for method in methods
    }
    caption = "The figures are medians over the records."
    if not wins:
        why = "No record has enough beats, or clear enough ones, to estimate jitter."
        return Section("Alignment", [why, method_table(medians, caption)])
    if len(methods) > 1:
        medians = {m: {"Records with least jitter": wins[m], **medians[m]} for m in methods}
    caption += (
        " Bandwidth is the frequency at which that jitter costs an average 3 dB, however "
        "narrow the recording's own band."
    )
    tables = [method_table(medians, caption)]
    if len(groups) > 1:
        by_group = [
            [m, *(median_of_known(_figures(own, m, "jitter_ms")) for own in groups.values())]
            for m in methods
        ]
        heads = [f"{name} ({len(own)})" for name, own in groups.items()]
        tables.append(Table(["Method", *heads], by_group, "Median jitter by group, ms."))
    return Section("Alignment", [_verdict(rows, settings), chart, *tables])


def denoising(rows: list[Row]) -> Section:
    cleaned = [row for row in rows if "s_after" in row.figures]
    reasons = Counter(row.skipped["denoise"] for row in rows if "denoise" in row.skipped)
    notes = [f"Skipped in {n} of {len(rows)} records: {why}" for why, n in reasons.most_common(3)]
    if not cleaned:
        return Section("Denoising", notes or ["No record finished."])
    suffixes = dict.fromkeys(
        name.removeprefix("s_after") for row in cleaned for name in row.figures if "s_after" in name
    )
    traces = [line("no change", np.array([0.0, 1.0]), [0, 1], MUTED, 1, showlegend=False)]
    table = []
    for index, suffix in enumerate(list(suffixes)[:_MOST_GROUPS]):
        own = [row for row in cleaned if f"s_after{suffix}" in row.figures]
        before, after = ([r.figures[f"s_{w}{suffix}"] for r in own] for w in ("before", "after"))
        name, few = suffix[1:] or "whole record", slice(_MOST_POINTS)
        text = [row.source.name for row in own[few]]
        traces.append(points(name, before[few], after[few], colour("", index), 9, text=text))
        noises = ([r.figures[f"noise_{w}_uv{suffix}"] for r in own] for w in ("before", "after"))
        table.append([name, len(own), *map(median_of_known, (before, after, *noises))])
    chart = Chart(
        "S index before and after denoising",
        "A point for each record and phase. Above the line, the beats came closer to the template.",
        "S before",
        "S after",
        {"": traces},
    )
    columns = ["Phase", "Records", "S before", "S after", "Noise before, µV", "Noise after, µV"]
    caption = (
        "Medians over records. S also falls with the heart rate; the noise does not. The ensemble "
        "method and projection draw beats together, so after them both look good by construction."
    )
    return Section("Denoising", [chart, Table(columns, table, caption, wide=False), *notes])


def _groups(rows: list[Row]) -> dict[str, list[Row]]:
    sizes = Counter(filter(None, (row.source.columns.get("group") for row in rows)))
    return {"All records": rows} | {
        f"Group {name}": [row for row in rows if row.source.columns.get("group") == name]
        for name, _ in sorted(sizes.most_common(_MOST_GROUPS))
    }


def _figures(rows: Iterable[Row], method: str, name: str) -> np.ndarray:
    return np.array([row.by_method.get(method, {}).get(name) for row in rows], dtype=float)


def _wins(rows: list[Row], methods: Sequence[str]) -> Counter[str]:
    jitter = np.array([_figures(rows, method, "jitter_ms") for method in methods]).T
    return Counter(methods[int(np.nanargmin(own))] for own in jitter if np.isfinite(own).any())


def _boxes(rows: list[Row], methods: Sequence[str]) -> list[Trace]:
    traces = []
    for method in methods:
        jitter = _figures(rows, method, "jitter_ms")
        known = jitter[np.isfinite(jitter) & (jitter > 0)]
        if known.size:
            marks = np.percentile(known, [0, 25, 50, 75, 100])[:, None].tolist()
            box = dict(zip(("lowerfence", "q1", "median", "q3", "upperfence"), marks, strict=True))
            style = {"type": "box", "orientation": "h", "marker": {"color": colour(method)}}
            traces.append({"name": method, "y": [method], **style, **box})
    return traces
