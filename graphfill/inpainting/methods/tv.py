"""Total variation: fill, and with `noise` denoise, by the picture whose gradients sum to the least.

It minimises sum_i area_i |grad u|_i + sum_known (u_i - f_i)^2 / (2 lambda), where lambda is 0 without noise,
and small gradients cost their square (Huber's norm). By default one solve does both, and only known pixels
are data. With `start` it is the two-step scheme of the spherical paper: fill locally, then regularise.

L. Rudin, S. Osher and E. Fatemi, "Nonlinear total variation based noise removal algorithms", Physica D 60,
1992, doi:10.1016/0167-2789(92)90242-F.
"""

from dataclasses import dataclass, replace

import numpy as np

from graphfill._util.arrays import BoolArray, FloatArray
from graphfill._util.progress import no_progress
from graphfill.graphs import sphere
from graphfill.graphs.graph import Graph
from graphfill.imaging.colour import principal_axes
from graphfill.inpainting import isotropic
from graphfill.inpainting.geometry.topology import pixel_areas, pixel_graph
from graphfill.inpainting.methods import kernel, nearest
from graphfill.inpainting.options import FillOptions
from graphfill.inpainting.outliers import outlier_pixels
from graphfill.inpainting.problem import Fill, Problem
from graphfill.solvers.flat_variation import minimise_flat_variation
from graphfill.solvers.total_variation import DEFAULT_TOLERANCE, minimise_variation

_FIRST_FILLS = {None: isotropic, "nearest": nearest, "kernel": kernel}
_SAMPLED_EDGES = 200_000
# As a share of the known range. Flat pictures have no contrast to measure.
_LEAST_SPREAD = 3e-4
_SOFTNESS_UNDER_NOISE = 0.1
# Without noise, as a multiple of the median step. That is zero in flat artwork, whose edges stay sharp.
_SOFTNESS = 2.0
# Without noise, how far the result may leave a first fill. With noise that is data, as in the paper.
_FIRST_FILL_SLACK = 3.0
_BESIDE_OUTLIERS = 2


