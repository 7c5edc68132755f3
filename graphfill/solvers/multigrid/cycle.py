"""The hierarchy of grids, one cycle through it as a preconditioner, and flexible conjugate gradients."""

import math
from functools import partial

import numpy as np

from graphfill._jit import WIDTH
from graphfill._util.arrays import FloatArray
from graphfill.solvers import Preconditioner
from graphfill.solvers.cg import least_ritz_value
from graphfill.solvers.multigrid import kernels
from graphfill.solvers.multigrid.coarsening import Coarsening
from graphfill.solvers.multigrid.levels import Energy, Level, PixelLevel, StencilLevel

_DENSE_CELLS = 100


def chebyshev_weights(degree: int, lowest: float) -> list[float]:
    """Relaxation weights that together damp the eigenvalues of A / D from `lowest` to 1 the most."""
    roots = (1 + lowest) / 2 + (1 - lowest) / 2 * np.cos(np.pi * (np.arange(degree) + 0.5) / degree)
    # Alternating short and long steps keeps the intermediate values, and so their rounding, small.
    return [float(1 / roots[step // 2 if step % 2 == 0 else -1 - step // 2]) for step in range(degree)]


# Each pair is for the pixels, where relaxation is cheap, and for the wide stencils below them.
_MEMBRANE_SMOOTHERS = chebyshev_weights(2, 1 / 4), chebyshev_weights(2, 1 / 4)
_PLATE_SMOOTHERS = chebyshev_weights(4, 1 / 20), chebyshev_weights(3, 1 / 14)
_BOTTOM_SMOOTHERS = chebyshev_weights(10, 1 / 80), chebyshev_weights(4, 1 / 20)
# Relaxation alone deals with holes where the condition number of L is below this.
_RELAXED_CONDITION = 32


class Hierarchy:
    """Built once for a mask, and used for `channels` channels at a time.

    `condition` bounds the condition number of L where the holes are narrow, and then few grids are needed.
    """

    def __init__(self, pixels: PixelLevel, energy: Energy, channels: int, condition: float | None) -> None:
        self.levels: list[Level] = [pixels]
        self._coarsenings: list[Coarsening] = []
        self._inverse: FloatArray | None = None
        cell, remaining = np.array(energy.cell(pixels.free.ndim)), condition or math.inf
        while remaining > _RELAXED_CONDITION and self._inverse is None:
            # Relaxation smooths only along the strong edges, so an axis with long cells is not halved yet.
            halved = cell[:-1] < 1.5 * cell[-1]
            cell *= np.append(1 + halved, 2)
            remaining /= 4
            self._coarsenings.append(Coarsening(self.levels[-1], halved.tolist(), channels))
            coarsest = self._coarsenings[-1].coarse
            self.levels.append(coarsest)
            if np.count_nonzero(coarsest.states) <= _DENSE_CELLS:
                self._inverse = _pseudo_inverse(coarsest)
        if energy.tension is None:
            self._smoothers, self._accelerated = _MEMBRANE_SMOOTHERS, set[int]()
        else:
            self._smoothers = _PLATE_SMOOTHERS
            self._accelerated = set() if condition else self._accelerated_depths(energy.tension)

    def refresh(self, channels: int) -> None:
        """Find the coarse operators again, once some of the pixels that were free at first are fixed."""
        for coarsening in self._coarsenings:
            coarsening.coarse.stencils.fill(0)
            coarsening.probe_operator(channels)
        if self._inverse is not None:
            self._inverse = _pseudo_inverse(self._coarsenings[-1].coarse)

    def precondition(self, rhs: FloatArray, depth: int = 0) -> FloatArray:
        """Approximate the solution of A x = rhs, in a vector that the next call reuses."""
        level = self.levels[depth]
        x, other = level.workspace("ping", len(rhs)), level.workspace("pong", len(rhs))
        weights, bottom = self._smoothers[depth > 0], depth == len(self._coarsenings)
        if bottom and self._inverse is not None:
            cells = np.flatnonzero(level.states)
            x[:, cells] = rhs[:, cells] @ self._inverse
            return x
        if bottom:
            return level.relax(x, other, rhs, _BOTTOM_SMOOTHERS[depth > 0], from_zero=True)[0]
        x, other = level.relax(x, other, rhs, weights, from_zero=True, with_residual=True)
        coarsening = self._coarsenings[depth]
        coarse_rhs = coarsening.coarse.workspace("residual", len(rhs))
        coarsening.restrict(coarse_rhs, other)
        coarsening.prolong(x, self._coarse_solution(coarse_rhs, depth + 1))
        return level.relax(x, other, rhs, weights)[0]

    def _coarse_solution(self, rhs: FloatArray, depth: int) -> FloatArray:
        if depth not in self._accelerated:
            return self.precondition(rhs, depth)
        x = self.levels[depth].workspace("solution", len(rhs))
        x.fill(0)
        iteration = ConjugateGradients(self.levels[depth], partial(self.precondition, depth=depth), x, rhs)
        for _ in range(2):
            iteration.propose()
            iteration.advance()
        return x

    def _accelerated_depths(self, tension: float) -> set[int]:
        """Where to take two steps of CG for one cycle (Notay and Vassilevski's K-cycle).

        Linear interpolation doubles the bending energy on each grid, an error that a V-cycle would compound.
        That stops where tension outweighs bending. Only grids that have shrunk enough are visited twice,
        so the work stays linear.
        """
        depths, size = set(), self.levels[0].segments.count
        for depth, level in enumerate(self.levels[:-1]):
            if 2.5 * level.segments.count <= size and tension * 4**depth < 1:
                depths.add(depth)
                size = level.segments.count
        return depths


def _pseudo_inverse(level: StencilLevel) -> FloatArray:
    """Several coarse cells may stand for one pixel, so the matrix can be singular."""
    matrix = level.matrix()
    scale = 1 / np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), np.inf))
    values, vectors = np.linalg.eigh(scale[:, None] * matrix * scale)
    kept = values > (1e-5 if level.dtype == np.float32 else 1e-10)
    vectors = scale[:, None] * vectors[:, kept]
    return (vectors / values[kept]) @ vectors.T


