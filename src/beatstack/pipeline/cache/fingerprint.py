"""Hashes of values, and of the code that a script imports."""

import ast
import hashlib
import json
import platform
import sys
from collections.abc import Iterator
from functools import cache
from importlib import metadata
from importlib.util import resolve_name
from pathlib import Path
from typing import Any, TypedDict

from beatstack.chain.stages import script, workflow_files
from beatstack.pipeline.cache.ledger import stat
from beatstack.records.files import file_sha256

_SOURCE = Path(__file__).resolve().parents[3]
# Settings act through their values alone, and those are in the fingerprint already.
_NOT_FOLLOWED = {"beatstack", "beatstack.chain.settings"}
# A format's libraries count only for its records, so that installing them reruns no others.
_BY_RECORD = {"beatstack.records.readers.clinical", "beatstack.records.readers.laboratory"}
_DISTRIBUTIONS = {"yaml": "PyYAML"}
# A module that imports one of these loads files by name, so all that it could load count.
_LOADERS = {"importlib.import_module": "**/*.py", "jinja2": "templates/*"}
_DOCUMENTED = (ast.Module, ast.ClassDef, ast.FunctionDef)

# Those of another environment's packages; None for this one's.
Versions = dict[str, str] | None


class Code(TypedDict):
    code_sha256: str
    packages: dict[str, str]


def digest(value: Any) -> str:
    """The order of keys counts, as that of the phases does in a result."""
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()


def stage_code(stage: str, gives_datasets: bool, versions: Versions = None) -> Code:
    files = [script(stage)]
    if gives_datasets or stage == "piece":  # the runner stores what these give
        files += _files_of(f"beatstack.pipeline.runner.{'compute' if gives_datasets else 'batch'}")
    code = code_of(*files, versions=versions)
    if stage == "provenance":  # it copies these, comments and all
        code["code_sha256"] = digest([code["code_sha256"], *map(file_sha256, workflow_files())])
    return code


def with_libraries(code: Code, libraries: list[str], versions: Versions) -> Code:
    """Add the libraries that one record's format needs."""
    own = {name: version for name in libraries if (version := _version_in(versions, name))}
    return {"code_sha256": code["code_sha256"], "packages": code["packages"] | own}


def files_state() -> str:
    """Changes when any file of the code may have. It is far quicker to take than their hashes."""
    package = _SOURCE / "beatstack"
    files = [*package.rglob("*.py"), *package.glob("*/templates/*"), *workflow_files()]
    return digest([stat(file) for file in sorted(files)])


def installed() -> dict[str, str]:
    """The versions in this environment, for a process outside it."""
    names = {own.name for own in metadata.distributions()} | {"python"}
    return {_plain(name): version for name in names if (version := _version(name))}


def is_installed(code: Code) -> bool:
    return all(_version(name) == version for name, version in code["packages"].items())


def code_of(*files: Path, versions: Versions = None) -> Code:
    """Hash `files` and every beatstack module that they import, at any depth.

    Comments, docstrings and layout do not count. Imports inside functions do.
    """
    hashes: dict[Path, str] = {}
    packages = {"python": _version_in(versions, "python") or ""}
    waiting = list(files)
    while waiting:
        file = waiting.pop()
        if file in hashes:
            continue
        if file.suffix != ".py":
            hashes[file] = hashlib.sha256(file.read_bytes()).hexdigest()
            continue
        hashes[file], imports = _parse(file.read_bytes(), _package_of(file))
        if _package_of(file):
            for loader in _LOADERS.keys() & imports:
                waiting += file.parent.glob(_LOADERS[loader])
        for module in imports - _NOT_FOLLOWED:
            top = module.partition(".")[0]
            if top == "beatstack":
                waiting += _files_of(module)
            elif _package_of(file) in _BY_RECORD:
                continue
            elif top not in sys.stdlib_module_names and (version := _version_in(versions, top)):
                packages[top] = version
    return {
        "code_sha256": digest(sorted(hashes.values())),
        "packages": dict(sorted(packages.items())),
    }


@cache
def _parse(source: bytes, package: str) -> tuple[str, frozenset[str]]:
    tree = ast.parse(source)
    imports: set[str] = set()
    for node in _statements(tree):
        if isinstance(node, ast.Import):
            imports |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            if module == "beatstack" or module not in _NOT_FOLLOWED:
                imports |= {module, *(f"{module}.{alias.name}" for alias in node.names)}
        elif isinstance(node, _DOCUMENTED) and ast.get_docstring(node, clean=False) is not None:
            del node.body[0]
    return digest(ast.dump(tree)), frozenset(imports)


def _statements(node: ast.AST) -> Iterator[ast.AST]:
    """As ast.walk, but past the expressions, which are most of a tree and hold no import."""
    yield node
    for child in ast.iter_child_nodes(node):
        if not isinstance(child, ast.expr):
            yield from _statements(child)


def _package_of(file: Path) -> str:
    inside = file.is_relative_to(_SOURCE)
    return ".".join(file.relative_to(_SOURCE).parts[:-1]) if inside else ""


@cache
def _files_of(module: str) -> list[Path]:
    """The module's file, if it is one, and those of the packages around it."""
    parts = module.split(".")
    found = [_SOURCE.joinpath(*parts[:n], "__init__.py") for n in range(2, len(parts) + 1)]
    found.append(_SOURCE.joinpath(*parts).with_suffix(".py"))
    return [file for file in found if file.is_file()]


def _version_in(versions: Versions, module: str) -> str | None:
    return _version(module) if versions is None else versions.get(_plain(module))


def _plain(name: str) -> str:
    return _DISTRIBUTIONS.get(name, name).lower().replace("_", "-")


@cache
def _version(module: str) -> str | None:
    if module == "python":
        return platform.python_version()
    try:
        return metadata.version(_DISTRIBUTIONS.get(module, module))
    except metadata.PackageNotFoundError:  # an optional import, or one that another package ships
        return None
