import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment

from beatstack.methods.beats.matching import Score, match, score
from benchmarks.scoring import f1

CENTISECONDS = st.lists(st.integers(0, 200), max_size=12).map(np.array)


@given(CENTISECONDS, CENTISECONDS)
def test_as_many_pairs_are_made_as_by_optimal_assignment(detected, labelled):
    near = np.abs(detected[:, None] - labelled) <= 15
    partners = match(detected / 100, labelled / 100)
    assert np.sum(partners >= 0) == near[linear_sum_assignment(near, maximize=True)].sum()


def test_flutter_and_marks_that_are_no_beats_do_not_count():
    result = score([1, 1.5, 2, 3.5, 6.2], [1, 2, 3, 3.2, 4, 5, 6], list("N+[!]VN"))
    assert result == Score(found=1, missed=2, false=3)
    assert (result.sensitivity, result.precision, f1(result)) == (1 / 3, 1 / 4, 2 / 7)
