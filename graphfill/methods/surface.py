"""The fill that invents nothing, chosen to suit the data: where `patch` starts, and what wide voids keep."""

from dataclasses import replace

import numpy as np

from graphfill.methods import biharmonic, isotropic
from graphfill.methods.problem import Fill, Problem
from graphfill.options import FillOptions

# In holes up to this deep, `patch` ends at the same fill from any start, so the cheapest will do.
_SHALLOW = 8
# `edge` solves several irregular systems, which beyond this many pixels would outlast all the rest.
_MOST_STEERED = {"fast": 0, "normal": 150_000, "best": 1_500_000}


def fill(problem: Problem, options: FillOptions, depth: float) -> Fill:
    """`depth` is that of the deepest hole."""
    if problem.content == "photo" or depth <= _SHALLOW:
        return isotropic.fill(problem, options)
    if not has_steps(problem):
        # Slopes carry on for about half the void's depth, and then level out instead of running away.
        return biharmonic.fill(problem, replace(options, tension=4 / depth**2))
    flat = problem.missing.ndim == 2 and options.graph == "lattice" and options.solver != "multigrid"
    if flat and np.count_nonzero(problem.missing) <= _MOST_STEERED[options.effort]:
        from graphfill.methods import edge

        return edge.fill(problem, options)
    return isotropic.fill(problem, options)


def has_steps(problem: Problem) -> bool:
    """Whether the data changes mostly in rare jumps, as a depth map does, and not by slopes, as terrain does."""
    known = problem.known.reshape(-1)
    sample = np.arange(0, len(known), len(known) // 100_000 * 2 + 1)
    slopes, bends = [], []
    for axis, step in enumerate(np.cumprod([1, *problem.shape[:0:-1]])[::-1]):
        first = sample[sample // step % problem.shape[axis] < problem.shape[axis] - 2]
        first = first[known[first] & known[first + step] & known[first + 2 * step]]
        before, here, after = (problem.values_at(first + count * step) for count in range(3))
        slopes.append(after - here)
        bends.append(after - 2 * here + before)
    slope, bend = np.abs(np.concatenate(slopes)), np.abs(np.concatenate(bends))
    if not slope.any():
        return True
    slope, bend = slope / slope.max(), bend / slope.max()
    typical = np.sqrt(np.mean(slope**2))
    # A jump bends the surface by 1.4 times its slope; Gaussian slopes have a mean of 0.8 of their RMS.
    return bool(np.sqrt(np.mean(bend**2)) > 0.9 * typical and slope.mean() < 0.4 * typical)
