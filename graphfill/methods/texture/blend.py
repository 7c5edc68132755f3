"""Join the copied pieces, and the picture around them, in the gradient domain."""

import numpy as np
from scipy import sparse

from graphfill.arrays import Array, BoolArray, FloatArray, IntArray
from graphfill.graphs.lattice import lattice
from graphfill.options import FillOptions
from graphfill.solvers.linear import solve

_ANCHOR = 0.002
_TOLERANCE = 5e-4


def blend(
    pixels: Array, known: BoolArray, holes: BoolArray, origins: IntArray, wraps: bool, options: FillOptions
) -> FloatArray:
    """The holes' values whose differences best match those at the pixels' `origins`."""
    nodes = lattice(holes, known | holes, wrap=wraps)
    graph, free = nodes.graph, holes.reshape(-1)[nodes.pixels]
    flat, origin = pixels.reshape(holes.size, -1), origins.reshape(-1)[nodes.pixels]
    columns = holes.shape[1]
    step = np.where(nodes.pixels[graph.heads] // columns == nodes.pixels[graph.tails] // columns, 1, columns)
    copied = flat[np.where(free, origin, nodes.pixels)].astype(np.float64)
    low, high = copied.min(axis=0), copied.max(axis=0)
    scale = np.where(high > low, high - low, 1.0)
    tails, heads = origin[graph.tails], origin[graph.heads]
    wanted = (flat[tails + step].astype(float) - flat[tails] + flat[heads] - flat[heads - step]) / 2
    gradient = graph.gradient()
    rhs = (gradient.T @ (wanted - gradient @ copied))[free] / scale
    inner = np.flatnonzero(free)
    matrix = graph.laplacian()[inner][:, inner] + _ANCHOR * sparse.eye_array(len(inner), format="csr")
    solver = "auto" if options.solver == "multigrid" else options.solver
    correction = solve(matrix, rhs, solver, options.tol or _TOLERANCE).values
    return np.clip(copied[free] + scale * correction, low, high)
