"""The fill that invents nothing, chosen to suit the data: where `patch` starts, and what wide voids keep."""

from dataclasses import replace

import numpy as np

from graphfill.methods import biharmonic, isotropic
from graphfill.methods.problem import Fill, Problem
from graphfill.methods.relief import Relief
from graphfill.options import FillOptions

# In rough data's holes up to this deep, `patch` ends at the same fill from any start.
_SHALLOW = 8
_ROUGH = 0.6
# `edge` solves several irregular systems, which beyond this many pixels would outlast all the rest.
_MOST_STEERED = {"fast": 0, "normal": 150_000, "best": 1_500_000}


def fill(problem: Problem, options: FillOptions, relief: Relief, depth: float) -> Fill:
    """`depth` is that of the deepest hole."""
    if problem.content == "photo" or (depth <= _SHALLOW and relief.roughness > _ROUGH):
        return isotropic.fill(problem, options)
    if not relief.stepped:
        # The rougher the ground, the sooner its slopes should level out inside a void.
        tension = (2 * relief.roughness / depth) ** 2 if depth > _SHALLOW else 0.0
        return biharmonic.fill(problem, replace(options, tension=float(tension)))
    flat = problem.missing.ndim == 2 and options.solver != "multigrid"
    if flat and np.count_nonzero(problem.missing) <= problem.share * _MOST_STEERED[options.effort]:
        from graphfill.methods import edge

        return edge.fill(problem, options)
    return isotropic.fill(problem, options)
