"""Gaussian interpolation on the patch graph.

Each patch with missing pixels is linked to the nearby patches that resemble it. They give it a mean and
a covariance, and its missing pixels become their conditional mean given its known ones. Overlapping
predictions are blended, and the graph is built again from the better picture, for several rounds.
"""

from graphfill.inpainting.options import FillOptions
from graphfill.inpainting.problem import Fill, Problem


def fill(problem: Problem, options: FillOptions) -> Fill:
    from graphfill.inpainting.methods.depth import cell_depths
    from graphfill.inpainting.methods.patch.refine import fill_by_patches
    from graphfill.inpainting.methods.sphere_padding import on_padded_sphere

    if options.graph == "sphere":
        return on_padded_sphere(problem, options, fill)
    return fill_by_patches(problem, options, cell_depths(problem, options.wraps), problem.missing)
