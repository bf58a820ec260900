"""What lets the averages of different records stand side by side: shared channels and lags."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from beatstack.methods.lead_names import plain_name
from beatstack.pipeline.plan.sources import Source

_SAME_S = 1e-9  # lags that lie closer are one


class Lead(NamedTuple):
    """Leads that are equal in all three may be averaged together."""

    name: str  # without its case, and without a prefix such as "ECG "
    units: str
    species: str


def animal(source: Source, analysed_as: str) -> str:
    """A sheet's `pig` is analysed as the setting's species, with a warning, but is none of it."""
    written = source.columns.get("species")
    if written and source.warning and not source.species:
        return written.casefold()
    return analysed_as


class Pool:
    """Is told of each record in turn. It grows with the kinds of record, not with their number."""

    def __init__(self) -> None:
        self._spellings: dict[Lead, str] = {}
        self._units: Counter[str] = Counter()
        self._species: Counter[str] = Counter()
        self._spans_s: dict[str, tuple[float, float]] = {}
        self._fs_hz = 0.0

    def add_leads(self, names: Iterable[str], units: Iterable[str], species: str) -> list[Lead]:
        leads: list[Lead] = []
        for name, own in zip(names, units, strict=True):
            lead = Lead(plain_name(name), own, species)
            while lead in leads:  # one record's `II` and `ii` stay two leads
                lead, name = lead._replace(name=f"{lead.name}'"), f"{name}'"
            leads.append(lead)
            self._spellings[lead] = _plainest([name, self._spellings.get(lead, name)])
            self._units[own] += 1
        self._species[species] += 1
        return leads

    def add_lags(self, lag_s: np.ndarray, fs_hz: float, species: str) -> None:
        start, stop = self._spans_s.get(species, (-np.inf, np.inf))
        # Only what all of a species cover, or a mean would jump where some of them end.
        self._spans_s[species] = max(start, lag_s[0]), min(stop, lag_s[-1])
        self._fs_hz = max(self._fs_hz, fs_hz)

    def channels(self, *, one_unit: bool = True) -> dict[Lead, str]:
        """A name for each lead. Units and species other than the study's main ones are in it.

        Companions have no `one_unit`, so theirs is in a name only if it tells two apart.
        """
        main_units = "mV" if "mV" in self._units else _commonest(self._units)
        main_species = _commonest(self._species)
        alike: dict[str, list[str]] = {}
        for lead, spelling in self._spellings.items():
            alike.setdefault(lead.name, []).append(spelling)
        names: dict[Lead, str] = {}
        taken = set()
        for lead in self._spellings:
            if not one_unit:
                units = {own.units for own in self._spellings if own.name == lead.name}
                main_units = lead.units if len(units) == 1 else ""
            pairs = (lead.species, main_species), (lead.units, main_units)
            odd = ", ".join(own for own, main in pairs if own != main)
            name = _plainest(alike[lead.name]) + (f" ({odd})" if odd else "")
            while name in taken:
                name += "'"
            taken.add(name)
            names[lead] = name
        return names

    def lags_s(self) -> np.ndarray:
        """At the highest rate of any record, so that none loses detail."""
        if not self._spans_s:
            return np.empty(0)
        starts, stops = np.transpose(list(self._spans_s.values()))
        first = np.ceil((starts.min() - _SAME_S) * self._fs_hz)
        last = np.floor((stops.max() + _SAME_S) * self._fs_hz)
        return np.arange(int(first), int(last) + 1) / self._fs_hz


def on_grid(values: np.ndarray, lag_s: np.ndarray, grid_s: np.ndarray) -> np.ndarray:
    """`values` (..., lag) at the lags `grid_s`, which are no further apart; NaN beyond its ends."""
    found = np.full((*values.shape[:-1], len(grid_s)), np.nan, dtype=np.float32)
    inside = (lag_s[0] - _SAME_S <= grid_s) & (grid_s <= lag_s[-1] + _SAME_S)
    nearest = np.searchsorted(lag_s, grid_s[inside] - _SAME_S).clip(max=len(lag_s) - 1)
    if np.all(np.abs(lag_s[nearest] - grid_s[inside]) <= _SAME_S):
        found[..., inside] = values[..., nearest]
    else:
        from scipy.interpolate import make_interp_spline  # slow to load, and seldom needed

        # Straight lines would flatten the R wave of a slow record. A dead lead stays NaN, alone.
        degree = min(5, len(lag_s) - 1)
        spline = make_interp_spline(lag_s, values, degree, axis=-1, check_finite=False)
        found[..., inside] = spline(grid_s[inside])
    return found


def _plainest(spellings: list[str]) -> str:
    """The shortest, with capitals first: `II` before `ii` and `ECG II`."""
    return min(spellings, key=lambda name: (len(name), name))


def _commonest(counts: Counter[str]) -> str:
    return min(counts, key=lambda name: (-counts[name], name), default="")
