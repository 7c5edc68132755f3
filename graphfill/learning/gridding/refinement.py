"""Draw a costly function on a large grid, if it is smooth away from the samples.

It is evaluated on a coarse lattice. That is doubled by cubic interpolation, and evaluated again only near the
samples, until it is the grid. So the cost grows with the samples, and hardly with the pixels.
"""

from collections.abc import Callable

import numpy as np

from graphfill._util.arrays import BoolArray, FloatArray
from graphfill._util.threads import parallel_map, spans
from graphfill.imaging.filters import dilated_by_box
from graphfill.learning.gridding.grid import Grid

_COARSEST = 4096
# The function has kinks at the samples, so nodes within this many steps of one are evaluated.
_NEAR = 3


def drawn(
    function: Callable[[FloatArray], FloatArray],
    grid: Grid,
    samples: FloatArray,
    batch: int,
    most: float = np.inf,
) -> FloatArray:
    """The image of `function`, which takes `batch` positions at a time, also from beyond the grid's edges.

    `samples` are positions too. A lattice on which over `most` nodes are near them is only interpolated.
    """
    if grid.geographic:
        turn = (0, 360 / grid.transform[0])
        samples = np.vstack([samples, samples - turn, samples + turn])

    def at(positions: FloatArray) -> FloatArray:
        parts = parallel_map(lambda span: function(positions[slice(*span)]), spans(len(positions), batch))
        return np.concatenate(parts) if parts else np.empty(0)

    def lattice(first: int, step: int, shape: tuple[int, ...]) -> FloatArray:
        if shape[0] * shape[1] <= _COARSEST:
            return at(first + step * np.indices(shape, np.float64).reshape(2, -1).T).reshape(shape)
        coarse = lattice(first - 2 * step, 2 * step, tuple(side // 2 + 4 for side in shape))
        image = _doubled(_doubled(coarse.T, shape[1]).T, shape[0])
        near = _near((samples - first) / step, shape, grid.spacing)
        if np.count_nonzero(near) <= most:
            image[near] = at(first + step * np.argwhere(near).astype(np.float64))
        return image

    return lattice(0, 1, grid.shape)


def _doubled(coarse: FloatArray, length: int) -> FloatArray:
    """`length` rows at half the step, from the second of `coarse`."""
    fine, between = np.empty((length, coarse.shape[1])), length // 2
    fine[::2] = coarse[1 : 1 + length - between]
    before, low, high, after = (coarse[first : first + between] for first in range(4))
    fine[1::2] = (9 * (low + high) - before - after) / 16
    return fine


def _near(positions: FloatArray, shape: tuple[int, ...], spacing: tuple[float, float]) -> BoolArray:
    """The nodes in a square on the ground about each position."""
    down, across = (round(_NEAR * max(spacing) / side) for side in spacing)
    nodes = np.rint(positions).astype(np.int64) + np.array([down, across])
    marked = np.zeros((shape[0] + 2 * down, shape[1] + 2 * across), bool)
    marked[*nodes[((nodes >= 0) & (nodes < marked.shape)).all(axis=1)].T] = True
    return dilated_by_box(marked, (down, across))[down:-down, across:-across]
