"""Tell a lead by its name, however a file spells it."""

import re
from collections.abc import Sequence

_PREFIXES = re.compile(r"^(e[cek]g|frank|lead)+(?=.)")
_XYZ = (("vx", "vy", "vz"), ("x", "y", "z"))


def plain_name(name: str) -> str:
    """`ii` for `II`, `ECG II` or `Lead_II`."""
    return _PREFIXES.sub("", "".join(filter(str.isalnum, name.casefold())))


def xyz_leads(names: Sequence[str]) -> tuple[int, ...] | None:
    """The indices of the X, Y and Z leads, such as `vx`, `X`, `ECG X` or `Frank X`, or None."""
    plain = list(map(plain_name, names))
    for trio in _XYZ:
        if all(plain.count(name) == 1 for name in trio):
            return tuple(plain.index(name) for name in trio)
    return None
