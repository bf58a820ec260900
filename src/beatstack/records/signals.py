"""A recording as one labelled dataset: leads, references and events on one time axis."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from beatstack.errors import RecordError
from beatstack.records.channels import Choice, choose
from beatstack.records.discover import main_file
from beatstack.records.events import Timeline, mark_joins, timeline
from beatstack.records.kinds import may_be_ecg, name_apart
from beatstack.records.options import MAX_DAYS, MAX_RATE_HZ, MAX_VALUES, Input, Waveform
from beatstack.records.readers.bids import add_sidecars
from beatstack.records.readers.calibration import calibration
from beatstack.records.readers.formats import DELIMITED, format_of, read
from beatstack.records.readers.further_files import is_bids_table
from beatstack.records.readers.guards import TOO_LARGE
from beatstack.records.readers.recording import Channel, Event, Recording
from beatstack.records.readers.units import COUNTS, standard
from beatstack.records.store import assembled, labelled, units_in

_CHUNK = 1 << 20
_FAR, _FEWEST = 4, 100  # times the range of the other values, and how many of those it takes
_MARGIN = 64  # samples of the slower rate, within which the filter and the spline settle


def load_signals(path: Path, options: Input, waveform: Waveform = "ecg") -> xr.Dataset:
    """Read the leads and references of one recording. Raises RecordError with the reason."""
    with naming(path):
        return to_signals(open_recording(path, options), options, waveform)


def to_signals(recording: Recording, options: Input, waveform: Waveform = "ecg") -> xr.Dataset:
    """The dataset of the stage `signals`, from a recording that need have no file."""
    check(recording)
    choice = choose(recording.channels, options, waveform, recording.warnings)
    fs_hz, start, stop = grid(recording, choice, options)
    units = units_of(choice, options, recording.warnings)
    factors = [factor for _, factor in units]
    signal = samples(choice.used, factors, fs_hz, start, stop)
    leads = signal[: len(choice.leads)]
    if all(np.isnan(row).all() for row in leads):
        raise RecordError("its leads hold no valid sample in the time that is read.")
    if waveform == "ecg":
        before, after = calibration(leads, leads, fs_hz, recording.warnings)
        leads[:, :before] = np.nan
        stop -= after
        signal = np.ascontiguousarray(signal[:, : stop - start])
    if recording.tabular:
        for row, channel, factor in zip(signal, choice.used, factors, strict=True):
            recording.warnings += [
                f"{channel.name} holds {value / factor:g}, far from all its other values. If "
                "that stands for a lost sample, list it in input.missing."
                for value in _far_out(row)
            ]
    start_s, stop_s = recording.start_s + start / fs_hz, recording.start_s + stop / fs_hz
    found = timeline(recording, choice.markers, options, waveform, (start_s, stop_s))
    companions = _companions(choice, fs_hz, start, stop, recording.warnings)
    dataset = signals_dataset(
        signal,
        fs_hz,
        [channel.name for channel in choice.used],
        units=[unit for unit, _ in units],
        roles=["lead"] * len(choice.leads) + ["reference"] * len(choice.references),
        start_s=start_s,
        found=found,
        warnings=list(dict.fromkeys(recording.warnings)),
        no_reference=choice.no_reference,
        companions=companions,
    )
    if stated := [c.name for c in choice.leads if c.kind == "ecg" and not may_be_ecg(c.name, "mV")]:
        dataset.attrs["stated_ecg"] = stated  # such as Neuromag's EEG 063
    dataset.attrs.update(recording.attrs)
    return dataset


def _companions(
    choice: Choice, fs_hz: float, start: int, stop: int, warnings: list[str]
) -> list[tuple[str, str, str, np.ndarray]]:
    """The name, units, kind and samples of each. One that cannot be read fails no record."""
    found = []
    for channel, kind in choice.companions.items():
        units, factor = standard(channel.units)
        try:
            (values,) = samples([channel], [factor], fs_hz, start, stop)
            found.append((channel.name, units, kind, values))
        except (RecordError, OSError) as error:
            why = error.strerror if isinstance(error, OSError) else error
            warnings.append(f"The companion {channel.name} cannot be read, and is left out: {why}")
    return found


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put the file's name, and no more of its path, before the reason why it cannot be read."""
    try:
        yield
    except RecordError as error:
        if str(error).startswith(path.name):
            raise
        raise RecordError(f"{path.name}: {error}") from error
    except OSError as error:
        name = Path(error.filename or path).name
        raise RecordError(f"{name} cannot be read: {error.strerror or error}.") from error
    except MemoryError as error:
        raise RecordError(f"{path.name}: {TOO_LARGE}") from error


