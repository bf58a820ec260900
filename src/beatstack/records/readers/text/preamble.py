"""What the lines above a table state: rate, names and units. All else in them is left behind."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from beatstack.errors import RecordError
from beatstack.records.events import PERSONAL
from beatstack.records.kinds import kind_of_name
from beatstack.records.readers.text.clock import DAY_S
from beatstack.records.readers.text.dialect import Dialect, bare
from beatstack.records.readers.units import is_unit, seconds, split_label

_VALUE = r"\d+(?:[ '’]\d{3}\b)*(?:[.,]\d+)?(?:e[-+]?\d+)?"
_UNIT = r"[ _]*[(\[]?(?:in )?(k?hz|[mµμu]?s\w*)?\b[)\]]?"
_RATE = re.compile(
    r"\b(?:sampl(?:e|ing)s?[ _-]?(?:rate|freq(?:uency)?)|f_?s|srate|sfreq|sampled at|abtastrate"
    r"|abtastfrequenz|messrate|[ée]chantillonnage|muestreo|campionamento)"
    rf"{_UNIT}[^\w.-]*({_VALUE}) *(k?hz)?"
)
_SPELLED_RATE = re.compile(
    rf"({_VALUE}) *(?:hertz|samples ?(?:/|per) ?s|sps)"
    # Without the word sampling, a low figure may be a heart rate, the mains or a filter's edge.
    r"|^\W*(?:(?:rate|frequency)\W*)?([1-9]\d\d+(?:\.\d+)?) ?hz\W*$"
)
_STEP = re.compile(
    r"(?:\bsampl(?:e|ing)[ _-]?(?:interval|period)|^\W*(?:interval|dt|delta_x))"
    rf"{_UNIT}[^\w.-]*({_VALUE}) *([^\W\d]*)"
)
_STEP_FIRST = re.compile(rf"^({_VALUE}) *(\w+)/sample")
_LISTED = re.compile(
    r"\W*(?:(labels?|(?:channel|column|signal)[ _]?(?:name|label|title)s?|channels?|columns?|leads?"
    r"|ableitung)|units?|einheit(?:en)?|unité|unidad)\"? *(:=|[:=,;\t])(.*)",
    re.I,
)
_DESCRIBED = re.compile(
    r"\W*(?:label|name|channel|signal) *[:=] *(.+?\b)units? *[:=] *([^\s,;\"]+)", re.I
)


@dataclass
class Stated:
    rates_hz: list[float] = field(default_factory=list)
    names: list[str] = field(default_factory=list)
    units: list[str] = field(default_factory=list)
    kinds: dict[int, str] = field(default_factory=dict)  # by column
    aliases: dict[int, str] = field(default_factory=dict)
    clock_s: float | None = None  # when the block began
    device: str = ""  # set where the device's own preamble takes the place of a header


def is_statement(line: str) -> bool:
    """Whether a line is a key and a value, which could otherwise pass for two headings."""
    parts = [part for part in map(bare, re.split(r"[,;\t]|:=|[:=]", line)) if part]
    key, *values = parts or [""]
    listed = _LISTED.fullmatch(line)
    if listed and (listed[2] in ":=" or (len(values) == 1 and not listed[1])):
        return True
    if listed and len(values) == 1 and listed[1].lower() in ("lead", "ableitung"):
        return True
    headings = any(kind_of_name(split_label(value)[0]) for value in values)
    personal = PERSONAL.search(key) and not headings and (len(values) < 2 or "name" in key.lower())
    return bool(personal or rates_in(line, "") or re.match(r"\W*sep=", line))


def read_preamble(lines: list[str], dialect: Dialect, width: int) -> Stated:
    stated = Stated([rate for line in lines for rate in rates_in(line, dialect.delimiter)])
    if any(line.startswith("Interval=") for line in lines):
        _labchart(lines, dialect, width, stated)
    elif lines and "OpenSignals" in lines[0]:
        _opensignals(lines, width, stated)
    elif counts := [line for line in lines if re.fullmatch(r"\d+ channels?\W*", line)]:
        _biopac(lines[lines.index(counts[0]) :], dialect, width, stated)
    if not stated.device:
        for match in filter(None, map(_LISTED.fullmatch, lines)):
            _read_list(match[3], bool(match[1]), width, stated)
    return stated


def _read_list(text: str, of_names: bool, width: int, stated: Stated) -> None:
    """Take the names or the units of a line such as `Labels: I, II` or `Unit: mV`."""
    for parts in (re.split(r"[\t,;|]", text.strip(" \t,;")), text.split()):
        values = [bare(part).strip("[]'\"") for part in parts]
        if not of_names and len(values) == 1 and is_unit(values[0]):
            stated.units = values if seconds(values[0]) else values * width
        elif len(values) in (width, width - 1) and not "".join(values).isdigit():
            values = [""] * (width - len(values)) + values  # time goes without saying
            if of_names:
                stated.names = [split_label(value)[0] for value in values]
                stated.units = stated.units or [split_label(value)[1] for value in values]
            else:
                stated.units = values
            return


def read_column_units(lines: list[str], stated: Stated) -> None:
    """Take units from lines that describe one column each: `Label: EMG 1 ... Unit: V`."""
    for line in lines:
        match = _DESCRIBED.match(line)
        if not match or not is_unit(match[2]) or seconds(match[2]):
            continue
        about, unit = " ".join(match[1].split()), match[2]
        fitting = [name for name in stated.names if re.match(rf"{re.escape(name)}(?!\w)", about)]
        described = max(fitting, key=len, default=None)  # EMG 1 RMS, rather than EMG 1
        for at, name in enumerate(stated.names):
            if name and name == described and not stated.units[at]:
                stated.units[at] = unit


def read_sidecars(paths: Sequence[Path], stated: Stated) -> None:
    """BIDS keeps the header of a physiological recording in JSON files, of which the last wins."""
    about: dict[str, Any] = {}
    try:
        for path in paths:
            about |= json.loads(path.read_bytes())
        names = [str(name) for name in about["Columns"]]
        stated.units = [str(about.get(name, {}).get("Units", "")) for name in names]
        stated.rates_hz = [float(about["SamplingFrequency"])]
    except (ValueError, KeyError, TypeError, AttributeError):
        raise RecordError(f"{path.name} lacks a valid SamplingFrequency or Columns.") from None
    if len(names) != len(stated.names):
        raise RecordError(f"{path.name} names {len(names)} columns of {len(stated.names)}.")
    stated.names = names


def rates_in(line: str, delimiter: str) -> list[float]:
    line = line.lower()[:100_000]
    if delimiter == ",":  # then only a quoted comma marks decimals
        line = re.sub(r'("[^"]*")|,', lambda found: found[1] or ";", line)
    rates = []
    for before, value, after in _RATE.findall(line):
        if "khz" in (before, after):
            rates.append(1000 * _float(value))
        elif re.fullmatch(r"[1-9]\d?[.,]\d{3}", value):  # decimals or thousands: both, so it asks
            rates += [_float(value), 1000 * _float(value)]
        else:
            rates.append(_float(value))
    if not rates:
        rates = [_float("".join(values)) for values in _SPELLED_RATE.findall(line)]
    implied = "s" if "delta_x" in line else ""  # LabVIEW
    steps = [(value, before or after or implied) for before, value, after in _STEP.findall(line)]
    for value, unit in steps + _STEP_FIRST.findall(line):
        if step := _float(value) * (seconds(unit) or 0):
            rates.append(float(f"{1 / step:.12g}"))
    return [rate for rate in rates if rate]


def _float(text: str) -> float:
    return float(re.sub("[ '’]", "", text).replace(",", "."))


def _labchart(lines: list[str], dialect: Dialect, width: int, stated: Stated) -> None:
    fields = {key: values for key, *values in map(dialect.cells, lines)}
    titles = fields.get("ChannelTitle=", [])
    if not titles:
        return
    units = []
    for at in range(len(titles)):
        # A star says that there was no conversion, so the values are in the unit of the range.
        own, span = ("".join(fields.get(key, [])[at : at + 1]) for key in ("UnitName=", "Range="))
        units.append(span.partition(" ")[2] if own == "*" or "UnitName=" not in fields else own)
    before = max(width - len(titles), 0)
    stated.names = ["Time", "Date"][:before] + titles
    stated.units = ["s", ""][:before] + units
    if days := dialect.number("".join(fields.get("ExcelDateTime=", [])[:1]) or "0"):
        stated.clock_s = days * DAY_S
    stated.device = "LabChart"


def _opensignals(lines: list[str], width: int, stated: Stated) -> None:
    try:
        text = next(line for line in lines if "{" in line)
        devices = json.loads(text[text.index("{") : text.rindex("}") + 1]).values()
        for device in sorted(devices, key=lambda device: device.get("position", 0)):
            sensors = device["sensor"]
            # Early versions name only the sensors' columns, after a counter and any digital ones.
            n_digital = width - 1 - len(sensors) if len(devices) == 1 else 0
            digital = [f"DI {number}" for number in range(1, n_digital + 1)]
            columns = device.get("column") or ["nSeq", *digital, *device["label"]]
            n_others = len(columns) - len(sensors)  # the sensors are the last columns
            for at, column in enumerate(map(str, columns)):
                sensor = str(sensors[at - n_others]) if at >= n_others else ""
                kind = kind_of_name(sensor)
                if kind or (not sensor and column != "nSeq"):
                    stated.kinds[len(stated.names)] = kind or "marker"
                stated.aliases[len(stated.names)] = column
                stated.names.append(sensor if kind and sensors.count(sensor) == 1 else column)
    except (StopIteration, ValueError, KeyError, TypeError, AttributeError):
        raise RecordError("its OpenSignals header is damaged. Export it again.") from None
    stated.device = "OpenSignals"


def _biopac(lines: list[str], dialect: Dialect, width: int, stated: Stated) -> None:
    """AcqKnowledge gives two lines to each channel: its name, then its unit."""
    count = int(lines[0].split()[0])
    pairs = [line.strip("\t ,;") for line in lines[1 : 2 * count + 1]]
    if len(pairs) < 2 * count or width - count not in (0, 1):
        return
    heads = dialect.cells(lines[2 * count + 1]) if len(lines) > 2 * count + 1 else [""]
    stated.names = ["Time"] * (width - count) + pairs[::2]
    stated.units = heads[: width - count] + pairs[1::2]
    stated.aliases, stated.device = dict(enumerate(heads)), "BIOPAC"
