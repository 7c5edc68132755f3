"""Solve a sparse, symmetric, positive definite system for several right-hand sides."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from graphfill._util.arrays import FloatArray
from graphfill.errors import ConvergenceError
from graphfill.solvers.cg import conjugate_gradients
from graphfill.solvers.solution import DEFAULT_TOLERANCE, Solution

Preconditioner = Callable[[FloatArray], FloatArray]

SMALL_SYSTEM = 3000


def solve(
    matrix: sparse.csr_array,
    rhs: FloatArray,
    solver: str = "auto",
    tolerance: float = DEFAULT_TOLERANCE,
    start: FloatArray | None = None,
    prepare: Callable[[], Preconditioner] | None = None,
) -> Solution:
    """Solve with `direct`, `amg`, `jacobi` or `auto`. No entry is off by more than `tolerance`.

    `prepare` builds a preconditioner to use in place of the solver's own.
    """
    if solver == "auto":
        solver = "direct" if matrix.shape[0] <= SMALL_SYSTEM else "amg"
    if solver == "direct" or matrix.shape[0] == 0:
        return Solution(_solve_directly(matrix, rhs), 0, "direct")
    build, max_iterations = _PRECONDITIONERS[solver]
    precondition = prepare() if prepare else build(matrix)
    values, most = np.empty(rhs.shape), 0
    for channel in range(rhs.shape[1]):
        guess = None if start is None else start[:, channel]
        values[:, channel], iterations = conjugate_gradients(
            matrix, rhs[:, channel], precondition, tolerance, max_iterations, guess
        )
        most = max(most, iterations)
    return Solution(values, most, solver)


def factorise(matrix: sparse.sparray) -> Preconditioner:
    """A sparse LU factorisation's solve. Definiteness makes pivoting needless, and it would add fill."""
    from scipy.sparse.linalg import splu

    try:
        factors = splu(
            sparse.csc_array(matrix), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True}
        )
    except RuntimeError as error:
        raise ConvergenceError(f"The direct solver failed ({error}). Try --solver amg.") from error
    return factors.solve


def _solve_directly(matrix: sparse.csr_array, rhs: FloatArray) -> FloatArray:
    values = factorise(matrix)(rhs) if len(rhs) else rhs
    if not np.isfinite(values).all():
        raise ConvergenceError("The system is singular in floating point. Use less extreme weights.")
    return values


def algebraic_multigrid(matrix: sparse.csr_array) -> Preconditioner:
    """One V-cycle of classical AMG, configured for weights that span many orders of magnitude."""
    import pyamg

    indexed = sparse.csr_array(
        (matrix.data, matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)), shape=matrix.shape
    )
    hierarchy = pyamg.ruge_stuben_solver(
        indexed,
        # Without the second pass, interpolation misses weakly tied regions and CG stalls.
        CF=("RS", {"second_pass": True}),
        # Opposite sweeps keep the cycle symmetric, as CG needs.
        presmoother=("gauss_seidel", {"sweep": "forward"}),
        postsmoother=("gauss_seidel", {"sweep": "backward"}),
        # Separate holes never coarsen, so the last level may be far too large for a dense solve.
        coarse_solver="splu",
        max_coarse=500,
    )
    return hierarchy.aspreconditioner().matvec


def _jacobi(matrix: sparse.csr_array) -> Preconditioner:
    """Enough for nearest-neighbour graphs, which mix so fast that AMG's setup never pays."""
    inverse = 1 / matrix.diagonal()
    return lambda residual: inverse * residual


_PRECONDITIONERS = {"amg": (algebraic_multigrid, 1000), "jacobi": (_jacobi, 20_000)}
