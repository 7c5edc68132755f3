"""Gaussian interpolation on the patch graph.

Each patch x with missing pixels is linked to the nearby patches y_i that resemble it, with weights w_i that
sum to 1 and fall with their distance from it. They give it a Gaussian model,

    m = sum w_i y_i,    C = sum w_i (y_i - m)(y_i - m)' + c^2 p p' + s K,    s = ridge + shrinkage * variance,

where p is m less its level, c the freedom of contrast, K a smooth stationary prior, and the variance that of
the y_i. The missing pixels u become their conditional mean given the nearest known ones k, with noise N:

    x_u = m_u + C_uk (C_kk + N)^-1 (x_k - m_k).

Overlapping predictions are blended, trusting those whose model explained x_k, and the graph is built again
from the better picture, for several rounds. The first round starts from a smooth fill.

References
----------
Yu, Sapiro and Mallat (2012). Solving inverse problems with piecewise linear estimators: from Gaussian mixture
    models to structured sparsity. IEEE Transactions on Image Processing 21(5). Inpaints by this mean.
Lebrun, Buades and Morel (2013). A nonlocal Bayesian image denoising algorithm. SIAM Journal on Imaging
    Sciences 6(3). Fits a Gaussian to each patch's neighbours. The prior and the blending here are our own.
"""

from dataclasses import replace
from functools import partial
from itertools import chain, count

import numpy as np

from graphfill._util.arrays import BoolArray, FloatArray, put_pixels
from graphfill._util.progress import portion
from graphfill._util.threads import parallel_map
from graphfill.imaging.blocks import expanded
from graphfill.imaging.regions import tight_slices
from graphfill.inpainting import isotropic
from graphfill.inpainting.canvas import Guess, blocks, cut
from graphfill.inpainting.measures import CELL, Relief, cell_depths, relief
from graphfill.inpainting.methods import biharmonic
from graphfill.inpainting.methods.patch.rounds import (
    MOST_COMPONENTS,
    channel_groups,
    refine_canvas,
    schedules_within_budget,
)
from graphfill.inpainting.methods.patch.settings import STROKES, Block, measure_block
from graphfill.inpainting.methods.patch.stencils import EVIDENCE_REACH, Spacing, prepare
from graphfill.inpainting.options import FillOptions
from graphfill.inpainting.problem import Fill, Problem

# By the number of axes: a block's longest side, and the overlap within which neighbours come to agree.
_BLOCK_SIDE = {2: 640, 3: 96}
_HALO = {2: 12, 3: 4}
# With fewer blocks than this, threads share each block instead of taking one each.
_MANY_BLOCKS = 12
# A surface smoother than this has no detail for patches to add to the biharmonic fill.
_VERY_SMOOTH = 0.2
# How far rough data's fill may leave the known range, as a share of it: if enclosed, and if not.
_OVERSHOOT, _OPEN_OVERSHOOT = 0.5, 0.1
# With holes in more cells than this, a photograph takes the fast schedule.
_MANY_CELLS = 6000
# A smooth tile's squared steps are within this share of the usual, and its steps within this of the range.
_TILE, _SMOOTH_SHARE, _VISIBLE = 16, 0.5, 0.012
# In rough data's holes up to this deep, `patch` ends at the same fill from any start.
_SHALLOW = 8
_ROUGH = 0.6
_OPEN_TENSION = 10
# `edge` solves several irregular systems, which beyond this many pixels would take longer than all the rest.
_MOST_STEERED = {"fast": 0, "normal": 150_000, "best": 1_500_000}


def fill(problem: Problem, options: FillOptions) -> Fill:
    if options.topology.spherical:
        from graphfill.inpainting.geometry.equirectangular import on_padded_sphere

        return on_padded_sphere(problem, options, fill)
    return fill_by_patches(problem, options, cell_depths(problem, options.wraps), problem.missing)


def fill_by_patches(problem: Problem, options: FillOptions, depths: FloatArray, wanted: BoolArray) -> Fill:
    """Refine the `wanted` missing pixels; the others keep the smooth fill. `depths` is from `cell_depths`."""
    surface = relief(problem.pixels, problem.known)
    starting = replace(problem, progress=portion(problem.progress, 0, 10))
    start = _smooth_fill(starting, options, surface, depths.max())
    if options.method == "auto" and start.method == "biharmonic" and surface.roughness < _VERY_SMOOTH:
        problem.progress(1.0)
        return start
    beyond_reach = depths > EVIDENCE_REACH[wanted.ndim] + 1
    deep = wanted & expanded(beyond_reach, CELL, problem.shape) if beyond_reach.any() else None
    wanted = wanted if deep is None else wanted & ~deep
    guess = Guess(problem, start.values, np.flatnonzero(problem.missing), wanted, options.wraps)
    change, details = _refine(guess, options.effort, options.spacing and tuple(options.spacing))
    if deep is not None and deep.any():
        _extend_inward(guess, change, deep, options)
    change += start.values
    if problem.content == "photo" or surface.stepped:
        np.clip(change, *problem.known_range, out=change)
    elif surface.roughness > _ROUGH:
        low, high = problem.known_range
        margin = (high - low) * (_OPEN_OVERSHOOT if _is_open(problem, options, depths.max()) else _OVERSHOOT)
        np.clip(change, low - margin, high + margin, out=change)
    return Fill(change, "patch", start.iterations, {**start.details, "start": start.method, **details})