class ConjugateGradients:
    """Improves `x` and its `residual` in place. Call `propose` and `advance` in turn."""

    def __init__(self, level: Level, cycle: Preconditioner, x: FloatArray, residual: FloatArray) -> None:
        self._level, self._precondition, self._x, self._residual = level, cycle, x, residual
        self._direction, self._product = (level.workspace(name, len(x)) for name in ("direction", "product"))
        self._ones = np.ones(len(x))
        self._curvature: FloatArray = np.zeros(len(x))
        self.steps: list[FloatArray] = []
        self.energies: list[FloatArray] = []

    def propose(self) -> FloatArray:
        """Precondition the residual, and return each channel's largest correction."""
        self._correction = self._precondition(self._residual)
        energy, self._overlap, peak = self._measure(self._correction, self._residual, self._product)
        self.energies.append(energy)
        return peak

    def advance(self) -> None:
        """Take the best step along the correction, made conjugate to the last step."""
        combine = partial(self._level.segments.run, kernels.combine)
        combine(self._direction, -_ratio(self._overlap, self._curvature), self._correction, self._ones)
        self._level.apply(self._product, self._direction)
        self._curvature, slope, _ = self._measure(self._direction, self._product, self._residual)
        self.steps.append(_ratio(slope, self._curvature))
        combine(self._x, self._ones, self._direction, self.steps[-1])
        combine(self._residual, self._ones, self._product, -self.steps[-1])

    def least_eigenvalue(self) -> float:
        """The least Ritz value of any channel: an estimate, from above, for the preconditioned operator."""
        steps, energies = np.transpose(self.steps), np.transpose(self.energies[: len(self.steps)])
        ratios = np.abs(_ratio(energies[:, 1:], energies[:, :-1]))
        # A channel that is solved exactly takes steps of 0, which cannot be inverted.
        return min(map(least_ritz_value, np.where(steps > 0, steps, 1.0), ratios))

    def _measure(self, x: FloatArray, one: FloatArray, other: FloatArray) -> tuple[FloatArray, ...]:
        def part(first: int, last: int) -> FloatArray:
            found = np.empty((3, len(x), WIDTH), x.dtype)
            kernels.measure(first, last, found, x, one, other)
            return found

        found = np.concatenate(self._level.segments.map(part), axis=2, dtype=np.float64)
        return *found[:2].sum(axis=2), np.sqrt(found[2].max(axis=1))


def _ratio(above: FloatArray, below: FloatArray) -> FloatArray:
    return above / np.where(below > 0, below, np.inf)
