"""A record's results, loaded once each, and the lead that its page shows."""

from collections.abc import Callable
from functools import cache, cached_property

import numpy as np
import xarray as xr

from beatstack.pipeline.datasets import leads_of


class View:
    def __init__(self, load: Callable[[str], xr.Dataset], made: set[str]) -> None:
        self.load, self.made = cache(load), made

    @cached_property
    def leads(self) -> xr.DataArray:
        """The signal that the analysis read, as far as it got."""
        if "beats" in self.made and self.load("beats").attrs["analysis_signal"] == "denoised":
            return leads_of(self.load("denoise"))
        return leads_of(self.load("filter" if "filter" in self.made else "signals"))

    @cached_property
    def names(self) -> list[str]:
        return [str(name) for name in self.leads["channel"].values]

    @cached_property
    def lead(self) -> int:
        """The one that was scored, or else the one with the fewest gaps."""
        if "scores" in self.made:
            return self.names.index(self.load("scores").attrs["lead"])
        return int(np.isfinite(self.leads.values).sum(axis=1).argmax())

    @property
    def label(self) -> str:
        return f"{self.names[self.lead]}, {self.leads.attrs['units']}"

    @cached_property
    def time(self) -> np.ndarray:
        return self.leads.coords.variables["time"].values

    def stretch(self, start_s: float, length_s: float) -> slice:
        start_s = max(min(start_s, self.time[-1] - length_s), self.time[0])
        return slice(*np.searchsorted(self.time, [start_s, start_s + length_s]))
