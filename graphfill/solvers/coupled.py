"""The Dirichlet problem on all dates at once, with matrices for weights.

X has a row for each cell and a column for each date. Conjugate gradients minimise, over its unknown entries,

    tr(X' (L + stiffness L^2) X P) + tr(Z' Z Q),

where L is the lattice's Laplacian, P and Q weigh the dates against each other, and Z is X less each date's
mean. The preconditioner is a multigrid cycle on each date alone. The dates lie along a vector's lanes, so
they share one hierarchy, which `solvers.multigrid` could not give them: each has its own holes, and a mass.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from graphfill._jit import WIDTH, Kernel, kernel
from graphfill._jit.simd import load, masked, store, zeros
from graphfill._util.arrays import Array, BoolArray, FloatArray, IntArray, aligned
from graphfill._util.progress import Progress, no_progress
from graphfill._util.threads import one_blas_thread, parallel_map, spans, thread_count
from graphfill.imaging.blocks import block_any
from graphfill.solvers import Preconditioner

_MAX_ITERATIONS = 200
_VALUES_PER_TASK = 1 << 17
# Keeps the cycle definite in a lake that has no known cell on some date.
_LEAST_MASS = 1e-5
# A lattice's Laplacian has no larger eigenvalue.
_LARGEST_EIGENVALUE = 8


@dataclass(frozen=True)
class Weights:
    """P, Q and the stiffness of the energy above."""

    of_edges: FloatArray
    of_cells: FloatArray
    stiffness: float = 0.0


class _Grid(NamedTuple):
    """Each cell's neighbours above, left, right and below, and its cell on the next coarser grid.

    A neighbour that is absent is the cell itself, with a weight of 0.
    """

    neighbours: IntArray
    weights: FloatArray
    parents: IntArray


@kernel(inline=True)
def _neighbour(x: FloatArray, grid: _Grid, cell: int, side: int, lane: int) -> Any:
    return grid.weights[cell, side] * load(x, grid.neighbours[cell, side] * x.shape[1] + lane)


@kernel
def _diffuse(
    first: int,
    last: int,
    out: FloatArray,
    base: FloatArray,
    rate: float,
    x: FloatArray,
    free: Array,
    least: int,
    grid: _Grid,
) -> None:
    """out = base + rate L x, in these cells. With `least` 1, it is zero in the known entries."""
    lanes = x.shape[1]
    for cell in range(first, last):
        for lane in range(0, lanes, WIDTH):
            at = cell * lanes + lane
            centre, product = load(x, at), zeros(x)
            for side in range(4):
                step = centre - load(x, grid.neighbours[cell, side] * lanes + lane)
                product = product + grid.weights[cell, side] * step
            store(out, at, masked(load(base, at) + rate * product, free, at, least))


@kernel
def _descend(
    first: int,
    last: int,
    x: FloatArray,
    rhs: FloatArray,
    inverse: FloatArray,
    free: Array,
    coarse_rhs: FloatArray,
    grid: _Grid,
) -> None:
    """In these blocks of dates, sweep forward from zero by Gauss-Seidel, and restrict the residual."""
    cells, lanes = x.shape
    for cell in range(len(coarse_rhs)):
        for lane in range(first * WIDTH, last * WIDTH, WIDTH):
            store(coarse_rhs, cell * lanes + lane, zeros(x))
    for cell in range(cells):
        for lane in range(first * WIDTH, last * WIDTH, WIDTH):
            at = cell * lanes + lane
            earlier = _neighbour(x, grid, cell, 0, lane) + _neighbour(x, grid, cell, 1, lane)
            store(x, at, load(inverse, at) * (load(rhs, at) + earlier))
    for cell in range(cells):
        for lane in range(first * WIDTH, last * WIDTH, WIDTH):
            # The sweep has balanced all but the later neighbours.
            later = _neighbour(x, grid, cell, 2, lane) + _neighbour(x, grid, cell, 3, lane)
            above = grid.parents[cell] * lanes + lane
            store(coarse_rhs, above, load(coarse_rhs, above) + masked(later, free, cell * lanes + lane, 1))


@kernel
def _ascend(
    first: int,
    last: int,
    x: FloatArray,
    rhs: FloatArray,
    inverse: FloatArray,
    free: Array,
    coarse_x: FloatArray,
    grid: _Grid,
) -> None:
    """Add the coarse correction, and sweep backward."""
    cells, lanes = x.shape
    for cell in range(cells):
        for lane in range(first * WIDTH, last * WIDTH, WIDTH):
            at, correction = cell * lanes + lane, load(coarse_x, grid.parents[cell] * lanes + lane)
            store(x, at, load(x, at) + masked(correction, free, at, 1))
    for cell in range(cells - 1, -1, -1):
        for lane in range(first * WIDTH, last * WIDTH, WIDTH):
            at = cell * lanes + lane
            total = load(rhs, at)
            for side in (0, 1, 3, 2):
                total = total + _neighbour(x, grid, cell, side, lane)
            store(x, at, load(inverse, at) * total)


@kernel
def _combine(first: int, last: int, out: FloatArray, keep: float, other: FloatArray, add: float) -> None:
    for at in range(first * out.shape[1], last * out.shape[1], WIDTH):
        store(out, at, keep * load(out, at) + add * load(other, at))


@kernel
def _add_rows(first: int, last: int, sums: FloatArray, rows: FloatArray, parents: IntArray) -> None:
    lanes = rows.shape[1]
    for cell in range(first, last):
        for lane in range(0, lanes, WIDTH):
            at = parents[cell] * lanes + lane
            store(sums, at, load(sums, at) + load(rows, cell * lanes + lane))


def _summed(rows: FloatArray, parents: IntArray, count: int) -> FloatArray:
    sums = np.zeros((count, rows.shape[1]), np.float32)
    _add_rows(0, len(rows), sums, rows, parents)
    return sums


def _grid(cells: BoolArray, down: FloatArray, across: FloatArray) -> _Grid:
    """`down` and `across` weigh the edge from each place to the next, and are 0 where there is none."""
    numbers, coarse = _numbered(cells), _numbered(block_any(cells, 2))
    sides = [(np.roll(down, 1, 0), 1, 0), (np.roll(across, 1, 1), 1, 1), (across, -1, 1), (down, -1, 0)]
    neighbours = [np.where(each > 0, np.roll(numbers, *move), numbers)[cells] for each, *move in sides]
    rows, columns = np.nonzero(cells)
    weights = np.stack([each[cells] for each, _, _ in sides], axis=1, dtype=np.float32)
    return _Grid(np.stack(neighbours, axis=1), weights, coarse[rows // 2, columns // 2])


def _numbered(cells: BoolArray) -> IntArray:
    return np.cumsum(cells, dtype=np.int32).reshape(cells.shape) - 1


def _halved(down: FloatArray) -> FloatArray:
    """The edges that leave the blocks of 2x2 downward. Halving makes up for stepwise corrections."""
    even = np.pad(down, [(0, length % 2) for length in down.shape])
    return (even[1::2, ::2] + even[1::2, 1::2]) / 2


def _grids(cells: BoolArray, spacing: tuple[float, ...]) -> list[_Grid]:
    down, across = np.zeros((2, *cells.shape), np.float32)
    down[:-1] = (cells[:-1] & cells[1:]) * (min(spacing) / spacing[0]) ** 2
    across[:, :-1] = (cells[:, :-1] & cells[:, 1:]) * (min(spacing) / spacing[1]) ** 2
    grids = [_grid(cells, down, across)]
    while cells.size > 1:
        cells, down, across = block_any(cells, 2), _halved(down), _halved(across.T).T
        grids.append(_grid(cells, down, across))
    return grids


class Coupled:
    """The lattice on a flat picture's `cells`. `known` has a row for each of those, and a column a date."""

    def __init__(self, cells: BoolArray, known: BoolArray, spacing: tuple[float, ...]) -> None:
        self._grids, self._dates = _grids(cells, spacing), known.shape[1]
        self._lanes = -(-self._dates // WIDTH) * WIDTH
        self._rows = spans(len(known), max(1, _VALUES_PER_TASK // self._lanes))
        free, fixed, ground = (self._vector(len(known)) for _ in range(3))
        free[:, : self._dates] = ~known
        np.subtract(1, free, out=fixed)
        self._free = [free.astype(np.uint8)]
        # On each coarser grid: how many unknowns a cell stands for, and their edges' weight to known cells.
        self._diffuse(ground, ground, -1, fixed, masks=True)
        self._areas, self._grounds = [], []
        for grid, coarse in zip(self._grids, self._grids[1:], strict=False):
            free, ground = (_summed(each, grid.parents, len(coarse.parents)) for each in (free, ground))
            ground /= 2
            self._areas.append(free)
            self._grounds.append(ground)
            self._free.append((free > 0).view(np.uint8))

    def minimise(
        self, start: FloatArray, weights: Weights, tolerance: float, progress: Progress = no_progress
    ) -> tuple[FloatArray, int]:
        """The minimum that agrees with `start` where it is known, and the count of iterations.

        It stops when the error's energy norm is about `tolerance` of the solution's.
        """
        x, residual, direction, one, other = (self._vector(len(start)) for _ in range(5))
        x[:, : self._dates] = start
        apply, precondition = self._operator(weights), self._preconditioner(weights, one, other)
        with one_blas_thread():
            self._combine(residual, 0, apply(x, one, other, masks=False), -1)
            enough = -(tolerance**2) * self._dot(x, residual) * self._free[0].mean()
            residual *= self._free[0]
            first = earlier = np.inf
            for step in range(_MAX_ITERATIONS):
                correction = precondition(residual)
                if (energy := self._dot(correction, residual)) <= max(enough, 0):
                    break
                first = energy if not step else first
                progress(float(np.clip(np.log(first / energy) / np.log(first / max(enough, 1e-30)), 0, 1)))
                self._combine(direction, energy / earlier, correction, 1)
                product = apply(direction, one, other)
                if not (curvature := self._dot(direction, product)) > 0:
                    break
                self._combine(x, 1, direction, energy / curvature)
                self._combine(residual, 1, product, -energy / curvature)
                earlier = energy
        return x[:, : self._dates], step

    def _operator(self, weights: Weights) -> Callable[..., FloatArray]:
        padding = 0, self._lanes - self._dates
        of_edges, of_cells = (
            np.pad(each, padding).astype(np.float32) for each in (weights.of_edges, weights.of_cells)
        )

        def apply(x: FloatArray, one: FloatArray, other: FloatArray, masks: bool = True) -> FloatArray:
            """The result is in `one`."""

            def mix(rows: slice) -> FloatArray:
                np.matmul(x[rows], of_edges, out=one[rows])
                return np.ones(rows.stop - rows.start, np.float32) @ x[rows]

            means = (np.sum(self._by_rows(mix), axis=0, dtype=np.float64) / len(x)).astype(np.float32)
            self._diffuse(other, one, weights.stiffness, one)
            self._by_rows(lambda rows: np.matmul(x[rows] - means, of_cells, out=one[rows]))
            self._diffuse(one, one, 1, other, masks)
            return one

        return apply

    def _preconditioner(self, weights: Weights, rhs: FloatArray, x: FloatArray) -> Preconditioner:
        """It works in `x`, and returns its result in `rhs`."""
        own, mass = np.ones((2, self._lanes), np.float32)
        own[: self._dates] = weights.of_edges.diagonal()
        mass[: self._dates] = weights.of_cells.diagonal() / own[: self._dates] + _LEAST_MASS
        inverses = []
        for grid, free, area, ground in zip(
            self._grids, self._free, [1, *self._areas], [0, *self._grounds], strict=True
        ):
            degrees = grid.weights.sum(axis=1, keepdims=True)
            inverses.append(
                np.divide(free, degrees + (ground + mass * area), where=free > 0, out=self._vector(len(free)))
            )
        coarse = [[self._vector(len(each)) for _ in range(2)] for each in (*inverses[1:], inverses[-1])]
        # (1 - rate L)^2 undoes the stiffness on the roughest waves, and leaves the smooth ones.
        rate = (1 - (1 + _LARGEST_EIGENVALUE * weights.stiffness) ** -0.5) / _LARGEST_EIGENVALUE
        levels = list(zip([[x, rhs], *coarse], inverses, self._free, coarse, self._grids, strict=False))
        calls = [_descend.bind(*pair, *rest, below[1], grid) for pair, *rest, below, grid in levels]
        calls += [_ascend.bind(*pair, *rest, below[0], grid) for pair, *rest, below, grid in levels[::-1]]
        # The dates are independent here, so the cut cannot change the rounding.
        blocks = self._lanes // WIDTH
        cut = spans(blocks, -(-blocks // thread_count()) if len(self._rows) > 1 else blocks)

        def precondition(residual: FloatArray) -> FloatArray:
            self._diffuse(rhs, residual, -rate, residual, masks=True)
            parallel_map(lambda span: [call(*span) for call in calls], cut)
            self._diffuse(rhs, x, -rate, x, masks=True)
            self._by_rows(lambda rows: np.divide(rhs[rows], own, out=rhs[rows]))
            return rhs

        return precondition

    def _vector(self, cells: int) -> FloatArray:
        return aligned((cells, self._lanes), np.float32, np.zeros)

    def _by_rows(self, work: Callable[[slice], Any]) -> list[Any]:
        return parallel_map(lambda span: work(slice(*span)), self._rows)

    def _run(self, loop: Kernel, *arguments: Any) -> None:
        call = loop.bind(*arguments)
        parallel_map(lambda span: call(*span), self._rows)

    def _diffuse(
        self, out: FloatArray, base: FloatArray, rate: float, x: FloatArray, masks: bool = False
    ) -> None:
        self._run(_diffuse, out, base, float(rate), x, self._free[0], int(masks), self._grids[0])

    def _dot(self, one: FloatArray, other: FloatArray) -> float:
        return sum(self._by_rows(lambda rows: float(np.vdot(one[rows], other[rows]))))

    def _combine(self, out: FloatArray, keep: float, other: FloatArray, add: float) -> None:
        self._run(_combine, out, float(keep), other, float(add))
