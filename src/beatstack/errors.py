"""Faults that a user can mend. Their message is shown as it stands, with no traceback."""

INTERRUPTED = "Interrupted. The same command goes on from here."


class BeatstackError(Exception):
    """The run cannot go on."""

    exit_status = 1


class UsageError(BeatstackError):
    """A bad argument, setting or sample sheet, found before any job starts."""

    exit_status = 2


class RecordError(BeatstackError):
    """One record cannot be processed; the others go on."""


class TransientError(RecordError):
    """A record's fault that may pass, so the next run tries it again."""


class NotApplicable(Exception):
    """A stage does not apply to a record. This is no failure."""
