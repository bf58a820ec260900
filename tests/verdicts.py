"""What the tests ask of a study's comparisons."""

from beatstack.studies.disagreements import UNEXPECTED


def unexpected(rows):
    """The disagreements that `explain` found no entry for."""
    return [row for row in rows if row.note.endswith(UNEXPECTED)]
