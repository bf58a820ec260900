"""Detection scores pooled over records."""

from beatstack.methods.beats.matching import Score


def pooled(*scores: Score) -> Score:
    return Score(
        sum(own.found for own in scores),
        sum(own.missed for own in scores),
        sum(own.false for own in scores),
    )


def f1(*scores: Score) -> float:
    """Of all the beats together, as a fraction; NaN if there are none."""
    total = pooled(*scores)
    counted = total.found + (total.missed + total.false) / 2
    return total.found / counted if counted else float("nan")
