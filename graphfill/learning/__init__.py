"""The ways to extend values from some nodes of any graph to the rest.

Each is a module with `extend(network, values, known, label_weight) -> FloatArray`. Values have a row a
node, coming and going, and are read only where `known`. Every node has a path to a known one.
This module stays free of NumPy, because `--help` reads it.
"""

from collections.abc import Callable
from importlib import import_module
from numbers import Integral
from typing import Any

from graphfill.errors import UsageError
from graphfill.inpainting.options import require_number

FOR_VALUES = ("auto", "laplace", "wgl", "lipschitz", "tv")
FOR_LABELS = ("auto", "laplace", "wgl", "poisson", "lipschitz", "tv")
_WEIGHTED = ("wgl", "tv")


def extender(method: str) -> Callable[..., Any]:
    """The `extend` of a method. `auto` is the one for labels."""
    return import_module(f"graphfill.learning.{method}").extend


def check_settings(
    method: str, methods: tuple[str, ...], neighbors: int | None, label_weight: float | None
) -> None:
    if method not in methods:
        raise UsageError(f"--method must be one of {', '.join(methods)}, not {method!r}.")
    if neighbors is not None and not (isinstance(neighbors, Integral) and neighbors >= 1):
        raise UsageError(f"--neighbors must be a whole number of at least 1, not {neighbors}.")
    if label_weight is not None:
        require_number("label_weight", label_weight, positive=True)
        if method not in _WEIGHTED:
            raise UsageError(f"--label-weight needs --method {' or '.join(_WEIGHTED)}.")
