"""BrainVision, EEGLAB and FIF through MNE, read a part at a time; and any `Raw` of MNE's."""

import re
import zlib
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF

from beatstack.errors import RecordError
from beatstack.records.files import decoded
from beatstack.records.kinds import state_types
from beatstack.records.options import Input
from beatstack.records.readers.formats import format_of
from beatstack.records.readers.further_files import named_by_brainvision, parts
from beatstack.records.readers.guards import (
    check_deflated,
    check_matlab,
    check_size,
    through_library,
)
from beatstack.records.readers.recording import Channel, Event, Recording, settle_rate
from beatstack.records.readers.units import standard
from beatstack.records.readers.wfdb.header import stays_inside

_FORMATS = {"Raw": "FIF", "RawArray": "FIF", "RawBrainVision": "BrainVision", "RawEEGLAB": "EEGLAB"}
_PART_VALUES = 1 << 24


def read(path: Path, options: Input) -> Recording:
    name = format_of(path).name
    if name == "FIF":
        if path.suffix.lower() == ".gz":
            check_deflated(path, [(0, path.stat().st_size)], 16 + zlib.MAX_WBITS)
        raw = mne.io.read_raw_fif(path, allow_maxshield="yes")
        recording = from_raw(raw, options)
    else:
        raw, recording = (_eeglab if name == "EEGLAB" else _brainvision)(path, options)
    own = {file.resolve() for file in (path, *parts(path))}
    if {Path(file).resolve() for file in raw.filenames} - own:  # provenance would lack it
        raise RecordError("its samples lie in a file of another name. Save it again.")
    return recording


def from_raw(
    raw: Any, options: Input, types: list[str] | None = None, units: list[str] | None = None
) -> Recording:
    """`raw` is left as it is. `types` and `units` are its file's, where MNE alters them."""
    name = _FORMATS.get(type(raw).__name__, "MNE")
    recording = Recording(name)
    check_size(len(raw.ch_names), 0)
    fs_hz = settle_rate(raw.info["sfreq"], options, recording.warnings)
    if not all(projector["active"] for projector in raw.info["projs"]):
        raw = raw.copy().apply_proj(verbose="error")  # as MNE does when it cuts epochs
        recording.notes.append("Its projectors are applied.")
    _samples(name, raw, raw.n_times - 1, raw.n_times)  # a truncated file fails here
    block = lru_cache(1)(partial(_samples, name, raw))  # channels are read one after another
    for at, about in enumerate(raw.info["chs"]):
        unit, factor = _unit(raw, about, units[at] if units else None)
        samples = partial(_read, name, raw, block, at, factor)
        channel = Channel(about["ch_name"], unit, fs_hz, raw.n_times, samples)
        channel.bad = channel.name in raw.info["bads"]
        recording.channels.append(channel)
    state_types(recording.channels, types or raw.get_channel_types(), "" if types else "eeg")
    if name != "FIF":  # MNE's other readers call everything EEG
        for channel in recording.channels:
            channel.presumed = ""
    recording.events[name.lower()] = [_event(note, raw, name) for note in raw.annotations]
    subject = dict(raw.info["subject_info"] or {})
    if born := subject.get("birthday"):
        subject["digits"] = f"{born:%y%m%d %d%m%y %m%d%y}"
    recording.identity = " ".join(map(str, subject.values()))
    return recording


def _unit(raw: Any, about: dict[str, Any], stated: str | None) -> tuple[str, float]:
    """A channel's unit, and the factor that brings MNE's values into it."""
    if stated is None:  # MNE keeps a file's units only here, and only for some formats
        stated = getattr(raw, "_orig_units", {}).get(about["ch_name"])
    if stated and standard(stated)[0] != "mV":
        return stated, 1 / about["range"]  # MNE scales some of these, such as µS
    if stated:
        return stated, 1000 / standard(stated)[1]  # from volts
    # EEGLAB's values are µV whatever their type, and MNE scales them all to volts.
    volts = about["unit"] == FIFF.FIFF_UNIT_V or np.isclose(about["cal"], 1e-6, 1e-6, 0)
    # Programs differ on whether a multiplier has been applied.
    is_signal = about["kind"] != FIFF.FIFFV_STIM_CH and not about["unit_mul"]
    return "V" if volts and is_signal else "", 1.0


