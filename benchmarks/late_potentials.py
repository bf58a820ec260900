"""Late potentials of the healthy PTB records, as recorded and with a known one added.

The added one is a chirp of 80 to 160 Hz with a vector magnitude of 10 µV, which starts where the
filtered QRS ends and lasts 40 ms. So RMS40 should become 10 µV and the QRS 40 ms longer. It is
timed by Woody's method on the 12 standard leads; the methods under test see only the Frank leads.

Each healthy record is also measured in the X, Y and Z that Kors et al. (1990) derive from the
standard leads. A late potential that shows there too is not the Frank electrodes' doing.
"""

from pathlib import Path

import numpy as np
import wfdb

from beatstack import detect_qrs
from beatstack.methods.alignment.stage import align_beats, cut_beats
from beatstack.methods.alignment.table import METHODS
from beatstack.methods.averaging import average_beats
from beatstack.methods.beats.selection import select_beats
from beatstack.methods.filters import band_limit
from beatstack.methods.late_potentials import LatePotentials, measure
from benchmarks.measuring import at_most

FS_HZ = 1000  # so that a sample is a millisecond
SPAN, CORE, MAX_SHIFT = (-300, 450), (-75, 75), 20
LATE_UV, LATE_MS = 10.0, 40
PRIMARY = "weighted_ml"
DEFAULTS = [name for name, method in METHODS.items() if method.default]
KORS_LEADS = [0, 1, 6, 7, 8, 9, 10, 11]  # I, II and V1 to V6
KORS = np.array(
    [
        [0.38, -0.07, -0.13, 0.05, -0.01, 0.14, 0.06, 0.54],
        [-0.07, 0.93, 0.06, -0.02, -0.05, 0.06, -0.17, 0.13],
        [0.11, -0.23, -0.43, -0.06, -0.14, -0.20, -0.11, 0.31],
    ]
)


def main(data: Path) -> bool:
    healthy = _healthy(data / "ptbdb")
    print(
        f"{'as recorded':12}  QRS, ms  RMS40, µV  LAS40, ms  noise, µV  criteria; the same by Kors"
    )
    plain = [_as_recorded(record) for record in healthy]
    for record in _healthy(data / "ptbdb_more"):
        _as_recorded(record)
    rms_uv, longer_ms = [], []
    for record in healthy:
        leads = record.p_signal.T
        true = _positions(leads[:12], ["woody"], every_beat=True)[0]
        before = _measure(leads[-3:], true)
        xyz = leads[-3:] + _late_potentials(true + before.offset + SPAN[0], leads.shape[1])
        after = [_measure(xyz, places) for places in _positions(xyz, DEFAULTS)]
        rms_uv.append([result.rms40_uv for result in after])
        longer_ms.append([result.filtered_qrs_ms - before.filtered_qrs_ms for result in after])

    print(f"\n{'with 10 µV for 40 ms':20}{'RMS40 by record, µV':>35}{'QRS longer by, ms':>30}")
    by_method = dict(zip(DEFAULTS, np.transpose([rms_uv, longer_ms], (2, 0, 1)), strict=True))
    for method, (rms, longer) in by_method.items():
        cells = [f"{value:7.1f}" for value in rms] + [f"{value:6.0f}" for value in longer]
        print(f"{method:20}" + "".join(cells))
    rms, longer = by_method[PRIMARY]
    print()
    met = [
        at_most("Longest filtered QRS, ms", np.max([r.filtered_qrs_ms for r in plain]), 114),
        at_most("Highest noise, µV", np.max([r.noise_uv for r in plain]), 1),
        at_most(f"{PRIMARY}: largest error in RMS, %", 100 * np.abs(rms / LATE_UV - 1).max(), 10),
        at_most(f"{PRIMARY}: largest error in duration, ms", np.abs(longer - LATE_MS).max(), 4),
    ]
    return all(met)


def _healthy(folder: Path) -> list[wfdb.Record]:
    records = [wfdb.rdrecord(str(path.with_suffix(""))) for path in sorted(folder.glob("*.hea"))]
    return [record for record in records if "Healthy control" in " ".join(record.comments)]


def _as_recorded(record: wfdb.Record) -> LatePotentials:
    """Print the figures of the Frank and the derived leads, and return the former."""
    leads = record.p_signal.T
    places = _positions(leads, [PRIMARY])[0]
    frank, derived = (_measure(xyz, places) for xyz in (leads[-3:], KORS @ leads[KORS_LEADS]))
    cells = [
        f"{r.filtered_qrs_ms:9.0f}{r.rms40_uv:11.1f}{r.las40_ms:11.0f}{r.noise_uv:11.2f}"
        f"{r.criteria_met!s:>10}"
        for r in (frank, derived)
    ]
    print(f"{record.record_name:12}" + "".join(cells))
    return frank


def _filtered(leads: np.ndarray) -> np.ndarray:
    return band_limit(leads, FS_HZ, highpass_hz=0.5, lowpass_hz=250)


def _positions(leads: np.ndarray, methods: list[str], every_beat: bool = False) -> np.ndarray:
    """Where each method puts the kept beats, or all beats of their shape, (method, beat)."""
    filtered = _filtered(leads)
    found = detect_qrs(filtered, FS_HZ)
    chosen = select_beats(filtered, FS_HZ, found, span_s=(-0.3, 0.45), core_s=(-0.1, 0.1))
    marks = chosen.fiducials[chosen.shape_class == 0 if every_beat else chosen.reason == 0]
    return marks + align_beats(cut_beats(filtered, marks, SPAN, CORE, MAX_SHIFT), methods).delay


def _measure(xyz_mv: np.ndarray, places: np.ndarray) -> LatePotentials:
    result = average_beats(_filtered(xyz_mv), places, *SPAN, kind="weighted", core=CORE)
    if not result.count:
        return LatePotentials(np.empty(0), np.nan, (0, 0), withheld="no beat is aligned")
    return measure(1000 * result.average, FS_HZ, -SPAN[0])


def _late_potentials(starts: np.ndarray, length: int) -> np.ndarray:
    """Three phases of one chirp, in mV, from each fractional start."""
    added = np.zeros((3, length))
    for start in starts[starts < length - LATE_MS - 4]:
        index = int(start) + np.arange(-2, LATE_MS + 4)
        lag_ms = index - start
        inside = np.clip(np.minimum(lag_ms, LATE_MS - lag_ms) / 2 + 0.5, 0, 1)
        cycles = 0.08 * lag_ms + 0.001 * lag_ms**2 + np.arange(3)[:, None] / 3
        added[:, index] = LATE_UV / 1000 * np.sqrt(2 / 3) * inside * np.sin(2 * np.pi * cycles)
    return added
