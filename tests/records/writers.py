"""One ECG in each format of the extra, written by another library or from the specification.

Each writer takes a folder and lead II in mV at 500 Hz, and puts the patient's details wherever the
format has room for them. Libraries are imported late, since an environment may lack them.
"""

import base64
import datetime
import struct
import zlib

import numpy as np

PRIVATE = ("Quillfeather", "Zenobia", "1931-07-23", "19310723", "07-23-1931", "88417263")
REMARK = "Zenobia Quillfeather 88417263"
EVENTS = [(1.0, "7"), (2.5, "12"), (4.0, REMARK)]
FIGURES = {"device_pr_ms": 160, "device_qrs_ms": 90, "device_qt_ms": 400}


def stored(ecg):
    """Leads I and II in µV."""
    return np.round([500 * ecg, 1000 * ecg]).astype("<i2")


def muse(folder, ecg):
    def waveform(kind, leads):
        blocks = "".join(
            f"<LeadData><LeadSampleCountTotal>{lead.size}</LeadSampleCountTotal>"
            "<LeadAmplitudeUnitsPerBit>1</LeadAmplitudeUnitsPerBit>"
            f"<LeadAmplitudeUnits>MICROVOLTS</LeadAmplitudeUnits><LeadID>{name}</LeadID>"
            f"<LeadDataCRC32>{zlib.crc32(lead.tobytes())}</LeadDataCRC32>"
            f"<WaveFormData>{base64.b64encode(lead.tobytes()).decode()}</WaveFormData></LeadData>"
            for name, lead in zip(("I", "II"), leads, strict=True)
        )
        rate = "<SampleBase>50</SampleBase><SampleExponent>1</SampleExponent>"
        return f"<Waveform><WaveformType>{kind}</WaveformType>{rate}{blocks}</Waveform>"

    (folder / "muse.xml").write_text(
        '<?xml version="1.0"?><!DOCTYPE RestingECG SYSTEM "restecg.dtd"><RestingECG>'
        "<PatientDemographics><PatientID>88417263</PatientID><DateofBirth>07-23-1931</DateofBirth>"
        "<PatientLastName>Quillfeather</PatientLastName></PatientDemographics>"
        "<RestingECGMeasurements><PRInterval>160</PRInterval><QRSDuration>90</QRSDuration>"
        "<QTInterval>400</QTInterval><QTCorrected/></RestingECGMeasurements>"
        f"{waveform('Median', stored(ecg[:600]))}{waveform('Rhythm', stored(ecg))}</RestingECG>"
    )
    return folder / "muse.xml"


def sierra(folder, ecg, further=()):
    """`further` are the stored values of III, aVR, aVL and aVF."""
    leads = [*stored(ecg), *further]
    leads = np.hstack([leads, np.repeat([[0, 1000, 0]] * len(leads), 100, axis=1)]).astype("<i2")
    labels = " ".join(["I", "II", "III", "aVR", "aVL", "aVF"][: len(leads)])
    (folder / "sierra.xml").write_text(
        '<?xml version="1.0" encoding="UTF-16"?>'
        '<restingecgdata xmlns="http://www3.medical.philips.com"><patient>'
        "<patientid>88417263</patientid><lastname>Quillfeather</lastname>"
        "<dateofbirth>1931-07-23</dateofbirth></patient><interpretation><globalmeasurements>"
        "<print>160</print><qrsdur>90</qrsdur><qtint>400</qtint><qtcb>Failed</qtcb>"
        '</globalmeasurements></interpretation><parsedwaveforms dataencoding="Base64" '
        f'numberofleads="{len(leads)}" leadlabels="{labels}" samplespersecond="500" resolution="1" '
        f'durationperchannel="{2 * leads.shape[1]}">{base64.b64encode(leads.tobytes()).decode()}'
        "</parsedwaveforms></restingecgdata>",
        "utf-16",
    )
    return folder / "sierra.xml"


