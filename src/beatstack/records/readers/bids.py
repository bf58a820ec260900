"""The tables beside a BIDS recording: its events, and what its channels are."""

import csv
import json
import math
from pathlib import Path

from beatstack.errors import RecordError
from beatstack.records.kinds import state_types
from beatstack.records.readers.further_files import sidecars
from beatstack.records.readers.recording import Event, Recording
from beatstack.records.readers.text.decoding import read_start

_MAX_BYTES = 1 << 28


def add_sidecars(recording: Recording, path: Path) -> None:
    """Of the tables of one kind that apply, the nearest counts alone."""
    for table in sidecars(path, "events.tsv")[-1:]:
        start_s = 0.0  # a physiological recording may start before the scan that events count from
        for file in sidecars(path, "physio.json"):
            start_s = _seconds(json.loads(file.read_bytes()).get("StartTime", start_s), file, "")
        recording.events["bids"] = _events(table, start_s, recording.warnings)
    for table in sidecars(path, "channels.tsv")[-1:]:
        _describe_channels(recording, table)


def _events(path: Path, start_s: float, warnings: list[str]) -> list[Event]:
    events = []
    rows = _rows(path, "onset")
    for line, row in rows.items():
        if "onset" in row:
            where = f", line {line}"
            time_s = _seconds(row["onset"], path, where) - start_s
            duration_s = max(_seconds(row.get("duration", 0), path, where), 0)
            kind = row.get("trial_type") or row.get("event_type", "")
            code = row.get("value", "").removesuffix(".0") or kind or "event"
            events.append(Event(time_s, code, duration_s, kind, kind, typed=False))
    if len(events) < len(rows):
        warnings.append(f"{path.name} has rows with no onset: {len(rows) - len(events)}.")
    return events


def _describe_channels(recording: Recording, path: Path) -> None:
    rows = {row.get("name", "").casefold(): row for row in _rows(path, "name").values()}
    listed = [channel for channel in recording.channels if channel.name.casefold() in rows]
    own = [rows.pop(channel.name.casefold(), {}) for channel in listed]
    state_types(listed, [row.get("type", "") for row in own])
    for channel, row in zip(listed, own, strict=True):
        status = row.get("status", "good").lower()
        if status not in ("good", "bad"):
            raise RecordError(f"{path.name}: the status of {channel.name} is neither good nor bad.")
        channel.bad |= status == "bad"
        channel.units = channel.units or row.get("units", "")
    if rows:
        names = ", ".join(row.get("name", "n/a") for row in rows.values())
        recording.warnings.append(f"{path.name} lists channels that the file lacks: {names}.")


def _rows(path: Path, needed: str) -> dict[int, dict[str, str]]:
    """By line, the cells that hold a value."""
    try:
        text, codec = read_start(path, _MAX_BYTES)
        if not codec and not text.replace("µ", "").isascii():
            raise RecordError("it is not in UTF-8, as BIDS asks. Save it so.")
        lines = text.split("\n")
        table = [[cell.strip() for cell in next(csv.reader([x], "excel-tab"), [])] for x in lines]
    except (RecordError, csv.Error) as error:
        raise RecordError(f"{path.name} cannot be read: {error}") from None
    filled = [(line, cells) for line, cells in enumerate(table, 1) if any(cells)]
    header = [heading.lower().replace(" ", "_") for heading in filled[0][1]] if filled else []
    if needed not in header:
        raise RecordError(f"{path.name} must begin with tab-separated headings, such as {needed}.")
    rows = {}
    for line, cells in filled[1:]:
        if any(cells[len(header) :]):
            raise RecordError(f"{path.name}, line {line}, has more cells than headings. Mend it.")
        pairs = zip(header, cells, strict=False)
        rows[line] = {key: cell for key, cell in pairs if cell.lower() not in ("", "n/a", "nan")}
    return rows


def _seconds(value: object, path: Path, where: str) -> float:
    try:
        seconds = float(str(value))
    except ValueError:
        seconds = math.nan
    if not math.isfinite(seconds):
        raise RecordError(f"{path.name}{where} has a time that is not in seconds, such as 1.5.")
    return seconds
