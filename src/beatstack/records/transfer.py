"""One file over HTTP, with retries, and into a cache that several runs may share."""

import hashlib
import os
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from beatstack.errors import TransientError
from beatstack.records.atomic import writing

FIRST_WAIT_S = 0.5
_TIMEOUT_S = (10, 60)  # to connect, and between bytes
Result = TypeVar("Result")


class WrongBytes(TransientError):
    """A file that does not have its published SHA-256."""


class Absent(TransientError):
    """A file that the server says it does not have."""


def download(url: str, retries: int, take: Callable[[Iterator[bytes]], Result]) -> Result:
    """Hand the body to `take`, and try again after a fault that may pass."""
    import requests

    fault: TransientError
    for attempt in range(retries + 1):
        time.sleep(min(FIRST_WAIT_S * 2 ** (attempt - 1), 30) if attempt else 0)
        try:
            with _session(os.getpid()).get(url, stream=True, timeout=_TIMEOUT_S) as response:
                status = response.status_code
                if status == 200:
                    return take(_body(response, url))
        except TransientError as error:
            fault = error
            continue
        except requests.RequestException as error:
            fault = TransientError(
                f"{url} could not be reached ({type(error).__name__}). Check the network and "
                "download.base_url, then run again."
            )
            continue
        if status in (401, 403):
            raise TransientError(
                f"{url} is refused (HTTP {status}): the database needs credentials. Download it "
                "with wget, as its PhysioNet page shows, and pass the folder."
            )
        if status < 500 and status not in (408, 429):
            raise Absent(f"{url} is not on the server (HTTP {status}).")
        fault = TransientError(f"{url} gave HTTP {status}. Run again later.")
    raise fault


def _body(response: Any, url: str) -> Iterator[bytes]:
    # requests' errors are OSErrors, which the code that writes the file would blame on the disk.
    try:
        yield from response.iter_content(1 << 20)
    except OSError as error:
        raise TransientError(f"The connection dropped during {url}. Run again.") from error


def save(chunks: Iterable[bytes], path: Path, sha256: str | None = None) -> None:
    """Write `path` whole and right or not at all, whoever else is writing it."""
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    digest = hashlib.sha256()
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("wb") as file:
                for chunk in chunks:
                    digest.update(chunk)
                    file.write(chunk)
            if sha256 and digest.hexdigest() != sha256:
                raise WrongBytes(
                    f"{path.name} arrived with another SHA-256 than SHA256SUMS.txt gives, and was "
                    "discarded. Run again later, or try another download.base_url."
                )
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)


def has_sha256(path: Path, sha256: str) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest() == sha256


@cache
def _session(process: int) -> Any:
    """Connections are kept open, but never shared with a forked process."""
    import requests

    return requests.Session()
