"""Which settings the code reads. A namesake, such as an array's `size`, does not count."""

import ast
import re
from functools import cache

from running import CHECKOUT

from beatstack.chain.settings import Settings
from beatstack.chain.settings.config import keys

SECTIONS = {
    field.annotation.__name__: name
    for name, field in Settings.model_fields.items()
    if name not in keys()
}


@cache
def settings_read():
    """By the code that does the work, not by that which declares or describes the settings."""
    found = set()
    for path in [*CHECKOUT.glob("src/**/*.py"), *CHECKOUT.glob("scripts/*.py")]:
        if path.parent.name != "settings" and path.stem not in ("options", "prose"):
            found.update(reads(path.read_text(encoding="utf-8")))
    for path in CHECKOUT.glob("rules/*.smk"):
        found.update(re.findall(r"\.settings\.([\w.]+)", path.read_text(encoding="utf-8")))
    return found


def reads(code):
    """The dotted keys that `code` reads from the whole settings, or from their own section."""
    for function in ast.walk(ast.parse(code)):
        if isinstance(function, ast.FunctionDef):
            holds, nodes = _variables(function), list(ast.walk(function))
            words = [node.value for node in nodes if isinstance(node, ast.Constant)]
            for node in nodes:
                match node:
                    case ast.Call(ast.Name("getattr"), [owner, _]) if key := _key(owner, holds):
                        yield from (f"{key}.{word}" for word in words)
                    case ast.Attribute() | ast.Subscript() if key := _key(node, holds):
                        yield key


def _variables(function):
    """The key of the section that each variable holds."""
    holds = {"settings": ""}
    for argument in function.args.args:
        if section := argument.annotation and SECTIONS.get(ast.unparse(argument.annotation)):
            holds[argument.arg] = section
    for node in ast.walk(function):
        if isinstance(node, ast.Assign):
            names, values = (getattr(one, "elts", [one]) for one in (node.targets[0], node.value))
            for name, value in zip(names, values, strict=False):
                if key := _key(value, holds):
                    holds[ast.unparse(name)] = key
    return holds


def _key(node, holds):
    """The key of what an expression gives: "" for all the settings, and None for no setting."""
    match node:
        case ast.Name(name):
            return holds.get(name)
        case ast.Attribute(_, "settings"):
            return ""
        case ast.Call(ast.Attribute(owner, "model_dump")):
            return _key(owner, holds)
        case ast.Attribute(owner, name) | ast.Subscript(owner, ast.Constant(name)):
            section = _key(owner, holds)
            return None if section is None else f"{section}.{name}".lstrip(".")
    return None
