"""A record's results, and the lead that its page shows.

A day's record gives gigabytes, so of each full-length signal only that lead is kept in memory.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import xarray as xr

from beatstack.chain.leads import whole_leads
from beatstack.report import naming

_SIGNALS = ("signals", "filter", "denoise")
_USED_ONCE = ("adaptive",)  # and as large as a signal


class View:
    def __init__(self, load: Callable[[str], xr.Dataset], made: set[str]) -> None:
        self._load, self.made = load, made
        self._kept: dict[str, xr.Dataset] = {}
        self._traces: dict[str, np.ndarray] = {}
        self._source = "filter" if "filter" in made else "signals"
        if "beats" in made and self.load("beats").attrs["analysis_signal"] == "denoised":
            self._source = "denoise" if "denoise" in made else "filter"

        # A dropped one is made again, and `denoise` takes the most: so it comes while none is held.
        first = "denoise" if "denoise" in made else self._source
        dataset = load(first)
        leads, self.waveform = whole_leads(dataset), dataset.attrs["waveform"]
        self.names = [str(name) for name in leads["channel"].values]
        if "scores" in made:
            self.lead = self.names.index(self.load("scores").attrs["lead"])
        else:  # the one with the fewest gaps
            self.lead = int(np.argmax([np.isfinite(lead).sum() for lead in leads.values]))
        units = str(leads["channel_units"].values[self.lead])
        self.factor, self.units = naming.scaled(units, self.waveform)
        self.time = leads.coords.variables["time"].values
        self._keep(first, dataset)

    def load(self, stage: str) -> xr.Dataset:
        """A stage's result, without any full-length signal: `trace` has that."""
        if stage in _USED_ONCE:
            return self._load(stage)
        if stage not in self._kept:
            self._keep(stage, self._load(stage))
        return self._kept[stage]

    def trace(self, stage: str) -> np.ndarray:
        """The shown lead, as `filter` or `denoise` left it, in the units that are shown."""
        self.load(stage)
        return self._traces[stage]

    def _keep(self, stage: str, dataset: xr.Dataset) -> None:
        if stage in _SIGNALS:
            self._traces[stage] = self.factor * dataset["signal"].values[self.lead]
            dataset = dataset.drop_dims("time")
        self._kept[stage] = dataset

    @cached_property
    def signal(self) -> xr.DataArray:
        """The shown lead as the analysis read it, as far as that got."""
        coords = xr.Coordinates({"time": ("time", self.time)}, indexes={})
        return xr.DataArray(self.trace(self._source), coords, "time")

    @property
    def bad_s(self) -> np.ndarray:
        """Start and stop of the stretches that are marked as bad."""
        source = self.load("filter" if "filter" in self.made else "signals")
        return source["bad_stretch"].values if "bad_stretch" in source else np.empty((0, 2))

    @property
    def label(self) -> str:
        return f"{self.names[self.lead]}, {self.units}"

    def stretch(self, start_s: float, length_s: float) -> slice:
        start_s = max(min(start_s, self.time[-1] - length_s), self.time[0])
        return slice(*np.searchsorted(self.time, [start_s, start_s + length_s]))
