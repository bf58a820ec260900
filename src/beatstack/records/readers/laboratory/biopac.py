"""BIOPAC AcqKnowledge files, through bioread."""

from pathlib import Path

from bioread.reader import Reader

from beatstack.errors import RecordError
from beatstack.records.options import Input
from beatstack.records.readers.guards import check_deflated, check_size
from beatstack.records.readers.recording import Event, Recording, in_memory, settle_rate

_APPENDED = "apnd"  # the type of the marker at which the recorder started again


def read(path: Path, options: Input) -> Recording:
    # bioread passes over a fault in the headers, and makes room for whatever they claim.
    headers = Reader.read_headers(str(path))
    if headers.event_markers is None or headers.data_length > path.stat().st_size:
        raise RecordError("it is truncated, corrupt or no Biopac recording. Copy it again.")
    claimed = [channel.point_count for channel in headers.datafile.channels]
    check_size(len(claimed), sum(claimed))
    packed = headers.channel_compression_headers
    check_deflated(path, [(h.compressed_data_offset, h.compressed_data_len) for h in packed])

    file = Reader.read(str(path)).datafile
    if [channel.data.size for channel in file.channels] != claimed:
        raise RecordError("it does not hold the samples that it claims. Copy it again.")
    recording = Recording("Biopac")
    settle_rate(file.samples_per_second, options, recording.warnings)
    recording.channels = [
        in_memory(channel.name, channel.units, channel.samples_per_second, channel.data)
        for channel in file.channels
    ]
    # A file that is cut from a longer one keeps the markers from before its start.
    end_s = max(channel.n_samples / channel.fs_hz for channel in recording.channels)
    markers = [marker for marker in file.event_markers if 0 <= marker.time_index < end_s]
    recording.events["biopac"] = [
        Event(m.time_index, "boundary")
        if m.type_code == _APPENDED
        else Event(m.time_index, m.text or m.type_code or "", kind=m.type_code or "")
        for m in markers
    ]
    return recording
