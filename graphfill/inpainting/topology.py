"""The graph on a problem's pixels that the options ask for."""

import numpy as np

from graphfill._util.arrays import BoolArray, FloatArray, IntArray
from graphfill.graphs.lattice import PixelGraph, lattice
from graphfill.graphs.sphere import ring_areas, sphere
from graphfill.inpainting.options import FillOptions
from graphfill.inpainting.problem import Problem


def pixel_graph(problem: Problem, options: FillOptions, region: BoolArray | None = None) -> PixelGraph:
    """The edges between usable pixels that touch `region`, by default the missing pixels."""
    region = problem.missing if region is None else region
    if options.graph == "sphere":
        return sphere(region, problem.usable, options.sphere_weights or "area")
    return lattice(
        region, problem.usable, diagonals=options.diagonals, wrap=options.wraps, spacing=options.spacing
    )


def pixel_areas(problem: Problem, options: FillOptions, pixels: IntArray) -> FloatArray:
    """The area M that each of these flat indices stands for. The squared Laplacian is L M^-1 L."""
    if options.graph != "sphere" or options.sphere_weights == "paper":
        return np.ones(len(pixels))
    rows, columns = problem.shape
    return ring_areas(rows)[pixels // columns]
