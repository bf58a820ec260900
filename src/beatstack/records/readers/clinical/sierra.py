"""Philips Sierra XML, versions 1.03 and 1.04. sierraecg unpacks its XLI compression.

That library's `read_file` gives no scale, fails on uncompressed files and unpacks without limit.
"""

import base64
from itertools import islice
from pathlib import Path

import numpy as np
from sierraecg.lzw import LzwDecoder
from sierraecg.xli import xli_decode_deltas

from beatstack.errors import RecordError
from beatstack.records.options import Input
from beatstack.records.readers.clinical.strip import (
    NO_STRIP,
    STANDARD,
    figure,
    read_xml,
    step_mv,
    strip,
    with_gaps,
)
from beatstack.records.readers.guards import check_expansion, check_size
from beatstack.records.readers.recording import Recording

# The tag in version 1.04, and that in 1.03.
_FIGURES = {
    "rate_per_min": "heartrate meanventrate",
    "pr_ms": "print meanprint",
    "qrs_ms": "qrsdur meanqrsdur",
    "qt_ms": "qtint meanqtint",
    "qtc_ms": "qtcb meanqtc",
}


def read(path: Path, options: Input) -> Recording:
    root = read_xml(path)
    waves = root.find(".//parsedwaveforms")
    if waves is None:
        raise RecordError(NO_STRIP)

    def stated(attribute: str, *tags: str) -> str:
        texts = (root.findtext(f".//signalcharacteristics/{tag}", "").strip() for tag in tags)
        return waves.get(attribute) or next(filter(None, texts), "")

    fs_hz = float(stated("samplespersecond", "samplingrate"))
    n_samples = round(float(waves.attrib["durationperchannel"]) * fs_hz / 1000)
    n_leads = int(stated("numberofleads", "numberchannelsvalid", "numberchannelsallocated"))
    check_size(n_leads, n_leads * n_samples)
    check_expansion(path, 100 * n_leads * n_samples)  # sierraecg makes an object of each byte
    usual = STANDARD if stated("", "acquisitiontype") in ("STD-12", "10-WIRE") else ()
    labels = waves.get("leadlabels", "").split() or usual
    names = [labels[at] if at < len(labels) else "" for at in range(n_leads)]
    raw = (waves.text or "").encode()
    packing = waves.get("compression") or waves.get("compressmethod") or "Uncompressed"
    packed = False
    if waves.get("dataencoding") == "Plain":
        stored = np.array(raw.split(), float)
    elif packing == "Uncompressed" or waves.get("compressflag") == "False":
        stored = np.frombuffer(base64.b64decode(raw), "<i2", n_leads * n_samples)
    elif packing == "XLI":
        stored, packed = _unpacked(base64.b64decode(raw), n_leads, n_samples), True
    else:
        raise RecordError("its compression is not XLI, the one that is read. Export it without.")
    leads = with_gaps(stored.reshape(n_leads, n_samples))
    if tuple(names[:6]) == STANDARD[:6] and (packed or not _obeys_einthoven(leads)):
        _restore_limb_leads(leads)
    step = step_mv(stated("resolution", "resolution", "signalresolution"), "uV")
    offset = float(stated("signaloffset", "signaloffset") or 0)
    signal = (leads - offset) * step
    device = {}
    for name, tags in _FIGURES.items():
        texts = (root.findtext(f".//globalmeasurements/{tag}") for tag in tags.split())
        device[name] = figure(next(filter(None, texts), None))
    return strip("Philips XML", list(zip(names, signal, strict=True)), fs_hz, device, options)


def _unpacked(raw: bytes, n_leads: int, n_samples: int) -> np.ndarray:
    """Each lead is a length, a first difference and LZW codes."""
    leads = np.empty((n_leads, n_samples), np.int64)
    for lead in leads:
        length = int.from_bytes(raw[:4], "little")
        first = int.from_bytes(raw[6:8], "little", signed=True)
        decoder, raw = LzwDecoder(raw[8 : 8 + length], bits=10), raw[8 + length :]
        unpacked = list(islice(iter(decoder.read, -1), 2 * n_samples + 1))
        if len(unpacked) not in (2 * n_samples - 1, 2 * n_samples):
            raise RecordError("its leads do not hold the samples that it claims. Export it again.")
        lead[:] = xli_decode_deltas([*unpacked, 0][: 2 * n_samples], first)
    return leads


def _obeys_einthoven(leads: np.ndarray) -> bool:
    """No field says whether an unpacked file holds lead III itself, but its values do."""
    one, two, three = leads[:3]
    return bool(np.nansum(np.abs(two - one - three)) < np.nansum(np.abs(three)))


def _restore_limb_leads(leads: np.ndarray) -> None:
    """Four are stored as what I and II leave unexplained."""
    one, two = leads[:2]
    leads[2] = two - one - leads[2]
    leads[3] = -((one + two) // 2) - leads[3]
    leads[4] = (one - leads[2]) // 2 - leads[4]
    leads[5] = (two + leads[2]) // 2 - leads[5]
