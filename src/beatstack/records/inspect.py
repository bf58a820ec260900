"""The text of `beatstack inspect`: a recording as it will be read."""

from collections import Counter
from pathlib import Path

from beatstack.errors import RecordError, UsageError
from beatstack.records.channels import Choice, choose, kind_of
from beatstack.records.discover import find_recordings, main_file
from beatstack.records.options import Input, Waveform
from beatstack.records.readers.units import COUNTS, standard
from beatstack.records.signals import events_of, grid, naming, open_recording, units_of

_SPELLED = {"ecg": "ECG", "emg": "EMG", "eeg": "EEG", "other": "another sensor", "": "unknown"}


def describe(path: Path, options: Input, waveform: Waveform = "ecg") -> str:
    """Channels, events and notes. Raises RecordError only if the file cannot be opened."""
    _check_is_one_file(path)
    with naming(path):
        recording = open_recording(path, options)
        uses, read_as, outcome = {}, {}, []
        try:
            choice = choose(recording.channels, options, waveform)
            fs_hz, start, stop = grid(recording, choice, options)
            used = choice.leads + choice.references
            read_as = {
                c: unit for c, (unit, _) in zip(used, units_of(choice, options), strict=True)
            }
        except RecordError as error:
            choice = Choice([])
            outcome.append(f"Cannot be processed as it stands: {error}")
        else:
            for channel in used:
                uses[channel] = "lead" if channel in choice.leads else "reference"
                uses[channel] += f", resampled to {fs_hz:g} Hz" * (channel.fs_hz != fs_hz)
            low, high = (recording.start_s + sample / fs_hz for sample in (start, stop))
            outcome.append(f"Read: {low:g} to {high:g} s at {fs_hz:g} Hz, {stop - start} samples")
            if read_as[used[0]] == COUNTS:
                outcome.append(
                    "Uncalibrated: no µV figures. If the unit is known, set input.units."
                )
            if choice.no_reference:
                outcome.append(f"No reference: {choice.no_reference}")
        events, source = events_of(recording, choice)
    if choice.marker:
        uses[choice.marker] = "marker"
    rows = [("channel", "rate", "units", "samples", "length", "use")]
    for channel in recording.channels:
        units, kind = read_as.get(channel, standard(channel.units)[0]), kind_of(channel)
        rows.append(
            (
                channel.name,
                f"{channel.fs_hz:.10g} Hz",
                units if channel.units in (units, "") else f"{units} (from {channel.units})",
                str(channel.n_samples),
                f"{channel.n_samples / channel.fs_hz:g} s",
                uses.get(channel, f"not used ({_SPELLED.get(kind, kind)})"),
            )
        )
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    table = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    if events:
        counts = Counter(label for _, label in events).most_common(12)
        labels = ", ".join(f"{label} ({count})" for label, count in counts)
        outcome.append(f"Events: {len(events)} from {source}: {labels}")
    outcome += [f"Note: {note}" for note in dict.fromkeys(recording.notes)]
    outcome += [f"Warning: {text}" for text in dict.fromkeys(recording.warnings + choice.warnings)]
    return "\n".join([f"{path.name}: {recording.format}", "", *table, "", *outcome])


def _check_is_one_file(path: Path) -> None:
    if main_file(path).is_file():
        return
    if str(path).startswith(("physionet:", "demo:")):
        raise UsageError(f"{path} is no local file. Run it, and inspect its file in signals/.")
    records = find_recordings(path).records  # which refuses a path that leads nowhere
    example = f", such as {records[0][1]}" if records else ""
    raise UsageError(f"{path} is a folder. Name one recording{example}.")
