"""A graph with its edges' lengths and directions, for the Lipschitz extension and the weighted Laplacian."""

from dataclasses import dataclass

import numpy as np

from graphfill._util.arrays import BoolArray, FloatArray, IntArray
from graphfill.graphs.graph import Graph

_FLATTEST = 1e-12


@dataclass(frozen=True)
class Network:
    """`lengths` has one entry an edge. If `directed`, an edge runs from a point to one of its neighbours."""

    graph: Graph
    lengths: FloatArray
    directed: bool = False

    @classmethod
    def of_conductances(cls, graph: Graph) -> "Network":
        """Merge parallel edges, and drop loops and edges of weight 0. An edge's length is 1 / its weight."""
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


def emphasis(known: BoolArray, label_weight: float | None) -> FloatArray:
    """Each node's factor in the energy. A known node's is by default the inverse of the sampling rate."""
    return np.where(known, float(label_weight or len(known) / np.count_nonzero(known)), 1.0)


def cotangent_network(vertices: FloatArray, triangles: IntArray) -> Network:
    """A triangle mesh: an edge weighs half the sum of the cotangents that face it, which may be negative."""
    corners = np.pad(vertices, ((0, 0), (0, 3 - vertices.shape[1])))[triangles]
    to_next, to_last = np.roll(corners, -1, axis=1) - corners, np.roll(corners, 1, axis=1) - corners
    double_areas = np.linalg.norm(np.cross(to_next[:, 0], to_last[:, 0]), axis=1)
    # A triangle with no area has no angles, and no energy.
    proper = double_areas > _FLATTEST * np.sum(to_next**2, axis=(1, 2))
    cotangents = np.sum(to_next * to_last, axis=2)[proper] / double_areas[proper, None]
    tails, heads = (np.roll(triangles[proper], turn, axis=1).ravel() for turn in (-1, 1))
    graph = Graph.from_adjacency(Graph(len(vertices), tails, heads, cotangents.ravel() / 2).adjacency())
    return Network(graph, np.linalg.norm(vertices[graph.tails] - vertices[graph.heads], axis=1))
