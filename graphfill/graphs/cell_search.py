"""Approximate nearest neighbours in many dimensions.

The points are sorted into k-means cells, and each is compared with the cells whose centres are nearest to
it. That leaves nearly all the work to dense matrix products.

Each point keeps a shortlist of keys, worst first. A key is a squared distance's bits followed by an
index, so one integer comparison ranks two candidates, and insertion vectorises with no branch.
"""

import math

import numpy as np
from scipy import sparse

from graphfill._jit import kernel
from graphfill._util.arrays import FloatArray, IntArray
from graphfill._util.threads import parallel_map, spans

_INDEX_BITS = 32
_INDEX_MASK = (1 << _INDEX_BITS) - 1
_CELL_SIZE = 200
_SAMPLES_PER_CELL = 30
_QUERIES_AT_ONCE = 4096


def search_cells(scaled: FloatArray, count: int, candidates: int) -> tuple[IntArray, FloatArray]:
    """Each point's `count` nearest among about `candidates` others, and their distances."""
    candidates = max(candidates, 8 * count, _CELL_SIZE)
    cell_size = max(_CELL_SIZE, 4 * count, math.isqrt(len(scaled)) // 2)
    centres, cells = _cells(scaled, len(scaled) // cell_size if len(scaled) > candidates else 1, count)
    probes = min(len(centres), math.ceil(candidates * len(centres) / len(scaled)))
    order = np.argsort(cells, kind="stable").astype(np.int32)
    scaled, bounds = scaled[order], np.searchsorted(cells[order], np.arange(len(centres) + 1))
    halves = _half_squares(scaled)
    # Each has `count` free places, and then a key that no candidate beats.
    shortlists = np.full((len(scaled), count + 1), np.iinfo(np.int64).max)
    shortlists[:, -1] = -1
    indices, distances = np.empty((len(scaled), count), np.int32), np.empty((len(scaled), count))

    def search(span: tuple[int, int]) -> None:
        block, keys = slice(*span), np.empty(4 * cell_size + 1, np.int64)
        for cell, queries in _visits(scaled[block], centres, probes):
            rows = queries + block.start
            for start, stop in spans(bounds[cell + 1] - bounds[cell], 4 * cell_size):
                members = scaled[bounds[cell] + start : bounds[cell] + stop]
                products = scaled[rows] @ members.T
                _insert(0, len(rows), products, halves, rows, bounds[cell] + start, shortlists, keys)
        found = (shortlists[block, -2::-1] & _INDEX_MASK).astype(np.int32)
        lengths = np.empty(found.shape, np.float32)
        # Differences keep the digits that products lose between close points.
        _measure(0, len(found), scaled[block], scaled, found, lengths)
        indices[order[block]], distances[order[block]] = order[found], lengths

    parallel_map(search, spans(len(scaled), _QUERIES_AT_ONCE))
    return indices, distances


def _cells(points: FloatArray, count: int, neighbors: int) -> tuple[FloatArray, IntArray]:
    """At most `count` centres, and each point's cell. Every cell has more than `neighbors` points."""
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
    centres, displaced, cells = centres[kept], ~kept[cells], (np.cumsum(kept) - 1)[cells]
    if displaced.any():
        cells[displaced] = _nearest_centres(points[displaced], centres)
    return centres, cells


def _nearest_centres(points: FloatArray, centres: FloatArray) -> IntArray:
    def assign(span: tuple[int, int]) -> IntArray:
        return _relative_distances(points[slice(*span)], centres).argmin(axis=1)

    return np.concatenate(parallel_map(assign, spans(len(points), _QUERIES_AT_ONCE)))


def _half_squares(points: FloatArray) -> FloatArray:
    return 0.5 * np.einsum("ij,ij->i", points, points)


def _relative_distances(points: FloatArray, centres: FloatArray) -> FloatArray:
    """Half the squared distances, less a constant in each row."""
    products = points @ centres.T
    return np.subtract(_half_squares(centres), products, out=products)


def _visits(queries: FloatArray, centres: FloatArray, probes: int) -> list[tuple[int, IntArray]]:
    """Pairs of a cell and the queries that search it."""
    distances = _relative_distances(queries, centres)
    chosen = distances <= np.partition(distances, probes - 1, axis=1)[:, probes - 1, None]
    own = distances.argmin(axis=1)[:, None] == np.arange(len(centres))
    # With each query's own cell first, few later candidates displace any.
    return [
        (cell, np.flatnonzero(searches[:, cell]))
        for searches in (own, chosen & ~own)
        for cell in np.flatnonzero(searches.any(axis=0)).tolist()
    ]


@kernel(fast_math=True)
def _insert(
    start: int, stop: int, products: FloatArray, halves: FloatArray, rows: IntArray, first: int,
    shortlists: IntArray, keys: IntArray,
) -> None:  # fmt: skip
    """Try the points from `first` on in the shortlists of `rows`. `halves` are all half squared norms."""
    for query in range(start, stop):
        row, passed = rows[query], 0
        shortlist, own, others = shortlists[row], halves[row], halves[first:]
        worst = shortlist[0]
        for member in range(products.shape[1]):
            score = np.float32(abs(own + others[member] - products[query, member]))
            key = np.int64(score.view(np.int32)) << _INDEX_BITS | (first + member)
            keys[passed] = key
            passed += key < worst
        for key in keys[:passed]:
            if key < shortlist[0] and key & _INDEX_MASK != row:
                for place in range(len(shortlist) - 1):
                    shortlist[place] = min(shortlist[place], max(shortlist[place + 1], key))


@kernel(fast_math=True)
def _measure(
    first: int, last: int, queries: FloatArray, points: FloatArray, found: IntArray, distances: FloatArray
) -> None:
    """The distance from each query to the points found for it."""
    for row in range(first, last):
        for place in range(found.shape[1]):
            here, there, total = queries[row], points[found[row, place]], np.float32(0)
            for axis in range(len(here)):
                total += (here[axis] - there[axis]) ** 2
            distances[row, place] = np.sqrt(total)
