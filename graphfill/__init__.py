"""Restore the missing pixels of an image by interpolating on a graph."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from graphfill.errors import ConvergenceError, GraphfillError, InputError, UsageError

if TYPE_CHECKING:
    from graphfill.api.finding import find, unblend
    from graphfill.api.graphs import interpolate, label
    from graphfill.api.pictures import inpaint, psnr, smooth
    from graphfill.api.sampling import sample

__version__ = "0.2.0"
__all__ = [
    "ConvergenceError",
    "GraphfillError",
    "InputError",
    "UsageError",
    "find",
    "inpaint",
    "interpolate",
    "label",
    "psnr",
    "sample",
    "smooth",
    "unblend",
]

# Loaded on first use, so that `graphfill --help` does not wait for NumPy.
_HOMES = {
    "inpaint": "pictures",
    "smooth": "pictures",
    "psnr": "pictures",
    "sample": "sampling",
    "find": "finding",
    "unblend": "finding",
    "interpolate": "graphs",
    "label": "graphs",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'graphfill' has no attribute {name!r}")
    return getattr(import_module(f"graphfill.api.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted([*__all__, "__version__"])
