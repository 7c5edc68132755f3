"""Each point's nearest neighbours: exact in few dimensions or among few points, else approximate.

The approximate search sorts the points into k-means cells, and compares each point with the cells
whose centres are nearest to it. That leaves nearly all the work to dense matrix products.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

from graphfill._util.arrays import Array, FloatArray, IntArray
from graphfill._util.threads import parallel_map, spans
from graphfill.graphs.graph import Graph
from graphfill.graphs.network import Network

_TREE_DIMENSIONS = 8
_CELL_SIZE = 200
_SAMPLES_PER_CELL = 30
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
    # The pool supplies the threads, so that no sum's order depends on how many there are.
    with threadpool_limits(1, "blas"):
        return _by_cells(points, count, max(candidates, 8 * count, _CELL_SIZE))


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


def _by_cells(points: Array, count: int, candidates: int) -> Neighbors:
    from graphfill.graphs.shortlists import empty_shortlists, listed, measure, offer

    scaled, scale = centred(points)
    cell_size = max(_CELL_SIZE, 4 * count, math.isqrt(len(points)) // 2)
    centres, cells = _cells(scaled, len(points) // cell_size if len(points) > candidates else 1, count)
    probes = min(len(centres), math.ceil(candidates * len(centres) / len(points)))
    order = np.argsort(cells, kind="stable").astype(np.int32)
    scaled, bounds = scaled[order], np.searchsorted(cells[order], np.arange(len(centres) + 1))
    halves = _half_squares(scaled)
    shortlists = empty_shortlists(len(points), count)
    indices, distances = np.empty((len(points), count), np.int32), np.empty((len(points), count))

    def search(span: tuple[int, int]) -> None:
        block = slice(*span)
        for cell, queries in _visits(scaled[block], centres, probes):
            rows = queries + block.start
            for start, stop in spans(bounds[cell + 1] - bounds[cell], 4 * cell_size):
                members = scaled[bounds[cell] + start : bounds[cell] + stop]
                offer(scaled[rows] @ members.T, halves, rows, bounds[cell] + start, shortlists)
        found = listed(shortlists[block])
        # Differences keep the digits that products lose between close points.
        indices[order[block]], distances[order[block]] = order[found], measure(scaled[block], scaled, found)

    parallel_map(search, spans(len(points), _QUERIES_AT_ONCE))
    distances *= scale
    return Neighbors(indices, distances)


def _cells(points: FloatArray, count: int, neighbors: int) -> tuple[FloatArray, IntArray]:
    """At most `count` centres, and each point's cell. Any one cell can supply a point's neighbours."""
    sample = points[np.random.default_rng(0).permutation(len(points))[: _SAMPLES_PER_CELL * count]]
    centres = sample[:count]
    for _ in range(3):
        cells = _nearest_centres(sample, centres)
        members = sparse.csr_array((np.ones(len(sample), np.float32), (cells, np.arange(len(sample)))))
        sizes = members.sum(axis=1)
        centres = (members @ sample)[sizes > 0] / sizes[sizes > 0, None]
    cells = _nearest_centres(points, centres)
    sizes = np.bincount(cells, minlength=len(centres))
    kept = sizes > neighbors
    centres, homeless, cells = centres[kept], ~kept[cells], (np.cumsum(kept) - 1)[cells]
    if homeless.any():
        cells[homeless] = _nearest_centres(points[homeless], centres)
    return centres, cells


def _nearest_centres(points: FloatArray, centres: FloatArray) -> IntArray:
    def assign(span: tuple[int, int]) -> IntArray:
        return _remoteness(points[slice(*span)], centres).argmin(axis=1)

    return np.concatenate(parallel_map(assign, spans(len(points), _QUERIES_AT_ONCE)))


def _half_squares(points: FloatArray) -> FloatArray:
    return 0.5 * np.einsum("ij,ij->i", points, points)


def _remoteness(points: FloatArray, centres: FloatArray) -> FloatArray:
    """Half the squared distances, less a constant in each row."""
    products = points @ centres.T
    return np.subtract(_half_squares(centres), products, out=products)


def _visits(queries: FloatArray, centres: FloatArray, probes: int) -> list[tuple[int, IntArray]]:
    """Pairs of a cell and the queries that search it."""
    remoteness = _remoteness(queries, centres)
    chosen = remoteness <= np.partition(remoteness, probes - 1, axis=1)[:, probes - 1, None]
    own = remoteness.argmin(axis=1)[:, None] == np.arange(len(centres))
    # With each query's own cell first, few later candidates displace any.
    return [
        (cell, np.flatnonzero(askers[:, cell]))
        for askers in (own, chosen & ~own)
        for cell in np.flatnonzero(askers.any(axis=0)).tolist()
    ]
