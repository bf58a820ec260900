"""One small evoked recording, written in each format that can hold its events.

Stimuli 1 and 2 come in turn, and each is followed by a wave of its own size. Every fifth trial
holds a blink, which is marked as bad wherever the format can say so.
"""

import struct

import numpy as np

FS_HZ = 100
NAMES = ["Fz", "Cz", "Pz"]
ONSETS = 200 + 150 * np.arange(30)
CODES = 1 + np.arange(30) % 2
N_SAMPLES = 5000
BLINKS = [((onset + 20) / FS_HZ, 0.3) for onset in ONSETS[::5]]
STIMULI = [(onset / FS_HZ, 0, str(code)) for onset, code in zip(ONSETS, CODES, strict=True)]
NOTES = STIMULI + [(*blink, "BAD_blink") for blink in BLINKS]


def eeg(n_channels=3):
    """In µV, in steps of 0.1."""
    time = np.arange(N_SAMPLES) / FS_HZ
    signal = np.random.default_rng(0).normal(0, 2, (n_channels, N_SAMPLES))
    for onset, code in zip(ONSETS, CODES, strict=True):
        signal += 10 * code * np.exp(-(((time - onset / FS_HZ - 0.35) / 0.06) ** 2))
    for start, length in BLINKS:
        signal += 150 * np.exp(-(((time - start - length / 2) / 0.04) ** 2))
    return signal.round(1)


def trigger(codes=CODES, length=5, rest=0):
    line = np.full(N_SAMPLES, rest, float)
    for onset, code in zip(ONSETS, np.broadcast_to(codes, ONSETS.shape), strict=True):
        line[onset : onset + length] = code
    return line


def raw(names=NAMES, types="eeg", notes=NOTES, line=None):
    import mne

    types = [types] * len(names) if isinstance(types, str) else types
    data = eeg(len(names)) / 1e6
    if line is not None:
        names, types, data = [*names, "STI 014"], [*types, "stim"], np.vstack([data, line])
    made = mne.io.RawArray(data, mne.create_info(names, FS_HZ, types), 777, verbose="error")
    return made.set_annotations(mne.Annotations(*zip(*notes, strict=True)) if notes else None)


def fif(folder, name="r_raw.fif", **more):
    raw(**more).save(folder / name, overwrite=True, verbose="error")
    return folder / name


def fif_with_trigger(folder):
    return fif(folder, notes=NOTES[30:], line=trigger())


def brainvision(folder, names=NAMES, markers=None, signal=None, more="", stem="r"):
    """`markers` are (type, description, onset, duration)."""
    if markers is None:
        markers = [("Stimulus", code, onset, 0.01) for onset, _, code in STIMULI]
        markers += [("Bad Interval", "Bad Min-Max", *blink) for blink in BLINKS]
    signal = eeg(len(names)) if signal is None else signal
    signal.T.astype("<f4").tofile(folder / f"{stem}.eeg")
    common = f"[Common Infos]\nCodepage=UTF-8\nDataFile={stem}.eeg\n"
    lines = [
        f"Mk{n}={kind},{code},{round(onset * FS_HZ) + 1},{round(duration * FS_HZ)},0\n"
        for n, (kind, code, onset, duration) in enumerate(markers, 1)
    ]
    (folder / f"{stem}.vmrk").write_text(
        f"Brain Vision Data Exchange Marker File, Version 1.0\n{common}[Marker Infos]\n"
        + "".join(lines)
    )
    channels = "".join(f"Ch{n}={name},,1,µV\n" for n, name in enumerate(names, 1))
    (folder / f"{stem}.vhdr").write_text(
        f"Brain Vision Data Exchange Header File Version 1.0\n{common}MarkerFile={stem}.vmrk\n"
        f"DataFormat=BINARY\nDataOrientation=MULTIPLEXED\nNumberOfChannels={len(names)}\n"
        "SamplingInterval=10000\n[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n"
        f"[Channel Infos]\n{channels}{more}",
        "utf-8",
    )
    return folder / f"{stem}.vhdr"


def bids(folder, markers=(), notes=NOTES):
    folder = folder / "sub-01/eeg"
    folder.mkdir(parents=True, exist_ok=True)
    rows = "".join(f"{onset}\t{duration}\t{code}\n" for onset, duration, code in notes)
    (folder / "sub-01_task-a_events.tsv").write_text(f"onset\tduration\ttrial_type\n{rows}")
    return brainvision(folder, markers=markers, stem="sub-01_task-a_eeg")


def eeglab(folder, names=NAMES, types=None, signal=None, notes=NOTES, **more):
    from scipy.io import savemat

    signal = eeg(len(names)) if signal is None else signal
    places = [np.array(names, object), np.array(types or [""] * len(names), object)]
    events = [(code, onset * FS_HZ + 1, float(length * FS_HZ)) for onset, length, code in notes]
    fields = {"data": signal, "nbchan": len(names), "pnts": N_SAMPLES, "trials": 1, "srate": FS_HZ}
    fields["chanlocs"] = np.rec.fromarrays(places, names="labels,type")
    fields["event"] = np.array(events, [("type", "O"), ("latency", "O"), ("duration", "O")])
    savemat(folder / "r.set", {"EEG": fields | more})
    return folder / "r.set"


