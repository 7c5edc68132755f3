"""A Laplacian steered by the running fill's structure tensor, so that values flow along edges.

This is the steady state of edge-enhancing diffusion, div(D grad u) = 0. With l1 >= l2 the eigenvalues of the
structure tensor G * (grad u grad u'), an edge's clarity is c = (l1 - l2) / (l1 + l2 + faint^2), and

    D = c t t' + (leak + ((1 - c) / (1 + c))^2) I,    t the direction of the edge.

Each missing pixel is tied to the pixels in the two lattice directions nearest to t, and D is found again from
each solution. No weight is negative, so the fill stays within the known values.

References
----------
Weickert (1998). Anisotropic Diffusion in Image Processing. Teubner. The diffusivity here is our own.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import ndimage

from graphfill._util.arrays import FloatArray, IntArray
from graphfill._util.progress import no_progress
from graphfill._util.threads import parallel_map
from graphfill.graphs.graph import Graph
from graphfill.inpainting import isotropic
from graphfill.inpainting.canvas import Guess, Slices, blocks, cut
from graphfill.inpainting.measures import surroundings
from graphfill.inpainting.options import FillOptions
from graphfill.inpainting.problem import Fill, Problem
from graphfill.solvers import DEFAULT_TOLERANCE
from graphfill.solvers.dirichlet import harmonic_extension

_ROUNDS = {"fast": 2, "normal": 4, "best": 8}
# Steps as (rows, columns), by rising angle over half a turn.
_STEPS = np.array([(0, 1), (1, 2), (1, 1), (2, 1), (1, 0), (2, -1), (1, -1), (1, -2)])
_ANGLES = np.append(np.arctan2(*_STEPS.T), np.pi)
# The flow across even the clearest edge, as a share of that along it.
_LEAK = 0.005
# The slope, in units of the surroundings' contrast, below which an edge has little clarity.
_FAINT = 0.1
# In pixels: the blur of the structure tensor, and how far round the holes the contrast is measured.
_BLUR, _REACH = 2.0, 12
# The factor on an edge to a known pixel. A missing one adds its own half of the edge, and a known one cannot.
_KNOWN_WEIGHT = 3.0


def fill(problem: Problem, options: FillOptions) -> Fill:
    holes = np.flatnonzero(problem.missing)
    values = isotropic.fill(replace(problem, progress=no_progress), options).values
    rounds, iterations = _ROUNDS[options.effort], 0
    near = replace(problem, known=problem.known & surroundings(problem.missing, _REACH, options.wraps))
    cell = np.divide(options.spacing, min(options.spacing)) if options.spacing else np.ones(2)
    for done in range(1, rounds + 1):
        guess = Guess(near, values, holes, problem.missing, options.wraps)
        angle, clarity = np.empty((2, len(holes)))
        for rows, *found in parallel_map(partial(_edges, guess, cell), blocks(problem.missing, 512)):
            angle[rows], clarity[rows] = found
        graph, pixels = _steered_graph(guess, cell, angle, clarity)
        # Only the last round's solution is kept; the others just steer.
        tolerance = (options.tol or DEFAULT_TOLERANCE) if done == rounds else 1e-3
        known = np.take(problem.known, pixels)
        solution = harmonic_extension(
            graph, problem.values_at(pixels), known, options.solver, tolerance, values
        )
        values, iterations = solution.values, iterations + solution.iterations
        problem.progress(done / rounds)
    return Fill(values, "edge", iterations, {"solver": solution.solver, "rounds": rounds})


def _edges(guess: Guess, cell: FloatArray, block: Slices) -> tuple[IntArray, FloatArray, FloatArray]:
    """The rows of a block's missing pixels, the angle of the edge through each, and its clarity, to 1."""
    canvas = cut(guess, block, halo=0, reach=np.full(2, 16), most_components=3)
    planes = canvas.components.reshape(-1, *canvas.state.shape)
    down, across = (ndimage.gaussian_filter(planes, 0.7, order, axes=(1, 2)) for order in ((1, 0), (0, 1)))
    down, across = down / float(cell[0]), across / float(cell[1])
    yy, xy, xx = (
        ndimage.gaussian_filter((left * right).sum(axis=0), _BLUR).take(canvas.results).astype(np.float64)
        for left, right in ((down, down), (down, across), (across, across))
    )
    angle = np.arctan2(2 * xy, xx - yy) / 2 + np.pi / 2
    return canvas.rows, angle, np.hypot(2 * xy, xx - yy) / (xx + yy + _FAINT**2)


def _steered_graph(
    guess: Guess, cell: FloatArray, angle: FloatArray, clarity: FloatArray
) -> tuple[Graph, IntArray]:
    """The graph, and the flat index of each of its nodes."""
    # Where cells are oblong, the edge's direction and the flow along it are turned into pixels.
    down, right = np.abs(np.sin(angle)) / cell[0], np.cos(angle) / cell[1]
    position = np.interp(np.arctan2(down, right), _ANGLES, np.arange(len(_ANGLES)))
    along = clarity * (down**2 + right**2)
    across = _LEAK + ((1 - clarity) / (1 + clarity)) ** 2
    tails, heads, weights = [], [], []
    for number, step in enumerate(_STEPS):
        turn = np.abs(position - number)
        weight = along * np.maximum(1 - np.minimum(turn, len(_STEPS) - turn), 0)
        weight = weight / (step @ step) + across * (step @ step == 1) / (step @ cell or 1) ** 2
        used = np.flatnonzero(weight > 1e-3 * _LEAK / cell.max() ** 2)
        for move in (step, -step):
            ends, open_ = _walk(guess, guess.holes[used], move)
            tails.append(guess.holes[used[open_]])
            heads.append(ends[open_])
            to_known = np.take(guess.problem.known, heads[-1])
            weights.append(weight[used[open_]] * np.where(to_known, _KNOWN_WEIGHT, 1))
    nodes = guess.problem.missing.copy()
    far_ends = np.concatenate(heads)
    nodes.put(far_ends, True)
    pixels = np.flatnonzero(nodes)
    near, far = (np.searchsorted(pixels, end).astype(np.int32) for end in (np.concatenate(tails), far_ends))
    return Graph(len(pixels), near, far, np.concatenate(weights)), pixels


def _walk(guess: Guess, starts: IntArray, move: IntArray) -> tuple[IntArray, IntArray]:
    """Where a move ends, and which of the moves stay inside the graph, crossing no unusable pixel."""
    shape = guess.problem.shape
    place = np.array(np.unravel_index(starts, shape))
    clear = np.ones(len(starts), dtype=bool)
    for axis in np.repeat([0, 1], np.abs(move)):
        place[axis] += np.sign(move[axis])
        if not guess.wrap:
            clear &= (place[axis] >= 0) & (place[axis] < shape[axis])
        ends = np.ravel_multi_index(tuple(place), shape, mode="wrap")
        clear &= np.take(guess.problem.usable, ends)
    return ends, np.flatnonzero(clear & (ends != starts))
