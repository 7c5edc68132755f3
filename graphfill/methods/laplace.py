"""Laplace interpolation: each missing pixel becomes its neighbours' weighted mean."""

from graphfill.methods import isotropic
from graphfill.methods.problem import Fill, Problem
from graphfill.options import FillOptions


def fill(problem: Problem, options: FillOptions) -> Fill:
    # The plain case is the one that must start quickly, so the others' libraries are imported late.
    if options.paper_weights or options.oracle:
        from graphfill.methods import anisotropic

        return anisotropic.fill(problem, options)
    solve = isotropic.fill
    if problem.guide is not None:
        from graphfill.methods import guided

        solve = guided.fill
    if options.border == "along":
        from graphfill.methods.border_ring import ring_first
        from graphfill.methods.topology import pixel_graph

        return ring_first(problem, lambda part: pixel_graph(part, options), lambda rest: solve(rest, options))
    return solve(problem, options)
