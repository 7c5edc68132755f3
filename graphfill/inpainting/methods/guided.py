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
from functools import partial
from itertools import product

import numpy as np

from graphfill._jit import kernel
from graphfill._jit.simd import get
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
from graphfill.solvers.grounded import Edges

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
_MISSING_PER_STRIDE, _LINK_STRIDES = 400_000, (1, 3, 8, 21, 55)
# The worst pixel ends over ten times nearer than this, and more steps change the mean error by under 0.1%.
_TOLERANCE = 0.1
_AT_ONCE = 1 << 16


def fill(problem: Problem, options: FillOptions) -> Fill:
    assert problem.guide is not None
    colours = _colours(problem.guide)
    linked, totals, targets = _links(problem, options, colours)
    problem.progress(0.2)
    nodes, weights = _weighted_lattice(problem, options, colours, totals)
    graph, known = nodes.graph, np.take(problem.known, nodes.pixels)
    assert graph.tiles is not None
    # A pixel's links act as one edge to their weighted mean, which joins the graph as a known node.
    ends = (
        (graph.tails, np.searchsorted(nodes.pixels, linked)),
        (graph.heads, graph.size + np.arange(len(linked))),
    )
    tails, heads = parallel_map(partial(np.concatenate, dtype=np.int32), ends)
    graph = Graph(graph.size + len(totals), tails, heads, weights, np.pad(graph.tiles, (0, len(totals))))
    given, values = np.flatnonzero(known), np.zeros((graph.size, problem.channels))
    values[given], values[len(known) :] = problem.values_at(nodes.pixels[given]), targets
    del nodes, colours, ends, tails, heads, weights
    system = Dirichlet(graph, np.pad(known, (0, len(totals)), constant_values=True), options.solver)
    del graph
    solution = system.solve(
        values, options.tol or _TOLERANCE, progress=lambda done: problem.progress(0.4 + 0.6 * done)
    )
    return Fill(solution.values, "laplace", solution.iterations, {"solver": solution.solver, "guided": True})


