"""Solve a sparse, symmetric, positive definite system for several right-hand sides.

Each solver's libraries take longer to import than a small system takes to solve, so they are imported late.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from graphfill._util.arrays import FloatArray
from graphfill._util.progress import Progress, between, no_progress
from graphfill._util.threads import spans
from graphfill.errors import ConvergenceError
from graphfill.graphs.graph import Graph
from graphfill.solvers import DEFAULT_TOLERANCE, Preconditioner, Solution, factorise

if TYPE_CHECKING:
    from scipy.sparse import csr_array

SMALL_SYSTEM = 3000
# With this few entries a factorisation takes hundredths of a second, and compiles nothing.
_FEW_ENTRIES = 100_000
_CHANNELS_AT_ONCE = 3
_MAX_ITERATIONS = {"amg": 1000, "cholesky": 1000, "multigrid": 150, "jacobi": 20_000}


def solve(
    matrix: "csr_array",
    rhs: FloatArray,
    solver: str = "auto",
    tolerance: float = DEFAULT_TOLERANCE,
    start: FloatArray | None = None,
    prepare: "Callable[[csr_array], Preconditioner] | None" = None,
    progress: Progress = no_progress,
) -> Solution:
    """Solve with `direct`, `cholesky`, `amg`, `jacobi` or `auto`. No entry is off by more than `tolerance`.

    `cholesky` and `auto` need a Laplacian, perhaps with more on its diagonal. `prepare` builds a
    preconditioner to use in place of the solver's own.
    """
    if solver == "auto":
        solver = "direct" if matrix.shape[0] <= SMALL_SYSTEM or matrix.nnz <= _FEW_ENTRIES else "cholesky"
    if solver == "direct" or matrix.shape[0] == 0:
        values = factorise(matrix)(rhs)
        if not np.isfinite(values).all():
            raise ConvergenceError("The system is singular in floating point. Use less extreme weights.")
        return Solution(values, 0, "direct")
    operator: Any
    precondition: Preconditioner
    if solver == "cholesky":
        from graphfill.solvers.cholesky import Factor
        from graphfill.solvers.grounded import GroundedLaplacian

        # With no tiles, it keeps the order of the rows.
        operator = GroundedLaplacian(_grounded_graph(matrix), np.arange(len(rhs) + 1) == len(rhs))
        precondition = Factor(operator)
    else:
        from graphfill.solvers.v_cycle import Matrix

        if prepare is None and solver == "amg":
            from graphfill.solvers.amg import algebraic_multigrid as prepare

        precondition, operator = (prepare or _jacobi)(matrix), Matrix(matrix)
    return iterate(operator, precondition, rhs.copy(), solver, tolerance, start, progress)


def iterate(
    operator: Any,
    precondition: Preconditioner,
    rhs: FloatArray,
    solver: str,
    tolerance: float,
    start: FloatArray | None,
    progress: Progress,
) -> Solution:
    """Conjugate gradients on a few channels at a time. The answer takes the place of `rhs`."""
    from graphfill.solvers.cg import conjugate_gradients

    most, channels = 0, rhs.shape[1]
    for first, last in spans(channels, _CHANNELS_AT_ONCE):
        report = between(progress, first / channels, last / channels)
        guess = None if start is None else np.ascontiguousarray(start[:, first:last], np.float64)
        rhs[:, first:last], iterations = conjugate_gradients(
            operator, rhs[:, first:last], precondition, tolerance, _MAX_ITERATIONS[solver], guess, report
        )
        most = max(most, iterations)
    return Solution(rhs, most, solver)


def _jacobi(matrix: "csr_array") -> Preconditioner:
    """For nearest-neighbour graphs, where CG takes so few steps that a costlier setup saves no time."""
    inverse = 1 / matrix.diagonal()[:, None]
    return lambda residual: inverse * residual


def _grounded_graph(matrix: "csr_array") -> Graph:
    """The graph of a Laplacian, with one more node that takes the excess of its diagonal."""
    inner, excess = Graph.from_adjacency(-matrix), matrix.sum(axis=1)
    grounded = np.flatnonzero(excess > 1e-13 * matrix.diagonal())
    tails = np.append(inner.tails, grounded)
    heads = np.append(inner.heads, np.full(len(grounded), inner.size))
    return Graph(inner.size + 1, tails, heads, np.append(inner.weights, excess[grounded]))
