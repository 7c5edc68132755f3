"""Laplace's equation in narrow holes, where Chebyshev's iteration needs no coarse grid to be quick."""

import math
from functools import partial

import numpy as np

from graphfill.arrays import FloatArray
from graphfill.solvers.multigrid.levels import PixelLevel
from graphfill.solvers.multigrid.native import Call
from graphfill.solvers.multigrid.strips import FREE, WIDTH, Strips
from graphfill.threads import parallel_map, spans

# Condition numbers to try. Beyond the last, which holes about 20 pixels wide reach, coarse grids pay.
_TRIALS = (30, 300)
_TRIAL_SHRINKAGE = 0.08
# The error in one cell can exceed the shrinkage of each eigenvector by a factor, more so in a volume.
_SAFETY = {2: 10.0, 3: 20.0}
# A band of this many strips stays in the processor's cache, for up to this many steps.
_STRIPS_PER_BAND, _STEPS_PER_BAND = 16_000, 16


def narrow_condition(level: PixelLevel) -> float | None:
    """A bound on the condition number of L on the free cells, or None if the holes are wide.

    For any positive v, no eigenvalue is below the least of L v / v (Collatz and Wielandt). The bulge of
    a membrane under even pressure is a good v.
    """
    bulge, pressure = level.spare("solution", 1), level.spare("ping", 1)

    def least_ratio(first: int, last: int) -> float:
        cells = slice(first * WIDTH, last * WIDTH)
        others = level.states[cells] != FREE
        # Adding to the other cells is several times quicker than selecting the free ones.
        heights, loads = bulge[0, cells] + others, pressure[0, cells] + others * np.float32(level.stiffness)
        return float((loads / heights).min()) if heights.min() > 0 else 0.0

    for condition in _TRIALS:
        _iterate(level, bulge, condition, _TRIAL_SHRINKAGE, pressure=1.0)
        level.laplacian(pressure, bulge)
        least = min(level.strips.map(least_ratio))
        if 1.5 * condition * least > level.stiffness:
            return max(level.stiffness / least, 2.0)
    return None


def solve(level: PixelLevel, x: FloatArray, condition: float, accuracy: float) -> int:
    """Solve in place from an error of at most 1, and return the number of steps."""
    return _iterate(level, x, condition, accuracy / _SAFETY[level.free.ndim], pressure=0.0)


def _iterate(level: PixelLevel, x: FloatArray, condition: float, shrinkage: float, pressure: float) -> int:
    radius = (condition - 1) / (condition + 1)
    needed = math.acosh(max(1 / shrinkage, 2.0)) / math.acosh(1 / radius)
    steps, older, weight = [], level.spare("ping", len(x)), 1.0
    # After an even number of steps the result is back in `x`.
    for index in range(2 * math.ceil(needed / 2)):
        steps.append(
            level.extrapolation(older, x, weight - 1, weight * (1 + radius) / level.stiffness, pressure)
        )
        x, older = older, x
        weight = 1 / (1 - radius**2 * weight / (4 if index else 2))
    if not _run_in_bands(level.strips, steps):
        for step in steps:
            level.strips.join(x)
            level.strips.map(step)
            x, older = older, x
    return len(steps)


def _run_in_bands(strips: Strips, steps: list[Call]) -> bool:
    """Take several steps on one band of rows while it is in the cache, if the grid allows.

    Each step reaches one row less far, as it needs the last step's rows on both sides. A second pass
    catches up on the wedges that this leaves between the bands. The result is that of whole steps.
    """
    starts = strips.layer_starts()
    rows = len(starts) - 1
    height = _STRIPS_PER_BAND // int(np.diff(starts).max())
    if any(strips.wraps) or height < 4:
        return False
    seams = range(height, rows, height)
    # The picture's own top and bottom never recede.
    bands = list(zip([-len(steps), *seams], [*seams, rows + len(steps)], strict=True))
    for first, last in spans(len(steps), min(height // 2, _STEPS_PER_BAND)):
        parallel_map(partial(_run_tapered, steps[first:last], starts, 1), bands)
        parallel_map(partial(_run_tapered, steps[first:last], starts, -1), zip(seams, seams, strict=True))
    return True


def _run_tapered(steps: list[Call], starts: list[int], taper: int, band: tuple[int, int]) -> None:
    for index, step in enumerate(steps):
        top, bottom = max(band[0] + taper * index, 0), min(band[1] - taper * index, len(starts) - 1)
        if top < bottom:
            step(starts[top], starts[bottom])
