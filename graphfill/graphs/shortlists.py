"""The inner loops of the neighbour search.

Each point keeps a shortlist of keys, worst first. A key is a squared distance's bits followed by an
index, so one integer comparison ranks two candidates, and insertion vectorises with no branch.
"""

import numpy as np

from graphfill._jit.kernel import kernel
from graphfill._util.arrays import FloatArray, IntArray

INDEX_BITS = 32


def empty_shortlists(size: int, count: int) -> IntArray:
    """Each has `count` free places, and then a key that no candidate beats."""
    shortlists = np.full((size, count + 1), np.iinfo(np.int64).max)
    shortlists[:, -1] = -1
    return shortlists


def listed(shortlists: IntArray) -> IntArray:
    """The indices, best first."""
    return (shortlists[:, -2::-1] & (1 << INDEX_BITS) - 1).astype(np.int32)


@kernel
def offer(products: FloatArray, halves: FloatArray, rows: IntArray, first: int, shortlists: IntArray) -> None:
    """Offer the points from `first` on to each of `rows`. `halves` are all points' half squared norms."""
    keys = np.empty(products.shape[1] + 1, dtype=np.int64)
    for query in range(len(rows)):
        row, passed = rows[query], 0
        shortlist, own, others = shortlists[row], halves[row], halves[first:]
        worst = shortlist[0]
        for member in range(products.shape[1]):
            score = np.float32(abs(own + others[member] - products[query, member]))
            key = np.int64(score.view(np.int32)) << INDEX_BITS | (first + member)
            keys[passed] = key
            passed += key < worst
        for key in keys[:passed]:
            if key < shortlist[0] and key & (1 << INDEX_BITS) - 1 != row:
                for place in range(len(shortlist) - 1):
                    shortlist[place] = min(shortlist[place], max(shortlist[place + 1], key))


@kernel
def measure(queries: FloatArray, points: FloatArray, found: IntArray) -> FloatArray:
    """The distance from each query to the points found for it."""
    distances = np.empty(found.shape, dtype=np.float32)
    for row in range(len(found)):
        for place in range(found.shape[1]):
            here, there, total = queries[row], points[found[row, place]], np.float32(0)
            for axis in range(len(here)):
                total += (here[axis] - there[axis]) ** 2
            distances[row, place] = np.sqrt(total)
    return distances
