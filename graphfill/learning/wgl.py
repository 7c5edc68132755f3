"""The weighted graph Laplacian (Shi, Osher and Zhu).

Where few nodes are known, the harmonic extension is nearly flat, with a spike at each of them. Giving
the known nodes' edges as much say as all the others' makes it continuous there.
"""

import numpy as np

from graphfill._util.arrays import BoolArray, FloatArray
from graphfill.graphs.network import Network
from graphfill.learning.laplace import best_solver, harmonic


def extend(network: Network, values: FloatArray, known: BoolArray, label_weight: float | None) -> FloatArray:
    graph = network.emphasised(emphasis(known, label_weight))
    # Ties to known nodes only make the system easier, however strong they are.
    return harmonic(graph, values, known, best_solver(network.graph, known))


def emphasis(known: BoolArray, label_weight: float | None) -> FloatArray:
    """Each node's factor in the energy. A known node's is by default the inverse of the sampling rate."""
    return np.where(known, float(label_weight or len(known) / np.count_nonzero(known)), 1.0)
