"""Follow one recipe, in a worker: run the stage's script and store what it returns."""

import sys
import tempfile
import traceback
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import xarray as xr

from beatstack.errors import BeatstackError, NotApplicable, RecordError, TransientError
from beatstack.pipeline.cache.ledger import Entry, describe
from beatstack.pipeline.cache.recipes import Ingredient, Recipe
from beatstack.pipeline.stages import script
from beatstack.records import store
from beatstack.records.files import file_sha256

_INHERITED = ("fs_hz", "waveform", "species", "data_origin")


@cache
def _script(stage: str) -> ModuleType:
    # Run from its text: cached bytecode outlives an edit that keeps the file's size and time.
    module = ModuleType(f"beatstack_{stage}")
    sys.modules[module.__name__] = module
    exec(compile(script(stage).read_bytes(), script(stage), "exec"), vars(module))
    return module


def run_script(stage: str, name: str, *args: Any) -> Entry:
    """Run a script that writes its own files and returns their paths."""
    try:
        return Entry("", "ok", files=describe(getattr(_script(stage), name)(*args)))
    except RecordError as error:
        return Entry("", "failed", reason=str(error), retry=isinstance(error, TransientError))


def make(recipe: Recipe, target: str) -> Entry:
    """Write the result to `target`. A fault of the record's comes back in the entry."""
    function = getattr(_script(recipe.stage.name), recipe.stage.name)
    try:
        dataset = _run(function, recipe)
    except NotApplicable as why:
        return Entry(recipe.record, "skipped", reason=str(why))
    except RecordError as error:
        retry = isinstance(error, TransientError)
        return Entry(recipe.record, "failed", reason=str(error), retry=retry)
    except BeatstackError:
        raise
    except Exception as error:  # noqa: BLE001 - one record must not end the batch
        traceback.print_exc()
        reason = f"unexpected {type(error).__name__}: {error} (the stage's log has the traceback)"
        retry = isinstance(error, MemoryError | OSError)
        return Entry(recipe.record, "failed", reason=reason, retry=retry)
    store.write(dataset, Path(target))
    return Entry(
        recipe.record,
        "ok",
        files=describe([target]),
        figures=dataset.attrs["figures"],
        warnings=dataset.attrs["warnings"],
    )


def obtain(ingredient: Ingredient) -> xr.Dataset:
    """Load an earlier result, making it again if it was dropped to save space."""
    if ingredient.recipe is None or Path(ingredient.path).exists():
        return store.read(Path(ingredient.path))
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "again.nc")
        entry = make(ingredient.recipe, str(path))
        if entry.status != "ok" or file_sha256(path) != ingredient.sha256:
            raise TransientError(
                f"the dropped {ingredient.path} could not be made again as it was "
                f"({entry.reason or 'other bytes'}); run again with `-- -R signals`"
            )
        return store.read(path)


def _run(function: Callable[..., xr.Dataset], recipe: Recipe) -> xr.Dataset:
    if recipe.recording:
        dataset = function(recipe.settings, recipe.recording, recipe.waveform)
        inherited = {"waveform": recipe.waveform, "species": recipe.species}
    else:
        inputs = [obtain(item) if item else None for item in recipe.ingredients]
        dataset = function(recipe.settings, *inputs)
        first = inputs[0].attrs if inputs[0] else {}
        inherited = {name: first[name] for name in _INHERITED if name in first}
    dataset.attrs = {"figures": {}, "warnings": []} | inherited | dataset.attrs | recipe.provenance
    return dataset
