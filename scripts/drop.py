"""Delete a record's full-length signals. A later job that needs one makes it again."""

from pathlib import Path


def drop(paths: list[str]) -> list[Path]:
    for path in paths:
        Path(path).unlink(missing_ok=True)
    return []
