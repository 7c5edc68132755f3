"""A weighted, undirected graph and its differential operators."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from graphfill._util.arrays import BoolArray, FloatArray, IntArray

# SciPy takes longer to import than some solves take, and they do without it.
if TYPE_CHECKING:
    from scipy import sparse


@dataclass(frozen=True)
class Graph:
    """Nodes are 0 to `size - 1`. Edge e joins `tails[e]` to `heads[e]`; repeated edges add up.

    `tiles`, if given, sorts the nodes into compact groups, which a solver can take one at a time.
    """

    size: int
    tails: IntArray
    heads: IntArray
    weights: FloatArray
    tiles: IntArray | None = None

    @classmethod
    def from_adjacency(cls, adjacency: "sparse.sparray") -> "Graph":
        """The graph of a symmetric matrix of weights."""
        from scipy import sparse

        upper = sparse.triu(adjacency, k=1, format="coo")
        return cls(adjacency.shape[0], upper.row, upper.col, upper.data.astype(np.float64))

    def reweighted(self, weights: FloatArray) -> "Graph":
        return replace(self, weights=weights)

    def restricted(self, edges: BoolArray) -> tuple["Graph", BoolArray]:
        """The graph of these edges and their ends, renumbered, and which nodes those are."""
        tails, heads = self.tails[edges], self.heads[edges]
        kept = np.zeros(self.size, dtype=bool)
        kept[tails] = kept[heads] = True
        numbers = np.cumsum(kept, dtype=tails.dtype) - 1
        tiles = None if self.tiles is None else self.tiles[kept]
        return Graph(int(kept.sum()), numbers[tails], numbers[heads], self.weights[edges], tiles), kept

    def adjacency(self) -> "sparse.csr_array":
        from scipy import sparse

        one_way = sparse.csr_array((self.weights, (self.tails, self.heads)), shape=(self.size, self.size))
        return one_way + one_way.T

    def degrees(self) -> FloatArray:
        ends = (self.tails, self.heads)
        return np.add(*(np.bincount(end, self.weights, self.size) for end in ends), dtype=np.float64)

    def gradient(self) -> "sparse.csr_array":
        """The incidence matrix A: head minus tail on each edge. Divergence is minus its transpose."""
        from scipy import sparse

        edges = len(self.tails)
        columns = np.column_stack([self.tails, self.heads]).ravel()
        rows = np.arange(0, 2 * edges + 1, 2)
        return sparse.csr_array((np.tile([-1.0, 1.0], edges), columns, rows), shape=(edges, self.size))

    def laplacian(self) -> "sparse.csr_array":
        """L = A'CA, where C holds the weights."""
        from scipy import sparse

        return sparse.diags_array(self.degrees(), format="csr") - self.adjacency()

    def stranded(self, known: BoolArray) -> BoolArray:
        """The nodes that no path of positive weights joins to a known one."""
        from scipy.sparse.csgraph import connected_components

        count, components = connected_components(self.adjacency() > 0, directed=False)
        anchored = np.zeros(count, dtype=bool)
        anchored[components[known]] = True
        return ~anchored[components]
