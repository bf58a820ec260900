"""Write the report: its index, and a page for one record."""

from pathlib import Path

from beatstack.pipeline.cache.ledger import Entry
from beatstack.pipeline.cache.recipes import Ingredient
from beatstack.pipeline.cache.results import Results
from beatstack.pipeline.plan import load_plan
from beatstack.pipeline.plan.sources import Source
from beatstack.pipeline.runner.compute import obtain
from beatstack.report.overview import HOME, write_index
from beatstack.report.record_page import write_record
from beatstack.report.render import write_assets


def report() -> list[Path]:
    results = Results(load_plan())
    with_pages = [source.name for source in results.with_pages()]
    return [*write_assets(HOME.parent), write_index(results.plan, results.rows(), with_pages)]


def page(source: Source, entries: dict[str, Entry], made: dict[str, Ingredient]) -> list[Path]:
    return [write_record(source, entries, lambda stage: obtain(made[stage]))]