def _event(note: dict[str, Any], raw: Any, name: str) -> Event:
    kind, code = "", str(note["description"])
    if name == "BrainVision" and code.partition("/")[2]:  # `New Segment/` stays whole
        kind, _, code = code.partition("/")
    elif name == "EEGLAB":  # where types are numbers, MNE writes 7 as 7.0, and -99 is a boundary
        code = re.sub(r"^(-?\d+)\.0$", r"\1", code)
        code = "boundary" if code == "-99" else code
    duration_s = float(np.nan_to_num(note["duration"]))
    return Event(float(note["onset"] - raw.first_time), code, duration_s, kind)


def _eeglab(path: Path, options: Input) -> tuple[Any, Recording]:
    from pymatreader import read_mat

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
    # MNE drops the subject, and makes EEG of a type that it does not know or that is not given.
    fields = read_mat(path, ["EEG", "subject", "chanlocs"], ignore_fields=["data", "#refs#"])
    fields = fields.get("EEG", fields)
    places = fields.get("chanlocs")
    types = places.get("type") if isinstance(places, dict) else None
    types = types if isinstance(types, list) else [types] * len(raw.ch_names)
    types = [stated if isinstance(stated, str) else "" for stated in types]
    recording = from_raw(raw, options, types, ["µV"] * len(types))
    if isinstance(fields.get("subject"), str | int | float):
        recording.identity = str(fields["subject"])
    return raw, recording


def _brainvision(path: Path, options: Input) -> tuple[Any, Recording]:
    header = decoded(path.read_bytes())
    if all(re.search(rf"(?im)^Data\w+ *= *{form}", header) for form in ("ASCII", "VECTORIZED")):
        raise RecordError(
            "its samples are text with a channel in each row, which MNE does not read. Export "
            "them as binary or multiplexed."
        )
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
    if re.search(r"(?im)^(UseBigEndianOrder *= *YES|DataType *= *FREQ)", header):
        raise RecordError("it holds a spectrum or big-endian numbers. Export its plain samples.")
    raw = mne.io.read_raw_brainvision(path)
    claimed = re.search(r"(?im)^DataPoints *= *([1-9]\d*)", header)
    if claimed and int(claimed[1]) != raw.n_times:
        raise RecordError(
            f"it is truncated or corrupt: the header claims {int(claimed[1]):,} samples a channel, "
            f"and the data holds {raw.n_times:,}. Copy it again."
        )
    # MNE guesses types from names, units and positions. The header states none, but has the units.
    section = header.partition("[Channel Infos]")[2].partition("\n[")[0]
    spelled = dict(re.findall(r"(?im)^Ch(\d+)=(?:[^,\n]*,){3}([^,\n]+)", section))
    units = [spelled.get(str(at + 1), "").strip() or "µV" for at in range(len(raw.ch_names))]
    recording = from_raw(raw, options, [""] * len(units), units)
    # Most headers state no length, but the markers do not fit a file that has been cut.
    for name in (name for name in names if name.endswith((".vmrk", ".amrk"))):
        marked_s = mne.read_annotations(path.parent / name, raw.info["sfreq"]).onset
        if marked_s.max(initial=0) > raw.duration:
            recording.warnings.append(
                "Its markers go on after its samples end. It may be truncated."
            )
    return raw, recording


def _samples(name: str, raw: Any, start: int, stop: int, picks: Any = "all") -> np.ndarray:
    with through_library(name):
        return raw.get_data(picks, start, stop)


def _read(
    name: str, raw: Any, block: Any, at: int, factor: float, start: int, stop: int
) -> np.ndarray:
    if len(raw.ch_names) * (stop - start) > _PART_VALUES:
        return _samples(name, raw, start, stop, [at])[0] * factor
    return block(start, stop)[at] * factor
