"""What passes between the workflow and the `beatstack` command, which share a process."""

import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from beatstack.errors import BeatstackError


@dataclass
class Caller:
    command: str = shlex.join(["snakemake", *sys.argv[1:]])
    is_beatstack: bool = False  # and so shows the errors and the outcome itself
    prunes: bool = False
    errors: list[BeatstackError] = field(default_factory=list)
    session: Any = None  # the one that holds the results folder, once one does


caller = Caller()


def tell(error: BeatstackError) -> None:
    caller.errors.append(error)
    if not caller.is_beatstack:
        print(f"beatstack: {error}", file=sys.stderr, flush=True)


@contextmanager
def plain_errors() -> Iterator[None]:
    """Show the message, where Snakemake would show a traceback."""
    try:
        yield
    except BeatstackError as error:
        tell(error)
        sys.exit(error.exit_status)
