"""Recover a repeating biosignal from noise. The names in `__all__` are the public Python API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from beatstack.chain.stages import SNAKEFILE
    from beatstack.methods.alignment.dispatch import align
    from beatstack.methods.beats.qrs import detect_qrs
    from beatstack.methods.denoising.nlms import nlms
    from beatstack.methods.sindex import s_index
    from beatstack.notebook.analysis import analyse, denoise

__all__ = ["SNAKEFILE", "align", "analyse", "denoise", "detect_qrs", "nlms", "s_index"]

# Loaded on first use, so that `beatstack --help` does not wait for SciPy and Numba.
_MODULES = {
    "SNAKEFILE": "chain.stages",
    "align": "methods.alignment.dispatch",
    "analyse": "notebook.analysis",
    "denoise": "notebook.analysis",
    "detect_qrs": "methods.beats.qrs",
    "nlms": "methods.denoising.nlms",
    "s_index": "methods.sindex",
}


def __dir__() -> list[str]:
    return __all__


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'beatstack' has no attribute {name!r}")
    return getattr(import_module(f"beatstack.{_MODULES[name]}"), name)
