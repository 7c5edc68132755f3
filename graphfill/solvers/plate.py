"""The thin plate under tension, on any graph."""

from functools import partial

import numpy as np
from scipy import sparse

from graphfill._util.arrays import BoolArray, FloatArray
from graphfill.graphs.graph import Graph
from graphfill.solvers import Preconditioner, Solution
from graphfill.solvers.dirichlet import constrained_minimum
from graphfill.solvers.linear import algebraic_multigrid

# The iterations grow with a hole's width, so a factorisation stays the quicker for longer than usual.
_FEW_UNKNOWNS = 100_000


def least_bending(
    graph: Graph,
    areas: FloatArray,
    tension: float,
    values: FloatArray,
    known: BoolArray,
    solver: str,
    tolerance: float,
) -> Solution:
    """Minimise x'(L M^-1 L + tension L)x over the unknown nodes, where M holds the nodes' areas."""
    laplacian = graph.laplacian()
    energy = laplacian @ sparse.diags_array(1 / areas) @ laplacian + tension * laplacian
    unknown = np.flatnonzero(~known)
    if solver in ("auto", "cholesky"):
        solver = "direct" if len(unknown) <= _FEW_UNKNOWNS else "amg"
    prepare = partial(_two_membranes, laplacian[unknown][:, unknown], areas[unknown], tension)
    return constrained_minimum(energy, values, known, solver, tolerance, prepare=prepare)


def _two_membranes(laplacian: sparse.csr_array, areas: FloatArray, tension: float) -> Preconditioner:
    """Invert a Laplacian twice, because AMG fails on its square."""
    cycle = algebraic_multigrid(laplacian)
    if tension:
        # With this shift, (e + shift)^2 equals e (e + tension) at the least eigenvalue e of L / M.
        least = 1 / cycle(areas[:, None]).max()
        shift = np.sqrt(least * (least + tension)) - least
        cycle = algebraic_multigrid(laplacian + sparse.diags_array(shift * areas, format="csr"))
    return lambda residual: cycle(areas[:, None] * cycle(residual))
