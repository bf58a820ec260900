"""From a function's arguments to settings and signals, and from the chain's errors back to them."""

import json
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import xarray as xr

from beatstack.chain.settings import Settings
from beatstack.chain.settings.config import keys, load_settings, plain
from beatstack.errors import BeatstackError, NotApplicable, RecordError, UsageError
from beatstack.records import objects
from beatstack.records.options import Input

ARGUMENTS = {"input.sampling_rate": "fs", "input.channels": "channels", "input.units": "units"}


@contextmanager
def value_errors(arguments: Mapping[str, str] = ARGUMENTS) -> Iterator[None]:
    """Name the mend as an argument, where the workflow names a setting."""
    try:
        yield
    except (BeatstackError, NotApplicable) as error:
        message = str(error).replace("the command line: ", "").removeprefix("Settings: ")
        for key, argument in arguments.items():
            message = message.replace(key, f"`{argument}`")
        named = [key for key in keys() if "." in key or key in ("waveform", "species")]
        found = re.search("|".join(rf"\b{re.escape(key)}\b" for key in named), message)
        if found and arguments is ARGUMENTS:
            message = f'{message.rstrip(".")}. Pass a setting as settings={{"{found[0]}": ...}}.'
        raise ValueError(message) from None


def settings_of(settings: Mapping[str, Any] | None, source: Any = None, **given: Any) -> Settings:
    """`given` holds the arguments that stand for settings. A dataset says what it is of."""
    if not isinstance(settings, Mapping | None):
        raise UsageError('`settings` must be a mapping, such as {"average.kind": "median"}.')
    own = {key: given[name] for key, name in ARGUMENTS.items() if given.get(name) is not None}
    attrs = source.attrs if isinstance(source, xr.Dataset) else {}
    stated = {key: attrs[key] for key in ("waveform", "species") if key in attrs}
    found = load_settings([], plain({**stated, **(settings or {}), **own}))
    if found.sample_sheet:
        raise UsageError("A sample sheet is for the workflow. Give its cells as `settings`.")
    return found


def is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def is_array(source: Any) -> bool:
    return not (is_path(source) or isinstance(source, xr.Dataset) or objects.has_names(source))


def recording_of(source: Any, names: Sequence[str] | None, options: Input) -> Any:
    """What the stage `signals` takes. `names` are those of an array's channels."""
    if is_path(source):
        return os.path.expanduser(source)  # noqa: PTH111 - the stage takes text
    if isinstance(source, xr.Dataset):
        return _as_read(source, options)
    if objects.has_names(source):
        return objects.from_object(source, options)
    return objects.from_array(source, names, options)


def _as_read(source: xr.Dataset, options: Input) -> xr.Dataset:
    """A `signals` dataset as that stage leaves it, after whatever xarray has done to it."""
    along = {"signal": {"channel", "time"}, "channel_units": {"channel"}, "role": {"channel"}}
    fits = all(name in source and set(source[name].dims) == along[name] for name in along)
    if not fits or "fs_hz" not in source.attrs or "band_hz" in source.attrs:
        raise RecordError('it is no whole dataset from signals/. Pass its ["signal"] instead.')
    fs_hz = source.attrs["fs_hz"]
    if np.abs(np.diff(source["time"]) * fs_hz - 1).max(initial=0) > 0.01:
        raise RecordError(
            f"its time does not step evenly at its fs_hz, {fs_hz:g}. Set that attribute after "
            "resampling, and leave out samples as NaN."
        )
    if changed := options.model_dump(exclude_defaults=True):
        raise RecordError(
            f"a `signals` dataset has been read already, so input.{next(iter(changed))} has no "
            "effect. Select from it with xarray, or pass its file's path."
        )
    leads_first = np.argsort(source["role"].values != "lead", kind="stable")
    own = source.isel(channel=leads_first).copy(deep=True).transpose("channel", ..., "time")
    for name in own.attrs.pop("json_attributes", "").split():  # as xarray opens a stored one
        own.attrs[name] = json.loads(own.attrs[name])
    for stated in ("waveform", "species"):  # the settings say
        own.attrs.pop(stated, None)
    own.attrs.get("figures", {}).pop("companions", None)
    units = {"signal": str(own["channel_units"].values[0]), "time": "s", "event_time": "s"}
    for name, variable in own.variables.items():  # which arithmetic may have stripped
        variable.attrs = {"units": units.get(str(name), "1"), "long_name": name} | variable.attrs
    return own
