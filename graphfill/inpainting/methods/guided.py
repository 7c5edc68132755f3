"""Guided filling: values spread freely where an aligned picture is smooth, and stop at its edges.

The graph is the lattice, weighted by the guide, plus weak links from each missing pixel to known ones
that are near in both place and colour. The links reach a surface that is seen through a gap, such as the
wall behind a wheel's spokes, which no path along the lattice does. It minimises

    sum_edges w_ij (x_i - x_j)^2 + sum_links v_ik (x_i - f_k)^2,
    w = (1 + d^2 / s^2)^-2 + floor,    v ~ exp(-d / c) / (1 + r^2),

where d is the difference in the guide's colour, and r the distance in place and colour together.

A. Levin, D. Lischinski and Y. Weiss, "Colorization using optimization", 2004, doi:10.1145/1015706.1015780.
"""

import math
from dataclasses import replace
from functools import reduce

import numpy as np

from graphfill._util.arrays import Array, BoolArray, FloatArray, IntArray, channel_range
from graphfill._util.threads import parallel_map, spans
from graphfill.graphs.box_tree import BoxTree
from graphfill.graphs.graph import Graph
from graphfill.graphs.lattice import PixelGraph
from graphfill.imaging.colour import principal_axes
from graphfill.imaging.filters import dilated_by_box
from graphfill.imaging.regions import labelled
from graphfill.inpainting.geometry.topology import pixel_graph
from graphfill.inpainting.options import FillOptions
from graphfill.inpainting.problem import Fill, Problem
from graphfill.solvers.dirichlet import Dirichlet

# Colours are measured in shares of the guide's range. Shading changes brightness within one surface,
# so a change of hue is better evidence of an edge.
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
# Links are weak, and act on a whole surface. In a large picture only some pixels get them, with more weight.
_MISSING_PER_STRIDE, _LINK_STRIDES = 400_000, (1, 3, 5, 8, 13)
# Half a grey level, which is far below the error of any guess.
_TOLERANCE = 2e-3
_AT_ONCE = 1 << 16


def fill(problem: Problem, options: FillOptions) -> Fill:
    assert problem.guide is not None
    colours = _colours(problem.guide)
    linked, totals, targets = _links(problem, options, colours)
    problem.progress(0.2)
    nodes = _weighted_lattice(problem, options, colours)
    graph, known = nodes.graph, np.take(problem.known, nodes.pixels)
    assert graph.tiles is not None
    # A pixel's links act as one edge to their weighted mean, which joins the graph as a known node.
    tails = np.flatnonzero(~known)[linked].astype(np.int32)
    heads = np.arange(len(totals), dtype=np.int32) + graph.size
    edges: list[tuple[Array, Array]] = [(graph.tails, tails), (graph.heads, heads), (graph.weights, totals)]
    tails, heads, weights = parallel_map(np.concatenate, edges)
    graph = Graph(graph.size + len(totals), tails, heads, weights, np.pad(graph.tiles, (0, len(totals))))
    values = np.concatenate([problem.flat_pixels.take(nodes.pixels, axis=0), targets])
    system = Dirichlet(graph, np.pad(known, (0, len(totals)), constant_values=True), options.solver)
    del nodes, graph, colours, edges, tails, heads, weights
    solution = system.solve(
        values, options.tol or _TOLERANCE, progress=lambda done: problem.progress(0.4 + 0.6 * done)
    )
    return Fill(solution.values, "laplace", solution.iterations, {"solver": solution.solver, "guided": True})


