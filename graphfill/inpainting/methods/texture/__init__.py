"""Remove objects: copy real texture into the holes, coarse to fine, and blend it in without a seam.

With F(p) the features of the patch round pixel p, the synthesis seeks a field m that links each patch
touching a hole to a wholly known one, and minimises

    E(F, m) = sum_p (|F(p) - F(m(p))|^2 + R(m(p))) (1 + k |m(p) - p|)

by turns over m (randomised search) and over the holes' features (a weighted vote). The rarity R of a
patch grows with its distance from the most similar other. Long straight edges are fixed beforehand (`lines`).
Each missing pixel then copies one known pixel, c(p) = I(o(p)), and the blend adds the correction u that is 0
outside the holes and minimises

    sum over edges pq of w_pq ((c + u)(q) - (c + u)(p) - g_pq)^2,

where g_pq is the mean of the differences along that edge at the two origins o(p) and o(q), and w_pq is 1
except at a seam whose step is far above the usual.

References
----------
Wexler, Shechtman and Irani (2007), Space-time completion of video: the energy and the vote.
Barnes, Shechtman, Finkelstein and Goldman (2009), PatchMatch: the search.
Newson, Almansa, Fradet, Gousseau and Perez (2014), Video inpainting of complex scenes: the features.
Perez, Gangnet and Blake (2003), Poisson image editing: the blend.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from graphfill._util.arrays import Array, BoolArray, FloatArray, IntArray
from graphfill._util.progress import Progress, no_progress
from graphfill._util.threads import parallel_map
from graphfill.graphs.graph import Graph
from graphfill.graphs.lattice import lattice
from graphfill.inpainting.geometry.equirectangular import on_padded_sphere
from graphfill.inpainting.methods import patch
from graphfill.inpainting.methods.texture.pyramid import build_pyramid
from graphfill.inpainting.methods.texture.surroundings import Crop, copyable_pixels, crops_around, plain_holes
from graphfill.inpainting.methods.texture.synthesis import synthesise
from graphfill.inpainting.options import FillOptions
from graphfill.inpainting.problem import Fill, Problem
from graphfill.solvers.linear import solve

# A quarter of an 8-bit grey level. The texture is invented, so more precision is of no use.
_TOLERANCE = 1e-3
# A step at a seam that is this many times the usual one gets half the weight.
_EDGE = 4.0


def fill(problem: Problem, options: FillOptions) -> Fill:
    if options.topology.spherical:
        return on_padded_sphere(problem, options, fill)
    holes = np.flatnonzero(problem.missing)
    crops = crops_around(problem.missing, options.wraps)
    values = np.empty((len(holes), problem.channels))
    copied = np.zeros(len(holes), dtype=bool)
    shares = np.zeros(len(crops))
    sizes = np.array([np.count_nonzero(crop.holes) for crop in crops])

    def advance(number: int, share: float) -> None:
        shares[number] = share
        problem.progress(float(shares @ sizes) / len(holes))

    def work(number: int) -> None:
        crop = crops[number]
        found = _fill_crop(problem, crop, options, partial(advance, number))
        if found is not None:
            places = np.searchsorted(holes, crop.hole_indices(problem.shape))
            values[places], copied[places] = found, True
        advance(number, 1.0)

    parallel_map(work, range(len(crops)))
    if copied.all():
        return Fill(values, "texture")
    left = problem.missing.copy()
    left.flat[holes[copied]] = False
    rest = patch.fill(replace(problem, missing=left, progress=no_progress), options)
    values[~copied] = rest.values
    reason = f"{len(rest.values)} pixels had too few whole known patches nearby to copy from"
    method = f"texture+{rest.method}" if copied.any() else rest.method
    return Fill(values, method, rest.iterations, {**rest.details, "fallback": reason})


def _fill_crop(problem: Problem, crop: Crop, options: FillOptions, progress: Progress) -> FloatArray | None:
    """The values of the crop's holes, or None if it offers nothing to copy."""
    pixels, known = crop.cut(problem.pixels), crop.cut(problem.known)
    values, holes = np.empty((np.count_nonzero(crop.holes), problem.channels)), crop.holes
    if not crop.wraps:
        plain, colours = plain_holes(pixels, known, holes)
        values[plain[holes]], holes = colours, holes & ~plain
    if not holes.any():
        return values
    known = copyable_pixels(pixels, known, holes)
    scales = build_pyramid(pixels, known, holes, crop.wraps)
    if not scales:
        return None
    origins = synthesise(scales, options.effort, options.seed, lambda share: progress(0.7 * share))
    del scales
    values[holes[crop.holes]] = blend(pixels, known, holes, origins, crop.wraps, options)
    return values


def blend(
    pixels: Array, known: BoolArray, holes: BoolArray, origins: IntArray, wraps: bool, options: FillOptions
) -> FloatArray:
    """The holes' values whose differences are nearest to those at their `origins`."""
    flat = pixels.reshape(holes.size, -1)
    laplacian, seams, (low, high) = _poisson_system(flat, known, holes, origins, wraps)
    scale = np.where(high > low, high - low, 1.0)
    solver = "auto" if options.solver == "multigrid" else options.solver
    correction = solve(laplacian, seams / scale, solver, options.tol or _TOLERANCE).values
    return np.clip(flat[origins[holes]] + scale * correction, low, high)


def _poisson_system(
    flat: Array, known: BoolArray, holes: BoolArray, origins: IntArray, wraps: bool
) -> tuple[sparse.csr_array, FloatArray, tuple[FloatArray, FloatArray]]:
    """The matrix and right-hand side for the correction to the copied values, and those values' range."""
    nodes = lattice(holes, known | holes, wrap=wraps)
    graph, free, origin = nodes.graph, np.take(holes, nodes.pixels), np.take(origins, nodes.pixels)
    rows = nodes.pixels // holes.shape[1]
    steps = np.where(rows[graph.heads] == rows[graph.tails], 1, holes.shape[1])
    # Inside a piece the differences are already right, so only edges across seams need correcting.
    seam = (origin[graph.heads] - origin[graph.tails] != steps) | ~free[graph.heads] | ~free[graph.tails]
    tails, heads, steps = graph.tails[seam], graph.heads[seam], steps[seam]
    shown = np.where(free, origin, nodes.pixels)

    def difference(first: IntArray, second: IntArray) -> FloatArray:
        return flat[second].astype(np.float64) - flat[first]

    at_tails = difference(origin[tails], origin[tails] + steps)
    at_heads = difference(origin[heads] - steps, origin[heads])
    excess = (at_tails + at_heads) / 2 - difference(shown[tails], shown[heads])
    weights = graph.weights.copy()
    weights[seam] *= _seam_weights(excess)
    graph = graph.reweighted(weights)
    seams = Graph(graph.size, tails, heads, weights[seam]).gradient().T @ (weights[seam, None] * excess)
    inner = np.flatnonzero(free)
    values = flat[shown]
    bounds = values.min(axis=0).astype(np.float64), values.max(axis=0).astype(np.float64)
    return graph.laplacian()[inner][:, inner], seams[inner], bounds


def _seam_weights(excess: FloatArray) -> FloatArray:
    """A step far above the usual is an object's edge. Smoothed away, it would bleed into the hole."""
    sizes = np.abs(excess).mean(axis=1)
    bound = _EDGE * np.quantile(sizes, 0.6)
    return np.maximum(1 / (1 + np.minimum(sizes / bound, 100) ** 4), 1e-3) if bound else np.ones(len(sizes))
