"""The thin plate under tension, on any graph, with a geometric multigrid for the sphere.

Towards a pole the edges along a ring grow far stronger than those between rings, which stalls a smoother that
takes one pixel at a time. So whole rings are solved at once. Grids are halved by bilinear interpolation
between cell centres, which refines quadratic splines, and so adds no kinks to the bending energy.
"""

from contextlib import suppress
from functools import partial

import numpy as np
from scipy import sparse

from graphfill._util.arrays import BoolArray, FloatArray, IntArray
from graphfill._util.progress import Progress, no_progress
from graphfill.errors import ConvergenceError
from graphfill.graphs.graph import Graph
from graphfill.solvers import Preconditioner, Solution, factorise
from graphfill.solvers.dirichlet import constrained_minimum
from graphfill.solvers.linear import SMALL_SYSTEM

# The iterations grow with a hole's width, so a factorisation stays the quicker for longer than usual.
_FEW_UNKNOWNS = 100_000
_COARSEST = 1000
# The stencil reaches two rings away, so every third can be solved together.
_COLOURS = 3


def least_bending(
    graph: Graph,
    areas: FloatArray,
    tension: float,
    values: FloatArray,
    known: BoolArray,
    solver: str,
    tolerance: float,
    progress: Progress = no_progress,
    globe: tuple[IntArray, tuple[int, ...]] | None = None,
) -> Solution:
    """Minimise x'(L M^-1 L + tension L)x over the unknown nodes, where M holds the nodes' areas.

    If the graph lies on the sphere, `globe` has its nodes' flat indices, and the shape of the map.
    """
    unknown = np.flatnonzero(~known)

    def energy() -> sparse.csr_array:
        laplacian = graph.laplacian()
        inner = sparse.diags_array(1 / areas) @ laplacian + tension * sparse.eye_array(graph.size)
        return laplacian @ inner

    if solver == "auto" and globe is not None and len(unknown) > SMALL_SYSTEM:
        rings = partial(_ring_cycle, pixels=globe[0][unknown], shape=globe[1])
        # Coarse grids reach across thin walls of ignored pixels. The other solvers follow the graph.
        with suppress(ConvergenceError):
            return constrained_minimum(energy(), values, known, "multigrid", tolerance, None, rings, progress)
    if solver in ("auto", "cholesky"):
        solver = "direct" if len(unknown) <= _FEW_UNKNOWNS else "amg"

    def prepare(matrix: sparse.csr_array) -> Preconditioner:
        return _two_membranes(graph.laplacian()[unknown][:, unknown], areas[unknown], tension)

    return constrained_minimum(energy(), values, known, solver, tolerance, None, prepare, progress)


def _two_membranes(laplacian: sparse.csr_array, areas: FloatArray, tension: float) -> Preconditioner:
    """Invert a Laplacian twice, because AMG fails on its square."""
    from graphfill.solvers.amg import algebraic_multigrid

    cycle = algebraic_multigrid(laplacian)
    if tension:
        # With this shift, (e + shift)^2 equals e (e + tension) at the least eigenvalue e of L / M.
        least = 1 / cycle(areas[:, None]).max()
        shift = np.sqrt(least * (least + tension)) - least
        cycle = algebraic_multigrid(laplacian + sparse.diags_array(shift * areas, format="csr"))
    return lambda residual: cycle(areas[:, None] * cycle(residual))


def _ring_cycle(matrix: sparse.csr_array, pixels: IntArray, shape: tuple[int, ...]) -> Preconditioner:
    """One V-cycle for a matrix whose rows are these pixels of an equirectangular map."""
    from graphfill.solvers.v_cycle import Matrix, two_grids

    if len(pixels) <= _COARSEST or shape[0] < 4:
        return factorise(matrix)
    up, coarse_pixels, coarse_shape = _interpolation(pixels, shape)
    down = up.T.tocsr()
    coarse = _ring_cycle(down @ (matrix @ up), coarse_pixels, coarse_shape)
    colours, groups = pixels // shape[1] % _COLOURS, []
    for colour in np.unique(colours):
        members = np.flatnonzero(colours == colour)
        rows = matrix[members]
        groups.append((members, Matrix(rows), factorise(rows[:, members], banded=True)))

    def smooth(x: FloatArray, rhs: FloatArray, backward: bool) -> None:
        for members, rows, solve in reversed(groups) if backward else groups:
            x[members] += solve(rows.residual(rhs.take(members, axis=0), x))

    return two_grids(Matrix(matrix), smooth, Matrix(down), coarse, Matrix(up))


def _interpolation(
    pixels: IntArray, shape: tuple[int, ...]
) -> tuple[sparse.csr_array, IntArray, tuple[int, int]]:
    """The matrix that interpolates `pixels` from a coarser map, its columns' cells, and the map's shape."""
    # Where the edges between rings are the stronger even at the equator, the rings keep their length.
    height, width = (shape[0] + 1) // 2, (shape[1] + 1) // 2 if shape[1] > 1.2 * shape[0] else shape[1]
    row, column = np.divmod(pixels, shape[1])
    north, south_share = np.divmod(row / 2 - 0.25, 1)
    west, east_share = np.divmod((column + 0.5) * width / shape[1] - 0.5, 1)
    rings = north.astype(int)[:, None] + [0, 0, 1, 1]
    # Beyond a pole lies the same ring, half a turn away.
    places = west.astype(int)[:, None] + [0, 1, 0, 1] + ((rings < 0) | (rings >= height)) * (width // 2)
    cells = rings.clip(0, height - 1) * width + places % width
    shares = np.column_stack(
        [a * b for a in (1 - south_share, south_share) for b in (1 - east_share, east_share)]
    )
    # A cell stays only if it is the nearest to some pixel, which keeps the coarse matrix invertible.
    kept = np.unique(np.take_along_axis(cells, shares.argmax(axis=1)[:, None], axis=1))
    starts = np.arange(0, cells.size + 1, 4)
    matrix = sparse.csr_array((shares.ravel(), cells.ravel(), starts), shape=(len(pixels), height * width))
    matrix = matrix[:, kept]
    matrix.eliminate_zeros()
    return matrix, kept, (height, width)
