"""Minimise an energy over the missing pixels of a picture or a volume.

In holes up to about 25 pixels wide, a membrane takes 20 to 140 cheap steps of Chebyshev's iteration. Anything
else takes 4 to 15 steps of conjugate gradients over a multigrid cycle, whatever its size.
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np

from graphfill._jit import WIDTH
from graphfill._util.arrays import Array, BoolArray, FloatArray
from graphfill._util.progress import Progress
from graphfill._util.threads import spans
from graphfill.errors import ConvergenceError
from graphfill.imaging.regions import tight_slices
from graphfill.solvers import Solution
from graphfill.solvers.multigrid import FIXED, FREE, chebyshev
from graphfill.solvers.multigrid.cycle import ConjugateGradients, Hierarchy
from graphfill.solvers.multigrid.levels import Energy, PixelLevel

# Only thin walls slow the iteration this much. Other solvers then do better, though less so for a plate.
_MAX_ITERATIONS = {"membrane": 60, "plate": 250}
# The estimate can fall short of the true error by a small factor.
_SAFETY = 4.0
# Channels go through together while a vector stays below this, and in groups beyond it.
_VALUES_AT_ONCE = 8_000_000
# Single precision reaches this accuracy, though in a wide hole not for a plate with less tension.
_FINEST_SINGLE, _LEAST_SINGLE_TENSION = 1e-5, 0.05
# The coarse grids, and so the estimate, can miss an error behind a thin wall of unusable pixels.
_WALL_SAFETY = 1e-3


def minimise(
    energy: Energy,
    pixels: Array,
    limits: tuple[FloatArray, FloatArray],
    known: BoolArray,
    missing: BoolArray,
    tolerance: float,
    progress: Progress,
) -> Solution:
    """Return the missing pixels' values, to within `tolerance` of each channel's range.

    `pixels` has channels last, and lies within `limits` round the holes. A pixel that is neither known
    nor missing is outside the graph.
    """
    if not energy.wrap and (box := _small_box(missing, energy.reach)):
        pixels, known, missing = (np.ascontiguousarray(array[box]) for array in (pixels, known, missing))
    level = PixelLevel(known, missing, energy, np.float32)
    condition = chebyshev.narrow_condition(level)
    # The vectors run from -1 to 1, which is twice the unit of the tolerance.
    accuracy = 2 * tolerance
    if not condition and np.count_nonzero(known) + np.count_nonzero(missing) < missing.size:
        accuracy *= _WALL_SAFETY
    low_tension = energy.tension is not None and energy.tension < _LEAST_SINGLE_TENSION
    if accuracy < _FINEST_SINGLE or (low_tension and not condition):
        level = PixelLevel(known, missing, energy, np.float64)
    channels = pixels.shape[-1]
    at_once = min(max(_VALUES_AT_ONCE // level.segments.size, 1), channels)
    solve: Callable[[FloatArray], int]
    if condition and energy.tension is None:
        solve = partial(chebyshev.solve, level, condition=condition, accuracy=accuracy)
    else:
        max_iterations = _MAX_ITERATIONS["membrane" if energy.tension is None else "plate"]
        solve = partial(_iterate, Hierarchy(level, energy, at_once, condition), accuracy, max_iterations)
    # The maximum principle holds for Laplace's exact solution, so clipping only removes error.
    samples, most = _ScaledPixels(level, pixels, limits, clipped=energy.tension is None), 0
    for first, last in spans(channels, at_once):
        x = level.workspace("solution", last - first)
        samples.read(x, first)
        most = max(most, solve(x))
        samples.write(x, first)
        progress(last / channels)
    return Solution(samples.values, most, "multigrid")


def _small_box(missing: BoolArray, margin: int) -> tuple[slice, ...] | None:
    """The box around the holes, if it is so much smaller than the grid that copying it saves time."""
    box = tuple(slice(max(side.start - margin, 0), side.stop + margin) for side in tight_slices(missing))
    return box if 3 * missing[box].size < missing.size else None


def _iterate(hierarchy: Hierarchy, accuracy: float, max_iterations: int, x: FloatArray) -> int:
    """Solve in place, stopping on an estimate of the error rather than on the residual."""
    level = hierarchy.levels[0]
    residual = level.workspace("residual", len(x))
    level.apply(residual, x, -1.0)
    iteration = ConjugateGradients(level, hierarchy.precondition, x, residual)
    corrections: list[float] = []
    while len(corrections) < max_iterations:
        corrections.append(float(iteration.propose().max()))
        if not np.isfinite(iteration.energies[-1]).all():
            break
        if corrections[-1] == 0:
            return len(corrections) - 1
        iteration.advance()
        if len(corrections) == 3:
            # The first steps are large, and their rounding would otherwise stay in the residual.
            level.apply(residual, x, -1.0)
        # The step just taken shrinks the error at least as the slowest of the recent ones did.
        shrinkage = max((later / earlier for earlier, later in pairwise(corrections[-4:])), default=1.0)
        error = _SAFETY * corrections[-1] * shrinkage
        if error <= accuracy and error <= accuracy * iteration.least_eigenvalue():
            return len(corrections)
    raise ConvergenceError(
        f"The multigrid had not converged after {len(corrections)} iterations. Try --solver direct."
    )


class _ScaledPixels:
    """Scales each channel to run from -1 to 1: a large offset would round away its differences.

    `values` collects a row for each free cell, in row-major order.
    """

    def __init__(
        self, level: PixelLevel, pixels: Array, limits: tuple[FloatArray, FloatArray], clipped: bool
    ) -> None:
        self._segments, self._clipped = level.segments, clipped
        self._states, self._given = level.states.reshape(-1, WIDTH), level.segments.gather(pixels)
        dtype = level.dtype if pixels.itemsize == 1 else np.float64
        self._low, self._high = (limit.astype(dtype) for limit in limits)
        # Halving first cannot overflow.
        self._middle, self._radius = self._low / 2 + self._high / 2, self._high / 2 - self._low / 2
        counts = self._segments.map(lambda first, last: np.count_nonzero(self._states[first:last] == FREE))
        self._first_rows = dict(zip(self._segments.tasks, np.cumsum([0, *counts]), strict=False))
        self.values: FloatArray = np.empty((sum(counts), pixels.shape[-1]), dtype)

    def read(self, x: FloatArray, first_channel: int) -> None:
        """Set the fixed cells of `x`, and start the free ones at 0."""

        def read_segments(first: int, last: int) -> None:
            cells, fixed = slice(first * WIDTH, last * WIDTH), (self._states[first:last] == FIXED).ravel()
            for channel, row in enumerate(x, first_channel):
                scaled = self._given[cells, channel].astype(self.values.dtype)
                # A segment also holds pixels that are too far from a hole to count, and could overflow.
                np.clip(scaled, self._low[channel], self._high[channel], out=scaled)
                scaled -= self._middle[channel]
                scaled *= fixed
                np.divide(scaled, self._radius[channel] or 1, out=row[cells])

        self._segments.map(read_segments)

    def write(self, x: FloatArray, first_channel: int) -> None:
        def write_segments(first: int, last: int) -> None:
            free, top = np.flatnonzero(self._states[first:last] == FREE), self._first_rows[first, last]
            for channel, row in enumerate(x, first_channel):
                found = row[first * WIDTH :].take(free) * self._radius[channel]
                found += self._middle[channel]
                if self._clipped:
                    np.clip(found, self._low[channel], self._high[channel], out=found)
                self.values[top : top + len(free), channel] = found

        self._segments.map(write_segments)
