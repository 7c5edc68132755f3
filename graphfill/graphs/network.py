"""A graph with what the weighted Laplacian and the Lipschitz extension also need to know of it."""

from dataclasses import dataclass

import numpy as np

from graphfill._util.arrays import BoolArray, FloatArray
from graphfill.graphs.graph import Graph


@dataclass(frozen=True)
class Network:
    """`lengths` has one entry an edge. If `directed`, an edge belongs to its tail, which chose it."""

    graph: Graph
    lengths: FloatArray
    directed: bool = False

    @classmethod
    def of_conductances(cls, graph: Graph) -> "Network":
        """Parallel edges merge, loops and open circuits go, and an edge is as long as its resistance."""
        merged = Graph.from_adjacency(graph.adjacency())
        return cls(merged, 1 / merged.weights)

    def positive(self) -> Graph:
        """The graph, with the negative weights of a mesh's obtuse triangles raised to nearly nothing."""
        weights = self.graph.weights
        if weights.min() > 0:
            return self.graph
        return self.graph.reweighted(np.maximum(weights, 1e-6 * weights.max()))

    def emphasised(self, emphasis: FloatArray) -> Graph:
        """The graph with each node's own edges multiplied by its entry in `emphasis`."""
        graph = self.positive()
        factors = emphasis[graph.tails]
        if not self.directed:
            factors = (factors + emphasis[graph.heads]) / 2
        factors *= graph.weights
        return graph.reweighted(factors)

    def among(self, nodes: BoolArray) -> "Network":
        """The part that joins `nodes`, which are numbered afresh in order."""
        if nodes.all():
            return self
        graph, numbers = self.graph, np.cumsum(nodes, dtype=np.int32) - 1
        kept = nodes[graph.tails] & nodes[graph.heads]
        ends = numbers[graph.tails[kept]], numbers[graph.heads[kept]]
        return Network(Graph(int(nodes.sum()), *ends, graph.weights[kept]), self.lengths[kept], self.directed)
