"""Solvers on graphs and lattices. Importing this module loads no SciPy, which the multigrid does not need."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from graphfill._util.arrays import FloatArray
from graphfill.errors import ConvergenceError

if TYPE_CHECKING:
    from scipy.sparse import csr_array

DEFAULT_TOLERANCE = 1e-5

Preconditioner = Callable[[FloatArray], FloatArray]


@dataclass(frozen=True)
class Solution:
    """`values` has a column for each channel; `iterations` is the most that any channel took."""

    values: FloatArray
    iterations: int
    solver: str


def factorise(matrix: "csr_array", banded: bool = False) -> Preconditioner:
    """A sparse LU factorisation's solve. Definiteness makes pivoting needless, and it would add fill."""
    from scipy.sparse.linalg import splu

    if not matrix.shape[0]:
        return np.copy
    # A narrow band has no dense blocks, and looking for them would cost time and memory.
    blocks = 1 if banded else None
    try:
        factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0.0, blocks, blocks, options={"SymmetricMode": True})
    except RuntimeError as error:
        raise ConvergenceError(f"The direct solver failed ({error}). Try --solver amg.") from error
    return lambda rhs: np.ascontiguousarray(factors.solve(rhs))
