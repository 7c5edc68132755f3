"""Move a picture's values into the solver's vectors, and the answer out of them."""

import numpy as np

from graphfill._util.arrays import Array, FloatArray
from graphfill.solvers.multigrid.levels import PixelLevel
from graphfill.solvers.multigrid.strips import FIXED, FREE, WIDTH


class Samples:
    """Scales each channel to run from -1 to 1: an offset such as sea level would drown its differences.

    `values` collects a row for each free cell, in row-major order.
    """

    def __init__(
        self, level: PixelLevel, pixels: Array, limits: tuple[FloatArray, FloatArray], clipped: bool
    ) -> None:
        self._strips, self._clipped = level.strips, clipped
        self._states, self._given = level.states.reshape(-1, WIDTH), level.strips.gather(pixels)
        dtype = level.dtype if pixels.itemsize == 1 else np.float64
        self._low, self._high = (limit.astype(dtype) for limit in limits)
        # Halving first cannot overflow.
        self._middle, self._radius = self._low / 2 + self._high / 2, self._high / 2 - self._low / 2
        counts = self._strips.map(lambda first, last: np.count_nonzero(self._states[first:last] == FREE))
        self._first_rows = dict(zip(self._strips.tasks, np.cumsum([0, *counts]), strict=False))
        self.values: FloatArray = np.empty((sum(counts), pixels.shape[-1]), dtype)

    def read(self, x: FloatArray, first_channel: int) -> None:
        """Set the fixed cells of `x`, and start the free ones at 0."""

        def read_strips(first: int, last: int) -> None:
            cells, fixed = slice(first * WIDTH, last * WIDTH), (self._states[first:last] == FIXED).ravel()
            for channel, row in enumerate(x, first_channel):
                scaled = self._given[cells, channel].astype(self.values.dtype)
                scaled -= self._middle[channel]
                # Blank cells hold no pixel, and could overflow.
                scaled *= fixed
                np.divide(scaled, self._radius[channel] or 1, out=row[cells])

        self._strips.map(read_strips)

    def write(self, x: FloatArray, first_channel: int) -> None:
        def write_strips(first: int, last: int) -> None:
            free, top = np.flatnonzero(self._states[first:last] == FREE), self._first_rows[first, last]
            for channel, row in enumerate(x, first_channel):
                found = row[first * WIDTH :].take(free) * self._radius[channel]
                found += self._middle[channel]
                if self._clipped:
                    np.clip(found, self._low[channel], self._high[channel], out=found)
                self.values[top : top + len(free), channel] = found

        self._strips.map(write_strips)