def open_recording(path: Path, options: Input) -> Recording:
    """Open a recording in whichever format it has, with any sidecars."""
    path = main_file(path)
    if not path.stat().st_size:
        raise RecordError("it is empty.")
    if path.suffix.lower() == ".gz" and format_of(path).name not in (DELIMITED.name, "FIF"):
        raise RecordError("only text and FIF are read through gzip. Unpack it first.")
    if is_bids_table(path.name):
        raise RecordError("it is a BIDS table, not a recording. Name the recording beside it.")
    try:
        recording: Recording = read(path, options)
    except MemoryError:
        raise RecordError(
            "it is read whole, and does not fit in memory. Allow the run more, or save it as EDF, "
            "of which input.time_range_s reads only a part."
        ) from None
    add_sidecars(recording, path)
    check(recording)
    return recording


def check(recording: Recording) -> None:
    """See to what every format must meet. A second call changes nothing."""
    if not any(channel.n_samples for channel in recording.channels):
        held = "annotations but no signal" if any(recording.events.values()) else "no signal"
        raise RecordError(f"it holds {held}.")
    name_apart(recording.channels)
    for channel in recording.channels:
        if not 0 < channel.fs_hz <= MAX_RATE_HZ:
            raise RecordError(
                f"{channel.name} has a rate of {channel.fs_hz:g} Hz; the limit is "
                f"{MAX_RATE_HZ:,} Hz."
            )
    mark_joins(recording)


def grid(recording: Recording, choice: Choice, options: Input) -> tuple[float, int, int]:
    """The rate of the fastest lead, and the samples [start, stop) to read at that rate."""
    fastest = max(choice.leads, key=lambda lead: lead.fs_hz)
    fs_hz, start, stop = fastest.fs_hz, 0, fastest.n_samples
    recording.warnings += [
        f"{lead.name} is resampled from {lead.fs_hz:g} Hz to the {fs_hz:g} Hz of {fastest.name}."
        for lead in choice.leads
        if lead.fs_hz != fs_hz
    ]
    if span := options.time_range_s:
        end_s = recording.start_s + stop / fs_hz
        # The allowance keeps a bound that falls on a sample from slipping past it by rounding.
        low, high = (min((time - recording.start_s) * fs_hz, stop + 1) - 1e-6 for time in span)
        start, stop = max(math.ceil(low), 0), min(math.ceil(high), stop)
        if start >= stop:
            raise RecordError(
                f"input.time_range_s, {span[0]:g} to {span[1]:g} s, holds no sample of the record, "
                f"which runs from {recording.start_s:g} to {end_s:g} s."
            )
        if high > stop:
            recording.warnings.append(f"The record ends at {end_s:g} s, within input.time_range_s.")
    days = (stop - start) / fs_hz / 86400
    values = (stop - start) * len(choice.used)
    if days > MAX_DAYS or values > MAX_VALUES:
        raise RecordError(
            f"it spans {days:.3g} days and {values:,} values; the limits are {MAX_DAYS} days and "
            f"{MAX_VALUES:,} values. Read less with input.time_range_s or input.channels."
        )
    return fs_hz, start, stop


def units_of(choice: Choice, options: Input, warnings: list[str]) -> list[tuple[str, float]]:
    """For each lead and reference, the unit of the results and the factor that leads there."""
    units = []
    for lead in choice.leads:
        own = standard(lead.units)
        if options.units and own[0] == COUNTS:
            own = standard(options.units)
        elif options.units and own != standard(options.units):
            warnings.append(
                f"The file's own unit, {lead.units}, is used, not input.units ({options.units})."
            )
        units.append(own)
    if len({unit for unit, _ in units}) > 1:
        each = ", ".join(f"{c.name} in {u}" for c, (u, _) in zip(choice.leads, units, strict=True))
        raise RecordError(f"the leads need one unit, but input.channels names {each}.")
    return units + [standard(reference.units) for reference in choice.references]


