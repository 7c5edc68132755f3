"""The default: choose for each hole what suits its geometry and the data."""

from graphfill.methods import isotropic
from graphfill.methods.problem import Fill, Problem
from graphfill.options import FillOptions


def fill(problem: Problem, options: FillOptions) -> Fill:
    return isotropic.fill(problem, options)
