"""Read a recording's leads, references and companions, in physical units."""

from pathlib import Path

import xarray as xr

from beatstack.chain.stages import Stage
from beatstack.errors import RecordError
from beatstack.records.options import Input, Waveform
from beatstack.records.readers.recording import Recording
from beatstack.records.signals import load_signals, to_signals

STAGE = Stage(
    folder="signals",
    needs=[],
    section="input",
    bulky=True,
    figures={
        "data_origin": ("text", "recorded or simulated"),
        "fs_hz": ("Hz", "sampling rate"),
        "duration_s": ("s", "length of the record"),
        "n_leads": ("1", "leads analysed"),
        "companions": ("text", "channels averaged on the leads' beats, with their kinds"),
        "device_rate_per_min": ("1/min", "heart rate, as the electrocardiograph measured it"),
        "device_pr_ms": ("ms", "PR interval, as the electrocardiograph measured it"),
        "device_qrs_ms": ("ms", "QRS duration, as the electrocardiograph measured it"),
        "device_qt_ms": ("ms", "QT interval, as the electrocardiograph measured it"),
        "device_qtc_ms": ("ms", "corrected QT, by the electrocardiograph's own formula"),
    },
)


def signals(
    settings: Input, recording: str | Recording | xr.Dataset, waveform: Waveform
) -> xr.Dataset:
    """`analyse` may give what is in memory already."""
    if isinstance(recording, xr.Dataset):
        dataset = recording
    elif isinstance(recording, Recording):
        dataset = to_signals(recording, settings, waveform)
    elif recording.startswith("demo:"):
        dataset = _demo(settings, recording.removeprefix("demo:"))
    else:
        dataset = load_signals(Path(recording), settings, waveform)
    fs_hz = dataset.attrs["fs_hz"]
    figures = {
        "data_origin": dataset.attrs.setdefault("data_origin", "recorded"),
        "fs_hz": fs_hz,
        "duration_s": dataset.sizes["time"] / fs_hz,
        "n_leads": int((dataset["role"].values == "lead").sum()),
        **dataset.attrs.pop("device", {}),
    }
    if "companion" in dataset.dims:
        pairs = zip(dataset["companion"].values, dataset["companion_kind"].values, strict=True)
        figures["companions"] = " | ".join(f"{name} as {kind}" for name, kind in pairs)
    dataset.attrs["figures"] = dataset.attrs.get("figures", {}) | figures
    return dataset


def _demo(settings: Input, name: str) -> xr.Dataset:
    from beatstack.records.demo import demo_record

    if changed := settings.model_dump(exclude_defaults=True):
        raise RecordError(f"input.{next(iter(changed))} applies to files, and the demo reads none")
    return demo_record(name)
