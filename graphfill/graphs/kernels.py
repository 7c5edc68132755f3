"""The inner loop of `box_tree`, apart from it so that a run with saved code need not import numba."""

import numpy as np

from graphfill._jit import WIDTH
from graphfill._jit.simd import below, get, larger, load, lowest_bit, spread, store, zeros
from graphfill._util.arrays import FloatArray, IntArray

# A box is passed over unless it could hold a point this many times nearer, in squares, than the worst found.
_WORTH_ENTERING = 2.25


def search(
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

    `keys` are the same bits as integers, which rank alike, and whose last four can name the box.
    """
    axes, worst, leaves = len(periods), squares.shape[1] - 1, len(starts) - 1
    for query in range(max(first, 0), last):
        level, run, entering = 0, 0, True
        while level >= 0:
            here = level * WIDTH
            if entering:
                total = nothing = zeros(gaps)
                for axis in range(axes):
                    centres = ((starts[level] + run) * axes + axis) * 2 * WIDTH
                    apart = queries[query, axis] - load(boxes, centres)
                    apart = larger(apart, nothing - apart)
                    apart = nothing - larger(nothing - apart, apart - spread(periods[axis]))
                    gap = larger(apart - load(boxes, centres + WIDTH), nothing)
                    total = total + gap * gap
                store(gaps, here, total if level == leaves else _WORTH_ENTERING * total)
            hopeful, least = below(load(gaps, here), spread(squares[query, worst])), 2**31 - 1
            while hopeful:
                box, hopeful = lowest_bit(hopeful), hopeful & hopeful - 1
                square, rank = get(gaps, here + box), worst
                if level < leaves:
                    least = min(least, get(keys, here + box) & -WIDTH | box)
                elif square < squares[query, worst]:
                    while rank > 0 and squares[query, rank - 1] > square:
                        squares[query, rank], found[query, rank] = (
                            squares[query, rank - 1],
                            found[query, rank - 1],
                        )
                        rank -= 1
                    squares[query, rank], found[query, rank] = square, run * WIDTH + box
            entering = least < 2**31 - 1
            if entering:
                gaps[here + least % WIDTH] = np.inf
                level, run = level + 1, run * WIDTH + least % WIDTH
            else:
                level, run = level - 1, run // WIDTH
