"""Weighted nonlocal total variation, which keeps values flat and lets them jump at weak edges.

It minimises the sum over nodes x of mu(x) * sqrt(sum over y of w(x, y) |u(x) - u(y)|^2), where mu is the
weighted Laplacian's emphasis.
"""

import numpy as np

from graphfill.arrays import BoolArray, FloatArray
from graphfill.extension import wgl
from graphfill.graphs.network import Network
from graphfill.solvers.total_variation import minimise_variation

# The known range in the solver's units, where a step moves a node by about 1 at most.
_RANGE = 10.0
_TOLERANCE = 1e-4


def extend(network: Network, values: FloatArray, known: BoolArray, label_weight: float | None) -> FloatArray:
    low, high = values[known].min(axis=0), values[known].max(axis=0)
    unit = (high - low).max() / _RANGE or 1.0
    start = (wgl.extend(network, values, known, label_weight) - low) / unit
    graph = network.positive()
    graph = graph.reweighted(graph.weights / graph.weights.max())
    # The solver weighs a node by the square root of its area.
    areas = wgl.emphasis(known, label_weight) ** 2
    slack = np.where(known, 0.0, np.inf)
    solution = minimise_variation(graph, start, slack, areas=areas, tolerance=_TOLERANCE)
    return np.where(known[:, None], values, np.clip(low + unit * solution.values, low, high))
