"""The graph on a problem's pixels that the options ask for, and the stencil of its border."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from graphfill._util.arrays import BoolArray, FloatArray, IntArray, put_pixels
from graphfill.errors import InputError
from graphfill.graphs.lattice import PixelGraph, lattice
from graphfill.graphs.sphere import ring_areas, sphere
from graphfill.inpainting.options import FillOptions
from graphfill.inpainting.problem import Fill, Problem
from graphfill.solvers.dirichlet import harmonic_extension


def pixel_graph(problem: Problem, options: FillOptions, region: BoolArray | None = None) -> PixelGraph:
    """The edges between usable pixels that touch `region`, by default the missing pixels."""
    region = problem.missing if region is None else region
    if options.topology.spherical:
        return sphere(region, problem.usable, options.sphere_weights or "area")
    nodes = lattice(
        region, problem.usable, diagonals=options.diagonals, wrap=options.wraps, spacing=options.spacing
    )
    if (steps := options.uneven_steps) is None:
        return nodes
    one, other = (
        nodes.pixels[ends] // problem.known[0].size for ends in (nodes.graph.tails, nodes.graph.heads)
    )
    # An edge between two slices weighs the inverse of their step, so that a steady change is kept.
    lengths = np.append(steps, 1)[np.where(np.abs(one - other) == 1, np.minimum(one, other), -1)]
    return replace(nodes, graph=nodes.graph.reweighted(nodes.graph.weights / lengths))


def pixel_areas(problem: Problem, options: FillOptions, pixels: IntArray) -> FloatArray:
    """The area M that each of these flat indices stands for. The squared Laplacian is L M^-1 L."""
    if not options.topology.spherical or options.sphere_weights == "paper":
        return np.ones(len(pixels))
    rows, columns = problem.shape
    return ring_areas(rows)[pixels // columns]


def ring_first(
    problem: Problem, graph_of: Callable[[Problem], PixelGraph], fill_interior: Callable[[Problem], Fill]
) -> Fill:
    """`--border along`: a border pixel is the mean of its two neighbours along the border.

    The whole system is then not symmetric, but the ring does not depend on the interior, so it comes first.
    """
    on_ring = problem.missing.copy()
    on_ring[1:-1, 1:-1] = False
    if not on_ring.any():
        return fill_interior(problem)
    interior = problem.missing & ~on_ring
    ring = replace(problem, known=problem.known | interior, missing=on_ring)
    picture = problem.pixels.astype(np.float64)
    put_pixels(picture, on_ring, _ring_values(ring, graph_of(ring)))
    outcome = Fill(np.empty((0, problem.channels)), "laplace", 0, {"solver": "direct"})
    if interior.any():
        rest = replace(problem, pixels=picture, known=problem.known | on_ring, missing=interior)
        outcome = fill_interior(rest)
        put_pixels(picture, interior, outcome.values)
    return replace(outcome, values=picture[problem.missing])


def _ring_values(ring: Problem, nodes: PixelGraph) -> FloatArray:
    tails, heads = nodes.graph.tails, nodes.graph.heads
    along = np.zeros(len(tails), dtype=bool)
    for place, length in zip(np.divmod(nodes.pixels, ring.shape[1]), ring.shape, strict=True):
        along |= (place[tails] == place[heads]) & np.isin(place[tails], (0, length - 1))
    graph, kept = nodes.graph.restricted(along)
    pixels = nodes.pixels[kept]
    known = np.take(ring.known, pixels)
    if np.count_nonzero(~known) < np.count_nonzero(ring.missing) or graph.stranded(known).any():
        raise InputError(
            "With --border along, the border is filled from itself, but a stretch of it has no known pixel, "
            "so the system is singular. Use --border reflect."
        )
    return harmonic_extension(graph, ring.values_at(pixels), known, "direct").values
