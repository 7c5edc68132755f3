"""Guided filling: values spread freely where an aligned picture is smooth, and stop at its edges.

The graph is the lattice, weighted by the guide, plus weak links from each missing pixel to known ones
that are near in both place and colour. The links reach a surface that is seen through a gap, such as the
wall behind a wheel's spokes, which no path along the lattice does. It minimises

    sum_edges w_ij (x_i - x_j)^2 + sum_links v_ik (x_i - f_k)^2,
    w = (1 + d^2 / s^2)^-2 + floor,    v ~ exp(-d / c) / (1 + r^2),

where d is the difference in the guide's colour, and r the distance in place and colour together.

A. Levin, D. Lischinski and Y. Weiss, "Colorization using optimization", 2004, doi:10.1145/1015706.1015780.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from graphfill._util.arrays import Array, FloatArray, IntArray, channel_range
from graphfill._util.threads import parallel_map, spans
from graphfill.graphs.graph import Graph
from graphfill.graphs.lattice import PixelGraph
from graphfill.inpainting.options import FillOptions
from graphfill.inpainting.problem import Fill, Problem
from graphfill.inpainting.topology import pixel_graph
from graphfill.solvers import DEFAULT_TOLERANCE
from graphfill.solvers.dirichlet import constrained_minimum

# Colours are measured in shares of the guide's range. Shading changes brightness within one surface,
# so a change of hue says more.
_HUE_WEIGHT = 3.0
# The difference at which an edge's weight has fallen to a quarter grows with the guide's median difference,
# so that noise is not taken for edges.
_CONTRAST = 0.016
_GRAIN = 0.5
# A pixel moves halfway to its neighbours' median, but no further than this, so corners and thin lines stay.
_NOISE = 0.03
_WEIGHT_FLOOR = 3e-5
# Diagonal edges gain a little accuracy, but nearly double the solver's time and memory.
_MOST_WITH_DIAGONALS = 1_000_000
# Stiff edges at a known pixel stop it from standing out of the surface as a spike.
_KNOWN_STIFFNESS = 8.0
_LINKS = 6
_LINK_WEIGHT = 0.04
_LINK_CONTRAST = 0.06
# In the search for links, the guide's whole range counts as this many pixels.
_COLOUR_DISTANCE = 100.0
# Links end this near to a hole, which keeps the search small where most pixels are known.
_LINK_REACH = 12
_PIXELS_AT_ONCE = 50_000


def fill(problem: Problem, options: FillOptions) -> Fill:
    assert problem.guide is not None
    colours = _colours(problem.guide)
    pulls, targets = _links(problem, options, colours)
    problem.progress(0.2)
    nodes = _weighted_lattice(problem, options, colours)
    graph, known = nodes.graph, np.take(problem.known, nodes.pixels)
    # A pixel's links act as one edge to their weighted mean, which joins the graph as a known node.
    linked = Graph(
        graph.size + len(pulls),
        np.concatenate([graph.tails, np.flatnonzero(~known)], dtype=np.int32),
        np.concatenate([graph.heads, graph.size + np.arange(len(pulls))], dtype=np.int32),
        np.concatenate([graph.weights, pulls]),
    )
    values = np.concatenate([problem.values_at(nodes.pixels), targets])
    fixed = np.pad(known, (0, len(pulls)), constant_values=True)
    laplacian = linked.laplacian()
    del nodes, graph, linked, colours
    solution = constrained_minimum(laplacian, values, fixed, options.solver, options.tol or DEFAULT_TOLERANCE)
    dense = np.clip(solution.values, *problem.known_range)
    return Fill(dense, "laplace", solution.iterations, {"solver": solution.solver, "guided": True})


def _colours(guide: Array) -> FloatArray:
    """Up to three principal components of the guide, a row for each pixel, free of its units."""
    bands = guide.reshape(-1, guide.shape[-1])
    sample = bands[:: len(bands) // 100_000 | 1].astype(np.float64)
    # A few hot pixels or highlights must not flatten everything else.
    low, high = np.quantile(sample, (0.005, 0.995), axis=0)
    if (low == high).all():
        low, high = channel_range(guide)
    span = (high - low).max() or 1.0
    _, axes = np.linalg.eigh(np.atleast_2d(np.cov((sample - low) / span, rowvar=False, bias=True)))
    axes = axes[:, ::-1][:, :3] / np.sqrt(np.count_nonzero(high > low) or 1)
    axes[:, 1:] *= _HUE_WEIGHT
    scaled = np.clip((bands - low) / span, -100, 100)
    colours = np.empty((len(bands), axes.shape[1]), dtype=np.float32)
    for number, axis in enumerate(axes.T):
        plane = (scaled @ axis).reshape(guide.shape[:-1])
        noise = plane - ndimage.median_filter(plane, 3, axes=(-2, -1))
        colours[:, number] = (plane - np.clip(noise / 2, -_NOISE, _NOISE)).reshape(-1)
    return colours


def _pieces(problem: Problem, options: FillOptions) -> IntArray | None:
    """Which connected piece of the picture each pixel is in, if ignored pixels could divide it."""
    if problem.usable.all():
        return None
    dimensions = problem.usable.ndim
    neighbours = ndimage.generate_binary_structure(dimensions, dimensions if options.diagonals else 1)
    return ndimage.label(problem.usable, neighbours)[0].reshape(-1)


def _weighted_lattice(problem: Problem, options: FillOptions, colours: FloatArray) -> PixelGraph:
    """The lattice, weighted by a power of the guide's differences. An exponential trusts texture too much."""
    affordable = np.count_nonzero(problem.missing) <= _MOST_WITH_DIAGONALS
    adds_diagonals = affordable and options.graph == "lattice" and options.connectivity is None
    nodes = pixel_graph(problem, replace(options, connectivity=8) if adds_diagonals else options)
    tails, heads = nodes.pixels[nodes.graph.tails], nodes.pixels[nodes.graph.heads]
    squares = sum((plane[heads] - plane[tails]) ** 2 for plane in colours.T)
    scale = _CONTRAST**2 + _GRAIN**2 * np.median(squares)
    weights = nodes.graph.weights * ((1 + squares / scale) ** -2 + _WEIGHT_FLOOR)
    weights[np.take(problem.known, tails) | np.take(problem.known, heads)] *= _KNOWN_STIFFNESS
    if adds_diagonals:
        (row, column), (other_row, other_column) = (
            np.divmod(end, problem.shape[1]) for end in (tails, heads)
        )
        weights[(row != other_row) & (column != other_column)] /= 2
        # A diagonal must not slip through a thin wall of ignored pixels.
        weights *= problem.usable[row, other_column] | problem.usable[other_row, column]
    return replace(nodes, graph=nodes.graph.reweighted(weights))