def edf(folder, names=NAMES, notes=NOTES, signal=None, more=()):
    import edfio

    ranges = {"physical_range": (-3000, 3000), "digital_range": (-30000, 30000)}
    signals = [
        edfio.EdfSignal(row, FS_HZ, label=name, physical_dimension="uV", **ranges)
        for name, row in zip(names, eeg(len(names)) if signal is None else signal, strict=True)
    ]
    annotations = [edfio.EdfAnnotation(*note) for note in notes]
    edfio.Edf([*signals, *more], annotations=annotations).write(folder / "r.edf")
    return folder / "r.edf"


def bdf(folder):
    """As BioSemi writes it: the unused inputs of the port are high."""
    import edfio

    signals = [
        edfio.BdfSignal(row, FS_HZ, label=name, physical_dimension="uV")
        for name, row in zip(NAMES, eeg(), strict=True)
    ]
    status = (trigger() + 0x1CFF00).astype(np.int32)
    edfio.Bdf([*signals, edfio.BdfSignal.from_digital(status, FS_HZ, label="Status")]).write(
        folder / "r.bdf"
    )
    return folder / "r.bdf"


def xdf(folder, streams=None, types=("", "", "")):
    """Each of `streams` is a name, its channels' labels, and rows of a time and cells."""

    def chunk(tag, number, body):
        return struct.pack("<BIHI", 4, len(body) + 6, tag, number) + body

    def stream(number, name, kind, rate, channels, rows):
        described = "".join(f"<channel>{channel}</channel>" for channel in channels)
        header = (
            f"<info><name>{name}</name><type>{kind}</type><nominal_srate>{rate}</nominal_srate>"
            f"<channel_count>{len(channels)}</channel_count><channel_format>double64"
            f"</channel_format><desc><channels>{described}</channels></desc></info>"
        )
        samples = b"".join(struct.pack(f"<B{len(row)}d", 8, *row) for row in rows)
        counted = struct.pack("<BI", 4, len(rows)) + samples
        return chunk(2, number, header.encode()) + chunk(3, number, counted)

    streams = streams or [("stimuli", ["code"], np.column_stack([ONSETS / FS_HZ, CODES]))]
    channels = [
        f"<label>{name}</label><unit>microvolts</unit><type>{kind}</type>"
        for name, kind in zip(NAMES, types, strict=True)
    ]
    rows = np.vstack([np.arange(N_SAMPLES) / FS_HZ, eeg()]).T
    content = b"XDF:" + stream(1, "amplifier", "EEG", FS_HZ, channels, rows)
    for number, (name, labels, rows) in enumerate(streams, 2):
        channels = [f"<label>{label}</label>" for label in labels]
        content += stream(number, name, "Markers", 0, channels, rows)
    (folder / "r.xdf").write_bytes(content)
    return folder / "r.xdf"


def text(folder, line=None, names=NAMES, **markers):
    markers = markers or {"Trigger": trigger() if line is None else line}
    header = ",".join(["time (s)", *(f"{name} (uV)" for name in names), *markers])
    table = np.vstack([np.arange(N_SAMPLES) / FS_HZ, eeg(len(names)), *markers.values()])
    np.savetxt(folder / "r.csv", table.T, "%.10g", ",", header=header, comments="")
    return folder / "r.csv"


def matlab(folder):
    from scipy.io import savemat

    about = {"fs": FS_HZ, "labels": np.array(NAMES, object), "units": "uV"}
    savemat(folder / "r.mat", {"data": eeg(), "trigger": trigger()} | about)
    return folder / "r.mat"


def npy(folder):
    columns = [np.arange(N_SAMPLES) / FS_HZ, *eeg(), trigger()]
    names = ["time_s", *(f"{name}_uV" for name in NAMES), "marker"]
    np.save(folder / "r.npy", np.rec.fromarrays(columns, names=names))
    return folder / "r.npy"


def excel(folder):
    import xlsxwriter

    lines = text(folder).read_text().splitlines()
    with xlsxwriter.Workbook(folder / "r.xlsx", {"strings_to_numbers": True}) as book:
        sheet = book.add_worksheet()
        for row, line in enumerate(lines):
            sheet.write_row(row, 0, line.split(","))
    return folder / "r.xlsx"


def wfdb(folder):
    import wfdb

    where = {"write_dir": str(folder)}
    stored = {"fmt": ["16"] * 3, "adc_gain": [10.0] * 3, "baseline": [0] * 3}
    wfdb.wrsamp("r", FS_HZ, ["uV"] * 3, NAMES, eeg().T, **stored, **where)
    custom = [(42, "1", "first"), (43, "2", "second")]
    wfdb.wrann("r", "atr", ONSETS, list(map(str, CODES)), custom_labels=custom, **where)
    return folder / "r.hea"


def netcdf(folder):
    from beatstack.records import store
    from beatstack.records.options import Input
    from beatstack.records.signals import load_signals

    store.write(load_signals(fif_with_trigger(folder), Input(), "evoked"), folder / "r.nc")
    return folder / "r.nc"


WITH_BAD = (fif, fif_with_trigger, brainvision, bids, eeglab, edf, netcdf)
WITHOUT_BAD = (bdf, xdf, text, matlab, npy, excel, wfdb)
