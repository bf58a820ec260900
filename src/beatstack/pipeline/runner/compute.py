"""Follow one recipe, in a worker: run the stage's script and store what it returns."""

import tempfile
import traceback
from pathlib import Path

import xarray as xr

from beatstack.chain import step
from beatstack.chain.stages import loaded
from beatstack.errors import BeatstackError, NotApplicable, RecordError, TransientError
from beatstack.pipeline.cache.ledger import Entry, Files, describe, hashes
from beatstack.pipeline.cache.recipes import Ingredient, Recipe
from beatstack.pipeline.runner.memory import Memory, content_sha256
from beatstack.records import store

memory = Memory()


def make(recipe: Recipe, elsewhere: str = "") -> Entry:
    """Write the result, to `elsewhere` if given. A record's fault comes back in the entry."""
    target = elsewhere or recipe.stage.result(recipe.record)
    memory.turn_to(recipe.record)
    Path(target).unlink(missing_ok=True)  # a killed job may have left one that no ledger lists
    if recipe.fate == "skip":
        return Entry(recipe.record, "skipped", reason="detail is lean")
    try:
        dataset = _run(recipe)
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
    figures, warnings = dataset.attrs["figures"], dataset.attrs["warnings"]
    files = _keep(dataset, recipe, target)
    return Entry(recipe.record, "ok", files=files, figures=figures, warnings=warnings)


def _keep(dataset: xr.Dataset, recipe: Recipe, target: str) -> Files:
    """Store as much as is asked for, and hold the whole for the stages that follow."""
    whole = step.as_stored(dataset)
    if recipe.fate == "drop":
        files: Files = {target: [content_sha256(whole), 0, 0, 0]}
    else:
        trim = recipe.fate == "trim"
        store.write(loaded(recipe.stage.name).trimmed(whole) if trim else dataset, Path(target))
        files = describe([target])
    memory.hold(files[target][0], whole, recipe)
    return files


def stored(entry: Entry) -> xr.Dataset:
    """At least as much of a result as its file holds."""
    [(path, sha256)] = hashes(entry.files).items()
    held = memory.get(sha256)
    return store.read(Path(path)) if held is None else held


def obtain(ingredient: Ingredient) -> xr.Dataset:
    """An earlier result, whole: from memory, from its file, or else made again."""
    if (held := memory.get(ingredient.sha256)) is not None:
        return held
    recipe, path = ingredient.recipe, Path(ingredient.path)
    if recipe is None or (recipe.fate == "keep" and path.exists()):
        return store.read(path)
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "again.nc")
        entry = make(recipe, str(path))
        if list(hashes(entry.files).values()) != [ingredient.sha256]:
            raise TransientError(
                f"the dropped {ingredient.path} could not be made again as it was "
                f"({entry.reason or 'other bytes'}); run again with `-- -R signals`"
            )
        held = memory.get(ingredient.sha256)
        return store.read(path) if held is None else held


def _run(recipe: Recipe) -> xr.Dataset:
    stage, settings = recipe.stage, recipe.settings
    if recipe.recording:
        dataset = step.first(stage, settings, recipe.recording, recipe.waveform, recipe.species)
    else:
        inputs = [obtain(item) if item else None for item in recipe.ingredients]
        dataset = step.later(stage, settings, inputs)
    dataset.attrs |= recipe.provenance
    return dataset
