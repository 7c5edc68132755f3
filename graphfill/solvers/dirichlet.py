"""The combinatorial Dirichlet problem (Grady and Schwartz, 2003), on any graph.

Each hole, a connected set of unknown nodes, is solved in the units of the known values that it touches. So
the tolerance is a share of their range, and no other value, however large, affects it.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from graphfill._util.arrays import Array, BoolArray, FloatArray, IntArray
from graphfill._util.progress import Progress, no_progress
from graphfill._util.threads import parallel_map, spans
from graphfill.graphs.graph import Graph
from graphfill.solvers import DEFAULT_TOLERANCE, Preconditioner, Solution
from graphfill.solvers.linear import SMALL_SYSTEM, iterate, solve

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# Capping the weights' ratio costs about 1 / ratio of the range, and rounding about ratio * 1e-16.
_GREATEST_RATIO = 1e9
# The solvers that iterate on a `GroundedLaplacian`, and the ratios that they take uncapped. `cholesky` forms
# no diagonal, so its rounding is of the second order.
_SAFE_RATIOS = {"amg": _GREATEST_RATIO, "cholesky": 1e18}
_ROWS_PER_TASK = 1 << 16


def harmonic_extension(
    graph: Graph,
    values: Array,
    known: BoolArray,
    solver: str = "auto",
    tolerance: float = DEFAULT_TOLERANCE,
    start: FloatArray | None = None,
) -> Solution:
    """Make each unknown node its neighbours' weighted mean, and return the unknown nodes' values.

    `values` has a row for each node, and is read only where `known`. Every unknown node needs a path
    to a known one.
    """
    return Dirichlet(graph, known, solver).solve(values, tolerance, start)


class Dirichlet:
    """`harmonic_extension` in two steps, between which a large graph can be freed."""

    def __init__(self, graph: Graph, known: BoolArray, solver: str = "auto") -> None:
        unknowns = np.count_nonzero(~known)
        if solver == "auto" or not unknowns:
            solver = "direct" if unknowns <= SMALL_SYSTEM else "cholesky"
        self._known, self._solver = known, solver
        if solver in _SAFE_RATIOS:
            from graphfill.solvers.grounded import GroundedLaplacian

            self._grounded = GroundedLaplacian(with_capped_weights(graph, known, _SAFE_RATIOS[solver]), known)
        else:
            self._matrix = with_capped_weights(graph, known).laplacian()

    def solve(
        self,
        values: Array,
        tolerance: float = DEFAULT_TOLERANCE,
        start: FloatArray | None = None,
        progress: Progress = no_progress,
    ) -> Solution:
        if self._solver not in _SAFE_RATIOS:
            system = self._matrix, values, self._known, self._solver
            return constrained_minimum(*system, tolerance, start, progress=progress, clipped=True)
        laplacian = self._grounded
        scales = _HoleScales(laplacian.components(), *laplacian.border, values)
        guess = None if start is None else scales.scaled(start, laplacian.positions)
        precondition = self._preconditioner()
        found = iterate(laplacian, precondition, scales.rhs, self._solver, tolerance, guess, progress)
        return replace(found, values=scales.restored(found.values, laplacian.positions, clipped=True))

    def _preconditioner(self) -> Preconditioner:
        if self._solver == "cholesky":
            from graphfill.solvers.cholesky import Factor

            return Factor(self._grounded)
        from graphfill.solvers.amg import algebraic_multigrid

        return algebraic_multigrid(self._grounded.matrix())


def constrained_minimum(
    energy: "csr_array",
    values: Array,
    known: BoolArray,
    solver: str = "auto",
    tolerance: float = DEFAULT_TOLERANCE,
    start: FloatArray | None = None,
    prepare: Callable[["csr_array"], Preconditioner] | None = None,
    progress: Progress = no_progress,
    clipped: bool = False,
) -> Solution:
    """Minimise x'Ex over the unknown nodes, for a symmetric `energy` E that ignores constants.

    Where the maximum principle holds, `clipped` keeps each hole within its surroundings' range.
    """
    from scipy.sparse.csgraph import connected_components

    free, fixed = np.flatnonzero(~known), np.flatnonzero(known)
    rows = energy[free]
    rows.eliminate_zeros()
    matrix, border, positions = rows[:, free], rows[:, fixed].tocoo(), np.arange(len(free))
    del rows, energy
    # In a symmetric matrix the strong components are the weak ones, and need no transpose.
    holes = connected_components(matrix, connection="strong")[1]
    scales = _HoleScales(holes, border.row, fixed[border.col], -border.data, values)
    guess = None if start is None else scales.scaled(start, positions)
    found = solve(matrix, scales.rhs, solver, tolerance, guess, prepare, progress)
    return replace(found, values=scales.restored(found.values, positions, clipped))


class _HoleScales:
    """Scales each hole's surroundings to run from -1/2 to 1/2.

    `holes` numbers the hole of each row of a system. Its right-hand side `rhs` comes from the edges that
    join `rows` to the known `nodes`.
    """

    def __init__(
        self, holes: IntArray, rows: IntArray, nodes: IntArray, weights: FloatArray, values: Array
    ) -> None:
        self._holes, touched = holes, holes.take(rows).astype(np.intp)
        self._low = np.full((values.shape[1], int(holes.max()) + 1 if holes.size else 0), np.inf)
        self._high, self.rhs = -self._low, np.empty((len(holes), values.shape[1]))
        for channel, (low, high) in enumerate(zip(self._low, self._high, strict=True)):
            given = values[:, channel][nodes].astype(np.float64, copy=False)
            np.minimum.at(low, touched, given)
            np.maximum.at(high, touched, given)
            flows = weights * self._scaled(given, channel, touched)
            self.rhs[:, channel] = np.bincount(rows, flows, len(holes))

    def scaled(self, values: FloatArray, positions: IntArray) -> FloatArray:
        """The system's vector for these `values` of the rows at `positions`."""
        scaled, holes = np.empty(values.shape), self._holes.take(positions)
        for channel, column in enumerate(values.T):
            # A guess may lie far outside the hole's range.
            near = np.clip(column, self._low[channel].take(holes), self._high[channel].take(holes))
            scaled[positions, channel] = self._scaled(near, channel, holes)
        return scaled

    def restored(self, x: FloatArray, positions: IntArray, clipped: bool) -> FloatArray:
        """The values of the rows at `positions`."""
        values = np.empty(x.shape)

        def restore(span: tuple[int, int]) -> None:
            rows = positions[slice(*span)].astype(np.intp)
            holes, part = self._holes.take(rows).astype(np.intp), x.take(rows, axis=0)
            for channel, column in enumerate(part.T):
                low, high = self._low[channel].take(holes), self._high[channel].take(holes)
                found = low / 2 + high / 2 + (high / 2 - low / 2) * (2 * column)
                values[slice(*span), channel] = np.minimum(np.maximum(found, low), high) if clipped else found

        parallel_map(restore, spans(len(x), _ROWS_PER_TASK))
        return values

    def _scaled(self, values: FloatArray, channel: int, holes: IntArray) -> FloatArray:
        # Halving first cannot overflow.
        low, high = self._low[channel] / 2, self._high[channel] / 2
        middle, radius = low + high, np.where(high > low, high - low, 1.0)
        return (values - middle.take(holes)) / radius.take(holes) / 2


