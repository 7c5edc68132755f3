"""Flexible conjugate gradients on a level, for all channels at once."""

from collections.abc import Callable

import numpy as np

from graphfill._util.arrays import FloatArray
from graphfill.solvers.multigrid.levels import Level
from graphfill.solvers.multigrid.native import Call
from graphfill.solvers.multigrid.strips import WIDTH


class ConjugateGradients:
    """Improves `x` and its `residual` in place. Call `propose` and `advance` in turn."""

    def __init__(
        self,
        level: Level,
        precondition: Callable[[FloatArray], FloatArray],
        x: FloatArray,
        residual: FloatArray,
    ) -> None:
        self._level, self._precondition, self._x, self._residual = level, precondition, x, residual
        self._direction, self._image = (level.spare(name, len(x)) for name in ("direction", "image"))
        self._ones = np.ones(len(x))
        self._curvature: FloatArray = np.zeros(len(x))
        self.steps: list[FloatArray] = []
        self.energies: list[FloatArray] = []

    def propose(self) -> FloatArray:
        """Precondition the residual, and return each channel's largest correction."""
        self._correction = self._precondition(self._residual)
        energy, self._overlap, peak = self._measure(self._correction, self._residual, self._image)
        self.energies.append(energy)
        return peak

    def advance(self) -> None:
        """Take the best step along the correction, made conjugate to the last step."""
        self._combine(self._direction, -_ratio(self._overlap, self._curvature), self._correction, self._ones)
        self._level.apply(self._image, self._direction)
        self._curvature, slope, _ = self._measure(self._direction, self._image, self._residual)
        self.steps.append(_ratio(slope, self._curvature))
        self._combine(self._x, self._ones, self._direction, self.steps[-1])
        self._combine(self._residual, self._ones, self._image, -self.steps[-1])

    def least_eigenvalues(self) -> FloatArray:
        """Each channel's least Ritz value: an estimate, from above, for the preconditioned operator."""
        count = len(self.steps)
        steps, energies = np.transpose(self.steps), np.transpose(self.energies[:count])
        # A channel that is solved exactly takes no step, and says nothing of the operator.
        inverse = 1 / np.where(steps > 0, steps, 1.0)
        ratios = np.abs(_ratio(energies[:, 1:], energies[:, :-1]))
        lanczos, index = np.zeros((len(steps), count, count)), np.arange(count)
        lanczos[:, index, index] = inverse
        lanczos[:, index[1:], index[1:]] += ratios * inverse[:, :-1]
        lanczos[:, index[1:], index[:-1]] = np.sqrt(ratios) * inverse[:, :-1]
        return np.linalg.eigvalsh(lanczos)[:, 0]

    def _combine(self, out: FloatArray, keep: FloatArray, other: FloatArray, add: FloatArray) -> None:
        self._level.strips.run("combine", out, keep, other, add)

    def _measure(self, x: FloatArray, one: FloatArray, other: FloatArray) -> tuple[FloatArray, ...]:
        def part(first: int, last: int) -> FloatArray:
            found = np.empty((3, len(x), WIDTH), x.dtype)
            Call("measure", found, x, one, other)(first, last)
            return found

        found = np.concatenate(self._level.strips.map(part), axis=2, dtype=np.float64)
        return *found[:2].sum(axis=2), np.sqrt(found[2].max(axis=1))


def _ratio(above: FloatArray, below: FloatArray) -> FloatArray:
    return above / np.where(below > 0, below, np.inf)
