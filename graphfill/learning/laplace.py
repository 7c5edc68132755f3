"""The harmonic extension: each unknown node is its neighbours' weighted mean."""

import numpy as np
from scipy.sparse.csgraph import dijkstra

from graphfill._util.arrays import BoolArray, FloatArray
from graphfill.graphs.graph import Graph
from graphfill.graphs.network import Network
from graphfill.solvers.dirichlet import constrained_minimum, harmonic_extension
from graphfill.solvers.linear import SMALL_SYSTEM

_HOPS_PER_NEIGHBOR = 10
_WIDEST_WEIGHTS = 1e4


def extend(network: Network, values: FloatArray, known: BoolArray, label_weight: float | None) -> FloatArray:
    return harmonic(network.graph, values, known, best_solver(network.graph, known))


def harmonic(graph: Graph, values: FloatArray, known: BoolArray, solver: str) -> FloatArray:
    extended = values.copy()
    if graph.weights.min() < 0:
        # Obtuse triangles void the maximum principle, on which clipping and AMG rely.
        extended[~known] = constrained_minimum(graph.laplacian(), values, known, "direct").values
    else:
        extended[~known] = harmonic_extension(graph, values, known, solver).values
    return extended


def best_solver(graph: Graph, known: BoolArray) -> str:
    """Plain CG takes about as many steps as the graph is wide, and AMG's setup grows with the degree."""
    if np.count_nonzero(~known) <= SMALL_SYSTEM:
        return "direct"
    if graph.weights.max() > _WIDEST_WEIGHTS * graph.weights.min():
        return "amg"
    degree = 2 * len(graph.weights) / graph.size
    return "jacobi" if depth(graph, known) <= _HOPS_PER_NEIGHBOR * degree else "amg"


def depth(graph: Graph, known: BoolArray) -> float:
    """The most edges that separate any node from the known ones."""
    return dijkstra(graph.adjacency(), indices=np.flatnonzero(known), unweighted=True, min_only=True).max()
