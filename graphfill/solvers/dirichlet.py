"""The combinatorial Dirichlet problem (Grady and Schwartz, 2003), and the thin plate, on any graph."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from graphfill._util.arrays import BoolArray, FloatArray
from graphfill.graphs.graph import Graph
from graphfill.solvers import DEFAULT_TOLERANCE, Solution
from graphfill.solvers.linear import Preconditioner, algebraic_multigrid, solve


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


# The cap costs about 1 / ratio of the range, and rounding about ratio * 1e-16.
_GREATEST_RATIO = 1e9


def without_needless_stiffness(graph: Graph, known: BoolArray) -> Graph:
    """Cap each edge at a large multiple of the weakest link on its best path to a known node.

    A region tied together by strong edges, and to the known nodes only by far weaker ones, makes the
    matrix singular: the weak weights vanish when they are added to the diagonal. Raising them to a floor
    would change which of them wins, and so the picture. Lowering the strong ones changes nothing that
    can be seen, because such a region is constant either way.
    """
    positive = graph.weights[graph.weights > 0]
    if not len(positive) or positive.max() <= _GREATEST_RATIO * positive.min():
        return graph
    escape = _bottlenecks(graph, known)
    cap = _GREATEST_RATIO * np.minimum(escape[graph.tails], escape[graph.heads])
    return graph.reweighted(np.minimum(graph.weights, cap))


def _bottlenecks(graph: Graph, known: BoolArray) -> FloatArray:
    """For each node, the weakest weight on its widest path to a known node."""
    from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

    # All known nodes merge into node 0. Widest paths then run along the maximum spanning tree.
    merged = np.where(known, 0, np.cumsum(~known)).astype(np.int32)
    size = int(merged.max()) + 1
    ends = merged[graph.tails], merged[graph.heads]
    links = sparse.csr_array((graph.weights, (np.minimum(*ends), np.maximum(*ends))), shape=(size, size))
    links.eliminate_zeros()
    tree = minimum_spanning_tree(-links).tocoo()
    _, parents = breadth_first_order(tree, 0, directed=False)
    weakest = np.full(size, np.inf)
    weakest[np.where(parents[tree.row] == tree.col, tree.row, tree.col)] = -tree.data
    parents = np.maximum(parents, 0)
    while parents.any():
        weakest = np.minimum(weakest, weakest[parents])
        parents = parents[parents]
    return weakest[merged]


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
    if solver == "auto":
        solver = "direct" if len(unknown) <= _FEW_UNKNOWNS else "amg"
    prepare = partial(_two_membranes, laplacian[unknown][:, unknown], areas[unknown], tension)
    return constrained_minimum(energy, values, known, solver, tolerance, prepare=prepare)


def _two_membranes(laplacian: sparse.csr_array, areas: FloatArray, tension: float) -> Preconditioner:
    """Invert a Laplacian twice, because AMG fails on its square."""
    cycle = algebraic_multigrid(laplacian)
    if tension:
        # With this shift, (e + shift)^2 equals e (e + tension) at the least eigenvalue e of L / M.
        least = 1 / cycle(areas).max()
        shift = np.sqrt(least * (least + tension)) - least
        cycle = algebraic_multigrid(laplacian + sparse.diags_array(shift * areas, format="csr"))
    return lambda residual: cycle(areas * cycle(residual))
