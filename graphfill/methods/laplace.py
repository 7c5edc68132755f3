"""Laplace interpolation: each missing pixel becomes its neighbours' weighted mean."""

from graphfill.methods import isotropic
from graphfill.methods.problem import Fill, Problem
from graphfill.options import FillOptions


def fill(problem: Problem, options: FillOptions) -> Fill:
    return isotropic.fill(problem, options)