def signals_dataset(
    signal: np.ndarray,
    fs_hz: float,
    channels: Sequence[str],
    *,
    units: str | Sequence[str] = "mV",
    roles: Sequence[str] | None = None,
    start_s: float = 0.0,
    found: Timeline | None = None,
    warnings: Sequence[str] = (),
    no_reference: str = "",
    companions: Sequence[tuple[str, str, str, np.ndarray]] = (),
) -> xr.Dataset:
    """Label `signal`, (channels, samples), leads first. `roles` holds "lead" or "reference"."""
    units = [units] * len(channels) if isinstance(units, str) else units
    roles = roles or ["lead"] * len(channels)
    time = np.arange(np.shape(signal)[-1], dtype=np.float64)
    time /= fs_hz
    time += start_s
    since_start = "time from the record's start"
    variables = {
        "signal": labelled("channel time", np.asarray(signal, np.float32), units[0], "signal")
    }
    coords = {
        "channel": labelled("channel", channels, "1", "channel"),
        "role": labelled("channel", roles, "1", "lead or reference"),
        "channel_units": labelled("channel", units, "1", "unit of the channel"),
        "time": labelled("time", time, "s", since_start),
    }
    attrs: dict[str, Any] = {"fs_hz": float(fs_hz), "warnings": list(warnings)}
    if companions:
        names, own_units, kinds, values = zip(*companions, strict=True)
        variables["companion_signal"] = labelled(
            "companion time", values, long_name="signal", **units_in("companion_units")
        )
        coords["companion"] = labelled("companion", names, "1", "averaged on the leads' beats")
        coords["companion_units"] = labelled("companion", own_units, "1", "its unit")
        coords["companion_kind"] = labelled("companion", kinds, "1", "what it is taken for")
    if found and found.events:
        variables |= _event_variables(found.events)
        attrs["event_source"] = next(iter(found.events))
    if found and found.bad:
        about = "start and stop of the stretches that are marked as bad"
        variables["bad_stretch"] = labelled("bad bound", np.array(found.bad, float), "s", about)
    if found and found.phases:
        attrs["phases"] = {name: np.ravel(spans).tolist() for name, spans in found.phases.items()}
    if "reference" not in roles:
        attrs["no_reference"] = no_reference or "the record has no reference channel"
    return assembled(variables, coords, attrs)


def _event_variables(by_origin: dict[str, list[Event]]) -> dict[str, xr.Variable]:
    """In order of time. Those that would say nothing are left out."""
    rows = [(*event, origin) for origin, events in by_origin.items() for event in events]
    times, codes, durations, kinds, labels, _, origins = zip(*sorted(rows), strict=True)
    variables = {
        "event_time": labelled("event", times, "s", "event time from the record's start"),
        "event_label": labelled("event", labels, "1", "event label"),
    }
    if codes != labels:
        variables["event_code"] = labelled("event", codes, "1", "code as the file has it")
    if any(kinds):
        variables["event_type"] = labelled("event", kinds, "1", "type, stream or marker channel")
    if any(durations):
        variables["event_duration"] = labelled("event", durations, "s", "event duration")
    if len(by_origin) > 1:
        variables["event_origin"] = labelled("event", origins, "1", "where the event is stated")
    return variables


def samples(
    channels: list[Channel], factors: list[float], fs_hz: float, start: int, stop: int
) -> np.ndarray:
    """Samples [start, stop) of each channel at `fs_hz`, times its factor."""
    signal = np.empty((len(channels), stop - start), np.float32)
    for low in range(start, stop, _CHUNK):
        high = min(low + _CHUNK, stop)
        for row, channel, factor in zip(signal, channels, factors, strict=True):
            part = row[low - start : high - start]
            with np.errstate(over="ignore"):
                np.multiply(_on_grid(channel, fs_hz, low, high), factor, out=part)
            part[np.isinf(part)] = np.nan
    return signal


def _on_grid(channel: Channel, fs_hz: float, start: int, stop: int) -> np.ndarray:
    """Samples [start, stop) at `fs_hz`, NaN where the channel has none, and with no delay."""
    if channel.fs_hz == fs_hz and stop <= channel.n_samples:
        return channel.read(start, stop)
    from scipy import ndimage, signal

    ratio = channel.fs_hz / fs_hz
    margin = math.ceil(_MARGIN * max(ratio, 1))
    first = max(math.floor(start * ratio) - margin, 0)
    last = min(math.ceil(stop * ratio) + margin, channel.n_samples)
    values = channel.read(first, last) if first < last else np.empty(0)
    held = np.isfinite(values)
    if held.sum() < 2:
        return np.full(stop - start, np.nan)
    index = np.arange(values.size)
    values = np.interp(index, index[held], values[held])
    if ratio > 1:
        sections = signal.butter(12, 0.9 / ratio, output="sos")
        values = signal.sosfiltfilt(sections, values, padlen=min(margin, values.size - 1))
    places = np.arange(start, stop) * ratio - first
    resampled = ndimage.map_coordinates(values, [places], order=5, mode="mirror")
    lost = np.interp(places, index, ~held) > 0
    resampled[lost | (places >= values.size)] = np.nan
    return resampled


def _far_out(row: np.ndarray) -> list[float]:
    """The least or greatest value, where it lies as far off as a code such as -9999 does."""
    ends = float(np.fmin.reduce(row)), float(np.fmax.reduce(row))
    inner = row[(row > ends[0]) & (row < ends[1])]
    if inner.size < _FEWEST:
        return []
    spread = float(inner.max()) - float(inner.min())
    return [end for end in ends if spread and abs(end - float(inner[0])) > _FAR * spread]
