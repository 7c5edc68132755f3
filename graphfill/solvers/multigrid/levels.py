"""The operator on each grid: matrix-free on the pixels, and a stencil for each cell on coarser grids."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import product

import numpy as np
from numpy.typing import DTypeLike

from graphfill._jit import WIDTH
from graphfill._util.arrays import Array, BoolArray, FloatArray, IntArray
from graphfill.solvers.multigrid import FIXED, FREE, kernels
from graphfill.solvers.multigrid.segments import Segments, Sweep, run_sweeps

Factors = tuple[float, float, float]


@dataclass(frozen=True)
class Energy:
    """x'Lx on the lattice that `graphs.lattice` builds, or with a `tension`, x'(L^2 + tension L)x."""

    diagonals: bool = False
    wrap: bool = False
    spacing: tuple[float, ...] | None = None
    tension: float | None = None

    @property
    def reach(self) -> int:
        """How many pixels apart two coupled ones can be."""
        return 1 if self.tension is None else 2

    def cell(self, dimensions: int) -> list[float]:
        """A pixel's sides, the shortest being 1."""
        return [side / min(self.spacing) for side in self.spacing] if self.spacing else [1.0] * dimensions

    def edge_weight(self, step: tuple[int, ...]) -> float:
        """The weight that joins pixels `step` apart, which is zero unless they are neighbours."""
        sides = [side for side, move in zip(self.cell(len(step)), step, strict=True) if move]
        if max(map(abs, step)) != 1 or (len(sides) > 1 and not self.diagonals):
            return 0.0
        return len(sides) / sum(side**2 for side in sides)


class Level(ABC):
    """A symmetric operator A on the free cells, and a diagonal D that is at least as large.

    Vectors are zero in the other cells. No `out` may be the same array as its `x`.
    """

    def __init__(self, free: BoolArray, wraps: Sequence[bool], offsets: Sequence[range], reach: int) -> None:
        self.free = free
        self.segments = Segments(free, wraps, offsets, reach)
        self.states: Array = self.segments.gather(free).view(np.uint8)
        np.multiply(self.states, FREE, out=self.states)
        self.dtype: DTypeLike = np.float32
        self._sweep_reach = reach
        self._workspaces: dict[str, FloatArray] = {}

    def workspace(self, name: str, channels: int) -> FloatArray:
        """The work vector of this name, which keeps whatever its last user left in it."""
        if name not in self._workspaces or len(self._workspaces[name]) < channels:
            self._workspaces[name] = self.segments.vector(channels, self.dtype)
        return self._workspaces[name][:channels]

    def apply(self, out: FloatArray, x: FloatArray, factor: float = 1.0) -> None:
        self._run(self._step(out, x, x, (0.0, 0.0, factor), scaled=False))

    def relax(
        self,
        x: FloatArray,
        other: FloatArray,
        rhs: FloatArray,
        weights: Sequence[float],
        *,
        from_zero: bool = False,
        with_residual: bool = False,
    ) -> tuple[FloatArray, FloatArray]:
        """Add weight (rhs - A x) / D to x for each weight, back and forth between two vectors.

        Return the one with the result, and the other, which holds the residual if that was asked for.
        """
        sweeps = []
        for index, weight in enumerate(weights):
            if from_zero and index == 0:
                sweeps += self._step(other, rhs, rhs, (0.0, weight, 0.0), scaled=True)
            else:
                sweeps += self._step(other, x, rhs, (1.0, weight, -weight), scaled=True)
            x, other = other, x
        if with_residual:
            sweeps += self._step(other, x, rhs, (0.0, 1.0, -1.0), scaled=False)
        self._run(sweeps)
        return x, other

    @abstractmethod
    def _step(
        self, out: FloatArray, x: FloatArray, rhs: FloatArray, factors: Factors, scaled: bool
    ) -> list[Sweep]:
        """The sweeps that set out = a x + b rhs + c A x, where `scaled` divides the last two terms by D."""

    def _run(self, sweeps: list[Sweep]) -> None:
        run_sweeps(self.segments, sweeps, self._sweep_reach)


