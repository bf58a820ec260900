"""Run the stages' scripts on one record in this process, with no files written."""

import numpy as np
import xarray as xr

from beatstack.chain.settings.config import load_settings
from beatstack.chain.stages import loaded, stages_of
from beatstack.errors import NotApplicable

INHERITED = ("fs_hz", "waveform", "species", "data_origin")


def function_of(stage):
    return getattr(loaded(stage), stage)


class Chain:
    """`chain["average"]` is that stage's dataset, or None if it is skipped.

    `source` is a recording's path, or a dataset as the stage `signals` gives it.
    """

    def __init__(self, source, overrides=()):
        self.settings = load_settings(overrides=dict(overrides))
        self.stages = stages_of(self.settings.analysis_signal)
        self.skipped = {}
        waveform = self.settings.waveform
        if not isinstance(source, xr.Dataset):
            source = function_of("signals")(self.settings.input, str(source), waveform)
        self.made = {
            "signals": source.assign_attrs(waveform=waveform, species=self.settings.species)
        }

    def __getitem__(self, name):
        if name not in self.made:
            self.made[name] = self._make(self.stages[name])
        return self.made[name]

    def _make(self, stage):
        inputs = [self[name] for name in stage.needs]
        try:
            dataset = function_of(stage.name)(getattr(self.settings, stage.section), *inputs)
        except NotApplicable as why:
            self.skipped[stage.name] = str(why)
            return None
        inherited = {name: inputs[0].attrs[name] for name in INHERITED if name in inputs[0].attrs}
        dataset.attrs = {"figures": {}, "warnings": []} | inherited | dataset.attrs
        return dataset

    def figures(self, stage):
        """A stage's figures, with those of the primary method beside them."""
        figures = dict(self[stage].attrs["figures"]) if self[stage] else {}
        return figures | figures.pop("by_method", {}).get(self.settings.align.primary, {})

    def primary(self, variable="average"):
        """A variable of the primary method's average."""
        row = self.settings.align.methods.index(self.settings.align.primary)
        return self["average"][variable].isel(method=row)


def signals_of(leads_mv, fs_hz, names=None):
    """A dataset for `Chain`, from (channels, samples)."""
    leads = np.atleast_2d(leads_mv).astype(np.float32)
    coords = {
        "channel": list(names or [f"lead{n}" for n in range(len(leads))]),
        "role": ("channel", ["lead"] * len(leads)),
        "channel_units": ("channel", ["mV"] * len(leads)),
        "time": np.arange(leads.shape[1]) / fs_hz,
    }
    signal = (("channel", "time"), leads, {"units": "mV"})
    attrs = {"fs_hz": float(fs_hz), "no_reference": "there is none", "figures": {}, "warnings": []}
    return xr.Dataset({"signal": signal}, coords, attrs)
