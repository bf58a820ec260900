"""BrainVision, EEGLAB and FIF, through MNE, read a part at a time."""

import re
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF

from beatstack.errors import RecordError
from beatstack.records.channels import kind_of_name
from beatstack.records.files import decoded
from beatstack.records.options import Input
from beatstack.records.readers import format_of
from beatstack.records.readers.companions import named_by_brainvision, parts
from beatstack.records.readers.events import mark_joins, without_free_text
from beatstack.records.readers.guards import check_matlab, check_size, through_library
from beatstack.records.readers.recording import Channel, Recording, settle_rate
from beatstack.records.readers.wfdb.header import stays_inside

_KINDS = {"ecg": "ecg", "emg": "emg", "resp": "respiration", "stim": "marker", "eog": "other"}
_JOIN = re.compile(r"(BAD |EDGE )?boundary|New Segment/?")
_SKIP = "BAD_ACQ_SKIP"  # a pause, which MNE fills with zeros
_PART_VALUES = 1 << 24


def read(path: Path, options: Input) -> Recording:
    name = format_of(path).name
    recording = Recording(name, event_source=name.lower())
    if name == "FIF":
        raw = mne.io.read_raw_fif(path, allow_maxshield="yes")
    else:
        raw = _eeglab(path) if name == "EEGLAB" else _brainvision(path, recording.warnings)
    own = {file.resolve() for file in (path, *parts(path))}
    if {Path(file).resolve() for file in raw.filenames} - own:  # provenance would lack it
        raise RecordError("its samples lie in a file of another name. Save it again.")
    check_size(len(raw.ch_names), 0)
    fs_hz = settle_rate(raw.info["sfreq"], options, recording.warnings)
    _samples(name, raw, raw.n_times - 1, raw.n_times)  # a truncated file fails here
    block = lru_cache(1)(partial(_samples, name, raw))  # channels are read one after another
    spelled = _brainvision_units(path) if name == "BrainVision" else {}
    for at, stated in enumerate(raw.get_channel_types()):
        about = raw.info["chs"][at]
        label, units, factor = about["ch_name"], "", 1.0
        kind = _KINDS.get(stated) or kind_of_name(label)
        if not kind and name == "FIF" and stated == "eeg":  # the others call everything EEG
            kind = "eeg"
        if about["unit"] == FIFF.FIFF_UNIT_V and stated != "stim":
            units = "" if about["unit_mul"] else "V"  # programs differ on whether that is applied
        else:
            kind = "other" if kind in ("", "eeg") and stated != "eeg" else kind
            if at in spelled:  # MNE drops a unit that it does not know, and scales some others
                units, factor = spelled[at], 1 / about["range"]
        if label in raw.info["bads"]:
            kind = "marked bad"
        samples = partial(_read, name, raw, block, at, factor)
        recording.channels.append(Channel(label, units, fs_hz, raw.n_times, samples, kind=kind))
    _add_events(recording, raw)
    return recording


def _add_events(recording: Recording, raw: Any) -> None:
    events, joins = [], []
    for note in raw.annotations:
        time, label = float(note["onset"] - raw.first_time), str(note["description"])
        if label == _SKIP:
            joins.append((time, time + note["duration"]))
        elif _JOIN.fullmatch(label):
            joins.append((time, time))
        else:
            events.append((time, label))
    subject = raw.info["subject_info"] or {}
    recording.events = without_free_text(events, " ".join(map(str, subject.values())))
    mark_joins(recording, joins)


def _eeglab(path: Path) -> Any:
    from beatstack.records.readers.laboratory.matlab73 import check_hdf5

    check_matlab(path)
    check_hdf5(path)
    try:
        raw = mne.io.read_raw_eeglab(path)
    except FileNotFoundError:
        raise RecordError(f"{path.stem}.fdt is missing. Put it beside the file.") from None
    except TypeError as error:
        if "trials" in str(error):
            raise RecordError("it is cut into epochs. Save the continuous data.") from None
        raise
    # Where the types of events are numbers, MNE writes 7 as 7.0, and -99 is a boundary.
    names = {label: re.sub(r"^(-?\d+)\.0$", r"\1", label) for label in raw.annotations.description}
    raw.annotations.rename({old: "boundary" if new == "-99" else new for old, new in names.items()})
    return raw


def _brainvision(path: Path, warnings: list[str]) -> Any:
    names = named_by_brainvision(path)
    for name in names:
        if not stays_inside(name):
            raise RecordError("it names a file outside its folder.")
        if not (path.parent / name).is_file():
            raise RecordError(
                f"its {Path(name).suffix} file is missing. Put it beside the header, under the "
                "name that the header gives."
            )
    # MNE reads past these three fields, and then gives other numbers than the file means.
    header = decoded(path.read_bytes())
    if re.search(r"(?im)^(UseBigEndianOrder *= *YES|DataType *= *FREQ)", header):
        raise RecordError("it holds a spectrum or big-endian numbers. Export its plain samples.")
    raw = mne.io.read_raw_brainvision(path)
    claimed = re.search(r"(?im)^DataPoints *= *([1-9]\d*)", header)
    if claimed and int(claimed[1]) != raw.n_times:
        raise RecordError(
            f"it is truncated or corrupt: the header claims {int(claimed[1]):,} samples a channel, "
            f"and the data holds {raw.n_times:,}. Copy it again."
        )
    # Most headers state no length, but the markers do not fit a file that has been cut.
    for name in (name for name in names if name.endswith(".vmrk")):
        marked_s = mne.read_annotations(path.parent / name, raw.info["sfreq"]).onset
        if marked_s.max(initial=0) > raw.duration:
            warnings.append("Its markers go on after its samples end. It may be truncated.")
    # `Stimulus/S  1` is known by its second part, and `New Segment/` by its first.
    labels = set(raw.annotations.description)
    raw.annotations.rename({label: label.partition("/")[2] or label for label in labels})
    return raw


def _brainvision_units(path: Path) -> dict[int, str]:
    """By channel, from lines such as `Ch1=name,reference,resolution,unit`."""
    section = decoded(path.read_bytes()).partition("[Channel Infos]")[2].partition("\n[")[0]
    lines = re.findall(r"(?im)^Ch(\d+)=(?:[^,\n]*,){3}([^,\n]+)", section)
    return {int(number) - 1: unit.strip() for number, unit in lines}


def _samples(name: str, raw: Any, start: int, stop: int, picks: Any = "all") -> np.ndarray:
    with through_library(name):
        return raw.get_data(picks, start, stop)


def _read(
    name: str, raw: Any, block: Any, at: int, factor: float, start: int, stop: int
) -> np.ndarray:
    if len(raw.ch_names) * (stop - start) > _PART_VALUES:
        return _samples(name, raw, start, stop, [at])[0] * factor
    return block(start, stop)[at] * factor
