"""The one place where the known answers meet the product."""

from typing import NamedTuple

from chain import Chain

from beatstack.chain.measure_table import rows


class Results(NamedTuple):
    summary: dict  # the record's row of summary.csv
    methods: dict  # its rows of methods.csv, by method
    measures: list  # its rows of measures.csv
    datasets: dict  # by stage; None for one that does not apply


def analyse(recording, settings):
    chain = Chain(recording, settings)
    datasets = {stage: chain[stage] for stage in chain.stages}
    summary, methods = {}, {}
    for dataset in filter(None, datasets.values()):
        summary |= dataset.attrs["figures"]
        for method, figures in summary.pop("by_method", {}).items():
            methods.setdefault(method, {}).update(figures)
    return Results(summary, methods, list(rows(datasets["measures"])), datasets)
