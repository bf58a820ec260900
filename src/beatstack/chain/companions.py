"""How the stages' datasets hold companions: as they hold leads, under other names.

So whatever averages, resamples or draws a lead does the same for a companion.
"""

from collections.abc import Mapping

import xarray as xr

from beatstack.records.store import assembled

_AS_LEADS = {
    "companion": "channel",
    "companion_units": "channel_units",
    "companion_signal": "signal",
    "companion_lag": "part_lag",
    "companion_average": "part_average",
    "companion_noise": "part_noise",
    "n_in_companion": "n_in_part",
    "companion_weight": "member_weight",
}


def coords_of_companions(dataset: xr.Dataset) -> dict[str, xr.Variable]:
    names = ("companion", "companion_units", "companion_kind")
    return {name: dataset.variables[name] for name in names}


def as_leads(dataset: xr.Dataset) -> xr.Dataset:
    """The dataset with its companions in the place of its leads."""
    own = dataset.drop_dims(["channel", "part_lag"], errors="ignore")
    variables = _renamed({str(name): own.variables[name] for name in own.data_vars}, _AS_LEADS)
    coords = _renamed({str(name): own.variables[name] for name in own.coords}, _AS_LEADS)
    return assembled(variables, coords, dataset.attrs)


def as_companions(variables: Mapping[str, xr.Variable]) -> dict[str, xr.Variable]:
    return _renamed(variables, {lead: companion for companion, lead in _AS_LEADS.items()})


def _renamed(variables: Mapping[str, xr.Variable], names: dict[str, str]) -> dict[str, xr.Variable]:
    renamed = {}
    for name, old in variables.items():
        dims = [names.get(str(dim), dim) for dim in old.dims]
        renamed[names.get(name, name)] = xr.Variable(dims, old.values, old.attrs)
    return renamed
