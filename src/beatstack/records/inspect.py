"""The text of `beatstack inspect`: a recording as it will be read."""

from collections import Counter
from pathlib import Path

from beatstack.errors import RecordError, UsageError
from beatstack.records.channels import Choice, choose
from beatstack.records.discover import find_recordings, main_file
from beatstack.records.events import Timeline, timeline
from beatstack.records.kinds import kinds_of, recognised_markers
from beatstack.records.options import Input, Waveform
from beatstack.records.readers.calibration import MOST, calibration
from beatstack.records.readers.recording import Channel, Recording
from beatstack.records.readers.units import COUNTS, standard
from beatstack.records.signals import grid, naming, open_recording, samples, units_of

_MOST_LABELS = 256
_SPELLED = {"ecg": "ECG", "emg": "EMG", "eeg": "EEG", "other": "another sensor", "": "unknown"}


def describe(path: Path, options: Input, waveform: Waveform = "ecg") -> str:
    """Channels, events and notes. Raises RecordError only if the file cannot be opened."""
    _check_is_one_file(path)
    with naming(path):
        recording = open_recording(path, options)
        try:
            choice, read_as, outcome = _as_a_run_would(recording, options, waveform)
        except RecordError as error:
            choice, read_as = Choice([]), {}
            outcome = [f"Cannot be processed as it stands: {error}"]
        span_s = options.time_range_s or (
            recording.start_s,
            recording.start_s + _length_s(recording),
        )
        markers = choice.markers
        if (
            not markers
            and not options.marker
            and (markers := recognised_markers(recording.channels))
        ):
            recording.notes.append("A marker is used only with waveform=evoked or input.marker.")
        found = timeline(recording, markers, options, waveform, span_s)
    kinds = kinds_of(recording.channels, waveform)
    rows = [("channel", "rate", "units", "samples", "length", "use")]
    for channel in recording.channels:
        units = read_as.get(channel, standard(channel.units)[0])
        if channel.units not in (units, ""):
            units += f" (from {channel.units})"
        rate, length = f"{channel.fs_hz:.10g} Hz", f"{channel.n_samples / channel.fs_hz:g} s"
        use = _use(channel, kinds[channel], choice)
        rows.append((channel.name, rate, units, str(channel.n_samples), length, use))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    table = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    outcome += _about_events(found)
    outcome += [f"Note: {note}" for note in dict.fromkeys(recording.notes)]
    outcome += [f"Warning: {text}" for text in dict.fromkeys(recording.warnings)]
    return "\n".join([f"{path.name}: {recording.format}", "", *table, "", *outcome])


def _as_a_run_would(
    recording: Recording, options: Input, waveform: Waveform
) -> tuple[Choice, dict[Channel, str], list[str]]:
    """The channels that are used, their units, and the lines that say so."""
    choice = choose(recording.channels, options, waveform, recording.warnings)
    fs_hz, start, stop = grid(recording, choice, options)
    units = [unit for unit, _ in units_of(choice, options, recording.warnings)]
    for channel in choice.used:
        channel.read(0, 1)  # a channel that cannot be read says so here
    if waveform == "ecg":
        as_stored = [1.0] * len(choice.leads)
        head = samples(choice.leads, as_stored, fs_hz, start, min(start + MOST, stop))
        tail = samples(choice.leads, as_stored, fs_hz, max(stop - MOST, start), stop)
        before, after = calibration(head, tail, fs_hz, recording.warnings)
        stop -= after
        if before or after:
            recording.notes.append(f"Calibration is left out: {(before + after) / fs_hz:g} s.")
    low, high = recording.start_s + start / fs_hz, recording.start_s + stop / fs_hz
    lines = [f"Read: {low:g} to {high:g} s at {fs_hz:g} Hz, {stop - start} samples"]
    if units[0] == COUNTS:
        lines.append("Uncalibrated: no µV figures. If the unit is known, set input.units.")
    if choice.no_reference:
        lines.append(f"No reference: {choice.no_reference}")
    return choice, dict(zip(choice.used, units, strict=True)), lines


def _length_s(recording: Recording) -> float:
    return max(channel.n_samples / channel.fs_hz for channel in recording.channels)


def _about_events(found: Timeline) -> list[str]:
    lines = []
    for origin, events in found.events.items():
        counts = Counter(event.label for event in events)
        labels = ", ".join(f"{label} ({n})" for label, n in counts.most_common(_MOST_LABELS))
        more = f", and {len(counts) - _MOST_LABELS} more" if len(counts) > _MOST_LABELS else ""
        lines.append(f"Events: {len(events)} from {origin}: {labels}{more}")
    stretches = {f"Phase {name}": spans for name, spans in found.phases.items()}
    for name, spans in ({"Marked as bad": found.bad} | stretches).items():
        if spans:
            total_s = sum(stop - start for start, stop in spans)
            lines.append(f"{name}: {total_s:g} s in {len(spans)} stretch{'es' * (len(spans) > 1)}")
    return lines


def _use(channel: Channel, kind: str, choice: Choice) -> str:
    if channel in choice.markers:
        return "marker"
    if channel in choice.companions and channel not in choice.used:
        return f"companion ({choice.companions[channel]})"
    if channel not in choice.used:
        return f"not used ({'marked bad' if channel.bad else _SPELLED.get(kind, kind)})"
    use = "lead" if channel in choice.leads else "reference"
    fs_hz = max(lead.fs_hz for lead in choice.leads)
    return use if channel.fs_hz == fs_hz else f"{use}, resampled to {fs_hz:g} Hz"


def _check_is_one_file(path: Path) -> None:
    if main_file(path).is_file():
        return
    if str(path).startswith(("physionet:", "demo:")):
        raise UsageError(f"{path} is no local file. Run it, and inspect its file in signals/.")
    records = find_recordings(path).records  # which refuses a path that leads nowhere
    example = f", such as {records[0][1]}" if records else ""
    raise UsageError(f"{path} is a folder. Name one recording{example}.")
