"""The parts of a V-cycle on sparse matrices, compiled for up to three channels at once, on all threads.

PyAMG's own cycle takes one channel at a time, and so reads every matrix once for each.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from graphfill._jit import Constant, kernel
from graphfill._util.arrays import Array, BoolArray, FloatArray, IntArray
from graphfill._util.threads import parallel_map, spans
from graphfill.solvers import Preconditioner
from graphfill.solvers.cg import on_rows, row_of

# The smoother's blocks have 2 to this power of rows.
_BLOCK_BITS = 14


class Rows(NamedTuple):
    """A matrix in compressed rows. Unsigned indices save the kernels a test."""

    starts: IntArray
    columns: IntArray
    entries: FloatArray


def narrowed(matrix: Any) -> sparse.csr_array:
    """In compressed rows, with the 32-bit indices that PyAMG and the kernels take."""
    matrix = sparse.csr_array(matrix, dtype=np.float64)
    indices, starts = (array.astype(np.int32, copy=False) for array in (matrix.indices, matrix.indptr))
    return sparse.csr_array((matrix.data, indices, starts), shape=matrix.shape)


def rows_of(matrix: Any) -> Rows:
    matrix = narrowed(matrix)
    return Rows(matrix.indptr.view(np.uint32), matrix.indices.view(np.uint32), matrix.data)


class Matrix:
    """A sparse matrix. Its products all come in one array, since fresh memory costs as much as they do."""

    def __init__(self, matrix: Any) -> None:
        self._rows, self._workspace = rows_of(matrix), lru_cache(1)(np.empty)

    def __matmul__(self, x: FloatArray) -> FloatArray:
        out = self._workspace((len(self._rows.starts) - 1, x.shape[1]))
        on_rows(_multiply, out.shape, out, out, 0.0, 1.0, self._rows, x)
        return out

    def residual(self, rhs: FloatArray, x: FloatArray) -> FloatArray:
        out = self._workspace(rhs.shape)
        on_rows(_multiply, out.shape, out, rhs, 1.0, -1.0, self._rows, x)
        return out

    def add_product(self, out: FloatArray, x: FloatArray) -> None:
        on_rows(_multiply, out.shape, out, out, 1.0, 1.0, self._rows, x)


# Takes x, the right-hand side, and whether to sweep backward.
Smoother = Callable[[FloatArray, FloatArray, bool], None]


def two_grids(
    matrix: Matrix, smooth: Smoother, down: Matrix, coarse: Preconditioner, up: Matrix
) -> Preconditioner:
    """Smooth, correct from the coarser grid, and smooth back, which keeps the cycle symmetric for CG.

    Each call returns the same array.
    """
    workspace = lru_cache(1)(np.empty)

    def cycle(rhs: FloatArray) -> FloatArray:
        x = workspace(rhs.shape)
        parallel_map(lambda span: x[slice(*span)].fill(0), spans(len(x), 1 << 18))
        smooth(x, rhs, False)
        up.add_product(x, coarse(down @ matrix.residual(rhs, x)))
        smooth(x, rhs, True)
        return x

    return cycle


def gauss_seidel(matrix: sparse.csr_array, is_coarse: BoolArray) -> Smoother:
    """Sweep blocks of rows, side by side where no entry joins them, so that threads change no result.

    A block's coarse rows go first. The others then leave little residual, as interpolation assumes.
    """
    rows, blocks = rows_of(matrix), spans(matrix.shape[0], 1 << _BLOCK_BITS)
    inverse, joined = np.zeros(matrix.shape[0]), np.zeros((len(blocks), len(blocks)), bool)
    survey, order = _survey.bind(rows, inverse, joined, _BLOCK_BITS), np.empty(len(inverse), np.uint32)

    def prepare(span: tuple[int, int]) -> None:
        survey(*span)
        order[slice(*span)] = span[0] + np.argsort(~is_coarse[slice(*span)], kind="stable")

    parallel_map(prepare, blocks)
    colours = np.full(len(blocks), -1)
    for block, neighbours in enumerate(joined | joined.T):
        colours[block] = min(set(range(block + 1)) - set(colours[neighbours].tolist()))
    stages = [[blocks[at] for at in np.flatnonzero(colours == colour)] for colour in range(colours.max() + 1)]

    def smooth(x: FloatArray, rhs: FloatArray, backward: bool) -> None:
        sweep = _sweep.bind(backward, order, x, rhs, rows, inverse, Constant(x.shape[1]))
        for stage in reversed(stages) if backward else stages:
            parallel_map(lambda span: sweep(*span), stage)

    return smooth


@kernel(inline=True)
def _row_product(matrix: Rows, row: int, x: FloatArray, channels: int) -> tuple[float, float, float]:
    one = two = three = 0.0
    for place in range(matrix.starts[row], matrix.starts[row + 1]):
        entry, values = matrix.entries[place], row_of(x, matrix.columns[place], channels)
        one, two, three = one + entry * values[0], two + entry * values[1], three + entry * values[2]
    return one, two, three


@kernel
def _multiply(
    first: int,
    last: int,
    out: FloatArray,
    base: FloatArray,
    keep: float,
    sign: float,
    matrix: Rows,
    x: FloatArray,
    channels: int,
) -> None:
    """out = keep base + sign A x."""
    for row in range(max(first, 0), last):
        products = _row_product(matrix, row, x, channels)
        for channel in range(channels):
            out[row, channel] = sign * products[channel] + (keep * base[row, channel] if keep else 0.0)


@kernel
def _sweep(
    first: int,
    last: int,
    backward: bool,
    order: IntArray,
    x: FloatArray,
    rhs: FloatArray,
    matrix: Rows,
    inverse_diagonal: FloatArray,
    channels: int,
) -> None:
    """Satisfy each row in turn."""
    for step in range(last - first):
        row = order[last - 1 - step if backward else first + step]
        products = _row_product(matrix, row, x, channels)
        for channel in range(channels):
            x[row, channel] += inverse_diagonal[row] * (rhs[row, channel] - products[channel])


@kernel
def _survey(first: int, last: int, matrix: Rows, inverse: FloatArray, joined: Array, bits: int) -> None:
    """Invert the diagonal, and mark the pairs of blocks that an entry joins."""
    for row in range(max(first, 0), last):
        for place in range(matrix.starts[row], matrix.starts[row + 1]):
            column, entry = matrix.columns[place], matrix.entries[place]
            joined[row >> bits, column >> bits] = True
            if column == row and entry:
                inverse[row] = 1 / entry
