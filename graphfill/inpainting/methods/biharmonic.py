"""Continue slopes into the holes: minimise x'(L^2 + tension L)x."""

from graphfill.inpainting.methods.smoothest import smoothest
from graphfill.inpainting.options import FillOptions
from graphfill.inpainting.problem import Fill, Problem

# A little tension stops overshoot at a photograph's edges; terrain is better without.
DEFAULT_TENSION = {"photo": 0.3, "data": 0.0}
# More tension changes nothing that can be measured, and could overflow.
_TAUT = 1e9


def fill(problem: Problem, options: FillOptions) -> Fill:
    tension = DEFAULT_TENSION[problem.content] if options.tension is None else options.tension
    solution = smoothest(problem, options, min(float(tension), _TAUT))
    details = {"solver": solution.solver, "tension": tension}
    return Fill(solution.values, "biharmonic", solution.iterations, details)
