"""Charts of what is recovered beat by beat, of denoising and its score, and of late potentials."""

import numpy as np

from beatstack.methods.arrays import scattered
from beatstack.report.parts import (
    INK,
    LAG,
    MUTED,
    Chart,
    Table,
    colour,
    line,
    points,
    shaded,
)
from beatstack.report.view import View

_VIRIDIS = ("#fde725", "#7ad151", "#22a884", "#2a788e", "#414487", "#440154")
_STRIP_S = 5.0
_DENOISERS = {
    "nlms": "NLMS",
    "projection": "projection",
    "ensemble": "the ensemble method",
    "nlms_then_ensemble": "NLMS and the ensemble method",
}


def adaptive(view: View) -> list[Chart]:
    data = view.load("adaptive")
    lag_ms, times = 1000 * data["lag"].values, data["time"].values
    counts = np.unique(np.geomspace(1, len(times), len(_VIRIDIS)).round().astype(int))
    few = scattered(len(times), 1500)
    views, errors = {}, []
    for index, basis in enumerate(map(str, data["basis"].values)):
        estimates = view.factor * data[f"weights_{basis}"].values[counts - 1, view.lead]
        if basis != "impulse":
            estimates = estimates @ data[f"functions_{basis}"].values
        views[f"{basis} basis"] = [
            line(f"beat {count}", lag_ms, estimate, ink)
            for count, estimate, ink in zip(
                counts, estimates, _VIRIDIS[-len(counts) :], strict=True
            )
        ]
        error = view.factor * data["error"].values[index, few, view.lead]
        errors.append(points(basis, times[few], error, colour("", index), 3))
    caption = (
        "The estimate starts from zero, and takes about 1 / adaptive.mu beats to near its full "
        "height. Read amplitudes from the average instead."
    )
    return [
        Chart("The estimate as beats arrive", caption, LAG, view.label, views),
        Chart(
            "Error before each update",
            "The error falls until only noise, and what the basis cannot express, are left.",
            "Time, s",
            f"RMS in {view.label}",
            {"": errors},
            {"yaxis": {"rangemode": "tozero"}},
        ),
    ]


def denoised(view: View) -> list[Chart]:
    data = view.load("denoise")
    before, after = view.trace("filter"), view.trace("denoise")
    block = min(round(_STRIP_S * data.attrs["fs_hz"]), len(before))
    removed = np.nan_to_num(before - after, copy=False)[: len(before) // block * block].reshape(
        -1, block
    )
    loudest = view.time[block * int(np.einsum("ij,ij->i", removed, removed).argmax())]
    views = {}
    for name, start_s in (("Where most is removed", loudest), ("Start", view.time[0])):
        part = view.stretch(start_s, _STRIP_S)
        views[name] = [
            line("before", view.time[part], before[part], MUTED, 1),
            line("after", view.time[part], after[part], INK, 1.2),
        ]
    title = f"Before and after {_DENOISERS[data.attrs['denoiser']]}"
    caption = ""
    if "beats" in view.made and view.load("beats").attrs["analysis_signal"] == "filtered":
        caption = (
            "The averages and measures come from the signal before denoising. "
            "--set analysis_signal=denoised takes them from the signal after it."
        )
    charts = [Chart(title, caption, "Time, s", view.label, views, wide=not data.data_vars)]
    if "own_share" in data:
        charts.append(_own_share(data["moment"].values, data["own_share"].values[view.lead]))
    if "coherence" in data:
        pairs = zip(data["reference"].values, data["coherence"].values[view.lead], strict=True)
        traces = [
            line(str(name), data["frequency"].values, own, colour("", index))
            for index, (name, own) in enumerate(pairs)
        ]
        charts.append(
            Chart(
                f"Coherence of {view.names[view.lead]} with its reference",
                "NLMS can remove only what is coherent: near 0, the reference cannot help.",
                "Frequency, Hz",
                "Magnitude-squared coherence",
                {"": traces},
                {"yaxis": {"range": [0, 1.02]}, "showlegend": True},
            )
        )
    return charts


