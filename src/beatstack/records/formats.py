"""Open a recording in whichever format it has, and check what every format must meet."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from beatstack.errors import RecordError
from beatstack.records.channels import kind_of_name
from beatstack.records.discover import FORMATS, main_file
from beatstack.records.options import MAX_RATE_HZ, Input
from beatstack.records.recording import Recording


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put the file's name, and no more of its path, before the reason why it cannot be read."""
    try:
        yield
    except RecordError as error:
        cause = str(error)
        raise RecordError(
            cause if cause.startswith(path.name) else f"{path.name}: {cause}"
        ) from error
    except OSError as error:
        name = Path(error.filename or path).name
        raise RecordError(f"{name} cannot be read: {error.strerror or error}.") from error
    except MemoryError as error:
        raise RecordError(
            f"{path.name} does not fit in memory. Read a part of it with input.time_range_s."
        ) from error


def open_recording(path: Path, options: Input) -> Recording:
    path = main_file(path)
    if not path.stat().st_size:
        raise RecordError("it is empty.")
    if path.suffix.lower() == ".gz" and Path(path.stem).suffix.lower() in FORMATS:
        raise RecordError("only text is read through gzip. Unpack it first.")
    recording = _read(path, options)
    if not any(channel.n_samples for channel in recording.channels):
        raise RecordError(f"it holds {'annotations but ' * bool(recording.events)}no signal.")
    taken = set()
    for number, channel in enumerate(recording.channels, 1):
        printable = "".join(c if c.isprintable() else " " for c in channel.name)
        name = channel.name = printable.strip() or f"signal {number}"
        copies = 1
        while channel.name in taken:
            copies += 1
            channel.name = f"{name} ({copies})"
            channel.kind = channel.kind or kind_of_name(name)
        taken.add(channel.name)
        if not 0 < channel.fs_hz <= MAX_RATE_HZ:
            raise RecordError(
                f"{name} has a rate of {channel.fs_hz:g} Hz; the limit is {MAX_RATE_HZ:,} Hz."
            )
    return recording


def _read(path: Path, options: Input) -> Recording:
    # Imported here, so that a run loads only the libraries of the formats that it meets.
    match FORMATS.get(path.suffix.lower()):
        case "wfdb":
            from beatstack.records.read_wfdb import read_wfdb as read
        case "edf":
            from beatstack.records.read_edf import read_edf as read
        case "matlab":
            from beatstack.records.read_matlab import read_matlab as read
        case "netcdf":
            from beatstack.records.read_netcdf import read_netcdf as read
        case _:
            from beatstack.records.read_text import read_text as read
    return read(path, options)
