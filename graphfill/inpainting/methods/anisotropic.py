"""Laplace interpolation with w_ij = exp(-beta d_ij): equation 3.1 of Grady and Schwartz (see `laplace`).

d is the Euclidean difference across an edge, over the range, or when equalised the share of the picture's
edges with a smaller one. It is read from the guide or the oracle, or else from a blurred first fill.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from graphfill._util.arrays import Array, BoolArray, FloatArray, channel_range
from graphfill._util.progress import portion
from graphfill.graphs.lattice import PixelGraph
from graphfill.graphs.weights import edge_differences, equalized_weights, exponential_weights
from graphfill.imaging.filters import normalised_convolution
from graphfill.inpainting import isotropic
from graphfill.inpainting.geometry.topology import pixel_graph, ring_first
from graphfill.inpainting.options import PAPER_BETA, FillOptions
from graphfill.inpainting.outliers import outlier_pixels
from graphfill.inpainting.problem import Fill, Problem
from graphfill.solvers import DEFAULT_TOLERANCE
from graphfill.solvers.dirichlet import Dirichlet

# This keeps the error within 2e-3 of the range, which is half a grey level.
_EQUALIZED_TOLERANCE = 2e-4
# A guess's edges are partly its own errors, which full-strength weights would lock in. So its
# differences count for only this share, with and without equalising.
_TRUST_IN_GUESS = {True: 0.07, False: 0.45}
_GUESS_BLUR = 1.25
_GUESS_ROUNDS = 2


def fill(problem: Problem, options: FillOptions) -> Fill:
    if problem.guide is not None:
        return _weighted_fill(problem, options, problem.guide, 1.0)

    def stage(index: int) -> Problem:
        return replace(problem, progress=portion(problem.progress, index, _GUESS_ROUNDS + 1))

    outcome, trust = isotropic.fill(stage(0), options), _TRUST_IN_GUESS[options.equalize is not False]
    for done in range(_GUESS_ROUNDS):
        guess = _blurred(outcome.values, problem, options)
        outcome = _weighted_fill(stage(done + 1), options, guess, trust)
    return outcome


def _weighted_fill(problem: Problem, options: FillOptions, guide: Array, trust: float) -> Fill:
    equalize = options.equalize is not False
    beta = PAPER_BETA if options.beta is None else options.beta
    tolerance = options.tol or (_EQUALIZED_TOLERANCE if equalize else DEFAULT_TOLERANCE)

    def graph_of(part: Problem) -> PixelGraph:
        return _weighted_graph(part, options, guide, trust * beta, equalize)

    def solve(part: Problem) -> Fill:
        nodes = graph_of(part)
        values = part.flat_pixels.take(nodes.pixels, axis=0)
        system = Dirichlet(nodes.graph, np.take(part.known, nodes.pixels), options.solver)
        del nodes
        part.progress(0.2)
        solution = system.solve(values, tolerance, progress=lambda done: part.progress(0.4 + 0.6 * done))
        origin = "running fill" if problem.guide is None else "oracle" if options.oracle else "guide"
        details = {"solver": solution.solver, "weights_from": origin, "beta": beta, "equalize": equalize}
        return Fill(solution.values, "laplace", solution.iterations, details)

    return ring_first(problem, graph_of, solve) if options.border == "along" else solve(problem)


def _weighted_graph(
    problem: Problem, options: FillOptions, guide: Array, beta: float, equalize: bool
) -> PixelGraph:
    """The edges round the missing pixels, weighted by the guide's difference across each."""
    # Equalising ranks a difference among those of the whole picture, not just of the holes.
    nodes = pixel_graph(problem, options, problem.usable if equalize else None)
    ordinary = _ordinary(guide, problem.usable, problem, options)
    graph, span = nodes.graph, float(ordinary.max()) - float(ordinary.min())
    levels = np.take(guide.reshape(-1, guide.shape[-1]), nodes.pixels, axis=0)
    if not equalize:
        factors = exponential_weights(edge_differences(graph, levels, span), beta)
    elif 4 * np.count_nonzero(problem.missing) > graph.size and options.border != "along":
        # The solver passes over the few edges between known pixels.
        factors = equalized_weights(graph, levels, span, beta)
    else:
        missing = np.take(problem.missing, nodes.pixels)
        wanted = missing[graph.tails] | missing[graph.heads]
        factors = equalized_weights(graph, levels, span, beta, wanted)
        graph, kept = graph.restricted(wanted)
        nodes = PixelGraph(graph, nodes.pixels[kept])
    np.multiply(graph.weights, factors, out=graph.weights)
    return nodes


def _ordinary(picture: Array, valid: BoolArray, problem: Problem, options: FillOptions) -> Array:
    """The picture less its outliers, beside which every other difference would look like none."""
    outliers = outlier_pixels(picture, valid, problem.missing, options.has_seam)
    return picture if outliers is None or np.array_equal(outliers, valid) else picture[valid & ~outliers]


def _blurred(values: FloatArray, problem: Problem, options: FillOptions) -> FloatArray:
    """The running fill without the spikes that Laplace interpolation leaves at lone known pixels."""
    from scipy import ndimage

    mode, axes = "wrap" if options.wraps else "reflect", tuple(range(len(problem.shape)))
    blur = partial(ndimage.gaussian_filter, sigma=_GUESS_BLUR, mode=mode, axes=axes)
    presence = problem.usable[..., None].astype(np.float64)
    low, high = channel_range(_ordinary(problem.pixels, problem.known, problem, options))
    picture = problem.completed(values).clip(low, high) - low.min()
    return np.where(presence, normalised_convolution(picture, presence, blur, 1e-12), picture)
