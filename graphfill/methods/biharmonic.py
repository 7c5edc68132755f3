"""Continue slopes into the holes: minimise x'(L^2 + tension L)x."""

import numpy as np

from graphfill.graphs.lattice import grow
from graphfill.methods.problem import Fill, Problem
from graphfill.methods.topology import pixel_graph
from graphfill.options import FillOptions
from graphfill.solvers.dirichlet import constrained_minimum

# A little tension stops overshoot at a photograph's edges; terrain is better without.
DEFAULT_TENSION = {"photo": 0.3, "data": 0.0}


def fill(problem: Problem, options: FillOptions) -> Fill:
    tension = DEFAULT_TENSION[problem.content] if options.tension is None else options.tension
    rim = grow(problem.missing, diagonals=options.diagonals, wrap=options.wraps or options.graph == "sphere")
    nodes = pixel_graph(problem, options, rim & problem.usable)
    laplacian = nodes.graph.laplacian()
    known = np.take(problem.known, nodes.pixels)
    energy = laplacian @ laplacian + tension * laplacian
    solution = constrained_minimum(energy, problem.values_at(nodes.pixels), known, "direct")
    return Fill(solution.values, "biharmonic", 0, {"solver": solution.solver, "tension": tension})
