"""Solve a sparse, symmetric, positive definite system for several right-hand sides."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.linalg import eigvalsh_tridiagonal

from graphfill._util.arrays import FloatArray
from graphfill.errors import ConvergenceError
from graphfill.solvers import DEFAULT_TOLERANCE, Solution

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


# The estimate can fall short of the true error by a small factor.
_SAFETY = 8.0


def conjugate_gradients(
    matrix: sparse.csr_array,
    rhs: FloatArray,
    precondition: Callable[[FloatArray], FloatArray],
    tolerance: float,
    max_iterations: int,
    start: FloatArray | None = None,
) -> tuple[FloatArray, int]:
    """Solve for one right-hand side until no entry is off by more than `tolerance`.

    A small residual proves little where weights are tiny. The preconditioned residual is in the
    solution's own units, and falls short of the error by at most the least eigenvalue of the
    preconditioned matrix, which the iteration itself reveals.
    """
    solution = np.zeros(len(rhs)) if start is None else start.astype(np.float64)
    residual = rhs - matrix @ solution
    direction = correction = precondition(residual)
    energy = residual @ correction
    steps: list[float] = []
    ratios: list[float] = []
    least_eigenvalue = 1.0
    while len(steps) < max_iterations:
        if not residual.any():
            return solution, len(steps)
        image = matrix @ direction
        curvature = direction @ image
        if not (curvature > 0 and energy > 0):
            break
        steps.append(energy / curvature)
        solution += steps[-1] * direction
        residual -= steps[-1] * image
        correction = precondition(residual)
        error = _SAFETY * np.abs(correction).max()
        if error <= tolerance * least_eigenvalue:
            least_eigenvalue = min(least_eigenvalue, least_ritz_value(steps, ratios))
            if error <= tolerance * least_eigenvalue:
                return solution, len(steps)
        previous, energy = energy, residual @ correction
        ratios.append(energy / previous)
        direction = correction + ratios[-1] * direction
    raise ConvergenceError(
        f"The solver had not converged after {len(steps)} iterations. "
        "Try --solver direct, a larger --tol, or less extreme weights."
    )


def least_ritz_value(steps: list[float], ratios: list[float]) -> float:
    """The least eigenvalue of the Lanczos matrix that CG's coefficients define."""
    inverse = 1 / np.asarray(steps)
    earlier = np.asarray(ratios[: len(steps) - 1])
    diagonal = inverse + np.concatenate([[0.0], earlier * inverse[:-1]])
    beside = np.sqrt(earlier) * inverse[:-1]
    return float(eigvalsh_tridiagonal(diagonal, beside, select="i", select_range=(0, 0))[0])
