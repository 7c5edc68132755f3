"""Laplace interpolation: each missing pixel becomes its neighbours' weighted mean."""

from graphfill.inpainting.methods import isotropic
from graphfill.inpainting.options import FillOptions
from graphfill.inpainting.problem import Fill, Problem


def fill(problem: Problem, options: FillOptions) -> Fill:
    # The plain case is the one that must start quickly, so the others' libraries are imported late.
    if options.paper_weights or options.oracle:
        from graphfill.inpainting.methods import anisotropic

        return anisotropic.fill(problem, options)
    solve = isotropic.fill
    if problem.guide is not None:
        from graphfill.inpainting.methods import guided

        solve = guided.fill
    if options.border == "along":
        from graphfill.inpainting.methods.border_ring import ring_first
        from graphfill.inpainting.topology import pixel_graph

        return ring_first(problem, lambda part: pixel_graph(part, options), lambda rest: solve(rest, options))
    return solve(problem, options)