def aecg(folder, ecg):
    values = {"TIME_RELATIVE": '<increment value="2" unit="ms"/>'}
    for name, lead in zip(("I", "II"), stored(ecg), strict=True):
        values[f"MDC_ECG_LEAD_{name}"] = (
            '<origin value="-0.1" unit="mV"/><scale value="1" unit="uV"/>'
            f"<digits>{' '.join(map(str, lead + 100))}</digits>"
        )
    sequences = "".join(
        f'<component><sequence><code code="{code}"/><value>{value}</value></sequence></component>'
        for code, value in values.items()
    )
    notes = "".join(
        f'<component><annotation><code code="MDC_ECG_TIME_PD_{code}"/>'
        f'<value value="{value}" unit="s"/></annotation></component>'
        for code, value in (("PR", 0.16), ("QRS", 0.09), ("QT", 0.4))
    )
    (folder / "aecg.xml").write_text(
        '<!-- a <b> comment --><AnnotatedECG xmlns="urn:hl7-org:v3"><id extension="88417263"/>'
        '<name>Quillfeather</name><birthTime value="19310723"/><component><series>'
        f'<code code="RHYTHM"/><component><sequenceSet>{sequences}</sequenceSet></component>'
        f"<subjectOf><annotationSet>{notes}</annotationSet></subjectOf></series></component>"
        "</AnnotatedECG>"
    )
    return folder / "aecg.xml"


def dicom(folder, ecg, deflated=False, **more):
    from pydicom import Dataset, FileMetaDataset, uid

    def item(**fields):
        dataset = Dataset()
        dataset.update(fields)
        return dataset

    def group(label, leads):
        channels = [
            item(
                ChannelSourceSequence=[item(CodeValue=f"2:{n}", CodeMeaning="Ableitung")],
                ChannelSensitivity=0.5,
                ChannelSensitivityCorrectionFactor=2,
                ChannelSensitivityUnitsSequence=[item(CodeValue="uV")],
            )
            for n in (1, 2)
        ]
        return item(
            MultiplexGroupLabel=label,
            NumberOfWaveformChannels=2,
            NumberOfWaveformSamples=leads.shape[1],
            SamplingFrequency=500,
            ChannelDefinitionSequence=channels,
            WaveformBitsAllocated=16,
            WaveformSampleInterpretation="SS",
            WaveformData=leads.T.tobytes(),
        )

    notes = [
        item(
            ConceptNameCodeSequence=[item(CodeMeaning=meaning)],
            MeasurementUnitsCodeSequence=[item(CodeValue="ms")],
            NumericValue=value,
        )
        for meaning, value in (("PR Interval", 160), ("QRS Duration", 90), ("QT Interval", 400))
    ]
    file = item(
        SOPClassUID=uid.GeneralECGWaveformStorage,
        SOPInstanceUID="1.2.3",
        PatientName="Quillfeather^Zenobia",
        PatientID="88417263",
        PatientBirthDate="19310723",
        WaveformAnnotationSequence=notes,
        WaveformSequence=[group("MEDIAN", stored(ecg[:600])), group("RHYTHM", stored(ecg))],
        **more,
    )
    file.file_meta = FileMetaDataset()
    syntax = uid.DeflatedExplicitVRLittleEndian if deflated else uid.ExplicitVRLittleEndian
    file.file_meta.TransferSyntaxUID = syntax
    file.save_as(folder / "IM0001", enforce_file_format=True)
    return folder / "IM0001"


def ishne(folder, ecg):
    header = bytearray(522)
    struct.pack_into("<8sH4ih", header, 0, b"ISHNE1.0", 0, 0, ecg.size, 522, 522, 1)
    person = b"Zenobia", b"Quillfeather", b"88417263", 2, 0, 23, 7, 1931
    struct.pack_into("<40s40s20s5h", header, 28, *person)
    struct.pack_into("<3h", header, 156, 2, 5, 6)
    struct.pack_into("<2h", header, 206, 1000, 1000)
    struct.pack_into("<h", header, 272, 500)
    (folder / "holter.ecg").write_bytes(header + stored(ecg).T.tobytes())
    return folder / "holter.ecg"


def brainvision(folder, ecg):
    import pybv

    events = [{"onset": int(500 * time), "description": int(code)} for time, code in EVENTS[:2]]
    events.append({"onset": 2000, "description": REMARK, "type": "Comment"})
    pybv.write_brainvision(
        data=ecg[None] / 1000,
        sfreq=500,
        ch_names=["II"],
        fname_base="vision",
        folder_out=folder,
        events=events,
    )
    return folder / "vision.vhdr"


