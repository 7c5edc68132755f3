"""The fill that invents nothing, chosen to suit the data: where `patch` starts, and what wide voids keep."""

from dataclasses import replace

import numpy as np

from graphfill.inpainting import isotropic
from graphfill.inpainting.methods import biharmonic
from graphfill.inpainting.methods.relief import Relief
from graphfill.inpainting.options import FillOptions
from graphfill.inpainting.problem import Fill, Problem

# In rough data's holes up to this deep, `patch` ends at the same fill from any start.
_SHALLOW = 8
_ROUGH = 0.6
_OPEN_TENSION = 10
# `edge` solves several irregular systems, which beyond this many pixels would outlast all the rest.
_MOST_STEERED = {"fast": 0, "normal": 150_000, "best": 1_500_000}


def fill(problem: Problem, options: FillOptions, relief: Relief, depth: float) -> Fill:
    """`depth` is that of the deepest hole."""
    if problem.content == "photo" or (depth <= _SHALLOW and relief.roughness > _ROUGH):
        return isotropic.fill(problem, options)
    if not relief.stepped:
        # The rougher the ground, the sooner its slopes should level out inside a void.
        tension = relief.roughness**2 / (2 * depth) if depth > _SHALLOW else 0.0
        tension *= _OPEN_TENSION if runs_off(problem, options, relief) else 1
        return biharmonic.fill(problem, replace(options, tension=float(tension)))
    flat = problem.missing.ndim == 2 and options.solver != "multigrid"
    if flat and np.count_nonzero(problem.missing) <= problem.share * _MOST_STEERED[options.effort]:
        from graphfill.inpainting.methods import edge

        return edge.fill(problem, options)
    return isotropic.fill(problem, options)


def runs_off(problem: Problem, options: FillOptions, relief: Relief) -> bool:
    """Whether rough ground is missing at the border, where no far side would turn a slope back."""
    missing = problem.missing
    sides = (missing.take([0, -1], axis) for axis, size in enumerate(missing.shape) if size > 1)
    opening = sum(int(np.count_nonzero(side)) for side in sides)
    return opening > 4 * _SHALLOW and relief.roughness > _ROUGH and not options.wraps
