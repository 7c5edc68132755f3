"""The Dirichlet problem with no weights but the graph's own: where the other methods start."""

from graphfill.methods.problem import Fill, Problem
from graphfill.methods.topology import pixel_graph
from graphfill.options import FillOptions
from graphfill.solvers.dirichlet import harmonic_extension
from graphfill.solvers.linear import DEFAULT_TOLERANCE


def fill(problem: Problem, options: FillOptions) -> Fill:
    nodes = pixel_graph(problem, options)
    known = problem.known.reshape(-1)[nodes.pixels]
    tolerance = options.tol or DEFAULT_TOLERANCE
    solution = harmonic_extension(nodes.graph, problem.values_at(nodes.pixels), known, options.solver, tolerance)
    return Fill(solution.values, "laplace", solution.iterations, {"solver": solution.solver})
