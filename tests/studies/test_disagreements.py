import pytest
from verdicts import unexpected

from beatstack.studies.disagreements import LAGUNA, explain
from beatstack.studies.result import Comparison


@pytest.mark.parametrize(
    ("estimator", "ours", "listed"),
    [
        ("integral_corrected", 10.0, True),
        ("integral_corrected", 11.0, False),
        ("integral", 10.0, False),
    ],
)
def test_a_reason_covers_only_its_own_figure_and_range(estimator, ours, listed):
    about = "1990 Table 1", f"mean of {estimator}", "Gaussian, SNR 100", "ms"
    (row,) = explain([Comparison(*about, ours, ours, ours, 9.89, agrees=False)], LAGUNA)
    assert ("trial shifts" in row.note) == listed
    assert unexpected([row]) == ([] if listed else [row])
