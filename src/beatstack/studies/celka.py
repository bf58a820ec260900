"""Celka (2007): the modified S index, and what it says of cleaning a rower's ECG."""

import numpy as np
import xarray as xr

from beatstack.methods import simulate, sindex
from beatstack.methods.interpolation import cut
from beatstack.records.store import labelled
from beatstack.studies import celka_index, celka_tables, mixtures, waveforms
from beatstack.studies.disagreements import CELKA, explain
from beatstack.studies.result import Comparison, Plot, Series, Study, Trace

STAGES = ("before", "after")
PUBLISHED_S = {"rest": (0.957, 0.97), "rowing_15": (0.84, 0.866), "rowing_25": (0.69, 0.81)}


def run(
    *, seed: int, runs: int = 12, waveform: Trace | None = None, noise: Trace | None = None
) -> Study:
    """Every experiment `runs` times. `waveform` is an ECG recording, and `noise` muscle noise."""
    if runs < 2:
        raise ValueError(f"an interval needs at least two runs, not {runs}")
    index_rng, rowing_rng, simulated_rng, real_rng = np.random.default_rng(seed).spawn(4)
    remarks = []
    if waveform and waveform.samples.size < mixtures.SHORTEST_S * waveform.fs_hz:
        remarks.append(f"{waveform.label} is under {mixtures.SHORTEST_S} s long, and is not used.")
        waveform = None
    if not noise:
        remarks.append(
            "The part with real muscle noise is left out; studies.noise adds it, for instance "
            "with record ma of the MIT-BIH Noise Stress Test Database."
        )
    tables = {}
    if waveform or noise:  # first, so that a bad trace is refused at once
        ecg = waveform or waveforms.real_ecg()
        muscle = mixtures.prepared(noise) if noise else None
        tables["real"] = celka_tables.measure(runs, real_rng, mixtures.prepared(ecg), muscle)
        remarks.append(
            f'The tables marked "real" mix {ecg.label} with '
            f"{noise.label if noise else 'simulated muscle noise'}; the reference is still "
            "simulated from that noise. Their runs are stretches that may overlap, so their "
            "intervals speak for these recordings alone."
        )
    tables = {"simulated": celka_tables.measure(runs, simulated_rng, None, None), **tables}
    index, rowing = celka_index.measure(runs, index_rng), _rowing(runs, rowing_rng)

    comparisons, plots = celka_index.comparisons(index), celka_index.plots(index)
    for source, table in tables.items():
        comparisons += celka_tables.comparisons(table, source)
        plots += celka_tables.plots(table, source)
    sources = xr.concat(list(tables.values()), "source").assign_coords(
        source=labelled("source", list(tables), "1", "kind of ECG")
    )
    description = (
        f"Celka (2007), with {runs} runs of each experiment. Figures 1 and 2 use the paper's test "
        f"signals; an index is constant if its mean moves by under {celka_index.FLAT}. Tables 1 "
        "and 2 use two minutes of McSharry's model ECG in simulated muscle noise, and the rowers "
        "are simulated too, with the P and T waves of healthy adults. "
        "The reference has sensor noise 26 dB down, a coupling that drifts by "
        "20%, and a tenth of the ECG as crosstalk. A published value agrees if it lies within the "
        "95% range of a single run of ours, rounding included, and a claim if our mean bears it "
        "out. The paper does not give its noise, so its claims can be tested but its digits "
        "hardly. NLMS runs as in the denoise stage, and the NLMS tables hold this project's own "
        "checks. The ensemble method is ours and uses no reference; its S is high by construction."
    )
    return Study(
        "The S index and EMG-referenced NLMS",
        " ".join([description, *remarks]),
        xr.merge([index, sources, rowing], compat="equals"),
        explain(comparisons + _rowing_comparisons(rowing), CELKA),
        [*plots, _rowing_plot(rowing)],
    )


def _rowing(runs: int, rng: np.random.Generator) -> xr.Dataset:
    """Mean S in each phase of the protocol, against a template from the first rest."""
    means = np.empty((runs, len(STAGES) + 1, len(PUBLISHED_S)))
    for run_means in means:
        rower = simulate.rower(int(rng.integers(2**32)))
        ecg, times_s = mixtures.filtered(rower.ecg), rower.beat_times_s
        cleaned = mixtures.clean_up(ecg, mixtures.filtered(rower.emg))
        signals = [
            cut(signal, times_s * rower.fs_hz, -300, 300)[:, 0]
            for signal in (ecg, cleaned, mixtures.filtered(rower.clean))
        ]
        spans = (rower.phases[name] for name in PUBLISHED_S)
        phases = [(start <= times_s) & (times_s < stop) for start, stop in spans]
        score = sindex.scorer(signals[0], sindex.quietest(signals[0], phases[0]))
        for row, beats in zip(run_means, signals, strict=True):
            scores = score(beats).modified
            row[:] = [scores[phase].mean() for phase in phases]
    return xr.Dataset(
        {"s_rowing": labelled("run stage protocol", means, "1", "mean modified S index")},
        {
            "stage": labelled(
                "stage", [*STAGES, "clean"], "1", "before or after NLMS, or with no noise"
            ),
            "protocol": labelled("protocol", list(PUBLISHED_S), "1", "phase of the protocol"),
        },
    )


def _rowing_comparisons(data: xr.Dataset) -> list[Comparison]:
    table, rows = "Rowing, simulated", []
    for phase, published in PUBLISHED_S.items():
        scores = data.s_rowing.sel(protocol=phase).T
        for stage, runs, value in zip(STAGES, scores[:2], published, strict=True):
            rounding = 0.01 if round(value, 2) == value else 0.001
            condition = f"{phase}, {stage}"
            rows.append(celka_tables.against_paper(table, condition, runs, value, rounding))
        rows.append(celka_tables.ours_alone(table, f"{phase}, with no noise", scores[2]))
        if phase != "rest":  # our rest has next to no noise to remove
            rows.append(celka_tables.claim(table, "S rises, by", phase, "1", scores[1] - scores[0]))
    return rows


def _rowing_plot(data: xr.Dataset) -> Plot:
    strokes = [0, 15, 25]
    ours, paper = data.s_rowing.mean("run").values, np.transpose(list(PUBLISHED_S.values()))
    series = [
        Series(str(stage), strokes, row) for stage, row in zip(data.stage.values, ours, strict=True)
    ]
    series += [
        Series(f"{stage}, paper", strokes, row, "points")
        for stage, row in zip(STAGES, paper, strict=True)
    ]
    return Plot("rowing", "S of simulated rowers, with NLMS", "Strokes a minute", "S", series)
