"""Inpainting by the weighted graph Laplacian on the semi-local patch graph.

Each pixel x is a point p(x): its 11 by 11 patch, and its position. It is linked to its 50 nearest points by
w(x, y) = exp(-|p(x) - p(y)|^2 / s(x)^2), where s(x) is the distance to the 20th. The fill minimises

    sum_x e(x) sum_y w(x, y) (u(x) - u(y))^2,    e = 1 where missing, and 1 / (share known) where known.

That gives better patches, and so on in turn. A large picture is filled in crops of the paper's size.

References
----------
Shi, Osher and Zhu (2017). Weighted nonlocal Laplacian on interpolation from sparse data. Journal of
    Scientific Computing 73.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import LinearOperator

from graphfill._util.arrays import Array, BoolArray, FloatArray, IntArray
from graphfill._util.progress import no_progress
from graphfill._util.threads import one_blas_thread
from graphfill.graphs.cloud import patch_cloud
from graphfill.graphs.graph import Graph
from graphfill.graphs.neighbors import nearest_neighbors
from graphfill.graphs.network import emphasis
from graphfill.imaging.regions import nearest_indices
from graphfill.inpainting import isotropic
from graphfill.inpainting.canvas import blocks
from graphfill.inpainting.options import FillOptions
from graphfill.inpainting.problem import Fill, Problem
from graphfill.solvers.cg import conjugate_gradients

_PATCH_SIDE = 11
_NEIGHBORS, _SCALE_RANK = 50, 20
_ROUNDS = 10
# A step across a whole crop counts as this many times the range of the values.
_POSITION_WEIGHT = 3.0
_CROP_SIDE, _MARGIN = 256, 24
# The oracle builds one graph in place of ten, so it can afford a wider search.
_CANDIDATES, _ORACLE_CANDIDATES = 800, 6000
_TOLERANCE, _MAX_ITERATIONS = 1e-3, 20_000

Crop = tuple[IntArray, ...]


def fill(problem: Problem, options: FillOptions) -> Fill:
    low, high = problem.known_range
    spans = high - low if problem.content == "data" else np.max(high - low)
    spans = np.where(spans > 0, spans, 1.0)
    start = (_first_guess(problem, options) - low) / spans
    if problem.guide is not None:
        problem = replace(problem, guide=(problem.guide - low) / spans)
    result, iterations = start.copy(), 0
    crops = list(_crops(problem.missing, options.wraps))
    rounds = 1 if options.oracle else _ROUNDS
    with one_blas_thread():
        for index, (crop, core) in enumerate(crops):
            picture = start[crop]
            # Deep in a wide hole there is nothing to interpolate from, and the lattice's fill stays.
            for done in range(rounds if problem.known[crop].any() else 0):
                iterations = max(iterations, _improve(picture, crop, problem, options))
                problem.progress((index + (done + 1) / rounds) / len(crops))
            result[tuple(np.broadcast_to(axis, core.shape)[core] for axis in crop)] = picture[core]
    values = np.clip(low + spans * result[problem.missing], low, high)
    return Fill(values, "wgl", iterations, {"solver": "jacobi", "rounds": rounds})


def _first_guess(problem: Problem, options: FillOptions) -> FloatArray:
    """The paper's noise, which commits to no structure, but in holes wider than a patch a smooth fill."""
    given = problem.pixels[problem.known].astype(np.float64)
    noise = np.random.default_rng(options.seed).standard_normal((np.count_nonzero(problem.missing), 1))
    guess = given.mean(axis=0) + noise * given.std(axis=0)
    remote = ~ndimage.maximum_filter(problem.known, _PATCH_SIDE)
    wide = ndimage.maximum_filter(remote, 2 * _PATCH_SIDE - 1)[problem.missing] | options.oracle
    if wide.any():
        plain = replace(problem, guide=None, progress=no_progress)
        guess[wide] = isotropic.fill(plain, FillOptions("laplace", border=options.border)).values[wide]
    return problem.completed(guess)


def _crops(missing: BoolArray, wrap: bool) -> Iterator[tuple[Crop, BoolArray]]:
    """Each crop's rows and columns, and the missing pixels in it that take its result."""
    for block in blocks(missing, _CROP_SIDE):
        lines, owned = [], []
        for span, length in zip(block, missing.shape, strict=True):
            line = np.arange(span.start - _MARGIN, span.stop + _MARGIN)
            line = line if wrap else line[(line >= 0) & (line < length)]
            lines.append(line % length)
            owned.append((line >= span.start) & (line < span.stop))
        crop = np.ix_(*lines)
        yield crop, missing[crop] & np.outer(*owned)


def _improve(picture: FloatArray, crop: Crop, problem: Problem, options: FillOptions) -> int:
    """One round, in place. Return the solver's iterations."""
    usable = problem.usable[crop]
    known, values = problem.known[crop][usable], picture[usable]
    cloud = _cloud(picture, crop, problem, options)
    candidates = _ORACLE_CANDIDATES if options.oracle else _CANDIDATES
    network = nearest_neighbors(cloud, _NEIGHBORS, candidates).network(_SCALE_RANK)
    graph = network.emphasised(emphasis(known, options.label_weight))
    # Without positions, a flat region's patches may link only to each other.
    fixed = known | graph.stranded(known) if options.oracle else known
    iterations = _relax(graph, values, fixed, options.tol or _TOLERANCE)
    picture[usable] = values
    return iterations


def _relax(graph: Graph, values: FloatArray, fixed: BoolArray, tolerance: float) -> int:
    """Solve the Dirichlet problem in place. So few iterations would not repay assembling its matrix."""
    # A neighbour graph's edges are already in order of their tails.
    starts = np.searchsorted(graph.tails, np.arange(graph.size + 1, dtype=np.int32)).astype(np.int32)
    links = sparse.csr_array((graph.weights, graph.heads, starts), shape=(graph.size, graph.size))
    degrees, back = links.sum(axis=0) + links.sum(axis=1), links.T

    def laplacian(vector: FloatArray) -> FloatArray:
        return np.where(fixed, 0.0, degrees * vector - links @ vector - back @ vector)

    operator = LinearOperator(links.shape, laplacian, dtype=np.float64)
    most = 0
    for channel in values.T:
        change, iterations = conjugate_gradients(
            operator, -laplacian(channel), lambda residual: residual / degrees, tolerance, _MAX_ITERATIONS
        )
        channel += change
        most = max(most, iterations)
    return most


def _cloud(picture: FloatArray, crop: Crop, problem: Problem, options: FillOptions) -> FloatArray:
    """The running fill's patches with their positions, or under the oracle the true patches alone."""
    usable = problem.usable[crop]
    compared: Array = problem.guide[crop] if problem.guide is not None else picture
    if not usable.all():
        compared = compared[*nearest_indices(usable)]
    pixel_length = 0.0 if options.oracle else _POSITION_WEIGHT / np.minimum(problem.shape, _CROP_SIDE)
    return patch_cloud(compared, usable, _PATCH_SIDE, pixel_length)
