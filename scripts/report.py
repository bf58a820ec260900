"""Write the report: its index, and a page for one record."""

from pathlib import Path

from beatstack.pipeline.compute import obtain
from beatstack.pipeline.ledger import Entry
from beatstack.pipeline.plan import load_plan
from beatstack.pipeline.recipes import Ingredient
from beatstack.pipeline.results import Results
from beatstack.pipeline.sources import Source
from beatstack.pipeline.tables import records_with_pages, rows_of
from beatstack.report.overview import HOME, write_index
from beatstack.report.record_page import write_record
from beatstack.report.render import write_assets


def report() -> list[Path]:
    results = Results(load_plan())
    rows = rows_of(results)
    with_pages = [source.name for source in records_with_pages(results, rows)]
    return [*write_assets(HOME.parent), write_index(results.plan, rows, with_pages)]


def page(source: Source, entries: dict[str, Entry], made: dict[str, Ingredient]) -> list[Path]:
    return [write_record(source, entries, lambda stage: obtain(made[stage]))]
