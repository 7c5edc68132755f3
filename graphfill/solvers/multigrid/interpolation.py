"""Interpolation from kept pixels as a linear map, for rules that optimise those pixels."""

import numpy as np

from graphfill._util.arrays import Array, BoolArray, FloatArray, IntArray
from graphfill.solvers.multigrid import FIXED, FREE
from graphfill.solvers.multigrid.cycle import ConjugateGradients, Hierarchy
from graphfill.solvers.multigrid.levels import Energy, PixelLevel


class Interpolation:
    """The energy's operator A on the usable pixels, of which some are kept. Call `keep` before `improve`.

    A vector has one channel, and an entry for each cell: the pixels with padding, whichever are kept.
    So a solution for one mask can start the solve for the next.
    """

    def __init__(self, energy: Energy, usable: BoolArray) -> None:
        self.energy = energy
        # Single precision cannot bend a plate with no tension across a wide hole.
        self.dtype = np.float32 if energy.tension is None or energy.tension > 0 else np.float64
        self._whole, self._level = (
            PixelLevel(np.zeros_like(usable), usable, energy, self.dtype) for _ in range(2)
        )
        self._usable, self._hierarchy = self.cells(usable), Hierarchy(self._level, energy, 1, None)

    def cells(self, picture: Array) -> Array:
        """A vector of a picture's values, in its own dtype."""
        return self._level.segments.gather(picture)

    def pixel_numbers(self) -> IntArray:
        """The flat index of each cell's pixel."""
        shape = self._level.segments.shape
        return self.cells(np.arange(np.prod(shape), dtype=self._level.segments.starts.dtype).reshape(shape))

    def keep(self, kept: BoolArray) -> None:
        """Fix the cells of this vector. Every usable pixel needs a path to one."""
        self._free = self._usable & ~kept
        np.copyto(self._level.states, FREE - kept * np.uint8(FREE - FIXED), where=self._usable)
        self._hierarchy.refresh(1)

    def improve(self, x: FloatArray, steps: int, load: FloatArray | None = None) -> None:
        """Take steps towards A x = `load` in the free cells, or towards A x = 0. The kept cells stay."""
        residual = self._level.workspace("residual", 1)
        self._level.apply(residual, x[None], -1.0)
        if load is not None:
            residual += self._free * load
        iteration = ConjugateGradients(self._level, self._hierarchy.precondition, x[None], residual)
        for _ in range(steps):
            iteration.propose()
            iteration.advance()

    def reactions(self, x: FloatArray, cells: IntArray) -> FloatArray:
        """A x in these kept cells: the force that holds each of them at its value."""
        product = self._level.workspace("residual", 1)
        self._whole.apply(product, x[None])
        return product[0, cells]
