"""Guided filling: values spread freely where an aligned picture is smooth, and stop at its edges."""


from graphfill.methods.problem import Fill, Problem
from graphfill.methods.topology import pixel_graph
from graphfill.options import FillOptions
from graphfill.solvers.dirichlet import harmonic_extension
from graphfill.solvers.linear import DEFAULT_TOLERANCE
from graphfill.weights import edge_differences, exponential_weights


def fill(problem: Problem, options: FillOptions) -> Fill:
    assert problem.guide is not None
    nodes = pixel_graph(problem, options)
    graph = nodes.graph
    known = problem.known.reshape(-1)[nodes.pixels]
    guide = problem.guide.reshape(-1, problem.guide.shape[-1])[nodes.pixels]
    weights = graph.weights * (exponential_weights(edge_differences(graph, guide), 60.0) + 1e-4)
    weights[known[graph.tails] | known[graph.heads]] *= 10.0
    values = problem.values_at(nodes.pixels)
    tolerance = options.tol or DEFAULT_TOLERANCE
    solution = harmonic_extension(graph.reweighted(weights), values, known, options.solver, tolerance)
    return Fill(solution.values, "laplace", solution.iterations, {"solver": solution.solver, "guided": True})
