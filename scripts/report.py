"""Write the report: its index, and a page for one record."""

from pathlib import Path

from beatstack.pipeline.cache.ledger import Entry
from beatstack.pipeline.cache.recipes import Ingredient
from beatstack.pipeline.pieces import joined
from beatstack.pipeline.plan import Plan
from beatstack.pipeline.plan.sources import Source
from beatstack.pipeline.runner.compute import obtain
from beatstack.report.overview import HOME, write_index
from beatstack.report.record_page import write_record
from beatstack.report.render import write_assets

MOST_ROWS = 20_000  # in the index's table; a browser is slow with more
BRIEF = ("data_origin", "species", "fs_hz", "lowpass_hz", "noise_uv")  # what it needs of the rest


def report(plan: Plan, with_pages: list[str]) -> list[Path]:
    step, rows, detailed = -(-len(plan.sources) // MOST_ROWS), [], []
    for at, (row, _) in enumerate(joined(plan)):
        if at % step == 0 or row.source.name in with_pages:
            detailed.append(row)
        else:
            row.figures, row.by_method = {k: row.figures[k] for k in BRIEF if k in row.figures}, {}
        rows.append(row)
    return [*write_assets(HOME.parent), write_index(plan, rows, detailed, with_pages)]


def page(source: Source, entries: dict[str, Entry], made: dict[str, Ingredient]) -> list[Path]:
    return [write_record(source, entries, lambda stage: obtain(made[stage]))]