class PixelLevel(Level):
    """The energy's own operator. It also takes an `x` that holds the fixed pixels' values.

    `largest_eigenvalue` is an upper bound for L.
    """

    def __init__(self, known: BoolArray, missing: BoolArray, energy: Energy, dtype: DTypeLike) -> None:
        wraps = [energy.wrap and length > 1 for length in missing.shape]
        reaches = [min(energy.reach, length - 1) for length in missing.shape]
        super().__init__(missing, wraps, [range(-reach, reach + 1) for reach in reaches], energy.reach)
        self.dtype, self.tension, self._sweep_reach = dtype, energy.tension, 1
        self.states |= self.segments.gather(known)
        if wraps[-1]:
            # Beyond the seam a cell is a neighbour, but never an unknown of its own.
            joined = np.minimum(self.states, FIXED)
            self.segments.join(joined)
            np.maximum(self.states, joined, out=self.states)
        weights = np.array([energy.edge_weight(step) for step in self.segments.steps])
        reached = self.segments.reached(np.flatnonzero(weights).tolist())
        self._lattice = self.states, self._interior(reached), reached, weights[weights > 0].astype(dtype)
        # L is largest on a wave that alternates along some of the axes.
        waves = np.array(list(product((0, np.pi), repeat=missing.ndim)))
        eigenvalues = (1 - np.cos(waves @ np.transpose(self.segments.steps))) @ weights
        self.largest_eigenvalue = largest = float(eigenvalues.max())
        self._diagonal = largest if self.tension is None else largest * (largest + self.tension)

    def laplacian(self, out: FloatArray, x: FloatArray) -> None:
        self._run([self._sweep(out, x, x, x, (0.0, 0.0, 1.0))])

    def extrapolation(
        self, older: FloatArray, x: FloatArray, momentum: float, rate: float, pressure: float
    ) -> Sweep:
        """The sweep that sets older = x + momentum (x - older) + rate (pressure - L x)."""
        return Sweep(kernels.chebyshev_step.bind(older, x, momentum, rate, pressure, *self._lattice), x)

    def _interior(self, reached: IntArray) -> Array:
        """1 for each segment whose taps reach no cell outside the graph."""
        halves = (self.states == 0).view(np.uint64)
        has_outside, interior = (halves[::2] | halves[1::2]) != 0, np.zeros(len(reached), np.uint8)

        def mark(first: int, last: int) -> None:
            touched = ((cells + end) // WIDTH for cells in reached[first:last].T for end in (0, WIDTH - 1))
            interior[first:last] = ~reduce(np.logical_or, map(has_outside.take, touched))

        self.segments.map(mark)
        return interior

    def _step(
        self, out: FloatArray, x: FloatArray, rhs: FloatArray, factors: Factors, scaled: bool
    ) -> list[Sweep]:
        of_x, of_rhs, of_product = factors
        if scaled:
            factors = of_x, of_rhs / self._diagonal, of_product / self._diagonal
        if self.tension is None or not of_product:
            return [self._sweep(out, x, rhs, x, factors)]
        curvature = self.workspace("curvature", len(x))
        return [
            self._sweep(curvature, x, x, x, (float(self.tension), 0.0, 1.0), FIXED),
            self._sweep(out, x, rhs, curvature, factors),
        ]

    def _sweep(
        self,
        out: FloatArray,
        x: FloatArray,
        rhs: FloatArray,
        source: FloatArray,
        factors: Factors,
        least: int = FREE,
    ) -> Sweep:
        call = kernels.lattice_step.bind(out, x, rhs, source, *factors, least, *self._lattice)
        return Sweep(call, source if factors[2] else out)


class StencilLevel(Level):
    """A coarse grid. Fill `stencils`, then call `invert_diagonal`."""

    def __init__(self, free: BoolArray, wraps: Sequence[bool], reach: int, dtype: DTypeLike) -> None:
        # On a short ring, two steps must not lead to the same cell.
        offsets = [
            range(-min(reach, (length - 1) // 2), min(reach, length // 2) + 1)
            if wrap
            else range(-min(reach, length - 1), min(reach, length - 1) + 1)
            for length, wrap in zip(free.shape, wraps, strict=True)
        ]
        super().__init__(free, wraps, offsets, reach)
        self.dtype = dtype
        taps = len(self.segments.steps)
        self.reached = self.segments.reached(range(taps))
        self.stencils = self.segments.vector(taps, dtype).reshape(-1, taps, WIDTH)
        self._scale = self.segments.vector(1, dtype).reshape(-1, WIDTH)

    def invert_diagonal(self) -> None:
        """Take as D the sum of each stencil's magnitudes."""

        def invert(first: int, last: int) -> None:
            sums = np.einsum("stc->sc", np.abs(self.stencils[first:last]))
            np.divide(1, sums, out=self._scale[first:last], where=sums > 0)

        self.segments.map(invert)

    def matrix(self) -> FloatArray:
        """A as a dense matrix on the free cells."""
        cells = np.flatnonzero(self.states)
        numbers = np.full(self.segments.size, len(cells))
        numbers[cells] = np.arange(len(cells))
        self.segments.join(numbers)
        segment, lane = np.divmod(cells, WIDTH)
        reached = numbers[self.reached[segment] + lane[:, None]]
        matrix = np.zeros((len(cells), len(cells) + 1))
        np.add.at(matrix, (np.arange(len(cells))[:, None], reached), self.stencils[segment, :, lane])
        return matrix[:, :-1]

    def _step(
        self, out: FloatArray, x: FloatArray, rhs: FloatArray, factors: Factors, scaled: bool
    ) -> list[Sweep]:
        call = kernels.stencil_step.bind(
            out, x, rhs, *factors, self._scale, scaled, self.reached, self.stencils
        )
        return [Sweep(call, x if factors[2] else out)]