def _refine(guess: Guess, effort: str, spacing: Spacing) -> tuple[FloatArray, dict[str, object]]:
    dimensions = guess.wanted.ndim
    measured = parallel_map(partial(measure_block, guess), blocks(guess.wanted, _BLOCK_SIDE[dimensions]))
    if fast_schedule := _takes_fast_schedule(guess, measured, effort):
        guess = replace(guess, wanted=_without_smooth_tiles(guess))
        measured = [narrower for block in measured if (narrower := block.narrowed(guess.wanted))]
    components = min(guess.problem.channels, MOST_COMPONENTS[effort])
    schedules = schedules_within_budget(
        measured, components, dimensions, effort, guess.problem.share, fast_schedule
    )
    change = np.zeros(guess.values.shape)
    rounds = [sum(map(len, runs)) for runs in schedules]
    steps, done = sum(rounds) * len(channel_groups(components)), count(1)

    def tick() -> None:
        guess.problem.progress(0.1 + 0.9 * next(done) / steps)

    def work(number: int) -> None:
        runs = schedules[number]
        reach = np.max([prepare(settings, dimensions).reach for settings in chain(*runs)], axis=0)
        canvas = cut(guess, measured[number].box, _HALO[dimensions], reach, components)
        change[canvas.rows] = np.mean([refine_canvas(canvas, run, spacing, tick) for run in runs], axis=0)

    if len(measured) >= _MANY_BLOCKS:
        parallel_map(work, range(len(measured)))
    else:
        for number in range(len(measured)):
            work(number)
    return change, {"rounds": max(rounds, default=0)}


def _takes_fast_schedule(guess: Guess, measured: list[Block], effort: str) -> bool:
    """Whether this is a large photograph's scratches and dust, which lose little by fewer patches."""
    problem, areas = guess.problem, [block.area for block in measured]
    if effort == "best" or problem.content != "photo" or guess.wanted.ndim != 2:
        return False
    many = sum(areas) > problem.share * _MANY_CELLS
    return many and np.average([block.damage for block in measured], weights=areas) <= STROKES


def _without_smooth_tiles(guess: Guess) -> BoolArray:
    """The wanted pixels, less those in tiles where the smooth fill is good enough.

    A fill's squared error is in proportion to the squared steps from it to the known pixels nearby.
    """
    problem = guess.problem
    rows, columns = np.unravel_index(guess.holes, problem.shape)
    tiles = rows // _TILE * (problem.shape[1] // _TILE + 1) + columns // _TILE
    squares, counts = np.zeros((2, tiles.max() + 1))
    for move in ((2, 0), (-2, 0), (0, 2), (0, -2)):
        there = np.ravel_multi_index((rows + move[0], columns + move[1]), problem.shape, mode="clip")
        seen = np.flatnonzero(problem.known.take(there))
        steps = problem.values_at(there[seen]) - guess.values.take(seen, axis=0)
        squares += np.bincount(tiles[seen], np.einsum("ij,ij->i", steps, steps), len(squares))
        counts += np.bincount(tiles[seen], minlength=len(counts))
    variation = (squares / np.maximum(counts, 1))[tiles]
    usual = np.minimum(variation, np.quantile(variation, 0.995)).mean()
    visible = (_VISIBLE * np.linalg.norm(np.subtract(*problem.known_range))) ** 2
    wanted = guess.wanted.copy()
    wanted.put(guess.holes[(variation < min(_SMOOTH_SHARE * usual, visible)) & (counts[tiles] > 0)], False)
    return wanted


def _extend_inward(guess: Guess, change: FloatArray, deep: BoolArray, options: FillOptions) -> None:
    """Extend the change harmonically to pixels too deep for any patch, so that it leaves no step."""
    problem = guess.problem
    box = (slice(None),) if guess.wrap else tight_slices(deep, margin=1)
    inside = np.zeros_like(deep)
    inside[box] = True
    unit = np.abs(change).max() or 1.0
    pixels = np.zeros((*deep[box].shape, problem.channels), dtype=np.float32)
    put_pixels(pixels, problem.missing[box], change[inside.take(guess.holes)] / unit)
    rest = Problem(pixels, problem.usable[box] & ~deep[box], deep[box].copy())
    change[deep.take(guess.holes)] = unit * isotropic.fill(rest, replace(options, tol=1e-3)).values


def _smooth_fill(problem: Problem, options: FillOptions, surface: Relief, depth: float) -> Fill:
    """The fill that invents nothing, and that wide voids keep. `depth` is that of the deepest hole."""
    if problem.content == "photo" or (depth <= _SHALLOW and surface.roughness > _ROUGH):
        return isotropic.fill(problem, options)
    if not surface.stepped:
        # The rougher the surface, the sooner its slopes should level out inside a void.
        # A long rim averages their noise away, which in a narrow picture it cannot.
        tension = surface.roughness**2 / (2 * min(depth, 2 * _breadth(problem))) if depth > _SHALLOW else 0.0
        tension *= _OPEN_TENSION if surface.roughness > _ROUGH and _is_open(problem, options, depth) else 1
        return biharmonic.fill(problem, replace(options, tension=float(tension)))
    flat = problem.missing.ndim == 2 and options.solver != "multigrid"
    if flat and np.count_nonzero(problem.missing) <= problem.share * _MOST_STEERED[options.effort]:
        from graphfill.inpainting.methods import edge

        return edge.fill(problem, options)
    return isotropic.fill(problem, options)


def _is_open(problem: Problem, options: FillOptions, depth: float) -> bool:
    """Whether a void is open to the border, or runs along a narrow picture, so that no rim bounds a slope."""
    missing = problem.missing
    sides = (missing.take([0, -1], axis) for axis, size in enumerate(missing.shape) if size > 1)
    opening = sum(int(np.count_nonzero(side)) for side in sides)
    return (opening > 4 * _SHALLOW and not options.wraps) or depth > max(2 * _breadth(problem), _SHALLOW)


def _breadth(problem: Problem) -> int:
    return sorted((1, *problem.shape))[-2]