@dataclass(frozen=True)
class _Contrast:
    """The principal axes of the differences between neighbours, and the signal's spread along each.

    In these units one rule for lambda suits any picture, and colour is smoothed more than brightness.
    """

    axes: FloatArray
    spreads: FloatArray
    median_step: float

    @classmethod
    def measure(cls, graph: Graph, values: FloatArray, known: BoolArray, noise: float) -> "_Contrast":
        edges = np.flatnonzero(known[graph.tails] & known[graph.heads]) if noise else np.empty(0, int)
        if not len(edges):
            edges = np.arange(len(graph.tails))
        edges = edges[:: len(edges) // _SAMPLED_EDGES + 1]
        tails, heads = graph.tails[edges], graph.heads[edges]
        steps = values[heads] - values[tails]
        axes, squares = principal_axes(steps)
        floor = max(0.1 * noise**2, _LEAST_SPREAD**2)
        spreads = np.sqrt(np.maximum(squares / max(len(edges), 1) - 2 * noise**2, floor))
        lengths = np.linalg.norm(steps @ axes / spreads, axis=1)
        measured = lengths[known[tails] & known[heads]]
        return cls(axes, spreads, float(np.median(measured)) if len(measured) else 1.0)


def fill(problem: Problem, options: FillOptions) -> Fill:
    outliers = None
    if options.noise:
        outliers = outlier_pixels(problem.pixels, problem.known, problem.usable, options.has_seam)
    if outliers is None or np.array_equal(outliers, problem.known):
        return _fill(problem, options)
    # An outlier would set the contrast. Clipping it is safe, since a step's pull does not grow with its size.
    ordinary = problem.pixels[problem.known & ~outliers]
    low, high = ordinary.min(axis=0), ordinary.max(axis=0)
    found = _fill(replace(problem, pixels=problem.pixels.clip(low, high)), options)
    picture = problem.pixels.astype(np.float64)
    picture[problem.usable & ~outliers] = found.values[~outliers[problem.usable]]
    if (beside := isotropic.grown(outliers, options, _BESIDE_OUTLIERS) & problem.missing).any():
        rest = Problem(picture, problem.usable & ~beside, beside)
        picture[beside] = isotropic.fill(rest, replace(options, tol=None)).values
    return replace(found, values=picture[problem.usable])


def _fill(problem: Problem, options: FillOptions) -> Fill:
    covers = problem.usable if options.noise else problem.missing
    # The gradients at a hole's neighbours depend on it too.
    nodes = pixel_graph(problem, options, isotropic.grown(covers, options, 1) & problem.usable)
    known = np.take(problem.known, nodes.pixels)
    values = problem.values_at(nodes.pixels)
    if problem.missing.any():
        silent, first_options = replace(problem, progress=no_progress), replace(options, noise=None, tol=None)
        values[~known] = _FIRST_FILLS[options.start].fill(silent, first_options).values
    low, high = problem.known_range
    span = float(np.max(high - low)) or 1.0
    values = (values - low) / span
    # Beyond these bounds the picture no longer changes, but the powers of the noise would overflow.
    noise = min(max(options.noise / span, 1e-9), 100.0) if options.noise else 0.0
    contrast = _Contrast.measure(nodes.graph, values, known, noise)
    lambdas = _lambdas(noise / contrast.spreads, _density(nodes.graph, known)) if noise else None
    of_known, of_first_fill = (1.0, 1.0) if noise else (0.0, _FIRST_FILL_SLACK)
    slack = np.where(known, of_known, of_first_fill if options.start else np.inf)
    # The paper differentiates u / sqrt(degree), so that is the unknown to solve for.
    roots = np.ones((1, 1))
    if options.sphere_weights == "paper":
        roots = np.sqrt(sphere.paper_degrees(problem.shape))[nodes.pixels // problem.shape[1], None]
    values = values @ (contrast.axes / contrast.spreads) / roots
    areas, tolerance = pixel_areas(problem, options, nodes.pixels), options.tol or DEFAULT_TOLERANCE
    is_flat = not noise and contrast.median_step == 0
    if is_flat and not options.start:
        places = np.array(np.unravel_index(nodes.pixels, problem.shape))
        solution = minimise_flat_variation(
            nodes.graph, values, known, areas, places, tolerance, problem.progress
        )
    else:
        solution = minimise_variation(
            nodes.graph,
            values,
            slack / roots[:, 0] ** 2,
            areas=areas,
            channel_slack=lambdas,
            softness=_SOFTNESS_UNDER_NOISE if noise else _SOFTNESS * contrast.median_step,
            one_sided=is_flat,
            tolerance=tolerance,
            progress=problem.progress,
        )
    restored = (solution.values * roots)[np.take(covers, nodes.pixels)] @ (contrast.axes * contrast.spreads).T
    details: dict[str, object] = {"solver": solution.solver}
    if lambdas is not None:
        details["lambda"] = float(lambdas[-1] * contrast.spreads[-1] * span)
    restored = np.clip(low + span * restored, low, high)
    return Fill(restored, "tv", solution.iterations, details, covers if noise else None)


def _lambdas(noise: FloatArray, density: float) -> FloatArray:
    """Lambda along each axis, given the noise as a share of the signal's spread there.

    It grows somewhat faster than the noise, and falls where samples are sparse, since each then holds
    more pixels. The constants were fitted on terrain and photographs, for noise of 1 to 10% of the range.
    """
    least = noise.min()
    return 0.62 * least**1.3 * (noise / least) ** 1.7 * np.sqrt(density)


def _density(graph: Graph, known: BoolArray) -> float:
    """The share of known pixels' neighbours that are known. A wide hole hardly lowers it."""
    tails, heads = known[graph.tails], known[graph.heads]
    return max(2 * int(np.sum(tails & heads)) / max(int(tails.sum() + heads.sum()), 1), 0.01)
