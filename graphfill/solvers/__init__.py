"""Solvers on graphs and lattices. This module stays free of SciPy, which the multigrid does not need."""

from collections.abc import Callable
from dataclasses import dataclass

from graphfill._util.arrays import FloatArray

DEFAULT_TOLERANCE = 1e-5

Preconditioner = Callable[[FloatArray], FloatArray]


@dataclass(frozen=True)
class Solution:
    """`values` has a column for each channel; `iterations` is the most that any channel took."""

    values: FloatArray
    iterations: int
    solver: str
