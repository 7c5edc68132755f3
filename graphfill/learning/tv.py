"""Weighted nonlocal total variation, which keeps values flat and lets them jump at weak edges.

It minimises the sum over nodes x of mu(x) * sqrt(sum over y of w(x, y) |u(x) - u(y)|^2), where mu is the
weighted Laplacian's emphasis.
"""

import numpy as np

from graphfill._util.arrays import BoolArray, FloatArray
from graphfill.errors import ConvergenceError
from graphfill.graphs.graph import Graph
from graphfill.graphs.network import Network
from graphfill.learning import wgl
from graphfill.learning.laplace import depth, harmonic
from graphfill.solvers.total_variation import minimise_variation

# Chambolle's steps are cheap but local: their number grows with the square of the graph's depth.
_DEEPEST_FOR_LOCAL_STEPS = 12
_LOCAL_TOLERANCE = 5e-4
_LEAST_GAIN = 1e-4
_FLAT = 1e-5
_MAX_ROUNDS = 500


def extend(network: Network, values: FloatArray, known: BoolArray, label_weight: float | None) -> FloatArray:
    graph = network.positive()
    graph = graph.reweighted(graph.weights / graph.weights.max())
    low, high = values[known].min(axis=0), values[known].max(axis=0)
    start = wgl.extend(network, values, known, label_weight) - low
    unit = sum(np.abs(column[graph.heads] - column[graph.tails]).mean() for column in start.T)
    if unit == 0:
        return low + start
    minimise = _by_local_steps if depth(graph, known) <= _DEEPEST_FOR_LOCAL_STEPS else _by_reweighting
    least = minimise(graph, start / unit, known, wgl.emphasis(known, label_weight))
    return np.where(known[:, None], values, np.clip(low + unit * least, low, high))


def _by_local_steps(graph: Graph, values: FloatArray, known: BoolArray, emphasis: FloatArray) -> FloatArray:
    slack = np.where(known, 0.0, np.inf)
    # The solver weighs a node by the square root of its area.
    return minimise_variation(graph, values, slack, areas=emphasis**2, tolerance=_LOCAL_TOLERANCE).values


def _by_reweighting(graph: Graph, values: FloatArray, known: BoolArray, emphasis: FloatArray) -> FloatArray:
    """Solve Dirichlet problems in turn, each with its weights divided by the last one's gradient."""
    previous = np.inf
    for _ in range(_MAX_ROUNDS):
        squares = graph.weights * np.sum((values[graph.heads] - values[graph.tails]) ** 2, axis=1)
        gradients = np.sqrt(graph.reweighted(squares).degrees() + _FLAT**2)
        variation = emphasis @ gradients
        if variation >= (1 - _LEAST_GAIN) * previous:
            return values
        previous, stiffness = variation, emphasis / gradients
        weights = graph.weights * (stiffness[graph.tails] + stiffness[graph.heads])
        values = harmonic(graph.reweighted(weights), values, known, "auto")
    raise ConvergenceError(f"Total variation had not converged after {_MAX_ROUNDS} rounds. Try --method wgl.")