def _own_share(times: np.ndarray, own: np.ndarray) -> Chart:
    block = -(-len(own) // 1500)
    means = own[: len(own) // block * block].reshape(-1, block).mean(axis=1)
    times = times[block // 2 :: block][: len(means)]
    return Chart(
        "How much is the record's own",
        "At 1 the input passes unchanged. Near 0 the trace is what like beats show, so do not "
        "read beat-to-beat detail there.",
        "Time, s",
        "Share",
        {"": [line("own share", times, means, colour("", 0), 1)]},
        {"yaxis": {"range": [0, 1.02]}},
    )


def scores(view: View) -> list[Chart | Table]:
    data = view.load("scores")
    times, signals = data["time"].values, list(map(str, data["signal"].values))
    few = scattered(len(times), 1500)
    views = {
        title: [
            points(signal, times[few], own[few], colour("", index), visible=visible)
            for index, (signal, own) in enumerate(zip(signals, data[name].values, strict=True))
            for visible in ["legendonly" if signal.startswith("lms") else True]
        ]
        for title, name in (("Modified S", "s_index"), ("Carmeli's S", "carmeli_index"))
    }
    phases = [
        shaded(max(start, view.time[0]), min(stop, view.time[-1]), name, 0.04 + 0.08 * (index % 2))
        for index, (name, edges) in enumerate(data.attrs["phases"].items())
        for start, stop in np.reshape(edges, (-1, 2)).tolist()
    ]
    caption = (
        f"Each beat of lead {data.attrs['lead']} is compared with a template of quiet beats, and "
        "scores 1 if it has the same shape. "
        "S also falls when the heart rate changes, with no noise at all. An LMS estimate scores "
        "near 1 by construction, which is no proof of its fidelity."
    )
    layout = {"shapes": phases, "yaxis": {"range": [0, 1.1]}, "showlegend": True}
    chart = Chart("S index over time", caption, "Time, s", "S", views, layout, wide=True)
    return [chart, _by_phase(view)]


def _by_phase(view: View) -> Table:
    data = view.load("scores")
    columns = {"s_before": "S index", "noise_before_uv": "Noise, µV"}
    caption = "Noise is how a kept beat differs from those on either side, whatever the heart rate."
    if "denoise" in view.made:
        columns |= {"s_after": "S, denoised", "noise_after_uv": "Noise, denoised, µV"}
        if (denoiser := view.load("denoise").attrs["denoiser"]) != "nlms":
            caption += (
                f" After {_DENOISERS[denoiser]}, S is high and the noise is low by construction, "
                "since beats are drawn towards each other. Neither shows that the result is true."
            )
    figures = data.attrs["figures"]
    parts = {"Whole record": ""} | {phase: f"_{phase}" for phase in data.attrs["phases"]}
    rows = [[part, *(figures.get(name + end) for name in columns)] for part, end in parts.items()]
    return Table(["Phase", *columns.values()], rows, caption)


def late_potentials(view: View) -> list[Chart | Table]:
    data = view.load("late_potentials")
    lag_ms, magnitude = 1000 * data["lag"].values, data["vector_magnitude"].values
    onset, offset = 1000 * float(data["onset"]), 1000 * float(data["offset"])
    noise_from, noise_to = (1000 * data["noise_window"].values).tolist()
    traces = [line("vector magnitude", lag_ms, magnitude, INK)]
    traces.append(line("40 µV", lag_ms[[0, -1]], [40, 40], colour("", 1), 1))
    shapes = [shaded(noise_from, noise_to, "noise", 0.06)]
    if np.isfinite([onset, offset]).all():
        shapes.append(shaded(offset - 40, offset, "last 40 ms"))
        at = np.array([onset, offset])
        height = np.interp(at, lag_ms, magnitude)
        traces.append(points("onset and offset", at, height, colour("", 0), 10))
    chart = Chart(
        f"Filtered vector magnitude of {', '.join(data.attrs['leads'])}",
        "40-250 Hz, by Simson's bidirectional filter, on a logarithmic scale.",
        LAG,
        "µV",
        {"": traces},
        {
            "shapes": shapes,
            "xaxis": {"range": [min(-120, noise_from), max(200, noise_to + 20)]},
            "yaxis": {"type": "log", "range": [-1.5, 3]},
        },
    )
    rows = [
        ["Filtered QRS, ms", float(data["filtered_qrs_ms"]), "over 114"],
        ["RMS of its last 40 ms (RMS40), µV", float(data["rms40_uv"]), "under 20"],
        ["Length of its tail under 40 µV (LAS40), ms", float(data["las40_ms"]), "over 38"],
        ["Criteria met, of three", float(data["late_criteria_met"]), ""],
        ["Noise, µV", float(data["noise_uv"]), "must be under 1"],
    ]
    withheld = f"Withheld: {data.attrs['withheld']}. " if data.attrs["withheld"] else ""
    columns = ["Measure", "Value", "Usual criterion"]
    return [chart, Table(columns, rows, withheld + data.attrs["use"], wide=False)]
