"""A recording as one labelled dataset: leads, references and events on one time axis."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import xarray as xr

from beatstack.errors import RecordError
from beatstack.records.channels import Choice, choose, name_apart
from beatstack.records.discover import main_file
from beatstack.records.options import MAX_DAYS, MAX_RATE_HZ, MAX_VALUES, Input, Waveform
from beatstack.records.readers import SUFFIXES, read
from beatstack.records.readers.calibration import calibration
from beatstack.records.readers.events import marker_events
from beatstack.records.readers.recording import Channel, Recording
from beatstack.records.readers.units import COUNTS, standard
from beatstack.records.store import assembled, labelled

_CHUNK = 1 << 20
_FAR, _FEWEST = 4, 100  # times the range of the other values, and how many of those it takes
_MARGIN = 64  # samples of the slower rate, within which the filter and the spline settle


def load_signals(path: Path, options: Input, waveform: Waveform = "ecg") -> xr.Dataset:
    """Read the leads and references of one recording. Raises RecordError with the reason."""
    with naming(path):
        recording = open_recording(path, options)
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
        events, source = events_of(recording, choice)
    start_s, stop_s = recording.start_s + start / fs_hz, recording.start_s + stop / fs_hz
    events = [event for event in events if start_s <= event[0] < stop_s]
    events.sort(key=lambda event: event[0])
    dataset = signals_dataset(
        signal,
        fs_hz,
        [channel.name for channel in choice.used],
        units=[unit for unit, _ in units],
        roles=["lead"] * len(choice.leads) + ["reference"] * len(choice.references),
        start_s=start_s,
        event_time=[time for time, _ in events],
        event_label=[label for _, label in events],
        event_source=source,
        warnings=list(dict.fromkeys(recording.warnings)),
        no_reference=choice.no_reference,
    )
    dataset.attrs.update(recording.attrs)
    return dataset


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
        raise RecordError(
            f"{path.name} does not fit in memory. Read a part of it with input.time_range_s."
        ) from error


def open_recording(path: Path, options: Input) -> Recording:
    """Open a recording in whichever format it has, and check what every format must meet."""
    path = main_file(path)
    if not path.stat().st_size:
        raise RecordError("it is empty.")
    if path.suffix.lower() == ".gz" and Path(path.stem).suffix.lower() in SUFFIXES:
        raise RecordError("only text is read through gzip. Unpack it first.")
    recording: Recording = read(path, options)
    if not any(channel.n_samples for channel in recording.channels):
        held = "annotations but no signal" if recording.events else "no signal"
        raise RecordError(f"it holds {held}.")
    name_apart(recording.channels)
    for channel in recording.channels:
        if not 0 < channel.fs_hz <= MAX_RATE_HZ:
            raise RecordError(
                f"{channel.name} has a rate of {channel.fs_hz:g} Hz; the limit is "
                f"{MAX_RATE_HZ:,} Hz."
            )
    return recording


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


def events_of(recording: Recording, choice: Choice) -> tuple[list[tuple[float, str]], str]:
    """The events and their source. A marker comes before the file's annotations."""
    if choice.marker:
        if events := marker_events(choice.marker, recording.warnings):
            return [(recording.start_s + time, label) for time, label in events], "marker"
        recording.warnings.append(f"The marker {choice.marker.name} holds no event.")
    return recording.events, recording.event_source


def signals_dataset(
    signal: np.ndarray,
    fs_hz: float,
    channels: Sequence[str],
    *,
    units: str | Sequence[str] = "mV",
    roles: Sequence[str] | None = None,
    start_s: float = 0.0,
    event_time: Sequence[float] | np.ndarray = (),
    event_label: Sequence[str] | np.ndarray = (),
    event_source: str = "",
    warnings: Sequence[str] = (),
    no_reference: str = "",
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
    attrs = {"fs_hz": float(fs_hz), "warnings": list(warnings)}
    if len(event_time):
        times = np.asarray(event_time, np.float64)
        variables["event_time"] = labelled("event", times, "s", f"event {since_start}")
        variables["event_label"] = labelled("event", event_label, "1", "event label")
        attrs["event_source"] = event_source
    if "reference" not in roles:
        attrs["no_reference"] = no_reference or "the record has no reference channel"
    return assembled(variables, coords, attrs)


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
