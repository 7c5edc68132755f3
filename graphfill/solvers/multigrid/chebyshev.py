"""Laplace's equation in narrow holes, where Chebyshev's iteration needs no coarse grid to be quick."""

import math

import numpy as np

from graphfill._jit import WIDTH
from graphfill._util.arrays import FloatArray
from graphfill.solvers.multigrid import FREE
from graphfill.solvers.multigrid.levels import PixelLevel
from graphfill.solvers.multigrid.segments import run_sweeps

# Condition numbers to try. Beyond the last, which holes about 25 pixels wide reach, coarse grids are faster.
_TRIALS = (30, 300)
_TRIAL_SHRINKAGE = 0.08
# The error in one cell can exceed the shrinkage of each eigenvector by a factor, more so in a volume.
_SAFETY = {2: 10.0, 3: 20.0}


def narrow_condition(level: PixelLevel) -> float | None:
    """A bound on the condition number of L on the free cells, or None if the holes are wide.

    For any positive v, no eigenvalue is below the least of L v / v (Collatz and Wielandt). The deflection
    of a membrane under even pressure is a good v. And some eigenvalue is below v'L v / v'v, which spares
    wide holes the longer trial.
    """
    deflection, pressure = level.workspace("solution", 1), level.workspace("ping", 1)
    largest = level.largest_eigenvalue

    def least_ratio(first: int, last: int) -> float:
        cells = slice(first * WIDTH, last * WIDTH)
        others = level.states[cells] != FREE
        # Adding to the other cells is several times quicker than selecting the free ones.
        heights, loads = deflection[0, cells] + others, pressure[0, cells] + others * np.float32(largest)
        return float((loads / heights).min()) if heights.min() > 0 else 0.0

    def energy_and_square(first: int, last: int) -> list[float]:
        cells = slice(first * WIDTH, last * WIDTH)
        return [np.einsum("i,i", deflection[0, cells], other[0, cells]) for other in (pressure, deflection)]

    for condition in _TRIALS:
        _iterate(level, deflection, condition, _TRIAL_SHRINKAGE, pressure=1.0)
        level.laplacian(pressure, deflection)
        least = min(level.segments.map(least_ratio))
        if 1.5 * condition * least > largest:
            return max(largest / least, 2.0)
        energy, square = np.sum(level.segments.map(energy_and_square), axis=0)
        if 1.5 * _TRIALS[-1] * energy < largest * square:
            break
    return None


def solve(level: PixelLevel, x: FloatArray, condition: float, accuracy: float) -> int:
    """Solve in place from an error of at most 1, and return the number of steps."""
    return _iterate(level, x, condition, accuracy / _SAFETY[level.free.ndim], pressure=0.0)


def _iterate(level: PixelLevel, x: FloatArray, condition: float, shrinkage: float, pressure: float) -> int:
    radius = (condition - 1) / (condition + 1)
    needed = math.acosh(max(1 / shrinkage, 2.0)) / math.acosh(1 / radius)
    steps, older, weight = [], level.workspace("ping", len(x)), 1.0
    # After an even number of steps the result is back in `x`.
    for index in range(2 * math.ceil(needed / 2)):
        rate = weight * (1 + radius) / level.largest_eigenvalue
        steps.append(level.extrapolation(older, x, weight - 1, rate, pressure))
        x, older = older, x
        weight = 1 / (1 - radius**2 * weight / (4 if index else 2))
    run_sweeps(level.segments, steps)
    return len(steps)
