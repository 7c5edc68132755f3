"""Continue slopes into the holes: a thin plate under tension t.

It minimises x'(L M^-1 L + t L)x over the missing pixels, where L is the graph's Laplacian and M holds the
pixels' areas. At t = 0 that is the biharmonic equation, and as t grows it approaches `laplace`.

W. Smith and P. Wessel, "Gridding with continuous curvature splines in tension", Geophysics 55(3), 1990,
doi:10.1190/1.1442837.
"""

from graphfill.inpainting.isotropic import smoothest
from graphfill.inpainting.options import FillOptions
from graphfill.inpainting.problem import Fill, Problem


def fill(problem: Problem, options: FillOptions) -> Fill:
    tension = options.tension_in(problem.content)
    solution = smoothest(problem, options, tension)
    details = {"solver": solution.solver, "tension": tension}
    return Fill(solution.values, "biharmonic", solution.iterations, details)
