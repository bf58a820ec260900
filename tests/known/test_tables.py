"""A real run writes the known answers under their own columns, and no column lacks one."""

import csv
import re

import numpy as np
import pytest
import yaml
from known.answers import MEASURES, METHODS, SUMMARY
from known.records import EXERCISE
from running import beatstack

# The summary's columns that only a run gives, as patterns, for a good record and an empty file.
TEXT = {
    "record": ("exercise", "empty"),
    "group": ("rowers", "others"),
    "status": ("ok", "failed"),
    "reason": ("", r"signals: empty\.csv: it is empty\."),
    "warnings": ("the phase after holds no beat", ""),
    "skipped": (r"denoise: .* \| late_potentials: the record has no X, Y and Z leads", ""),
}


@pytest.fixture(scope="module")
def tables(tmp_path_factory):
    folder = tmp_path_factory.mktemp("known")
    EXERCISE.write(folder)
    (folder / "empty.csv").touch()
    (folder / "sheet.csv").write_text("record,group\nexercise,rowers\nempty,others\n")
    config = {"inputs": ["exercise.hea", "empty.csv"], "sample_sheet": "sheet.csv"}
    config |= {"scores": {"phases": EXERCISE.settings["scores.phases"]}, "report": {"max_pages": 0}}
    (folder / "config.yaml").write_text(yaml.safe_dump(config, sort_keys=False))
    beatstack("run", "--config", "config.yaml", "--cores", 1, cwd=folder, status=3)
    return {
        path.stem: list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))
        for path in (folder / "results").glob("*.csv")
    }


def assert_written(row, values):
    """The row holds these values to seven digits, and nothing else."""
    assert values.keys() <= row.keys()
    for column, cell in row.items():
        value = values.get(column, np.nan)
        if isinstance(value, str):
            assert cell == value, column
        else:
            assert float(cell or "nan") == pytest.approx(value, rel=1e-5, nan_ok=True), column


def test_summary_csv_holds_the_records_figures(tables):
    rows = {row["record"]: dict(row) for row in tables["summary"]}
    for column, patterns in TEXT.items():
        for record, pattern in zip(TEXT["record"], patterns, strict=True):
            assert re.fullmatch(pattern, rows[record].pop(column)), (record, column)
    assert_written(rows["exercise"], EXERCISE.results.summary)
    assert_written(rows["empty"], {})


def test_methods_csv_holds_each_methods_figures(tables):
    for row, (method, figures) in zip(
        tables["methods"], EXERCISE.results.methods.items(), strict=True
    ):
        assert_written(row, {"record": "exercise", "method": method} | figures)


def test_measures_csv_holds_each_measure(tables):
    for row, values in zip(tables["measures"], EXERCISE.results.measures, strict=True):
        assert_written(row, {"record": "exercise", "group": "rowers", "species": "human"} | values)


def test_every_column_and_figure_has_a_known_answer(tables):
    """If this fails, add an entry to answers.py."""
    records = {*MEASURES, *(entry[1] for entry in SUMMARY + METHODS)}
    phases = "|".join(name for one in records for name in one.settings.get("scores.phases", ()))

    def kinds(columns):
        return {re.sub(f"_({phases})$", "_<phase>", column) for column in columns}

    columns = {*tables["summary"][0], *(name for one in records for name in one.results.summary)}
    assert kinds(columns) == kinds([*TEXT, *(entry[0] for entry in SUMMARY)])

    columns = {*tables["methods"][0]}
    columns |= {name for one in records for row in one.results.methods.values() for name in row}
    assert columns == {"record", "method", *(entry[0] for entry in METHODS)}

    figures = {row["figure"] for one in records for row in one.results.measures}
    assert figures == {figure.name for figures in MEASURES.values() for figure in figures}