def with_capped_weights(graph: Graph, known: BoolArray, safe_ratio: float = _GREATEST_RATIO) -> Graph:
    """Cap each edge at a large multiple of the weakest link on its best path to a known node.

    A region tied together by strong edges, and to the known nodes only by far weaker ones, makes the
    matrix singular: the weak weights vanish when they are added to the diagonal. Raising them to a floor
    would change their ratios, and so the picture. Lowering the strong ones changes nothing that
    can be seen, because such a region is constant either way.
    """
    least = graph.weights.min(initial=np.inf) or graph.weights.min(initial=np.inf, where=graph.weights > 0)
    if (most := float(graph.weights.max(initial=0))) <= safe_ratio * least:
        return graph
    from graphfill.solvers.grounded import anchored

    # No cap reaches a node whose weakest link is this heavy. Most are such, and count as known here.
    firm = anchored(graph, known, most / _GREATEST_RATIO)
    loose = ~(firm[graph.tails] & firm[graph.heads])
    if not loose.any():
        return graph
    part, nodes = graph.restricted(loose)
    bottlenecks, weights = _bottlenecks(part, firm[nodes]), graph.weights.copy()
    cap = _GREATEST_RATIO * np.minimum(bottlenecks[part.tails], bottlenecks[part.heads])
    weights[loose] = np.minimum(part.weights, cap)
    return graph.reweighted(weights)


def _bottlenecks(graph: Graph, known: BoolArray) -> FloatArray:
    """For each node, the weakest weight on its widest path to a known node."""
    from scipy import sparse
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