def _colours(guide: Array) -> FloatArray:
    """Up to three principal components of the guide, each a flat plane, free of its units."""
    flat = guide.reshape(-1, guide.shape[-1])
    sample = flat[:: len(flat) // 50_000 | 1].astype(np.float64)
    # A few hot pixels or highlights must not flatten everything else.
    low, high = _quantiles(sample.T, 0.005, 0.995)
    if (low == high).all():
        low, high = channel_range(guide)
    span = float((high - low).max()) or 1.0
    varying = np.count_nonzero(high > low) or 1
    axes = principal_axes((sample - low) / span, 3, centre=True)[0] / np.sqrt(varying)
    axes[:, 1:] *= _HUE_WEIGHT
    slices = guide.reshape(-1, *guide.shape[-3:])
    count, height, width, _ = slices.shape
    colours = np.empty((axes.shape[1], count, height, width), dtype=np.float32)

    def project(task: tuple[int, tuple[int, int]]) -> None:
        index, (top, bottom) = task
        strip = slices[index].take(np.arange(top - 1, bottom + 1), axis=0, mode="clip")
        planes = np.zeros((len(colours), len(strip), width + 2), np.float32)
        _project(
            0,
            len(strip),
            strip,
            low,
            span,
            axes.astype(np.float32, order="C"),
            np.empty(width, np.float32),
            planes,
        )
        planes[..., [0, -1]] = planes[..., [1, -2]]
        for plane, out in zip(planes, colours[:, index, top:bottom], strict=True):
            _denoise(0, bottom - top, plane, np.float32(_NOISE), out)

    parallel_map(project, product(range(count), spans(height, _AT_ONCE // width + 1)))
    return colours.reshape(len(colours), -1)


def _quantiles(rows: FloatArray, *shares: float) -> FloatArray:
    """The same quantiles of each row. NumPy's own takes ten times as long, with what it imports."""
    return np.sort(np.ascontiguousarray(rows)).T[[round(share * (rows.shape[-1] - 1)) for share in shares]]


@kernel
def _project(
    first: int,
    last: int,
    guide: Array,
    low: FloatArray,
    span: float,
    axes: FloatArray,
    line: FloatArray,
    planes: FloatArray,
) -> None:
    """Add the guide's share of each axis to its plane, which has a spare column at both ends."""
    for row in range(max(first, 0), last):
        for channel in range(len(axes)):
            for at in range(len(line)):
                line[at] = min(max((guide[row, at, channel] - low[channel]) / span, -100.0), 100.0)
            for axis in range(len(planes)):
                plane, share = planes[axis, row], axes[channel, axis]
                for at in range(len(line)):
                    plane[at + 1] += share * line[at]


@kernel
def _denoise(first: int, last: int, padded: FloatArray, limit: float, out: FloatArray) -> None:
    """Move each pixel towards its 3 x 3 median, which a sorting network finds."""
    for row in range(max(first, 0), last):
        above, middle, below = padded[row], padded[row + 1], padded[row + 2]
        for at in range(out.shape[1]):
            left = _in_order(above[at], middle[at], below[at])
            centre = _in_order(above[at + 1], middle[at + 1], below[at + 1])
            right = _in_order(above[at + 2], middle[at + 2], below[at + 2])
            least, most = max(left[0], centre[0], right[0]), min(left[2], centre[2], right[2])
            median = _in_order(least, _in_order(left[1], centre[1], right[1])[1], most)[1]
            out[row, at] = middle[at + 1] - min(
                max((middle[at + 1] - median) * np.float32(0.5), -limit), limit
            )


@kernel
def _in_order(one: float, two: float, three: float) -> tuple[float, float, float]:
    less, more = min(one, two), max(one, two)
    return min(less, three), max(less, min(more, three)), max(more, three)


def _weighted_lattice(
    problem: Problem, options: FillOptions, colours: FloatArray, links: FloatArray
) -> tuple[PixelGraph, FloatArray]:
    """The lattice, and its weights followed by those of the `links`.

    They are a power of the guide's differences, since an exponential would stop at texture.
    """
    affordable = np.count_nonzero(problem.missing) <= _MOST_WITH_DIAGONALS
    adds_diagonals = affordable and options.topology.plain and options.connectivity is None
    nodes = pixel_graph(problem, replace(options, connectivity=8) if adds_diagonals else options)
    graph = nodes.graph
    weights = np.empty(len(graph.tails) + len(links))
    weights[len(graph.tails) :] = links

    def ends(edges: slice) -> tuple[IntArray, IntArray]:
        return nodes.pixels.take(graph.tails[edges]), nodes.pixels.take(graph.heads[edges])

    tails, heads = ends(slice(None, None, len(graph.tails) // 50_000 | 1))
    squares = np.sum((colours.take(heads, axis=1) - colours.take(tails, axis=1)) ** 2, axis=0)
    scale = _CONTRAST**2 + _GRAIN**2 * float(_quantiles(squares, 0.5)[0])
    edges, known = Edges.of(graph), problem.known.ravel()
    weigh_edges = _weigh.bind(edges, nodes.pixels, colours, known, 1 / scale, weights)

    def weigh(span: tuple[int, int]) -> None:
        weigh_edges(*span)
        if adds_diagonals:
            (row, column), (other_row, other_column) = (
                np.divmod(end, problem.shape[1]) for end in ends(slice(*span))
            )
            factors = np.where((row != other_row) & (column != other_column), 0.5, 1.0)
            # A diagonal must not slip through a thin wall of ignored pixels.
            factors *= problem.usable[row, other_column] | problem.usable[other_row, column]
            weights[slice(*span)] *= factors

    parallel_map(weigh, spans(len(graph.tails), _AT_ONCE))
    return nodes, weights


@kernel
def _weigh(
    first: int,
    last: int,
    edges: Edges,
    pixels: IntArray,
    colours: FloatArray,
    known: BoolArray,
    sharpness: float,
    weights: FloatArray,
) -> None:
    for edge in range(max(first, 0), last):
        tail, head, square = get(pixels, edges.tails[edge]), get(pixels, edges.heads[edge]), 0.0
        for plane in colours:
            square += (get(plane, head) - get(plane, tail)) ** 2
        stiffness = 1 + (_KNOWN_STIFFNESS - 1) * (known[tail] | known[head])
        weights[edge] = edges.weights[edge] * stiffness * (1 / (1 + square * sharpness) ** 2 + _WEIGHT_FLOOR)


def _links(
    problem: Problem, options: FillOptions, colours: FloatArray
) -> tuple[IntArray, FloatArray, FloatArray]:
    """The missing pixels that have links, their total weight, and the weighted mean of their values."""
    missing, near = (
        int(np.count_nonzero(problem.missing)),
        dilated_by_box(problem.missing, _LINK_REACH, wrap=True),
    )
    stride = _LINK_STRIDES[min(missing // _MISSING_PER_STRIDE, len(_LINK_STRIDES) - 1)]
    linked = np.flatnonzero(_pattern(near.shape, stride) & problem.missing)
    samples = np.flatnonzero(near & problem.known)
    cell = np.ones(near.ndim) if options.spacing is None else np.divide(options.spacing, min(options.spacing))
    periodic = [False, True] if options.topology.spherical else [options.wraps] * near.ndim
    periods = np.append(np.where(periodic, cell * near.shape, np.inf), np.full(len(colours), np.inf))
    # A link stays within one component, so that none crosses ignored pixels, or goes to a far hole.
    region = problem.usable if any(periodic) else problem.usable & near
    labels = None if region.all() else labelled(region, options.diagonals)[0].reshape(-1)

    def positions(pixels: IntArray) -> FloatArray:
        places = np.unravel_index(pixels, near.shape) * cell[:, None]
        return np.vstack([places, _COLOUR_DISTANCE * colours.take(pixels, axis=1)], dtype=np.float32)

    tree = BoxTree(positions(samples), np.array(np.unravel_index(samples, near.shape)), periods)
    values = problem.values_at(samples)

    def link(span: tuple[int, int]) -> tuple[FloatArray, FloatArray]:
        pixels = linked[slice(*span)]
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

    totals, means = zip(*parallel_map(link, spans(len(linked), _AT_ONCE // 16)), strict=True)
    # Rounding can carry a mean just past the values that it is made of.
    return linked, np.concatenate(totals), np.concatenate(means).clip(values.min(axis=0), values.max(axis=0))


def _pattern(shape: tuple[int, ...], stride: int) -> BoolArray:
    """One pixel in `stride`, evenly spread. Each line's are shifted, so that a thin gap gets its share."""
    lines = np.arange(math.prod(shape[:-1])).reshape(*shape[:-1], 1)
    return lines * round(0.38 * stride) % stride == np.arange(shape[-1]) % stride
