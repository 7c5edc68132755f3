"""Classical algebraic multigrid, as a preconditioner for weights that span many orders of magnitude.

PyAMG builds each level: it chooses the coarse nodes by Ruge and Stuben's two passes, and the weights that
interpolate from them. Its compiled routines are called directly, because its own set-up spends far longer
on copying and converting matrices than in them. They take one thread, and all else here takes every thread.
"""

import threading

import numpy as np
from pyamg import amg_core
from scipy import sparse

from graphfill._jit import kernel
from graphfill._jit.simd import put
from graphfill._util.arrays import BoolArray, FloatArray, IntArray
from graphfill._util.threads import parallel_map, spans
from graphfill.solvers import Preconditioner, factorise
from graphfill.solvers.v_cycle import Matrix, Rows, gauss_seidel, narrowed, rows_of, two_grids

_COARSEST = 500
# A tie is strong if it has this share of the strongest in its row.
_STRONG_SHARE = 0.42
# A row's sum, which is its tie to known nodes, competes at this share. Smoothing alone settles the rows
# in which it wins, so that narrow holes get few levels.
_GROUND_SHARE = 0.35
_ROWS_PER_TASK = 1 << 13


def algebraic_multigrid(matrix: sparse.csr_array) -> Preconditioner:
    """One V-cycle for a symmetric matrix whose ties are mostly negative, as a Laplacian's are."""
    matrix = narrowed(matrix)
    if matrix.shape[0] <= _COARSEST:
        return factorise(matrix)
    up, is_coarse = _interpolation(matrix)
    down = up.T.tocsr()
    coarse = algebraic_multigrid(_coarse_matrix(*map(rows_of, (down, matrix, up))))
    return two_grids(Matrix(matrix), gauss_seidel(matrix, is_coarse), Matrix(down), coarse, Matrix(up))


def _interpolation(matrix: sparse.csr_array) -> tuple[sparse.csr_array, BoolArray]:
    """The matrix that interpolates from the coarse nodes, and which those are. They are never all."""
    size, (strong, reverse) = matrix.shape[0], _strong_ties(rows_of(matrix))
    splitting, influence = np.zeros((2, size), np.int32)
    amg_core.rs_cf_splitting(size, *strong[:2], *reverse[:2], influence, splitting)
    # Without the second pass, interpolation misses weakly tied regions and CG stalls.
    amg_core.rs_cf_splitting_pass2(size, *strong[:2], splitting)
    starts = np.empty_like(matrix.indptr)
    amg_core.rs_direct_interpolation_pass1(size, *strong[:2], splitting, starts)
    columns, shares = np.empty(starts[-1], np.int32), np.empty(starts[-1])
    amg_core.rs_direct_interpolation_pass2(
        size, matrix.indptr, matrix.indices, matrix.data, *strong, splitting, starts, columns, shares
    )
    return sparse.csr_array(
        (shares, columns, starts), shape=(size, np.count_nonzero(splitting))
    ), splitting > 0


def _strong_ties(matrix: Rows) -> list[Rows]:
    """The entries that are strong for their row, and the places of those that are strong for their column."""
    size, room = len(matrix.starts) - 1, len(matrix.columns)
    bounds = np.empty(size)
    find_bounds = _find_bounds.bind(matrix, _STRONG_SHARE, _GROUND_SHARE, bounds)
    parallel_map(lambda span: find_bounds(*span), spans(size, 8 * _ROWS_PER_TASK))

    def select(by_column: bool) -> Rows:
        strong = Rows(np.zeros(size + 1, np.int32), np.empty(room, np.int32), np.empty(room))
        _select(0, size, matrix, bounds, by_column, strong)
        return strong

    return parallel_map(select, (False, True))


def _coarse_matrix(down: Rows, matrix: Rows, up: Rows) -> sparse.csr_array:
    """The product of the three, a few rows at a time, so that the first product stays in the cache."""
    size, scratch = len(down.starts) - 1, threading.local()
    lengths = [np.diff(right.starts) for right in (matrix, up)]

    def multiply(span: tuple[int, int]) -> tuple[IntArray, IntArray, FloatArray]:
        left = down._replace(starts=down.starts[span[0] : span[1] + 1])
        if not hasattr(scratch, "sums"):
            scratch.sums = np.zeros(len(up.starts))
        for right, length in zip((matrix, up), lengths, strict=True):
            room = int(length.take(left.columns[left.starts[0] : left.starts[-1]]).sum()) + 1
            product = Rows(np.zeros_like(left.starts), np.empty(room, np.uint32), np.empty(room))
            _multiply(0, span[1] - span[0], left, right, scratch.sums, product)
            left = product
        count = left.starts[-1]
        return np.diff(left.starts), left.columns[:count].copy(), left.entries[:count].copy()

    if not size:
        return sparse.csr_array((0, 0))
    parts = parallel_map(multiply, spans(size, _ROWS_PER_TASK))
    counts, columns, entries = parallel_map(np.concatenate, zip(*parts, strict=True))
    starts = np.cumsum(np.pad(counts, (1, 0)), dtype=np.int32)
    return sparse.csr_array((entries, columns.view(np.int32), starts), shape=(size, size))


@kernel
def _find_bounds(
    first: int, last: int, matrix: Rows, strong_share: float, ground_share: float, bounds: FloatArray
) -> None:
    """The negative value below which each row's entries are strong."""
    for row in range(max(first, 0), last):
        least = total = 0.0
        for place in range(matrix.starts[row], matrix.starts[row + 1]):
            least, total = min(least, matrix.entries[place]), total + matrix.entries[place]
        bounds[row] = strong_share * min(least, -ground_share * total)


@kernel
def _select(first: int, last: int, matrix: Rows, bounds: FloatArray, by_column: bool, strong: Rows) -> None:
    count = 0
    for row in range(max(first, 0), last):
        for place in range(matrix.starts[row], matrix.starts[row + 1]):
            column, entry = matrix.columns[place], matrix.entries[place]
            strong.columns[count], strong.entries[0 if by_column else count] = column, entry
            count += entry < (bounds[column] if by_column else bounds[row])
        strong.starts[row + 1] = count


@kernel
def _multiply(first: int, last: int, left: Rows, right: Rows, sums: FloatArray, product: Rows) -> None:
    """`sums` has an entry for each column, which is 0 between rows.

    A column whose sum passes through 0 is listed again, with an entry of 0.
    """
    count = 0
    for row in range(max(first, 0), last):
        begin = count
        for outer in range(left.starts[row], left.starts[row + 1]):
            middle, factor = left.columns[outer], left.entries[outer]
            for inner in range(right.starts[middle], right.starts[middle + 1]):
                column, term = right.columns[inner], factor * right.entries[inner]
                before = sums[column]
                put(product.columns, count, column)
                sums[column] = before + term
                # A branch here would be unpredictable.
                count += before == 0
        for place in range(max(begin, 0), count):
            column = product.columns[place]
            product.entries[place], sums[column] = sums[column], 0.0
        product.starts[row + 1] = count
