"""Nearly the nearest of some pixels, in place and colour together, by a tree of bounding boxes.

The pixels are put in Morton's order, and each run of 16 gets a box, as does each run of 16 boxes. A search
measures 16 boxes at once, and enters the nearest first. SciPy's k-d tree would serve, but importing it
takes a fifth as long as a large guided fill.
"""

import numpy as np

from graphfill._jit import WIDTH, kernel
from graphfill._jit.simd import below, get, larger, load, lowest_bit, spread, store, zeros
from graphfill._util.arrays import FloatArray, IntArray

# A box is skipped unless its squared distance is this many times less than that of the worst point found.
_PRUNING_FACTOR = 2.25


class BoxTree:
    """`points` has a row for each axis, and `places` their whole coordinates in the picture.

    An axis wraps if its entry in `periods` is finite.
    """

    def __init__(self, points: FloatArray, places: IntArray, periods: FloatArray) -> None:
        self._order, self._periods = np.argsort(_morton_codes(places)), periods.astype(np.float32)
        low = high = np.asarray(points, np.float32).take(self._order, axis=1)
        levels: list[FloatArray] = []
        while not levels or low.shape[1] > 1:
            # A box is its centre and its half sides. The boxes that pad a run are infinitely far away.
            padding = (0, 0), (0, -low.shape[1] % WIDTH)
            centres = np.pad((low + high) / 2, padding)
            boxes = centres, np.pad((high - low) / 2, padding, constant_values=-np.inf)
            levels.insert(0, np.reshape(boxes, (2, len(points), -1, WIDTH)).transpose(2, 1, 0, 3))
            runs = np.arange(0, low.shape[1], WIDTH)
            low, high = np.minimum.reduceat(low, runs, axis=1), np.maximum.reduceat(high, runs, axis=1)
        self._boxes = np.ascontiguousarray(np.concatenate(levels))
        self._starts = np.cumsum([0, *map(len, levels[:-1])])

    def query(self, points: FloatArray, count: int) -> tuple[FloatArray, IntArray]:
        """For each column of `points`, the squared distances to its `count` nearest, and their numbers."""
        queries = np.ascontiguousarray(points.T, np.float32)
        squares = np.full((len(queries), count), np.inf, np.float32)
        found = np.zeros(squares.shape, np.int64)
        gaps = np.empty(len(self._starts) * WIDTH, np.float32)
        tree = self._boxes.ravel(), self._starts, self._periods
        _search(0, len(queries), queries, *tree, gaps.view(np.int32), gaps, squares, found)
        return squares, self._order[found]


def _morton_codes(places: IntArray) -> IntArray:
    """Interleave the bits of each column's coordinates."""
    axes, coordinates = len(places), np.arange(int(places.max()) + 1)
    spaced = np.zeros_like(coordinates)
    for bit in range(min(len(coordinates).bit_length(), 63 // axes)):
        spaced |= (coordinates >> bit & 1) << bit * axes
    return np.sum([(spaced << axis).take(place) for axis, place in enumerate(places)], axis=0)


@kernel
def _search(
    first: int,
    last: int,
    queries: FloatArray,
    boxes: FloatArray,
    starts: IntArray,
    periods: FloatArray,
    keys: IntArray,
    gaps: FloatArray,
    squares: FloatArray,
    found: IntArray,
) -> None:
    """`gaps` holds, for each level on the way down, the squared distances to the boxes not yet entered.

    `keys` are the same bits as integers, which sort in the same order. The last four get the box's number.
    """
    axes, worst, leaves = len(periods), squares.shape[1] - 1, len(starts) - 1
    for query in range(max(first, 0), last):
        level, run, entering = 0, 0, True
        while level >= 0:
            here = level * WIDTH
            if entering:
                total = zero = zeros(gaps)
                for axis in range(axes):
                    centres = ((starts[level] + run) * axes + axis) * 2 * WIDTH
                    apart = queries[query, axis] - load(boxes, centres)
                    apart = larger(apart, zero - apart)
                    apart = zero - larger(zero - apart, apart - spread(periods[axis]))
                    gap = larger(apart - load(boxes, centres + WIDTH), zero)
                    total = total + gap * gap
                store(gaps, here, total if level == leaves else _PRUNING_FACTOR * total)
            candidates, least = below(load(gaps, here), spread(squares[query, worst])), 2**31 - 1
            while candidates:
                box, candidates = lowest_bit(candidates), candidates & candidates - 1
                square, rank = get(gaps, here + box), worst
                if level < leaves:
                    least = min(least, get(keys, here + box) & -WIDTH | box)
                elif square < squares[query, worst]:
                    while rank > 0 and squares[query, rank - 1] > square:
                        squares[query, rank] = squares[query, rank - 1]
                        found[query, rank] = found[query, rank - 1]
                        rank -= 1
                    squares[query, rank], found[query, rank] = square, run * WIDTH + box
            entering = least < 2**31 - 1
            if entering:
                gaps[here + least % WIDTH] = np.inf
                level, run = level + 1, run * WIDTH + least % WIDTH
            else:
                level, run = level - 1, run // WIDTH
