"""The one place where the known answers meet the product."""

from typing import NamedTuple

import beatstack
from beatstack.chain.measure_table import rows
from beatstack.chain.stages import stages_of


class Results(NamedTuple):
    summary: dict  # the cells of the record's row of summary.csv that hold a figure
    methods: dict  # its rows of methods.csv, by method
    measures: list  # its rows of measures.csv
    datasets: dict  # by stage; None for one that does not apply


def analyse(recording, settings):
    analysis = beatstack.analyse(recording, settings=settings)
    skipped = [own.partition(":")[0] for own in analysis.summary["skipped"].split(" | ")]
    datasets = {
        name: None if name in skipped else analysis[stage.folder]
        for name, stage in stages_of().items()
    }
    given, methods = set(), {}
    for dataset in (own for own in datasets.values() if own is not None):
        given |= dataset.figures.keys()
        for method, figures in dataset.figures.get("by_method", {}).items():
            methods.setdefault(method, {}).update(figures)
    summary = {name: cell for name, cell in analysis.summary.items() if name in given}
    return Results(summary, methods, list(rows(datasets["measures"])), datasets)
