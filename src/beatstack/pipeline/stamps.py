"""A job's declared output: an empty file whose name is a hash of all that the job depends on.

Snakemake sees neither settings nor imports, and its record of `params` goes with the .snakemake
folder. A missing output is the one reason to run that it can never overlook.
"""

from collections.abc import Callable, Collection
from typing import Any

from beatstack.pipeline.fingerprint import digest
from beatstack.pipeline.ledger import STATE


def pattern(stage: str) -> str:
    return f"{STATE}/{stage}/{{batch,[^./]+}}.{{key,[^/]+}}.done"


def remove_others(stage: str, current: Collection[str], batch: str = "*") -> None:
    """Remove outdated stamps, or going back to an old setting would find its job done."""
    for path in (STATE / stage).glob(f"{batch}.*.done"):
        if str(path) not in current:
            path.unlink()


def stamp_for(stage: str, batch: str, depends_on: Any, intact: Callable[[], bool]) -> str:
    """The stamp that stands, or else one that does not exist yet, so that the job runs."""
    stem = f"{batch}.{digest(depends_on)[:24]}"
    repairs = [int(path.name.split(".")[2]) for path in (STATE / stage).glob(f"{stem}.*.done")]
    number = max(repairs) + (not intact()) if repairs else 0
    return f"{STATE}/{stage}/{stem}.{number}.done"
