"""Write a stored signal and its beats as WFDB, EDF+ or CSV, for programs that open no NetCDF."""

import csv
import math
import re
import tempfile
from dataclasses import dataclass
from pathlib import Path

import edfio
import numpy as np
import wfdb
import xarray as xr

from beatstack.errors import UsageError
from beatstack.methods.stretches import runs
from beatstack.records import store
from beatstack.records.files import cell, file_sha256, writing

_WFDB_PARTS = (".dat", ".qrs", ".hea")


@dataclass(frozen=True)
class _Export:
    signal: np.ndarray  # (channels, samples), NaN in gaps
    time_s: np.ndarray
    fs_hz: float
    names: list[str]
    units: list[str]
    beats: dict[int, str]  # by sample: "kept", or why not
    source: str  # the line that names the result


def export(result: Path, out: Path, *, overwrite: bool = False) -> str:
    """Write `out` in the format that its extension names. Returns what to tell the user."""
    out = out if out.suffix or not out.name else out.with_suffix(".hea")
    write = {".hea": _wfdb, ".edf": _edf, ".csv": _csv}.get(out.suffix.lower())
    if not write:
        raise UsageError(f"{out} names no format. End it with .hea (WFDB), .edf or .csv.")
    if write is _wfdb and not re.fullmatch(r"[-\w]+", out.stem, re.ASCII):
        raise UsageError(f"{out}: WFDB allows only letters, digits, - and _ in a name. Rename it.")
    targets = [out.with_suffix(part) for part in _WFDB_PARTS] if write is _wfdb else [out]
    for target in targets:
        if target.exists() and not overwrite:
            raise UsageError(f"{target} exists already. Name another file, or add --force.")
    content = _read(result)
    with writing(out):
        out.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(".partial", ".", out.parent) as scratch:
            write(content, Path(scratch, out.name))
            for target in targets:
                if (made := Path(scratch, target.name)).exists():
                    made.replace(target)
                else:  # or another signal's beats would pass for this one's
                    target.unlink(missing_ok=True)
    wrote = f"Wrote {', '.join(str(target) for target in targets if target.exists())}"
    if content.beats:
        return f"{wrote}, with {len(content.beats)} beats."
    return f"{wrote}, with no beats: no file in beats/ was made from this signal."


def _read(result: Path) -> _Export:
    mend = "Name a file in signals/, filtered/ or denoised/ of a results folder."
    try:
        store.read_attributes(result)
    except OSError as error:
        raise UsageError(f"{result} cannot be read: {error.strerror}. {mend}") from error
    data = store.read(result)
    if "signal" not in data or data["signal"].dims != ("channel", "time"):
        raise UsageError(f"{result} holds no signal. {mend}")
    time_s, fs_hz, sha256 = data["time"].values, data.attrs["fs_hz"], file_sha256(result)
    beats = {}
    if (found := _beats_of(result, data, sha256)) is not None:
        samples = np.rint((found["time"].values - time_s[0]) * fs_hz).astype(int).tolist()
        meanings = found["reason"].attrs["flag_meanings"].split()
        beats = dict(zip(samples, (meanings[code] for code in found["reason"].values), strict=True))
    names, units = (list(map(str, data[name].values)) for name in ("channel", "channel_units"))
    source = f"beatstack {data.attrs['stage']} result from {time_s[0]:.10g} s; sha256 {sha256}"
    return _Export(data["signal"].values, time_s, fs_hz, names, units, beats, source)


def _beats_of(result: Path, data: xr.Dataset, sha256: str) -> xr.Dataset | None:
    """The record's beats, if the hashes show that they come from the same filtered signal."""
    record, above = data.attrs["record"], result.resolve().parents
    folder = above[min(len(Path(record).parts), len(above) - 1)]
    beats, filtered = (folder / stage / f"{record}.nc" for stage in ("beats", "filtered"))
    if not beats.exists():
        return None
    kin = {sha256, *data.attrs["inputs"].values()}
    if filtered.exists() and sha256 in store.read_attributes(filtered)["inputs"].values():
        kin.add(file_sha256(filtered))
    found = store.read(beats)
    return found if kin & set(found.attrs["inputs"].values()) else None


def _wfdb(content: _Export, path: Path) -> None:
    # wfdb's own choice of gain fails on a dead lead. The least span keeps a baseline in 32 bits.
    signal = content.signal.T.astype(float)
    low, high = np.nan_to_num([np.fmin.reduce(signal), np.fmax.reduce(signal)])
    span = np.maximum(high - low, 1e-4 * np.abs(high))
    gains = 65_500 / np.where(span > 0, span, 1)
    wfdb.wrsamp(
        path.stem,
        content.fs_hz,
        [re.sub(r"[^\w^%/]", "_", _ascii(unit)) for unit in content.units],
        [_ascii(name) for name in content.names],
        signal,
        fmt=["16"] * len(content.names),
        adc_gain=gains.tolist(),
        baseline=np.rint(-gains * (low + high) / 2).astype(int).tolist(),
        comments=[content.source],
        write_dir=str(path.parent),
    )
    if content.beats:
        samples, reasons = zip(*sorted(content.beats.items()), strict=True)
        wfdb.wrann(
            path.stem,
            "qrs",
            np.array(samples),
            ["N" if reason == "kept" else "Q" for reason in reasons],
            aux_note=["" if reason == "kept" else reason for reason in reasons],
            fs=content.fs_hz,
            write_dir=str(path.parent),
        )


def _edf(content: _Export, path: Path) -> None:
    # EDF holds whole records, of a length that fits in 8 characters, and has no missing value.
    per_record = math.ceil(round(content.fs_hz, 6))
    record_s = float(f"{per_record / content.fs_hz:.7g}")
    fs_hz, padding = per_record / record_s, -len(content.time_s) % per_record
    notes = [edfio.EdfAnnotation(0, None, content.source)]
    for at, reason in content.beats.items():
        notes.append(edfio.EdfAnnotation(at / fs_hz, None, f"beat {reason}"))
    signals = []
    for row, name, unit in zip(content.signal, content.names, content.units, strict=True):
        label, values = _ascii(name)[:16], np.append(row, np.full(padding, np.nan))
        for start, stop in runs(np.isnan(values)).tolist():
            notes.append(edfio.EdfAnnotation(start / fs_hz, (stop - start) / fs_hz, f"gap {label}"))
        values, unit = np.nan_to_num(values), _ascii(unit)[:8]
        signals.append(edfio.EdfSignal(values, fs_hz, label=label, physical_dimension=unit))
    edfio.Edf(signals, data_record_duration=record_s, annotations=notes).write(path)


def _csv(content: _Export, path: Path) -> None:
    columns = [f"{name} ({unit})" for name, unit in zip(content.names, content.units, strict=True)]
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerows([[f"# {content.source}"], ["time (s)", *map(cell, columns), "beat"]])
        for at, (time_s, values) in enumerate(zip(content.time_s, content.signal.T, strict=True)):
            cells = map(cell, values.tolist())
            writer.writerow([f"{time_s:.12g}", *cells, content.beats.get(at, "")])


def _ascii(text: str) -> str:
    """As the headers of WFDB and EDF need it: µ is u, and another letter its code, such as xe4."""
    escaped = re.sub("[µμ]", "u", text).encode("unicode_escape").decode()
    return escaped.replace("\\", "")
