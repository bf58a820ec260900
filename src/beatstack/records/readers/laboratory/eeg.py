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
from beatstack.records.options import Input
from beatstack.records.readers import format_of
from beatstack.records.readers.companions import named_by_brainvision, parts
from beatstack.records.readers.events import mark_joins, without_free_text
from beatstack.records.readers.guards import check_matlab, check_size, through_library
from beatstack.records.readers.recording import Channel, Recording, settle_rate
from beatstack.records.readers.wfdb.header import stays_inside

_KINDS = {"ecg": "ecg", "emg": "emg", "resp": "respiration", "stim": "marker", "eog": "other"}
_JOIN = re.compile(r"(BAD |EDGE )?boundary|New Segment/?|BAD_ACQ_SKIP")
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
    for at, stated in enumerate(raw.get_channel_types()):
        about = raw.info["chs"][at]
        label = about["ch_name"]
        kind = _KINDS.get(stated) or kind_of_name(label)
        if not kind and name == "FIF" and stated == "eeg":  # the others call everything EEG
            kind = "eeg"
        in_volts = about["unit"] == FIFF.FIFF_UNIT_V and stated != "stim"
        if not in_volts and kind in ("", "eeg") and stated != "eeg":
            kind = "other"
        samples = partial(_read, name, raw, block, at)
        channel = Channel(label, "V" if in_volts else "", fs_hz, raw.n_times, samples, kind=kind)
        recording.channels.append(channel)
    times = (raw.annotations.onset - raw.first_time).tolist()
    notes = list(zip(times, map(str, raw.annotations.description), strict=True))
    subject = raw.info["subject_info"] or {}
    identity = " ".join(map(str, subject.values()))
    recording.events = without_free_text([n for n in notes if not _JOIN.fullmatch(n[1])], identity)
    mark_joins(recording, [time for time, label in notes if _JOIN.fullmatch(label)])
    return recording


def _eeglab(path: Path) -> Any:
    from beatstack.records.readers.laboratory.matlab73 import check_hdf5

    check_matlab(path)
    check_hdf5(path)
    try:
        return mne.io.read_raw_eeglab(path)
    except FileNotFoundError:
        raise RecordError(f"{path.stem}.fdt is missing. Put it beside the file.") from None
    except TypeError as error:
        if "trials" in str(error):
            raise RecordError("it is cut into epochs. Save the continuous data.") from None
        raise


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
    raw = mne.io.read_raw_brainvision(path)
    # The header states no length, but the markers do not fit a file that has been cut.
    for name in (name for name in names if name.endswith(".vmrk")):
        marked_s = mne.read_annotations(path.parent / name, raw.info["sfreq"]).onset
        if marked_s.max(initial=0) > raw.duration:
            warnings.append("Its markers go on after its samples end. It may be truncated.")
    # `Stimulus/S  1` is known by its second part, and `New Segment/` by its first.
    labels = set(raw.annotations.description)
    raw.annotations.rename({label: label.partition("/")[2] or label for label in labels})
    return raw


def _samples(name: str, raw: Any, start: int, stop: int, picks: Any = "all") -> np.ndarray:
    with through_library(name):
        return raw.get_data(picks, start, stop)


def _read(name: str, raw: Any, block: Any, at: int, start: int, stop: int) -> np.ndarray:
    if len(raw.ch_names) * (stop - start) > _PART_VALUES:
        return _samples(name, raw, start, stop, [at])[0]
    return block(start, stop)[at]
