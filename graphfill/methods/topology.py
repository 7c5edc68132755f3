"""The graph on a problem's pixels that the options ask for."""

from graphfill.arrays import BoolArray
from graphfill.graphs.lattice import PixelGraph, lattice
from graphfill.methods.problem import Problem
from graphfill.options import FillOptions


def pixel_graph(problem: Problem, options: FillOptions, region: BoolArray | None = None) -> PixelGraph:
    """The edges between usable pixels that touch `region`, by default the missing pixels."""
    region = problem.missing if region is None else region
    return lattice(
        region, problem.usable, diagonals=options.diagonals, wrap=options.wraps, spacing=options.spacing
    )