def _colours(guide: Array) -> FloatArray:
    """Up to three principal components of the guide, each a flat plane, free of its units."""
    flat = guide.reshape(-1, guide.shape[-1])
    sample = flat[:: len(flat) // 100_000 | 1].astype(np.float64)
    # A few hot pixels or highlights must not flatten everything else.
    low, high = np.quantile(sample, (0.005, 0.995), axis=0)
    if (low == high).all():
        low, high = channel_range(guide)
    span = (high - low).max() or 1.0
    varying = np.count_nonzero(high > low) or 1
    axes = principal_axes((sample - low) / span, 3, centre=True)[0] / np.sqrt(varying)
    axes[:, 1:] *= _HUE_WEIGHT
    colours = np.zeros((axes.shape[1], len(flat)), dtype=np.float32)

    def project(span_of_pixels: tuple[int, int]) -> None:
        pixels = slice(*span_of_pixels)
        for channel, least, shares in zip(flat[pixels].T, low, axes.astype(np.float32), strict=True):
            scaled = np.clip((channel - least) / span, -100, 100).astype(np.float32)
            colours[:, pixels] += shares[:, None] * scaled

    parallel_map(project, spans(len(flat), _AT_ONCE))
    parallel_map(_denoise, colours.reshape(-1, *guide.shape[-3:-1]))
    return colours


def _denoise(plane: FloatArray) -> None:
    """Move each pixel towards its 3 x 3 median, which a sorting network finds ten times faster than SciPy."""

    def in_order(one: FloatArray, two: FloatArray, three: FloatArray) -> tuple[FloatArray, ...]:
        less, more = np.minimum(one, two), np.maximum(one, two)
        return np.minimum(less, three), np.maximum(less, np.minimum(more, three)), np.maximum(more, three)

    padded = np.pad(plane, 1, mode="edge")
    for top, bottom in spans(len(plane), _AT_ONCE // plane.shape[1] + 1):
        ranks = in_order(*(padded[top + row : bottom + row] for row in range(3)))
        least, middle, most = ((rank[:, :-2], rank[:, 1:-1], rank[:, 2:]) for rank in ranks)
        median = in_order(reduce(np.maximum, least), in_order(*middle)[1], reduce(np.minimum, most))[1]
        plane[top:bottom] -= np.clip((plane[top:bottom] - median) / 2, -_NOISE, _NOISE)


def _weighted_lattice(problem: Problem, options: FillOptions, colours: FloatArray) -> PixelGraph:
    """The lattice, weighted by a power of the guide's differences. An exponential would stop at texture."""
    affordable = np.count_nonzero(problem.missing) <= _MOST_WITH_DIAGONALS
    adds_diagonals = affordable and options.topology.plain and options.connectivity is None
    nodes = pixel_graph(problem, replace(options, connectivity=8) if adds_diagonals else options)
    graph = nodes.graph

    def ends(edges: slice) -> tuple[IntArray, IntArray]:
        return nodes.pixels.take(graph.tails[edges]), nodes.pixels.take(graph.heads[edges])

    def squares(tails: IntArray, heads: IntArray) -> FloatArray:
        return reduce(np.add, ((plane.take(heads) - plane.take(tails)) ** 2 for plane in colours))

    sampled = slice(None, None, len(graph.tails) // 200_000 | 1)
    scale = _CONTRAST**2 + _GRAIN**2 * np.median(squares(*ends(sampled)))

    def weigh(span: tuple[int, int]) -> None:
        tails, heads = ends(slice(*span))
        factors = 1 / (1 + squares(tails, heads) / scale) ** 2 + _WEIGHT_FLOOR
        factors[problem.known.take(tails) | problem.known.take(heads)] *= _KNOWN_STIFFNESS
        if adds_diagonals:
            row, column = np.divmod(tails, problem.shape[1])
            other_row, other_column = np.divmod(heads, problem.shape[1])
            factors[(row != other_row) & (column != other_column)] /= 2
            # A diagonal must not slip through a thin wall of ignored pixels.
            factors *= problem.usable[row, other_column] | problem.usable[other_row, column]
        graph.weights[slice(*span)] *= factors

    parallel_map(weigh, spans(len(graph.tails), _AT_ONCE))
    return nodes


def _links(
    problem: Problem, options: FillOptions, colours: FloatArray
) -> tuple[IntArray, FloatArray, FloatArray]:
    """Which of the missing pixels have links, their total weight, and the weighted mean of their values."""
    holes, near = np.flatnonzero(problem.missing), dilated_by_box(problem.missing, _LINK_REACH, wrap=True)
    stride = _LINK_STRIDES[min(len(holes) // _MISSING_PER_STRIDE, len(_LINK_STRIDES) - 1)]
    linked = np.flatnonzero(_pattern(near.shape, stride)[problem.missing])
    samples = np.flatnonzero(near & problem.known)
    cell = np.ones(near.ndim) if options.spacing is None else np.divide(options.spacing, min(options.spacing))
    periodic = [False, True] if options.topology.spherical else [options.wraps] * near.ndim
    periods = np.append(np.where(periodic, cell * near.shape, np.inf), np.full(len(colours), np.inf))
    # A link stays within one component, so that none crosses ignored pixels, or goes to a far hole.
    region = problem.usable if any(periodic) else problem.usable & near
    labels = None if region.all() else labelled(region, options.diagonals)[0].reshape(-1)

    def positions(pixels: IntArray) -> FloatArray:
        places = np.unravel_index(pixels, near.shape) * cell[:, None]
        return np.vstack([places, _COLOUR_DISTANCE * colours.take(pixels, axis=1)])

    tree = BoxTree(positions(samples), np.array(np.unravel_index(samples, near.shape)), periods)
    values = problem.values_at(samples)

    def link(span: tuple[int, int]) -> tuple[FloatArray, FloatArray]:
        pixels = holes[linked[slice(*span)]]
        squares, found = tree.query(positions(pixels), min(_LINKS, len(samples)))
        ends = samples[found]
        contrasts = np.sqrt(sum((plane[ends] - plane[pixels, None]) ** 2 for plane in colours))
        likeness = np.exp(-np.minimum(contrasts / _LINK_CONTRAST, 10), dtype=np.float64)
        weights = _LINK_WEIGHT * likeness / (1.0 + squares)
        if labels is not None:
            weights *= labels[ends] == labels[pixels, None]
        total = weights.sum(axis=1)
        shares = np.divide(weights.T, total, out=np.zeros_like(weights.T), where=total > 0)
        return stride * total, np.einsum("kp,pkc->pc", shares, values[found])

    totals, means = zip(*parallel_map(link, spans(len(linked), _AT_ONCE // 8)), strict=True)
    return linked, np.concatenate(totals), np.concatenate(means)


def _pattern(shape: tuple[int, ...], stride: int) -> BoolArray:
    """One pixel in `stride`, evenly spread. Each line's are shifted, so that a thin gap gets its share."""
    lines = np.arange(math.prod(shape[:-1])).reshape(*shape[:-1], 1)
    return lines * round(0.38 * stride) % stride == np.arange(shape[-1]) % stride
