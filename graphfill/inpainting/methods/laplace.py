"""Laplace interpolation: each missing pixel becomes its neighbours' weighted mean.

It minimises the Dirichlet energy x'Lx = sum over edges of w_ij (x_i - x_j)^2, so the missing pixels U solve
L_UU x_U = -L_UK x_K. The weights are the graph's own, or come from `anisotropic` or `guided`.

L. Grady and E. Schwartz, "Anisotropic interpolation on graphs: the combinatorial Dirichlet problem",
Boston University technical report CAS/CNS-2003-014, hdl:2144/1911.
"""

from graphfill.inpainting import isotropic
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
        from graphfill.inpainting.geometry.topology import pixel_graph, ring_first

        return ring_first(problem, lambda part: pixel_graph(part, options), lambda rest: solve(rest, options))
    return solve(problem, options)
