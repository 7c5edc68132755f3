"""Join the copied pieces to each other, and to the picture around them, in the gradient domain."""

import numpy as np
from scipy import sparse

from graphfill._util.arrays import Array, BoolArray, FloatArray, IntArray
from graphfill.graphs.graph import Graph
from graphfill.graphs.lattice import lattice
from graphfill.inpainting.options import FillOptions
from graphfill.solvers.linear import solve

# A quarter of an 8-bit grey level. The texture is invented, so more digits would say nothing.
_TOLERANCE = 1e-3


def blend(
    pixels: Array, known: BoolArray, holes: BoolArray, origins: IntArray, wraps: bool, options: FillOptions
) -> FloatArray:
    """The holes' values whose differences are nearest to those at their `origins`."""
    flat = pixels.reshape(holes.size, -1)
    laplacian, seams, (low, high) = _poisson_system(flat, known, holes, origins, wraps)
    scale = np.where(high > low, high - low, 1.0)
    solver = "auto" if options.solver == "multigrid" else options.solver
    correction = solve(laplacian, seams / scale, solver, options.tol or _TOLERANCE).values
    return np.clip(flat[origins[holes]] + scale * correction, low, high)


def _poisson_system(
    flat: Array, known: BoolArray, holes: BoolArray, origins: IntArray, wraps: bool
) -> tuple[sparse.csr_array, FloatArray, tuple[FloatArray, FloatArray]]:
    """The matrix and right-hand side for the correction to the copied values, and those values' range."""
    nodes = lattice(holes, known | holes, wrap=wraps)
    graph, free, origin = nodes.graph, np.take(holes, nodes.pixels), np.take(origins, nodes.pixels)
    rows = nodes.pixels // holes.shape[1]
    steps = np.where(rows[graph.heads] == rows[graph.tails], 1, holes.shape[1])
    # Inside a piece the differences are already right, so only the edges across seams are a source.
    seam = (origin[graph.heads] - origin[graph.tails] != steps) | ~free[graph.heads] | ~free[graph.tails]
    tails, heads, steps = graph.tails[seam], graph.heads[seam], steps[seam]
    shown = np.where(free, origin, nodes.pixels)

    def difference(first: IntArray, second: IntArray) -> FloatArray:
        return flat[second].astype(np.float64) - flat[first]

    wanted = difference(origin[tails], origin[tails] + steps) + difference(
        origin[heads] - steps, origin[heads]
    )
    excess = wanted / 2 - difference(shown[tails], shown[heads])
    seams = Graph(graph.size, tails, heads, graph.weights[seam]).gradient().T @ excess
    inner = np.flatnonzero(free)
    values = flat[shown]
    bounds = values.min(axis=0).astype(np.float64), values.max(axis=0).astype(np.float64)
    return graph.laplacian()[inner][:, inner], seams[inner], bounds
