"""Values and labels on any graph. This module stays free of NumPy, because `--help` reads it."""

from numbers import Integral

from graphfill.errors import UsageError
from graphfill.inpainting.options import require_number

FOR_VALUES = ("auto", "laplace", "wgl", "lipschitz", "tv")
FOR_LABELS = ("auto", "laplace", "wgl", "poisson", "lipschitz", "tv")
_WEIGHTED = ("wgl", "tv")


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
