"""The parts of a V-cycle on sparse matrices, compiled for several channels at once.

PyAMG's own cycle takes one channel at a time, and so reads every matrix once for each.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from graphfill._jit import Constant
from graphfill._util.arrays import FloatArray
from graphfill.solvers import Preconditioner, kernels
from graphfill.solvers.cg import on_rows


class Matrix:
    """A sparse matrix whose products with up to three columns run on all threads."""

    def __init__(self, matrix: Any) -> None:
        matrix = narrowed(matrix)
        self.rows = matrix.shape[0]
        self.arrays = matrix.indptr.view(np.uint32), matrix.indices.view(np.uint32), matrix.data

    def __matmul__(self, x: FloatArray) -> FloatArray:
        out = np.empty((self.rows, x.shape[1]))
        on_rows(kernels.multiply, out.shape, out, out, 0.0, 1.0, *self.arrays, x)
        return out

    def residual(self, rhs: FloatArray, x: FloatArray) -> FloatArray:
        out = np.empty(rhs.shape)
        on_rows(kernels.multiply, out.shape, out, rhs, 1.0, -1.0, *self.arrays, x)
        return out

    def add_product(self, out: FloatArray, x: FloatArray) -> None:
        on_rows(kernels.multiply, out.shape, out, out, 1.0, 1.0, *self.arrays, x)


def narrowed(matrix: Any) -> sparse.csr_array:
    """In compressed rows, with the 32-bit indices that PyAMG and the kernels take."""
    matrix = sparse.csr_array(matrix, dtype=np.float64)
    indices, starts = (array.astype(np.int32, copy=False) for array in (matrix.indices, matrix.indptr))
    return sparse.csr_array((matrix.data, indices, starts), shape=matrix.shape)


# Takes x, the right-hand side, and whether to sweep backward.
Smoother = Callable[[FloatArray, FloatArray, bool], None]


def two_grids(
    matrix: Matrix, smooth: Smoother, down: Matrix, coarse: Preconditioner, up: Matrix
) -> Preconditioner:
    """Smooth, correct from the coarser grid, and smooth back, which keeps the cycle symmetric for CG."""

    def cycle(rhs: FloatArray) -> FloatArray:
        x = np.zeros(rhs.shape)
        smooth(x, rhs, False)
        up.add_product(x, coarse(down @ matrix.residual(rhs, x)))
        smooth(x, rhs, True)
        return x

    return cycle


def gauss_seidel(matrix: sparse.csr_array) -> Smoother:
    arrays, diagonal = Matrix(matrix).arrays, matrix.diagonal()
    inverse = np.divide(1, diagonal, out=np.zeros(len(diagonal)), where=diagonal != 0)

    def smooth(x: FloatArray, rhs: FloatArray, backward: bool) -> None:
        kernels.gauss_seidel(0, len(x), backward, x, rhs, *arrays, inverse, Constant(x.shape[1]))

    return smooth
