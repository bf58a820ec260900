"""Remove wander, limit the band and notch out the mains, all with zero phase."""

import numpy as np
import xarray as xr

from beatstack.chain.companions import coords_of_companions
from beatstack.chain.leads import bad_stretches, origin_s, whole_leads
from beatstack.chain.settings import Filter
from beatstack.chain.settings.presets import preset
from beatstack.chain.stages import Stage
from beatstack.errors import RecordError
from beatstack.methods.companions import measuring
from beatstack.methods.companions.table import KINDS
from beatstack.methods.filters import band_limit, slow_wave
from beatstack.methods.species import species_of
from beatstack.methods.stretches import clipped, dead_leads, flat
from beatstack.records.store import assembled, labelled

STAGE = Stage(
    folder="filtered",
    needs=["signals"],
    section="filter",
    bulky=True,
    figures={"lowpass_hz": ("Hz", "upper band edge applied")},
)

CARRIED = ("event_source", "no_reference", "phases", "stated_ecg")
LARGEST = 1e12  # beyond, a companion's value is a code for a lost sample, and its square overflows
FOR_WANDER = 2  # times the default: a high-pass up to here is meant for wander alone


def filter(settings: Filter, signals: xr.Dataset) -> xr.Dataset:
    fs_hz, leads = signals.attrs["fs_hz"], whole_leads(signals)
    edges, note = settings.model_dump(), ""
    species = species_of(signals.attrs)
    human_hz = species.human_hz(fs_hz)
    defaults = preset(signals.attrs["waveform"], species.name)["filter"]
    default_hz = defaults["lowpass_hz"]
    if edges["lowpass_hz"] == default_hz >= fs_hz / 2:
        edges["lowpass_hz"] = None
        note = f"No low-pass was needed: the record's band ends at {fs_hz / 2:g} Hz."
    for name, edge_hz in edges.items():
        if edge_hz and edge_hz >= fs_hz / 2:
            raise RecordError(
                f"filter.{name} is {edge_hz:g} Hz, but at {fs_hz:g} Hz this record ends at its "
                f"Nyquist frequency, {fs_hz / 2:g} Hz. Lower the setting, or set it to off"
            )
    recorded = signals["signal"].values
    if signals.attrs["waveform"] == "ecg":
        recorded = _without_flat_stretches(recorded, len(leads), human_hz)
    dead = dead_leads(recorded[: len(leads)], block=max(round(human_hz), 1))
    if dead.all():
        raise RecordError(f"the signal is flat in {', '.join(leads['channel'].values)}")
    # References pass the same filter, which keeps their relation to the noise in the leads.
    values = band_limit(recorded, fs_hz, **edges)
    if (bad := bad_stretches(signals)).size:
        # An artefact must not ring into its neighbours. It is kept only to be seen and counted.
        recorded = _without_bad_stretches(recorded, bad, signals.attrs["waveform"] == "evoked")
        whole, values = values, band_limit(recorded, fs_hz, **edges)
        for start, stop in bad:
            values[:, start:stop] = whole[:, start:stop]
    values[np.flatnonzero(dead)] = np.nan
    plateaus = [clipped(lead, human_hz) for lead in recorded[: len(leads)]]
    plateaus = [own[:0] if is_dead else own for own, is_dead in zip(plateaus, dead, strict=True)]
    plateaus_s = origin_s(leads) + np.concatenate(plateaus) / fs_hz
    plateau_leads = np.repeat(np.arange(len(leads)), [len(own) for own in plateaus])
    units = leads.attrs["units"]
    variables = {
        "signal": labelled("channel time", values, units, "filtered signal"),
        "clipped": labelled(
            "plateau bound", plateaus_s, "s", "start and stop of clipped stretches"
        ),
        "clipped_lead": labelled("plateau", plateau_leads, "1", "index of the clipped lead"),
    }
    highpass_hz = edges["highpass_hz"]
    if highpass_hz and highpass_hz <= FOR_WANDER * defaults["highpass_hz"]:
        slow, step = slow_wave(recorded, fs_hz, highpass_hz)
        about = "what the high-pass took"
        variables["slow_wave"] = labelled("channel knot", slow, units, about, step=step)
    about_time = [name for name in map(str, signals) if name.startswith(("event", "bad_stretch"))]
    events = {name: signals.variables[name] for name in about_time}
    attrs = {name: signals.attrs[name] for name in CARRIED if name in signals.attrs}
    attrs |= {
        "band_hz": [edges["highpass_hz"], edges["lowpass_hz"]],
        "notch_hz": edges["notch_hz"],
        "note": note,
        "figures": {"lowpass_hz": edges["lowpass_hz"] or fs_hz / 2},
        "warnings": [
            f"lead {name} is flat or full of gaps, and is left out"
            for name in leads["channel"].values[dead]
        ],
    }
    coords = {str(name): coord for name, coord in signals["signal"].coords.variables.items()}
    if "companion" in signals.dims:
        variables["companion_signal"] = _companions(signals, settings.notch_hz, attrs["warnings"])
        coords |= coords_of_companions(signals)
    return assembled(variables | events, coords, attrs)


def _companions(signals: xr.Dataset, notch_hz: float | None, warnings: list[str]) -> xr.Variable:
    """Each in the band of its kind, with gaps where it is flat or the record is marked as bad."""
    fs_hz, species = signals.attrs["fs_hz"], species_of(signals.attrs)
    recorded = signals.variables["companion_signal"]
    values = _without_flat_stretches(recorded.values, len(recorded), species.human_hz(fs_hz))
    values = _without_bad_stretches(values, bad_stretches(signals), bridged=False)
    values[np.abs(values) > LARGEST] = np.nan
    values = band_limit(values, fs_hz, highpass_hz=None, lowpass_hz=None, notch_hz=notch_hz)
    names, kinds = signals["companion"].values, signals["companion_kind"].values
    for own, name, kind in zip(values, names, kinds, strict=True):
        own[:] = measuring.filtered(own, fs_hz, KINDS[kind], species)
        if np.isnan(own).all():
            warnings.append(f"the companion {name} is flat or empty")
    return xr.Variable(recorded.dims, values, recorded.attrs | {"long_name": "filtered signal"})


def _without_bad_stretches(values: np.ndarray, bad: np.ndarray, bridged: bool) -> np.ndarray:
    """Gaps, or straight lines: the pieces between blinks are too short for an EEG's high-pass."""
    values = values.copy()
    for start, stop in bad:
        if bridged and start > 0 and stop < values.shape[1]:
            before, after = values[:, start - 1], values[:, stop]
            values[:, start:stop] = np.linspace(before, after, stop - start, axis=1)
        else:
            values[:, start:stop] = np.nan
    return values


def _without_flat_stretches(values: np.ndarray, n_leads: int, fs_hz: float) -> np.ndarray:
    """Gaps where an electrode is off. Filtered, the step at each end would look like a beat."""
    stretches = [(n, *bounds) for n in range(n_leads) for bounds in flat(values[n], fs_hz)]
    if stretches:
        values = values.copy()
    for lead, start, stop in stretches:
        values[lead, start:stop] = np.nan
    return values