def eeglab(folder, ecg, events=EVENTS, fmt="v5"):
    from eeglabio.raw import export_set

    times, labels = zip(*events, strict=True)
    notes = [list(labels), np.array(times), np.zeros(len(times))]
    export_set(str(folder / "lab.set"), ecg[None] / 1000, 500, ["II"], annotations=notes, fmt=fmt)
    return folder / "lab.set"


def fif(folder, ecg):
    import mne

    info = mne.create_info(["II"], 500, "ecg")
    born = datetime.date(1931, 7, 23)
    info["subject_info"] = {"last_name": "Quillfeather", "his_id": "88417263", "birthday": born}
    raw = mne.io.RawArray(ecg[None] / 1000, info, first_samp=12345, verbose="error")
    times, labels = zip(*EVENTS, strict=True)
    raw.set_annotations(mne.Annotations(times, 0, labels))
    raw.save(folder / "meg_raw.fif", verbose="error")
    return folder / "meg_raw.fif"


def xdf(folder, ecg, times=None, events=EVENTS, more=""):
    def chunk(tag, body):
        return struct.pack("<BIH", 4, len(body) + 2, tag) + body

    def stream(number, fields, stamps, cells):
        header = f"<info><name>{REMARK}</name><channel_count>1</channel_count>{fields}</info>"
        samples = b"".join(struct.pack("<Bd", 8, t) + c for t, c in zip(stamps, cells, strict=True))
        start = struct.pack("<I", number)
        counted = start + struct.pack("<BI", 4, len(cells)) + samples
        return chunk(2, start + (more + header).encode()) + chunk(3, counted)

    signal = (
        "<type>ECG</type><nominal_srate>500</nominal_srate><channel_format>float32</channel_format>"
        "<desc><channels><channel><label>II</label><unit>microvolts</unit></channel></channels></desc>"
    )
    markers = "<nominal_srate>0</nominal_srate><channel_format>string</channel_format>"
    times = np.arange(ecg.size) / 500 if times is None else times
    texts = [bytes([1, len(label)]) + label.encode() for _, label in events]
    (folder / "streams.xdf").write_bytes(
        b"XDF:"
        + chunk(1, b"<info><version>1.0</version></info>")
        + stream(1, signal, 900 + times, [struct.pack("<f", 1000 * value) for value in ecg])
        + stream(2, markers, [900 + time for time, _ in events], texts)
    )
    return folder / "streams.xdf"


def matlab73(folder, ecg):
    import h5py

    path = folder / "new.mat"
    texts = {"labels": "II", "units": "mV", "patient": REMARK}
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in {"data": ecg[None], "fs": [[500.0]]}.items():
            file.create_dataset(name, data=value).attrs["MATLAB_class"] = np.bytes_("double")
        for name, text in texts.items():
            codes = np.array([[ord(letter)] for letter in text], "u2")
            file.create_dataset(name, data=codes).attrs["MATLAB_class"] = np.bytes_("char")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return path


def excel(folder, ecg, copies=1):
    import xlsxwriter

    with xlsxwriter.Workbook(folder / "book.xlsx") as book:
        book.add_worksheet("Notes").write_row(0, 0, ["Age", 93])
        for copy in range(copies):
            sheet = book.add_worksheet(f"Quillfeather {copy}")
            sheet.write_row(0, 0, ["Patient", REMARK])
            sheet.write_row(2, 0, ["Time (s)", "II (mV)"])
            sheet.write_column(3, 0, np.arange(ecg.size) / 500)
            sheet.write_column(3, 1, ecg * (1 + copy))
    return folder / "book.xlsx"


def npy(folder, ecg):
    table = np.rec.fromarrays([np.arange(ecg.size) / 500, ecg], names=["time_s", "II (mV)"])
    np.save(folder / "array.npy", table)
    return folder / "array.npy"


CLINICAL = (muse, sierra, aecg, dicom, ishne)
WITH_EVENTS = (brainvision, eeglab, fif, xdf)
ALL = (*CLINICAL, *WITH_EVENTS, matlab73, excel, npy)
