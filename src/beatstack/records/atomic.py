"""Files that appear whole or not at all."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from beatstack.errors import BeatstackError


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failed write to `path` into an error that stops the run."""
    try:
        yield
    except (OSError, RuntimeError) as error:  # netCDF4 raises the second for a full disk
        raise BeatstackError(
            f"Could not write {path}: {getattr(error, 'strerror', None) or error}. Check that "
            "the disk has room and may be written to, then run the same command again."
        ) from error


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a temporary name to write to, which becomes `path` once the block has ended well."""
    partial = path.with_name(f".{path.name}.partial")
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield partial
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> Path:
    with replacing(path) as partial:
        partial.write_text(text, encoding="utf-8", errors="backslashreplace", newline="")
    return path
