"""The further files that make up a record. A run is planned from these, so no library is loaded."""

import os
import re
from pathlib import Path

from beatstack.records.files import decoded
from beatstack.records.readers.wfdb.header import header_lines, named_files, stays_inside

HEADERS = (".hea", ".vhdr", ".ahdr", ".set")  # each stands for a record whose samples lie beside it
_BIDS_LEVELS = 3  # from sub-01/ses-1/func up to the dataset
# The ends of sidecars' names, and the recordings that each can belong to.
SIDECARS = {
    "physio.json": r".*_physio",
    "events.tsv": r"sub-.*_(i?eeg|meg|emg|ecg|physio)",
    "channels.tsv": r"sub-.*_(i?eeg|meg|emg|ecg)",
}
_BIDS_TABLE = re.compile(
    r"(participants|events|channels|((sub|ses|task)-\w+_)([a-z]+-[^_]+_)*"
    r"(\w*events|channels|electrodes|optodes|scans|sessions|beh|stim|markers))\.tsv(\.gz)?"
)


def parts(path: Path) -> list[Path]:
    return [path.parent / name for name in part_names(path)]


def part_names(path: Path | str) -> list[str]:
    """The files that `path` refers to, counted from its folder."""
    folder, name = os.path.split(path)
    stem, _, suffix = name.rpartition(".")
    try:
        match suffix.lower():
            case "hea":
                names = named_files(header_lines(path))
            case "vhdr" | "ahdr":
                names = named_by_brainvision(Path(path))
            case "set":
                names = [f"{stem}.fdt"]
            case "fif":
                names = []
                while Path(folder, part := _fif_part(stem, len(names) + 1)).is_file():
                    names.append(part)
            case _:
                names = []
    except OSError:  # reading the record reports it
        return []
    return [name for name in names if stays_inside(name)]


def named_by_brainvision(path: Path) -> list[str]:
    with path.open("rb") as file:
        text = decoded(file.read(1 << 16), "cp1252")
    return re.findall(r"(?im)^[ \t]*(?:Data|Marker)File[ \t]*[=:][ \t]*(\S.*?)\s*$", text)


def _fif_part(stem: str, number: int) -> str:
    """Where a recording goes on once it has outgrown a file, as BIDS or else MNE names it."""
    if "_split-01_" in stem:
        return stem.replace("_split-01_", f"_split-{number + 1:02}_") + ".fif"
    return f"{stem}-{number}.fif"


def is_bids_table(name: str) -> bool:
    """Whether a file's name is that of a table that describes recordings."""
    return bool(_BIDS_TABLE.fullmatch(name))


def sidecars(path: Path, ending: str) -> list[Path]:
    """A BIDS recording's sidecars of one kind, the most general first.

    One applies if it lies beside the recording or above, and the recording has all the parts of
    its name. Of two with one name, the nearer counts alone.
    """
    stem = re.sub(r"(?i)\.\w+(\.gz)?$", "", path.name)
    if not re.fullmatch(SIDECARS[ending], stem):
        return []
    own = {*stem.split("_"), ending}
    found: dict[str, Path] = {}
    for folder in path.absolute().parents[: _BIDS_LEVELS + 1]:
        fitting = [file for file in folder.glob(f"*{ending}") if set(file.name.split("_")) <= own]
        for file in sorted(fitting, key=lambda file: (-len(file.name), file.name)):
            found.setdefault(file.name, file)
        if (folder / "dataset_description.json").exists():
            break
    return list(found.values())[::-1]
