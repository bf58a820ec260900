"""WFDB annotation files, as annot(5) of the WFDB Software Package defines them.

`wfdb.rdann` takes a truncated file for whole, loses some labels that a file defines for itself,
and never returns from a note at time zero that begins with `## ` and that it does not know.
"""

import re
from pathlib import Path

import numpy as np

from beatstack.records.options import Input
from beatstack.records.readers.recording import Event, Recording

# The mnemonic of each code, with a space where WFDB defines none.
_LABELS = ' NLRaVFJASEj/Q~ | sT*D"=pB^t+u?![]en@xf()r'
_NOTE, _SKIP, _AUX = 22, 59, 63


def add_annotations(recording: Recording, record: Path, frame_hz: float, options: Input) -> None:
    """Take the events from `<record>.<input.annotations>`, if there is such a file."""
    if not options.annotations:
        return
    file = record.with_name(f"{record.name}.{options.annotations}")
    if file.is_file():
        found = read_annotations(file, frame_hz, recording.warnings)
        recording.events["wfdb"] = [Event(time_s, code, typed=False) for time_s, code in found]
    elif options.annotations != Input().annotations:
        recording.warnings.append(f"{file.name}, named by input.annotations, is missing.")


def read_annotations(path: Path, frame_hz: float, warnings: list[str]) -> list[tuple[float, str]]:
    """Time in seconds and mnemonic of each annotation. Their free text is left behind."""
    raw = path.read_bytes()
    words = np.frombuffer(raw, "<u2", len(raw) // 2).tolist()
    labels = {code: label for code, label in enumerate(_LABELS) if label != " "}
    found: list[tuple[int, int]] = []
    tick_hz, tick, at = frame_hz, 0, 0
    while at < len(words) and words[at]:
        code, value = divmod(words[at], 1024)
        at += 1
        if code < _SKIP:
            tick += value
            found.append((tick, code))
        elif code == _SKIP:
            high, low = raw[2 * at : 2 * at + 2], raw[2 * at + 2 : 2 * at + 4]
            tick += int.from_bytes(low + high, "little", signed=True)
            at += 2
        elif code == _AUX:
            text = raw[2 * at : 2 * at + value].decode("latin-1")
            at += (value + 1) // 2
            if found[-1:] != [(0, _NOTE)]:
                continue
            # Notes at time zero describe the file itself.
            found.pop()
            if stated := re.match(r"## time resolution: (\d+\.?\d*)", text):
                tick_hz = float(stated[1]) or tick_hz
            elif defined := re.match(r"(\d+) (\S{1,8}) ", text):
                labels[int(defined[1])] = defined[2]
    if at >= len(words) or any(words[at:]):
        warnings.append(f"{path.name} is truncated or no WFDB annotation file, and is not used.")
        return []
    return [(tick / tick_hz, labels.get(code, str(code))) for tick, code in found if code]
