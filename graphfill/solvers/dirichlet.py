"""The combinatorial Dirichlet problem (Grady and Schwartz, 2003)."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from graphfill._util.arrays import BoolArray, FloatArray
from graphfill.graphs.graph import Graph
from graphfill.solvers.linear import Preconditioner, solve
from graphfill.solvers.solution import DEFAULT_TOLERANCE, Solution
from graphfill.solvers.stiffness import without_needless_stiffness


def harmonic_extension(
    graph: Graph,
    values: FloatArray,
    known: BoolArray,
    solver: str = "auto",
    tolerance: float = DEFAULT_TOLERANCE,
    start: FloatArray | None = None,
) -> Solution:
    """Make each unknown node its neighbours' weighted mean, and return the unknown nodes' values.

    `values` has a row for each node, and is read only where `known`. Every unknown node needs a path
    to a known one. `tolerance` is a share of each channel's known range.
    """
    laplacian = without_needless_stiffness(graph, known).laplacian()
    solution = constrained_minimum(laplacian, values, known, solver, tolerance, start)
    # The maximum principle holds for the exact solution, so this only removes error.
    given = values[known]
    return replace(solution, values=np.clip(solution.values, given.min(axis=0), given.max(axis=0)))


def constrained_minimum(
    energy: sparse.csr_array,
    values: FloatArray,
    known: BoolArray,
    solver: str = "auto",
    tolerance: float = DEFAULT_TOLERANCE,
    start: FloatArray | None = None,
    prepare: Callable[[], Preconditioner] | None = None,
) -> Solution:
    """Minimise x'Ex over the unknown nodes, for a symmetric `energy` E that ignores constants."""
    given = values[known].astype(np.float64)
    # An offset such as sea level would otherwise drown the differences that matter.
    low = given.min(axis=0)
    span = given.max(axis=0) - low
    scale = np.where(span > 0, span, 1.0)
    rows = energy[np.flatnonzero(~known)]
    rhs = -(rows[:, np.flatnonzero(known)] @ ((given - low) / scale))
    guess = None if start is None else (start - low) / scale
    solution = solve(rows[:, np.flatnonzero(~known)], rhs, solver, tolerance, guess, prepare)
    return replace(solution, values=low + span * solution.values)
