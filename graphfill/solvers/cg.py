"""Preconditioned conjugate gradients that stop on an estimate of the error."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.linalg import eigvalsh_tridiagonal

from graphfill._util.arrays import FloatArray
from graphfill.errors import ConvergenceError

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
