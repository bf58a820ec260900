"""Each published figure has the value that its made recording was built to give."""

import numpy as np
import pytest
from known import theory
from known.answers import ECG, MEASURES, METHODS, RR_MS, SUMMARY, mean_between, off_by
from known.records import EXERCISE, HEARTS, ODDBALL, Record
from known.shapes import LEADS
from pytest import approx

FIGURES = [(record, figure) for record, figures in MEASURES.items() for figure in figures]


def name(value):
    return value if isinstance(value, str) else getattr(value, "name", "")


@pytest.mark.parametrize(("column", "record", "answer"), SUMMARY, ids=name)
def test_a_column_of_the_summary(column, record, answer):
    assert record.results.summary[column] == answer


@pytest.mark.parametrize(("column", "record", "method", "answer"), METHODS, ids=name)
def test_a_column_of_the_methods(column, record, method, answer):
    assert record.results.methods[method][column] == answer


def rows_and_truths(record: Record, figure):
    """Each row of the figure, with its true value in each of that part's repetitions."""
    for part, repetitions in record.parts.items():
        truths = np.array([figure.truth(one) for one in repetitions])
        if truths.ndim == 1:
            yield record.row(part, figure.name, figure.channel), truths
        else:
            for channel, own in zip(record.channels, truths.T, strict=True):
                yield record.row(part, figure.name, channel), own


@pytest.mark.parametrize(("record", "figure"), FIGURES, ids=name)
def test_a_measure_is_the_mean_of_the_truth(record, figure):
    errors = figure.within if np.ndim(figure.within) else (-figure.within, figure.within)
    for row, truths in rows_and_truths(record, figure):
        assert row["value"] == off_by(truths.mean(), errors), row
        assert (row["units"], row["n_beats"], row["reason"]) == (figure.units, len(truths), "")


@pytest.mark.parametrize(("record", "figure"), FIGURES, ids=name)
def test_a_measures_interval_is_students(record, figure):
    noise = record.noise if figure.units == record.units else 0
    for row, truths in rows_and_truths(record, figure):
        margin = approx(theory.student_margin(truths), rel=figure.margin, abs=noise)
        if not truths.any():  # a lead that lacks the wave
            margin = approx(0, abs=figure.within)
        assert row["value"] - row["low"] == margin, row
        assert row["high"] - row["value"] == margin, row


@pytest.mark.parametrize("figure", [one for one in ECG if one.units == "ms"], ids=name)
def test_a_time_moves_as_far_as_its_waves(figure):
    (first, were), (second, are) = rows_and_truths(HEARTS, figure)
    assert second["value"] - first["value"] == approx(are.mean() - were.mean(), abs=3)


@pytest.mark.parametrize("part", HEARTS.parts)
def test_st_is_read_60_ms_after_the_end_of_the_qrs(part):
    at = np.array([HEARTS.row(part, "qrs_end_ms")["value"] + 60])
    truth = np.mean([beat.leads(at)[:, 0] for beat in HEARTS.parts[part]], axis=0)
    assert [HEARTS.row(part, "st_level", lead)["value"] for lead in LEADS] == approx(
        truth, abs=4e-4
    )


@pytest.mark.parametrize(
    ("part", "rr_ms"), [("all", RR_MS), ("phase=rest", 1000 + 600 / 22), ("phase=work", 800)]
)
def test_rr_is_weighted_as_the_average_is_and_qtc_is_fridericias(part, rr_ms):
    rr, qt, qtc = (EXERCISE.row(part, name)["value"] for name in ("rr_ms", "qt_ms", "qtc_ms"))
    assert rr == approx(rr_ms, rel=0.015)
    assert qtc == approx(qt / (rr / 1000) ** (1 / 3))


@pytest.mark.parametrize("column", ["p_ms", "pr_ms", "qrs_ms", "qt_ms", "qtc_ms"])
def test_the_summarys_intervals_are_the_whole_records(column):
    assert HEARTS.results.summary[column] == HEARTS.row("all", column)["value"]


def test_a_difference_is_the_second_label_less_the_first():
    standards, targets = (
        np.array([mean_between(trial, 298, 502)[0] for trial in trials])
        for trials in ODDBALL.parts.values()
    )
    row = ODDBALL.row("difference=V-N", "P3_amplitude", "Cz")
    assert row["value"] == approx(np.mean(targets - standards), abs=5e-6)
    assert row["high"] - row["value"] == approx(theory.student_margin(targets - standards), 0.02)
    assert row["n_beats"] == 16
