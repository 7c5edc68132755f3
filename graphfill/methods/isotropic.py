"""The Dirichlet problem with no weights but the graph's own: where the other methods start."""

from graphfill.methods.problem import Fill, Problem
from graphfill.methods.smoothest import smoothest
from graphfill.options import FillOptions


def fill(problem: Problem, options: FillOptions) -> Fill:
    solution = smoothest(problem, options)
    return Fill(solution.values, "laplace", solution.iterations, {"solver": solution.solver})
