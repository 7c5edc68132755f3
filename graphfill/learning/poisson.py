"""Poisson learning (Calder, Cook, Thorpe and Slepcev): labels are sources and sinks, not fixed values."""

import numpy as np

from graphfill._util.arrays import BoolArray, FloatArray
from graphfill.graphs.network import Network
from graphfill.learning.laplace import best_solver
from graphfill.solvers.linear import solve


def extend(network: Network, values: FloatArray, known: BoolArray, label_weight: float | None) -> FloatArray:
    """`values` are one-hot, and the graph is connected."""
    graph, shares = network.graph, values[known].mean(axis=0)
    sources = np.zeros(values.shape)
    # Dividing by its share keeps a class from winning merely because it has more labels.
    sources[known] = (values[known] - shares) / shares
    # The sources balance, so grounding a node only fixes the free constant.
    ground = np.arange(graph.size) == 0
    potentials = np.zeros(values.shape)
    potentials[1:] = solve(graph.laplacian()[1:, 1:], sources[1:], best_solver(graph, ground)).values
    return potentials - np.average(potentials, axis=0, weights=graph.degrees())
