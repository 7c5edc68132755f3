"""The Dirichlet problem with no weights but the graph's own: where the other methods start."""

from graphfill.inpainting.methods.smoothest import smoothest
from graphfill.inpainting.options import FillOptions
from graphfill.inpainting.problem import Fill, Problem


def fill(problem: Problem, options: FillOptions) -> Fill:
    solution = smoothest(problem, options)
    return Fill(solution.values, "laplace", solution.iterations, {"solver": solution.solver})