def _links(problem: Problem, options: FillOptions, colours: FloatArray) -> tuple[FloatArray, FloatArray]:
    """For each missing pixel, the total weight of its links and the weighted mean of their values."""
    holes, pieces = np.flatnonzero(problem.missing), _pieces(problem, options)
    near = ndimage.maximum_filter(problem.missing, 2 * _LINK_REACH + 1, mode="wrap")
    samples = np.flatnonzero(near & problem.known)
    cell = np.ones(near.ndim) if options.spacing is None else np.divide(options.spacing, min(options.spacing))
    periodic = [False, True] if options.graph == "sphere" else [options.wraps] * near.ndim
    periods = np.pad(cell * near.shape * periodic, (0, colours.shape[1]))

    def positions(pixels: IntArray) -> FloatArray:
        places = np.column_stack(np.unravel_index(pixels, near.shape)) * cell
        return np.hstack([places, _COLOUR_DISTANCE * colours[pixels]])

    tree = KDTree(positions(samples), boxsize=periods if any(periodic) else None)
    values, ranks = problem.values_at(samples), np.arange(min(_LINKS, len(samples))) + 1

    def link(span: tuple[int, int]) -> tuple[FloatArray, FloatArray]:
        pixels = holes[slice(*span)]
        distances, found = tree.query(positions(pixels), ranks, eps=0.5)
        contrasts = np.linalg.norm(colours[samples[found]] - colours[pixels, None], axis=2)
        weights = _LINK_WEIGHT * np.exp(-np.minimum(contrasts / _LINK_CONTRAST, 10)) / (1 + distances**2)
        if pieces is not None:
            weights *= pieces[samples[found]] == pieces[pixels, None]
        total = weights.sum(axis=1)
        shares = np.divide(weights.T, total, out=np.full_like(weights.T, 1 / len(ranks)), where=total > 0)
        return total, np.einsum("kp,pkc->pc", shares, values[found])

    totals, means = zip(*parallel_map(link, spans(len(holes), _PIXELS_AT_ONCE)), strict=True)
    return np.concatenate(totals), np.concatenate(means)
