"""The infinity-Laplacian: at each unknown node, the steepest slope up equals the steepest slope down.

Of all extensions, this one has the least greatest slope, then the least second greatest, and so on.
"""

import numpy as np

from graphfill._util.arrays import BoolArray, FloatArray
from graphfill._util.threads import parallel_map
from graphfill.graphs.network import Network


def extend(network: Network, values: FloatArray, known: BoolArray, label_weight: float | None) -> FloatArray:
    from graphfill.solvers.steepest_paths import lipschitz_extension

    graph = network.graph
    pairs = np.concatenate([[graph.tails, graph.heads], [graph.heads, graph.tails]], axis=1).astype(np.int64)
    arcs, first = np.unique(pairs[0] * graph.size + pairs[1], return_index=True)
    starts = np.searchsorted(arcs, np.arange(graph.size + 1) * graph.size)
    heads, lengths = arcs % graph.size, np.tile(network.lengths, 2)[first].astype(np.float64)

    def extend_column(column: FloatArray) -> FloatArray:
        low, high = column[known].min(), column[known].max()
        scaled = np.where(known, (column - low) / (high - low or 1.0), 0.0)
        lipschitz_extension((starts, heads, lengths), scaled, ~known)
        return np.where(known, column, np.clip(low + (high - low) * scaled, low, high))

    return np.column_stack(parallel_map(extend_column, values.T))
