"""Minimise an energy over the missing pixels of a picture or a volume."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np

from graphfill.arrays import Array, BoolArray, FloatArray, IntArray
from graphfill.errors import ConvergenceError
from graphfill.solvers.multigrid.cycle import Hierarchy
from graphfill.solvers.multigrid.energy import Energy
from graphfill.solvers.multigrid.krylov import ConjugateGradients
from graphfill.solvers.multigrid.levels import PixelLevel
from graphfill.solvers.multigrid.strips import FIXED, FREE, WIDTH
from graphfill.solvers.solution import Solution
from graphfill.threads import parallel_map, spans

MAX_ITERATIONS = 100
# The estimate can fall short of the true error by a small factor.
_SAFETY = 4.0
# Channels go through together while a vector stays below this, and in groups beyond it.
_VALUES_AT_ONCE = 8_000_000
# Single precision reaches this share of the range.
_FINEST_SINGLE = 5e-6
# Behind a thin wall an error can hide from the coarse grids, and so from the estimate.
_WALL_CAUTION = 1e-3


def minimise(
    energy: Energy,
    pixels: Array,
    limits: tuple[FloatArray, FloatArray],
    known: BoolArray,
    missing: BoolArray,
    tolerance: float,
    progress: Callable[[float], None],
) -> Solution:
    """Solve to within `tolerance` of each channel's range around the holes.

    `pixels` has channels last, and holds some known value wherever a pixel is not known.
    """
    if np.count_nonzero(known) + np.count_nonzero(missing) < missing.size:
        tolerance *= _WALL_CAUTION
    single = energy.tension is None and tolerance >= _FINEST_SINGLE
    level = PixelLevel(known, missing, energy, np.float32 if single else np.float64)
    channels = pixels.shape[-1]
    at_once = min(max(_VALUES_AT_ONCE // level.strips.size, 1), channels)
    hierarchy = Hierarchy(level, energy, at_once)
    given, holes = level.strips.gather(pixels), np.flatnonzero(level.states == FREE)
    values = np.empty((len(holes), channels), np.float32 if single and pixels.itemsize == 1 else np.float64)
    low, high = (limit.astype(values.dtype) for limit in limits)
    # Halving first cannot overflow. An offset such as sea level would drown the differences that matter.
    middle, radius = low / 2 + high / 2, high / 2 - low / 2
    most = 0
    for first, last in spans(channels, at_once):
        group, x = slice(first, last), level.spare("solution", last - first)
        level.strips.map(partial(_scale_in, x, given[:, group], level.states, middle[group], radius[group]))
        most = max(most, _iterate(hierarchy, x, 2 * tolerance))
        parallel_map(
            partial(_scale_out, values[:, group], x, holes, middle[group], radius[group]),
            spans(len(holes), 1 << 16),
        )
        progress(last / channels)
    if energy.tension is None:
        # The maximum principle holds for the exact solution, so this only removes error.
        np.clip(values, low, high, out=values)
    return Solution(values, most, "multigrid")


def _scale_in(
    x: FloatArray, given: Array, states: Array, middle: FloatArray, radius: FloatArray, first: int, last: int
) -> None:
    """Put the fixed cells between -1 and 1, and start the free ones at 0."""
    cells = slice(first * WIDTH, last * WIDTH)
    fixed = states[cells] == FIXED
    for channel, row in enumerate(x):
        scaled = given[cells, channel].astype(middle.dtype)
        scaled -= middle[channel]
        scaled /= radius[channel] or 1
        np.multiply(scaled, fixed, out=row[cells])


def _scale_out(
    values: FloatArray,
    x: FloatArray,
    holes: IntArray,
    middle: FloatArray,
    radius: FloatArray,
    span: tuple[int, int],
) -> None:
    rows = slice(*span)
    for channel, row in enumerate(x):
        values[rows, channel] = row.take(holes[rows]) * radius[channel] + middle[channel]


def _iterate(hierarchy: Hierarchy, x: FloatArray, tolerance: float) -> int:
    """Solve in place, stopping on an estimate of the error rather than on the residual."""
    level = hierarchy.levels[0]
    residual = level.spare("residual", len(x))
    level.apply(residual, x, -1.0)
    iteration = ConjugateGradients(level, hierarchy.precondition, x, residual)
    corrections: list[float] = []
    while len(corrections) < MAX_ITERATIONS:
        corrections.append(float(iteration.propose().max()))
        if not np.isfinite(iteration.energies[-1]).all():
            break
        if corrections[-1] == 0:
            return len(corrections) - 1
        iteration.advance()
        # The step just taken shrinks the error at least as the slowest of the recent ones did.
        shrinkage = max((later / earlier for earlier, later in pairwise(corrections[-4:])), default=1.0)
        error = _SAFETY * corrections[-1] * shrinkage
        if error <= tolerance and error <= tolerance * iteration.least_eigenvalues().min():
            return len(corrections)
    raise ConvergenceError(
        f"The multigrid had not converged after {len(corrections)} iterations. Try --solver direct."
    )
