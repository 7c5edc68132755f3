"""Each point's nearest neighbours: exact in few dimensions or among few points, else approximate."""

from dataclasses import dataclass

import numpy as np

from graphfill._util.arrays import Array, FloatArray, IntArray
from graphfill._util.threads import one_blas_thread, parallel_map, spans
from graphfill.graphs.graph import Graph
from graphfill.graphs.network import Network

_TREE_DIMENSIONS = 8
_QUERIES_AT_ONCE = 4096
# Far links must not vanish, or a tight cluster would be cut off.
_GREATEST_EXPONENT = 9.0


@dataclass(frozen=True)
class Neighbors:
    """Row i lists the points nearest to point i, nearest first, without i itself."""

    indices: IntArray
    distances: FloatArray

    def network(self, rank: int, sharpness: float = 1.0) -> Network:
        """w(x, y) = exp(-sharpness |x - y|^2 / s(x)^2), where s(x) is the distance to neighbour `rank`."""
        size, count = self.indices.shape
        # Among copies of one point, as in a flat region, distances would be zero.
        lengths = np.maximum(self.distances, 1e-12 * self.distances.max() or 1.0)
        weights = -sharpness * np.square(lengths / lengths[:, min(rank, count) - 1, None])
        np.exp(weights.clip(min=-_GREATEST_EXPONENT, out=weights), out=weights)
        tails = np.repeat(np.arange(size, dtype=np.int32), count)
        return Network(Graph(size, tails, self.indices.ravel(), weights.ravel()), lengths.ravel(), True)


def nearest_neighbors(points: Array, count: int, candidates: int = 6000) -> Neighbors:
    """At most `count` neighbours of each row. In many dimensions, about `candidates` points are tried."""
    count = min(count, len(points) - 1)
    if points.shape[1] <= _TREE_DIMENSIONS:
        return _by_tree(points.astype(np.float64), count)
    from graphfill.graphs.cell_search import search_cells

    scaled, scale = centred(points)
    # The pool supplies the threads, so that no sum's order depends on how many there are.
    with one_blas_thread():
        indices, distances = search_cells(scaled, count, candidates)
    distances *= scale
    return Neighbors(indices, distances)


def centred(points: Array) -> tuple[FloatArray, float]:
    """The points about their mean, in single precision, divided by a scale that is returned too."""
    mean = points.mean(axis=0, dtype=np.float64)
    scale = float(max((points.max(axis=0) - mean).max(), (mean - points.min(axis=0)).max())) or 1.0
    result = np.empty(points.shape, dtype=np.float32)
    for start, stop in spans(len(points), 256):
        result[start:stop] = (points[start:stop] - mean) / scale
    return result, scale


def _by_tree(points: FloatArray, count: int) -> Neighbors:
    from scipy.spatial import KDTree

    tree = KDTree(points)
    found = parallel_map(
        lambda span: tree.query(points[slice(*span)], count + 1), spans(len(points), _QUERIES_AT_ONCE)
    )
    distances, indices = (np.concatenate(parts) for parts in zip(*found, strict=True))
    # A point need not come first among its copies, or at all.
    own = indices == np.arange(len(points))[:, None]
    own[~own.any(axis=1), -1] = True
    return Neighbors(indices[~own].reshape(-1, count).astype(np.int32), distances[~own].reshape(-1, count))
