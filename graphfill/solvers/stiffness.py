"""Keep a Dirichlet problem solvable in float64, however far apart its weights are.

A region tied together by strong edges, and to the known nodes only by far weaker ones, makes the
matrix singular: the weak weights vanish when they are added to the diagonal. Raising them to a floor
would change which of them wins, and so the picture. Lowering the strong ones changes nothing that
can be seen, because such a region is constant either way.
"""

import numpy as np
from scipy import sparse

from graphfill._util.arrays import BoolArray, FloatArray
from graphfill.graphs.graph import Graph

# The cap costs about 1 / ratio of the range, and rounding about ratio * 1e-16.
_GREATEST_RATIO = 1e9


def without_needless_stiffness(graph: Graph, known: BoolArray) -> Graph:
    """Cap each edge at a large multiple of the weakest link on its best path to a known node."""
    positive = graph.weights[graph.weights > 0]
    if not len(positive) or positive.max() <= _GREATEST_RATIO * positive.min():
        return graph
    escape = _bottlenecks(graph, known)
    cap = _GREATEST_RATIO * np.minimum(escape[graph.tails], escape[graph.heads])
    return graph.reweighted(np.minimum(graph.weights, cap))


def _bottlenecks(graph: Graph, known: BoolArray) -> FloatArray:
    """For each node, the weakest weight on its widest path to a known node."""
    from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

    # All known nodes merge into node 0. Widest paths then run along the maximum spanning tree.
    merged = np.where(known, 0, np.cumsum(~known)).astype(np.int32)
    size = int(merged.max()) + 1
    ends = merged[graph.tails], merged[graph.heads]
    links = sparse.csr_array((graph.weights, (np.minimum(*ends), np.maximum(*ends))), shape=(size, size))
    links.eliminate_zeros()
    tree = minimum_spanning_tree(-links).tocoo()
    _, parents = breadth_first_order(tree, 0, directed=False)
    weakest = np.full(size, np.inf)
    weakest[np.where(parents[tree.row] == tree.col, tree.row, tree.col)] = -tree.data
    parents = np.maximum(parents, 0)
    while parents.any():
        weakest = np.minimum(weakest, weakest[parents])
        parents = parents[parents]
    return weakest[merged]
